"""The circuits of a local response as they are sent to a device."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qspec.circuits import targets
from qspec.circuits.layouts import lattice_layout
from qspec.core.errors import NotApplicableError
from qspec.core.grid import Grid
from qspec.problem.bonds import Bonds, bonds_of
from qspec.problem.probes import ResponseQuestion
from qspec.quantum.devices.compiling import (
    REPETITION_DELAY,
    CompiledCircuits,
    Device,
    gate_record,
    repetition_delay,
    survival_of,
    warnings_on,
)
from qspec.quantum.turns.design import FEWEST_POINTS, SHOTS, TurnExperiment, turn_experiment

LAST_EXPOSURE = 0.75
"""A record ends where each qubit of its finest circuit is expected to have so many errors."""
GATES, WAITING = 50, 5e-6
"""About the gates on each bond, and the seconds for which each qubit waits, by which a layout is
chosen."""
_ANGLE = Parameter("angle")


def on_device(
    question: ResponseQuestion, device: Device, grid: Grid, shots: int | None, trotter: Any
) -> tuple[TurnExperiment, CompiledCircuits]:
    """Lay a local response out on a device's qubits, and return its experiment and circuits.

    Args:
        grid: The user's times. If their end is left open, they stop before noise drowns the signal.
        shots, trotter: The shots of each circuit and the `Trotter` settings; None for the defaults.
    """
    layout = _layout(bonds_of(question.hamiltonian), device)
    experiment = turn_experiment(question, grid, shots, trotter, True)
    if grid.is_open_ended:
        experiment = _drop_lost_times(experiment, device, layout)
    if shots is None:
        share = min(REPETITION_DELAY / repetition_delay(device.backend), 1)
        experiment = replace(experiment, shots=int(share * SHOTS / len(experiment.places)))
    return compile_experiment(experiment, device, layout)


def _layout(bonds: Bonds, device: Device) -> list[int]:
    """The qubit of each site, such that every bond has a coupler."""
    backend, pairs = device.backend, list(bonds.couplings)
    targets.require_room(len(bonds), backend)
    targets.require_timed(backend)
    layout = lattice_layout(pairs, len(bonds), backend.target, GATES, WAITING)
    if layout is None:
        raise NotApplicableError(
            f"The bonds of H do not fit the couplers of {backend.name}, and a local response takes "
            "no swaps. A heavy-hex device holds open chains, rings of 12, 20, 24, 28 and so on in "
            "fours, and lattice=heavy-hex with boundary=open."
        )
    return layout


def _drop_lost_times(
    experiment: TurnExperiment, device: Device, layout: list[int]
) -> TurnExperiment:
    """The experiment without the late times that the device's noise would wipe out."""
    [last] = device.schedule(_native(experiment, [(0, -1)], device, layout), [[0.0]])
    share = LAST_EXPOSURE * len(layout) / (last.exposure(is_local=True) or 1e-30)
    return experiment.first(max(int(min(share, 1) * experiment.times.size), FEWEST_POINTS))


def compile_experiment(
    experiment: TurnExperiment, device: Device, layout: list[int]
) -> tuple[TurnExperiment, CompiledCircuits]:
    """Transpile and schedule the circuits of a local response for a device.

    Args:
        layout: The device qubit of each site.

    Returns:
        The experiment, in which each variant now has its expected number of gate errors; and the
        compiled circuits.
    """
    variants, places = experiment.variants, experiment.places
    circuits = _native(experiment, places, device, layout)
    phases = np.outer([variants[variant].angle for variant, _ in places], [1, -1])
    timed = device.schedule(circuits, phases)
    exposures = np.reshape([one.exposure(is_local=True) for one in timed], (len(variants), -1))
    means = exposures.mean(axis=1).tolist()
    variants = tuple(replace(v, exposure=x) for v, x in zip(variants, means, strict=True))
    record = gate_record(circuits, timed, device)
    shots = device.twirls * math.ceil(experiment.shots / 2 / device.twirls)
    record |= {
        "layout": layout,
        "survival": survival_of(timed, [], experiment.times.size, shots)[0],
    }
    remarks = warnings_on(circuits[: experiment.times.size], experiment.cuts[0], device)
    work = CompiledCircuits(circuits, timed, [], phases, shots, means, record, None, remarks)
    return replace(experiment, variants=variants), work


def _native(
    experiment: TurnExperiment, places: list[tuple[int, int]], device: Device, layout: list[int]
) -> list[QuantumCircuit]:
    built = [experiment.circuit(*place, _ANGLE) for place in places]
    native = targets.transpile_together(built, device.backend, layout)
    folds = (experiment.variants[variant].fold for variant, _ in places)
    return list(map(targets.fold_gates, native, folds))
