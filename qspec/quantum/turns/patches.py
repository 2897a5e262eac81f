"""A patch of a lattice that is too wide to rehearse whole."""

from dataclasses import replace
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.grid import Grid
from qspec.core.turn_signal import TurnSignal, Window
from qspec.problem.probes import ResponseQuestion
from qspec.quantum.devices.compiling import Device
from qspec.quantum.turns.compiling import compile_experiment
from qspec.quantum.turns.design import TurnExperiment, turn_experiment
from qspec.quantum.turns.rehearsal import largest_bond, signal_on

MOST_SITES = 20


def patch_signal(
    question: ResponseQuestion,
    device: Device,
    trotter: Any,
    shots: int,
    layout: list[int],
    times: np.ndarray,
    seed: int,
) -> TurnSignal:
    """Simulate a local response with a device's noise, on a small patch of a wide lattice.

    The patch is the sites nearest to the most central rotated spin. The result is its signal.

    Args:
        trotter: The user's `Trotter` settings, or None.
        shots: The shots of each circuit.
        layout: The device qubit of each site of the whole lattice. The sites of the patch stay on
            these qubits, and so have their noise.
    """
    whole = turn_experiment(question, Grid(times=times), shots, trotter, True)
    bonds, turned = whole.circuits.bonds, np.flatnonzero(whole.placing.turns)
    centre = turned[bonds.distances[turned].clip(None, len(bonds)).sum(axis=1).argmin()]
    nearest = np.argsort(bonds.distances[centre], kind="stable")[:MOST_SITES].tolist()
    while not largest_bond(bonds.among(sorted(nearest))):
        nearest.pop()
    sites = sorted(nearest)
    patch, work = compile_experiment(_among(whole, sites), device, [layout[site] for site in sites])
    return signal_on(patch, work, device, seed, checks.stream(seed, 1))


def _among(experiment: TurnExperiment, sites: list[int]) -> TurnExperiment:
    """The experiment on these sites alone, without any gate that reaches beyond them."""
    placing, new = experiment.placing, {site: number for number, site in enumerate(sites)}
    axes, turns = placing.axes[sites], placing.turns[sites]
    window = Window(placing.window.factors[:, sites], placing.window.arrivals[sites])
    grounds = [
        replace(
            state,
            gates=[
                (tuple(map(new.__getitem__, q)), u) for q, u in state.gates if set(q) <= set(new)
            ],
        )
        for state in experiment.grounds
    ]
    bonds = experiment.circuits.bonds.among(sites)
    return replace(
        experiment,
        circuits=replace(experiment.circuits, bonds=bonds, axes=axes, turns=turns),
        placing=replace(placing, axes=axes, turns=turns, window=window),
        grounds=grounds,
    )
