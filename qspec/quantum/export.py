"""Hadamard tests as files, for other tools to run."""

import hashlib
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm3, qpy, transpile

from qspec.circuits import targets
from qspec.circuits.hadamard import PARTS
from qspec.core import checks, progress
from qspec.core.errors import InputError
from qspec.core.printing import Rows, Tabular
from qspec.formats.stored.designs import design_entries
from qspec.formats.stored.documents import PathLike, open_document, write_document
from qspec.formats.stored.folders import Owner, claim_folder
from qspec.formats.stored.matrix_signals import assembly_entries
from qspec.formats.stored.ownership import write_files
from qspec.formats.stored.records import evolution_entries
from qspec.problem.search import Search
from qspec.quantum.devices.fakes import fake_device
from qspec.quantum.experiment import Experiment

INDEX = "circuits.json"
STANDARD_GATES = ["cx", "cy", "cz", "h", "rx", "ry", "rz", "s", "sx", "x"]
MAX_DRAWN_GATES = 400


@dataclass(frozen=True, repr=False)
class Export(Tabular):
    """A list of the circuits that were written to files, which prints as a table.

    Attributes:
        entries: A dict for each circuit, with facts such as its name, time and Trotter steps.
        note: A sentence under the table, which says what the circuits measure.
    """

    entries: list[dict[str, Any]]
    note: str = "P(0) - P(1) of each circuit is that part of <Φ|exp(-iHt)|Φ>."

    def to_dict(self) -> dict[str, Any]:
        """The entries as plain data."""
        return {"circuits": self.entries}

    def _table(self) -> tuple[Rows, list[str]]:
        keys = ["name", "bra", "ket", "time", "steps", "two_qubit_gates", "shots"]
        keys = [key for key in keys if key in self.entries[0]]
        rows = [
            [f"{entry[key]:.6g}" if key == "time" else str(entry[key]) for key in keys]
            for entry in self.entries
        ]
        note = self.note
        if "bra" in keys:
            note = note.replace("<Φ|", "<bra|").replace("|Φ>", "|ket>")
            note += f" {INDEX} says how these add up to the entries of each block."
        notes = [note]
        if len({entry["time"] for entry in self.entries}) > 1:
            notes.append("Run them all, and then fit them with: qspec fit DIR --counts FILE")
        return [[key.replace("_", " ") for key in keys], *rows], notes


def export(experiment: Experiment, out: PathLike, form: str, backend: str | None) -> Export:
    """Write an experiment's circuits to files in the folder `out`, and return a table of them.

    Args:
        form: The file format: "qasm", "qpy" or "both".
        backend: The name of a fake device to transpile for, or None for standard gates.
    """
    device = device_named(backend, form)
    experiment.announce_building()
    entries, circuits = map(list, zip(*_named_circuits(experiment), strict=True))
    if device:
        circuits = targets.transpile_together(circuits, device)
    else:
        circuits = transpile(circuits, basis_gates=STANDARD_GATES, optimization_level=0)
    # Programs read the list of one state as a value for each time, so its coarse twin stands apart.
    is_search = isinstance(experiment.trials.question, Search)
    count = len(entries) if is_search else sum("coarse" not in entry for entry in entries)
    assembly = experiment.trials.assembly
    document: dict[str, Any] = {"trotter": evolution_entries(experiment.variants[0].evolution)}
    if is_search:
        document["blocks"] = assembly_entries(assembly)
    document["design"] = design_entries(experiment.blank(), assembly)
    shortest = len(PARTS) * int(np.argmax(experiment.times > 0))
    write_circuits(
        out, experiment.trials.question, form, (entries, circuits), count, document, shortest
    )
    return Export(entries)


def device_named(backend: str | None, form: str) -> Any:
    """Check the user's settings for an export, and return the fake device to transpile for.

    Args:
        backend: The name of a fake device. If it is None, the result is None.
        form: The file format. It is only checked, and must be "qasm", "qpy" or "both".
    """
    checks.choice("format", form, ("qasm", "qpy", "both"))
    device = backend and fake_device(backend)
    if backend and device is None:
        raise InputError(f"Circuits can be transpiled for a fake device; got {backend!r}.")
    return device


def write_circuits(
    out: PathLike,
    problem: Owner,
    form: str,
    named: tuple[list[dict[str, Any]], list[QuantumCircuit]],
    count: int,
    document: dict[str, Any],
    drawn: int,
) -> None:
    """Write circuits to the folder `out`, with an index file, circuits.json, that lists them.

    Args:
        problem: The question that the circuits answer. The folder is marked as belonging to it.
        form: The file format: "qasm", "qpy" or "both".
        named: Two lists in the same order: each circuit's entry for the index, and the circuits.
            The number of two-qubit gates is added to each entry.
        count: The first `count` circuits are listed under "circuits". The rest, under "coarse",
            repeat them at a larger Trotter step, for extrapolation to a step of zero.
        document: The other contents of the index file.
        drawn: The position of one circuit that is also drawn in drawing.txt, if it is small enough.
    """
    (entries, circuits), files = named, dict[str, bytes | None]()
    for entry, circuit in zip(entries, circuits, strict=True):
        circuit.name, circuit.metadata = entry["name"], dict(entry)
        entry["two_qubit_gates"] = targets.two_qubit_gates(circuit)
        if form != "qpy":
            files[f"{circuit.name}.qasm"] = qasm3.dumps(circuit, disable_constants=True).encode()
            progress.report("Writing circuits", len(files) / len(circuits))
    if form != "qasm":
        files["circuits.qpy"] = qpy_of(circuits[:count])
        files |= {"coarse.qpy": qpy_of(circuits[count:])} if circuits[count:] else {}
    if len(circuits[drawn]) <= MAX_DRAWN_GATES:
        drawing = circuits[drawn].draw("text", fold=100, idle_wires=False)
        files["drawing.txt"] = f"{circuits[drawn].name}\n{drawing}\n".encode()
    with claim_folder(out, problem, [INDEX, *files]) as folder:
        # The files of an earlier export would otherwise pass for part of this one.
        write_files(folder, dict.fromkeys(_earlier_names(folder)) | files)
        lists = {"circuits": entries[:count], "coarse": entries[count:]}
        write_document(folder / INDEX, "circuits", document | lists)


def circuit_entries(document: dict[str, Any]) -> list[dict[str, Any]]:
    """List the exported circuits, each as a dict of facts such as its name and evolution time.

    Those listed as "coarse", which repeat the others at a larger Trotter step, come last.

    Args:
        document: The contents of circuits.json, the index file that is written with the circuits.
    """
    return [*document["circuits"], *document.get("coarse", ())]


def _named_circuits(experiment: Experiment) -> Iterator[tuple[dict[str, Any], QuantumCircuit]]:
    """Each circuit with its index entry, fine step first. A single time needs no coarse step."""
    tests, times, shots = experiment.tests, experiment.times.tolist(), experiment.allotment
    trials, variants = experiment.trials, experiment.variants[: 1 if len(times) == 1 else None]
    # Counts of another problem would fit DMRG states just as well, so their names tell them apart.
    digest = hashlib.sha256(repr((trials.question.fingerprint, times)).encode()).hexdigest()
    tag = f"_{digest[:6]}" if trials.space and times[1:] else ""
    for (variant, cuts), (pair, test), (index, time), (side, part) in product(
        enumerate(one.cuts for one in variants),
        enumerate(tests),
        enumerate(times),
        enumerate(PARTS),
    ):
        name = f"t{index:0{len(str(len(times) - 1))}}_{part}{tag}"
        entry = {"name": name, "time": time, "part": part, "steps": cuts[index][1]}
        entry["shots"] = int(shots[pair * len(experiment.variants) + variant, index, side])
        if isinstance(trials.question, Search):
            name = f"p{pair:0{len(str(len(tests) - 1))}}_{name}"
            entry |= {"name": name, "pair": pair, "bra": test.bra.name, "ket": test.ket.name}
        if variant:
            entry |= {"name": f"coarse_{name}", "coarse": True}
        yield entry, test.circuit(*cuts[index], part, -experiment.hamiltonian.constant * time)


def qpy_of(circuits: list[QuantumCircuit]) -> bytes:
    """Circuits in the oldest version of Qiskit's binary format that it can write."""
    content = io.BytesIO()
    qpy.dump(circuits, content, version=qpy.QPY_COMPATIBILITY_VERSION)
    return content.getvalue()


def _earlier_names(folder: Path) -> list[str]:
    if not (folder / INDEX).exists():
        return []
    with open_document(folder / INDEX, "circuits") as document:
        names = {f"{entry['name']}.qasm" for entry in circuit_entries(document)}
    names |= {"circuits.qpy", "coarse.qpy", "drawing.txt"}
    return [path.name for path in folder.iterdir() if path.name in names]
