"""The circuits of a local response as files, and their signal from counts taken elsewhere."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import transpile

from qspec.circuits.timing import Protection
from qspec.core import checks
from qspec.core.grid import Grid
from qspec.core.reading import Outcomes
from qspec.core.turn_signal import TurnSignal, Window
from qspec.formats.stored.documents import PathLike
from qspec.formats.stored.turn_signals import turn_design
from qspec.problem.probes import Probed
from qspec.quantum.devices.compiling import Device
from qspec.quantum.export import STANDARD_GATES, Export, device_named, write_circuits
from qspec.quantum.turns.compiling import on_device
from qspec.quantum.turns.design import turn_experiment
from qspec.quantum.turns.tallies import dealt, signal_of

SENSES = {"plus": 1, "minus": -1}
NOTE = "Each circuit turns some spins one way or the other, evolves, and reads every qubit."


def export_turns(
    question: Probed,
    grid: Grid,
    shots: int | None,
    trotter: Any,
    out: PathLike,
    form: str,
    backend: str | None,
) -> Export:
    """For a device, they are transpiled and some are folded. Whoever runs them may twirl them."""
    if fake := device_named(backend, form):
        device = Device(fake, Protection(is_paired=True))
        experiment, work = on_device(question, device, grid, shots, trotter)
        pairs = zip(work.circuits, work.phases, strict=True)
        circuits = [one.assign_parameters([angle]) for one, angles in pairs for angle in angles]
    else:
        experiment = turn_experiment(question, grid, shots, trotter, False)
        circuits = [
            experiment.circuit(variant, point, sense * experiment.variants[variant].angle)
            for variant, point in experiment.places
            for sense in SENSES.values()
        ]
        circuits = transpile(circuits, basis_gates=STANDARD_GATES, optimization_level=2)
    times = experiment.times.tolist()
    tag = hashlib.sha256(repr((question.fingerprint, times, backend)).encode()).hexdigest()[:6]
    entries = [
        {"name": f"v{variant}_t{point:02}_{sense}_{tag}", "time": times[point], "variant": variant}
        | {"steps": experiment.cuts[variant][point][1], "shots": -(-experiment.shots // 2)}
        for variant, point in experiment.places
        for sense in SENSES
    ]
    design = {"design": turn_design(experiment.blank(), experiment.placing.window)}
    write_circuits(out, question.fingerprint, form, (entries, circuits), len(entries), design, 0)
    return Export(entries, NOTE)


def returned_turns(blank: TurnSignal, window: Window, outcomes: list[Outcomes]) -> TurnSignal:
    """The signal of counts that are in the order of the export."""
    rng = checks.stream(0)
    tallies = np.array([dealt(own, rng) for own in outcomes])
    shape = len(blank.variants), blank.times.size, len(SENSES), *tallies.shape[1:]
    blank = replace(blank, record=blank.record | {"backend": "counts"})
    if all(variant.fold == 1 for variant in blank.variants):
        unfolded = "These circuits were exported for no device, so noise is not extrapolated."
        blank = replace(blank, warnings=(*blank.warnings, unfolded))
    return signal_of(blank, window, tallies.reshape(shape))
