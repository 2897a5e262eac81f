"""Hadamard tests as files, for other tools to run."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm3, qpy, transpile

from qspec import checks
from qspec.circuits import targets
from qspec.circuits.hadamard import PARTS
from qspec.errors import InputError
from qspec.formats.documents import PathLike, opened, write_atomically, write_document
from qspec.formats.folders import claim
from qspec.quantum.experiment import Experiment
from qspec.quantum.rehearsal import fake_device
from qspec.spectral.spectrum import text_table

INDEX = "circuits.json"
STANDARD_GATES = ["cx", "cy", "cz", "h", "rx", "ry", "rz", "s", "sx", "x"]
MAX_DRAWN_GATES = 400


@dataclass(frozen=True, repr=False)
class Export:
    """What was written: an entry for each circuit."""

    entries: list[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        """The entries as plain data."""
        return {"circuits": self.entries}

    def __repr__(self) -> str:
        keys = ("name", "time", "steps", "two_qubit_gates")
        rows = [
            [f"{entry[key]:.6g}" if key == "time" else str(entry[key]) for key in keys]
            for entry in self.entries
        ]
        note = "P(0) - P(1) of each circuit is that part of <Φ|exp(-iHt)|Φ>."
        return text_table([[key.replace("_", " ") for key in keys], *rows], [note])


def export(experiment: Experiment, out: PathLike, form: str, backend: str | None) -> Export:
    """Write both parts at each time, an index, and a drawing of the shortest circuit."""
    checks.choice("format", form, ("qasm", "qpy", "both"))
    device = backend and fake_device(backend)
    if backend and device is None:
        raise InputError(f"Circuits can be transpiled for a fake device; got {backend!r}.")
    test = experiment.test
    cuts, formula = experiment.evolutions[0]
    entries, circuits = [], []
    for index, (time, (step, count)) in enumerate(
        zip(experiment.times.tolist(), cuts, strict=True)
    ):
        for part in PARTS:
            phase = -test.problem.hamiltonian.constant * time
            circuits.append(test.circuit(step, count, part, phase))
            name = f"t{index:0{len(str(len(cuts) - 1))}}_{part}"
            entries.append({"name": name, "time": time, "part": part, "steps": count})
    if device:
        circuits = targets.transpiled(circuits, device)
    else:
        circuits = transpile(circuits, basis_gates=STANDARD_GATES, optimization_level=0)
    folder = claim(out, test.problem.fingerprint)
    _clear(folder)
    for entry, circuit in zip(entries, circuits, strict=True):
        circuit.name, circuit.metadata = entry["name"], dict(entry)
        entry["two_qubit_gates"] = targets.two_qubit_gates(circuit)
        if form != "qpy":
            text = qasm3.dumps(circuit, disable_constants=True)
            write_atomically(folder / f"{circuit.name}.qasm", text.encode())
    if form != "qasm":
        content = io.BytesIO()
        qpy.dump(circuits, content)
        write_atomically(folder / "circuits.qpy", content.getvalue())
    _draw(circuits[len(PARTS) * int(np.argmax(experiment.times > 0))], folder)
    write_document(folder / INDEX, "circuits", {"trotter": formula, "circuits": entries})
    return Export(entries)


def _clear(folder: Path) -> None:
    """Remove an earlier export, whose files would otherwise pass for part of this one."""
    if (folder / INDEX).exists():
        with opened(folder / INDEX, "circuits") as document:
            names = {f"{entry['name']}.qasm" for entry in document["circuits"]}
        for path in folder.iterdir():
            if path.name in names | {"circuits.qpy", "drawing.txt"}:
                path.unlink()


def _draw(circuit: QuantumCircuit, folder: Path) -> None:
    if len(circuit) <= MAX_DRAWN_GATES:
        drawing = circuit.draw("text", fold=100, idle_wires=False)
        write_atomically(folder / "drawing.txt", f"{circuit.name}\n{drawing}\n".encode())
