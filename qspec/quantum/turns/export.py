"""The circuits of a local response as files, and their signal from counts taken elsewhere."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile

from qspec.circuits import targets
from qspec.circuits.timing import Protection
from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.grid import Grid
from qspec.core.multiplets import AGREEMENT
from qspec.core.reading import Outcomes
from qspec.core.turn_signal import TurnSignal, Window
from qspec.formats.stored.designs import design_entries
from qspec.formats.stored.documents import PathLike
from qspec.problem.probes import ResponseQuestion
from qspec.quantum.devices.compiling import Device
from qspec.quantum.export import STANDARD_GATES, Export, device_named, write_circuits
from qspec.quantum.turns.compiling import on_device
from qspec.quantum.turns.design import turn_experiment
from qspec.quantum.turns.tallies import dealt, signal_of, tally_of

SENSES = {"plus": 1, "minus": -1}
NOTE = (
    "Each circuit turns some spins one way or the other, evolves, and reads every qubit. The last "
    "only shows in which order your bits come."
)
MARKER_SHOTS, MATCHING = 100, 0.8
"""The shots of the marker circuit, which shows the bit order, and the share of its bits that must
be as expected. A few qubits may be broken."""
UNFOLDED = "These circuits were exported for no device, so noise is not extrapolated."
NO_GROWTH = (
    "The circuits with tripled gates are no noisier than the others, so noise is not extrapolated. "
    "Either there is little, or a compiler has cancelled those gates: keep their barriers."
)


def export_turns(
    question: ResponseQuestion,
    grid: Grid,
    shots: int | None,
    trotter: Any,
    out: PathLike,
    form: str,
    backend: str | None,
) -> Export:
    """Write the circuits of a local response to the folder `out`, for other tools to run.

    Args:
        question, grid: H with the probe whose response is wanted, and any times the user chose.
        trotter: The user's `Trotter` settings, or None.
        form: The file format: "qasm", "qpy" or "both".
        backend: The name of a fake device to transpile for, or None for standard gates. With a
            device, some circuits repeat their two-qubit gates, for extrapolation to zero noise.

    Returns:
        A list of the circuits written, which prints as a table.
    """
    marker = _marker(question.hamiltonian.num_qubits)
    if fake := device_named(backend, form):
        device = Device(fake, Protection(is_paired=True))
        experiment, work = on_device(question, device, grid, shots, trotter)
        pairs = zip(work.circuits, work.phases, strict=True)
        circuits = [one.assign_parameters([angle]) for one, angles in pairs for angle in angles]
        circuits += targets.transpile_together([marker], fake, work.record["layout"])
    else:
        experiment = turn_experiment(question, grid, shots, trotter, False)
        circuits = [
            experiment.circuit(variant, point, sense * experiment.variants[variant].angle)
            for variant, point in experiment.places
            for sense in SENSES.values()
        ]
        circuits = transpile([*circuits, marker], basis_gates=STANDARD_GATES, optimization_level=2)
    times = experiment.times.tolist()
    tag = hashlib.sha256(repr((question.fingerprint, times, backend)).encode()).hexdigest()[:6]
    entries = [
        {"name": f"v{variant}_t{point:02}_{sense}_{tag}", "time": times[point], "variant": variant}
        | {"steps": experiment.cuts[variant][point][1], "shots": -(-experiment.shots // 2)}
        for variant, point in experiment.places
        for sense in SENSES
    ]
    entries.append(entries[0] | {"name": f"bit_order_{tag}", "time": 0.0, "variant": None})
    entries[-1] |= {"steps": 0, "shots": MARKER_SHOTS}
    design: dict[str, Any] = {"marker": entries[-1]["name"]}
    design["design"] = design_entries(experiment.blank(), experiment.placing.window)
    write_circuits(out, question, form, (entries, circuits), len(entries), design, 0)
    return Export(entries, NOTE)


def returned_turns(blank: TurnSignal, window: Window, outcomes: list[Outcomes]) -> TurnSignal:
    """The signal of a local response, from the counts that its exported circuits gave elsewhere.

    Args:
        blank: The signal without data, as the export stored it.
        window: The weights with which the measured spins add up to the signal.
        outcomes: The counted bit strings of each circuit, ordered by variant, time and sense of the
            rotation.
    """
    rng = checks.stream(0)
    tallies = np.array([dealt(own, rng) for own in outcomes])
    shape = len(blank.variants), blank.times.size, len(SENSES), *tallies.shape[1:]
    signal = signal_of(blank, window, tallies.reshape(shape))
    signal = replace(signal, record=signal.record | {"backend": "counts"})
    if signal.variants[-1].fold == 1:
        return replace(signal, warnings=(*signal.warnings, UNFOLDED))
    if _has_noise_grown(signal):
        return signal
    unfolded = {name: getattr(signal, name)[:-1] for name in ("values", "errors", "variants")}
    return replace(signal, warnings=(*signal.warnings, NO_GROWTH), **unfolded)


def is_reversed(marker: Outcomes) -> bool:
    """Whether the user's counts have bit 0 on the left of each string. Qiskit has it on the right.

    Args:
        marker: The counts of the circuit "bit_order", which an export includes for this check. That
            circuit sets the first half of the bits to 1 and leaves the others 0.
    """
    tally = tally_of(marker)
    is_one = 2 * tally[1:] > tally[0]
    expected = np.arange(is_one.size) < is_one.size // 2
    rights, lefts = (np.mean(is_one == own) for own in (expected, expected[::-1]))
    if max(rights, lefts) < MATCHING:
        raise InputError(
            "The bits of these counts are in neither order: the circuit bit_order flips the lower "
            "half of them, but its counts do not show that. Keep each circuit's own measurements."
        )
    return bool(lefts > rights)


def _marker(qubits: int) -> QuantumCircuit:
    """The circuit that shows the bit order: it reads 1 on the lower half of the bits, else 0."""
    circuit = QuantumCircuit(qubits, qubits)
    for qubit in range(qubits // 2):
        circuit.x(qubit)
    circuit.measure(circuit.qubits, circuit.clbits)
    return circuit


def _has_noise_grown(signal: TurnSignal) -> bool:
    """Whether the last variant is clearly fainter than the same one without folded gates."""
    last = signal.variants[-1]
    twin = [replace(v, fold=last.fold, exposure=last.exposure) for v in signal.variants].index(last)
    (plain, folded), variances = signal.values[[twin, -1]], 2 * signal.errors[[twin, -1]] ** 2
    weights = 1 / variances.sum(axis=0).clip(1e-300)
    lost = np.sum(weights * (abs(plain) ** 2 - variances[0] - abs(folded) ** 2 + variances[1]))
    return bool(lost > AGREEMENT * np.sqrt(np.sum(weights * abs(plain + folded) ** 2)))
