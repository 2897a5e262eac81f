"""The tests of a search on few qubits, by Aer's matrix of one step.

A test between two states reads an amplitude of one, after the other has evolved. So the ancilla is
left out, and each state is evolved once for all the tests that it is in.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from qiskit_aer import AerSimulator
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.preparation import bits_of
from qspec.problem import bits
from qspec.problem.states.base import State, require_vector
from qspec.problem.states.family import MpsMember
from qspec.quantum.simulators.one_pass import OnePass, to_common_gates

ROUNDED = 1e-11
"""The amplitude, in a state or a step's matrix, below which it is taken for rounding error."""


class AmplitudeEngine(OnePass):
    """Simulates Hadamard tests that share one product formula, by the matrix of one step.

    Attributes:
        sources: The indices of the states that are evolved.
    """

    name = "aer"

    def __init__(self, tests: Sequence[HadamardTest]) -> None:
        require_vector(tests[0].ancilla)
        super().__init__(tests[0], AerSimulator(method="statevector", max_parallel_threads=1))
        self._states = list(dict.fromkeys(s for test in tests for s in (test.ket, test.bra)))
        places = {state: index for index, state in enumerate(self._states)}
        kets = {ket: index for index, ket in enumerate(dict.fromkeys(test.ket for test in tests))}
        self.sources = [places[ket] for ket in kets]
        self._pairs = np.array([(places[test.bra], kets[test.ket]) for test in tests]).T
        self._unitaries: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def seconds(self, count: int) -> float:
        return 0.05 + 2e-8 * 4**self.test.ancilla * self.test.rotations_per_step

    def overlaps(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        return (amplitudes[*self._pairs] for amplitudes in self.amplitudes(step, counts))

    def amplitudes(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        """After each count of steps, the overlaps of each state (row) with each evolved ket."""
        bras = self.vectors.conj().T
        return (bras @ states for states in self.evolved(step, counts))

    def branches(self, step: float, counts: list[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The first ket after each count of steps, backwards and forwards in time."""
        kets = (states[:, 0] for states in self.evolved(step, counts))
        if self.is_real:
            return ((ket.conj(), ket) for ket in kets)
        return zip((states[:, 0] for states in self.evolved(-step, counts)), kets, strict=True)

    def evolved(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        """After each count of steps, the evolved kets as columns."""
        if step not in self._unitaries:
            self._unitaries = dict(list(self._unitaries.items())[-1:]) | {step: self._unitary(step)}
        kept, unitary = self._unitaries[step]
        states = self.vectors[:, self.sources].toarray()
        powers: dict[int, np.ndarray] = {}
        for done, count in zip([0, *counts], counts, strict=False):
            if count - done not in powers:
                powers[count - done] = np.linalg.matrix_power(unitary, count - done)
            states[kept] = powers[count - done] @ states[kept]
            yield states

    @cached_property
    def is_real(self) -> bool:
        """Whether H and all the states are real."""
        amplitudes = self.test.problem.hamiltonian.amplitudes
        return not (amplitudes.imag.any() or self.vectors.data.imag.any())

    @cached_property
    def vectors(self) -> sparse.csc_array:
        """The state vectors as columns, each with the phase that its circuit gives it."""
        vectors = sparse.csc_array(sparse.hstack(list(map(self._vector, self._states))))
        vectors.data[np.abs(vectors.data) < ROUNDED] = 0
        vectors.eliminate_zeros()
        return vectors

    def _vector(self, state: State) -> sparse.csc_array:
        if (row := bits_of(state)) is not None:
            place = list(bits.masks_of(row[None])), [0]
            return sparse.csc_array(([1 + 0j], place), shape=(2**row.size, 1))
        if isinstance(state, MpsMember):
            return sparse.csc_array(state.vector()[:, None])
        circuit = to_common_gates(state.circuit())
        circuit.save_statevector()
        return sparse.csc_array(np.asarray(self.simulate(circuit).data.statevector)[:, None])

    def _unitary(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The configurations that the formula reaches, and its matrix among them."""
        circuit = self.test.bare_step(step)
        circuit.save_unitary()
        unitary = np.asarray(self.simulate(circuit, method="unitary").data.unitary)
        pieces = connected_components(np.abs(unitary) > ROUNDED, directed=False)[1]
        kept = np.flatnonzero(np.isin(pieces, pieces[self.vectors.indices]))
        return kept, unitary[np.ix_(kept, kept)]
