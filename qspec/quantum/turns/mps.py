"""A local response without noise, on Aer's matrix product states."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qspec.circuits.local_turns import append_gates
from qspec.core import budget, progress
from qspec.core.errors import RunError, TooLargeError
from qspec.problem.states.circuit import tensors_of
from qspec.quantum.turns.design import TurnExperiment
from qspec.quantum.turns.tallies import COPIES, draw_tallies

LIMITS = ((24, 1e-7), (40, 1e-8), (64, 1e-9), (128, 1e-10))
"""Pairs of the largest bond dimension and the weight that may be discarded at each gate. Each pair
is tried against the one before."""
TOLERATED = 0.005
"""The most by which a spin's mean may differ, at any time, between two successive `LIMITS`."""
PAIR_SECONDS = 2e-3
"""The seconds of simulation per time and per qubits², for all variants. It was measured on
rings."""


def announce(qubits: int, points: int) -> None:
    """Say how long a local response at `points` times will take to simulate, if that is long."""
    seconds = PAIR_SECONDS * qubits**2 * points
    budget.announce(seconds, "The local response", "Take fewer points or fewer qubits.")


def simulate_experiment(
    experiment: TurnExperiment, threads: int, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, Any]]:
    """Simulate a local response without noise, at a bond dimension at which it has converged.

    Returns:
        The counts, and notes for the signal's record. The counts have the axes (variant, time,
        sign of the turn's angle, batch of shots, entry). Entry 0 is the number of shots, and entry
        1 + i is how many read a 1 on site i.
    """
    chain, variants = _Chain(experiment, threads), experiment.variants
    hardest, before = len(variants) - 1, np.full(1, np.inf)
    for limits in LIMITS:
        means = np.array([mean for mean, _ in chain.moments(hardest, 1, limits)])
        if (change := float(np.abs(means - before).max())) <= TOLERATED:
            break
        before = means
    else:
        raise TooLargeError(
            f"A matrix product state of bond {limits[0]} still moves a spin by {change:.2g}. Take "
            "fewer points; the method suits chains."
        )
    tallies, shots = [], -(-experiment.shots // (2 * COPIES))
    for variant, sense in np.ndindex(len(variants), 2):
        found = chain.moments(variant, 1 - 2 * sense, limits)
        tallies.append(
            [draw_tallies(np.tile(mean, (COPIES, 1)), own, shots, rng) for mean, own in found]
        )
    progress.report("Simulating", 1)
    record = {"backend": "mps", "bond_dimension": limits[0], "truncation_error": change}
    return np.reshape(tallies, (len(variants), 2, *np.shape(tallies)[1:])).swapaxes(1, 2), record


class _Chain:
    """Simulates a local response on a matrix product state, ordered to keep bonds short."""

    def __init__(self, experiment: TurnExperiment, threads: int) -> None:
        self.experiment = experiment
        # Aer's forecast of the memory ignores the limit on the bond, so it is turned off.
        self.simulator = AerSimulator(
            method="matrix_product_state", max_parallel_threads=threads, max_memory_mb=-1
        )
        adjacency = sparse.csr_array(rustworkx.adjacency_matrix(experiment.circuits.bonds.graph))
        self.places = np.argsort(reverse_cuthill_mckee(adjacency, symmetric_mode=True)).tolist()
        self._known: dict[Any, list[tuple[np.ndarray, np.ndarray]]] = {}

    def moments(
        self, variant: int, sense: int, limits: tuple[int, float]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """The means and the covariance of the bits, as spins, at each time."""
        if (key := (variant, sense, limits)) not in self._known:
            runs = 2 * len(self.experiment.variants)
            done = sum(own == limits for _, _, own in self._known)
            task = "Simulating" if done else f"Trying the bond dimension {limits[0]}"
            with progress.part(done, runs if done else 1):
                progress.report(task, 0)
                self._known[key] = list(self._moments(task, self._states(*key)))
        return self._known[key]

    def _moments(
        self, task: str, states: list[list[np.ndarray]]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for done, (means, covariance) in enumerate(map(_spin_moments, states), 1):
            progress.report(task, done / len(states))
            yield means[self.places], covariance[np.ix_(self.places, self.places)]

    def _states(
        self, variant: int, sense: int, limits: tuple[int, float]
    ) -> list[list[np.ndarray]]:
        experiment, own = self.experiment, self.experiment.variants[variant]
        circuits, cuts = experiment.circuits, experiment.cuts[variant]
        there, back = QuantumCircuit(len(self.places)), QuantumCircuit(len(self.places))
        append_gates(there, circuits.reading)
        append_gates(back, ((site, gate.conj().T) for site, gate in circuits.reading))
        runs: dict[float, tuple[QuantumCircuit, int]] = {}
        for point, (step, count) in enumerate(cuts):
            if step not in runs:
                start = circuits.start(experiment.grounds[own.layers].gates, sense * own.angle)
                runs[step] = QuantumCircuit(len(self.places)).compose(start, self.places), 0
            circuit, done = runs[step]
            for part in (circuits.evolution(step, count - done), there):
                circuit.compose(part, self.places, inplace=True)
            circuit.save_matrix_product_state(label=f"t{point}")
            runs[step] = circuit.compose(back, self.places), count
        result = self.simulator.run(
            [circuit for circuit, _ in runs.values()],
            shots=1,
            matrix_product_state_max_bond_dimension=limits[0],
            matrix_product_state_truncation_threshold=limits[1],
        ).result()
        if not result.success:
            raise RunError(f"Aer could not run the circuits: {result.status}")
        saved = {label: state for i in range(len(runs)) for label, state in result.data(i).items()}
        return [tensors_of(saved[f"t{point}"]) for point in range(len(cuts))]


def _spin_moments(tensors: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean of Z on each site of a matrix product state, and the covariance of Z."""
    afters = [np.ones((1, 1), complex)]
    for tensor in tensors[:0:-1]:
        afters.append(np.tensordot(tensor @ afters[-1], tensor.conj(), ([1, 2], [1, 2])))
    # The first row has no Z. Each of the others has one, on a site further left.
    stack, products = np.ones((1, 1, 1), complex), np.eye(len(tensors))
    means = np.zeros(len(tensors))
    for site, tensor in enumerate(tensors):
        ups, downs = (tensor[:, z].T @ stack @ tensor[:, z].conj() for z in range(2))
        after = afters.pop()
        values = np.tensordot(ups - downs, after).real / np.sum((ups[0] + downs[0]) * after).real
        means[site], products[site, :site], products[:site, site] = (
            values[0],
            values[1:],
            values[1:],
        )
        stack = np.concatenate([ups + downs, (ups - downs)[:1]])
    return means, products - np.outer(means, means)
