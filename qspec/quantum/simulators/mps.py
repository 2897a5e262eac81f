"""Noiseless Hadamard tests on Aer's matrix-product-state method, for long chains.

The ancilla would be entangled across the whole chain, so its two branches are simulated without
it, and their overlap is contracted. A rougher simulation beside them measures the truncation error.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qspec.circuits.hadamard import HadamardTest
from qspec.problem.states.base import State
from qspec.problem.states.circuit import tensors_of
from qspec.quantum.experiment import Experiment
from qspec.quantum.simulators.noiseless import Propagator, to_common_gates

FINE, ROUGH = (64, 1e-12), (32, 1e-10)
"""For the main simulation and the rougher check: the largest bond dimension, and the weight that
may be discarded at each gate."""
Limits = tuple[int, float]


class MatrixProducts(Propagator):
    """Computes the noiseless overlaps of Hadamard tests on a long chain, by matrix product states.

    Each overlap is computed twice, with a mild and a harsh truncation. Their difference estimates
    the truncation error.
    """

    name = "mps"

    def __init__(self, tests: Sequence[HadamardTest], threads: int) -> None:
        simulator = AerSimulator(method="matrix_product_state", max_parallel_threads=threads)
        super().__init__(tests, simulator)
        hamiltonian = self.test.hamiltonian
        spans = [np.ptp(hamiltonian.support([term])) for term in range(len(hamiltonian))]
        self._gates = sum(2 * int(span) - 1 for span in spans if span)
        self._bond = 1
        self._changes: dict[tuple[float, int], np.ndarray] = {}
        self._states = list(dict.fromkeys(s for one in self.tests for s in (one.bra, one.ket)))
        self._reached: dict[tuple[State, float, Limits], tuple[int, Any]] = {}

    def seconds(self, count: int) -> float:
        return count * len(self._states) * self._gates * (1e-4 + 3e-8 * self._bond**3)

    def record(self) -> dict[str, Any]:
        largest = max((float(change.max()) for change in self._changes.values()), default=0.0)
        return super().record() | {"bond_dimension": self._bond, "truncation_error": largest}

    def truncation_errors(self, experiment: Experiment) -> np.ndarray:
        changes = [self._changes[cut] for variant in experiment.variants for cut in variant.cuts]
        return np.transpose(changes).reshape(-1, experiment.times.size)

    def overlaps(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        for count in counts:
            fine, rough = (
                np.array([self._overlap(test, step, count, limits) for test in self.tests])
                for limits in (FINE, ROUGH)
            )
            self._changes[step, count] = np.abs(fine - rough)
            yield fine

    @cached_property
    def _starts(self) -> dict[tuple[State, Limits], Any]:
        return {
            (state, limits): self._run(to_common_gates(state.circuit()), limits)
            for state in self._states
            for limits in (FINE, ROUGH)
        }

    def _overlap(self, test: HadamardTest, step: float, count: int, limits: Limits) -> complex:
        start = tensors_of(self._starts[test.bra, limits])
        forwards = self._branch(test.ket, step, count, limits)
        if not test.symmetric:
            return _contract([tensor.conj() for tensor in start], forwards)
        # If H is real, and Φ is too but for a phase, going backwards is the conjugate of forwards.
        phase = _contract(start, start)
        if abs(phase) > 1 - 1e-9 and not test.hamiltonian.amplitudes.imag.any():
            return _contract(self._branch(test.bra, step, count, limits), forwards) / phase
        backwards = self._branch(test.bra, -step, count, limits)
        return _contract([tensor.conj() for tensor in backwards], forwards)

    def _branch(self, start: State, step: float, count: int, limits: Limits) -> list[np.ndarray]:
        done, state = self._reached.pop((start, step, limits), (count + 1, None))
        if done > count:
            done, state = 0, self._starts[start, limits]
        if count > done:
            circuit = QuantumCircuit(self.test.ancilla)
            circuit.set_matrix_product_state(state)
            circuit.compose(self.test.evolution(step, done, count, bare=True), inplace=True)
            state = self._run(circuit, limits)
        self._reached[start, step, limits] = (count, state)
        for old in list(self._reached)[: -8 * len(self._states)]:
            del self._reached[old]
        self._bond = max([self._bond, *map(len, state[1])])
        return tensors_of(state)

    def _run(self, circuit: QuantumCircuit, limits: Limits) -> Any:
        circuit.save_matrix_product_state(label="state")
        return self.simulate(
            circuit,
            matrix_product_state_max_bond_dimension=limits[0],
            matrix_product_state_truncation_threshold=limits[1],
        ).data.state


def _contract(left: list[np.ndarray], right: list[np.ndarray]) -> complex:
    """Σ_x left(x) right(x), with neither conjugated."""
    edge = np.ones((1, 1), complex)
    for a, b in zip(left, right, strict=True):
        edge = a.reshape(-1, a.shape[2]).T @ (edge @ b.reshape(len(b), -1)).reshape(-1, b.shape[2])
    return complex(edge[0, 0])
