"""Hadamard tests on state vectors: by Aer's matrix of one step, or by Aer's gates one by one."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.preparation import bits_of
from qspec.core.blas import single_threaded
from qspec.core.errors import TooLargeError
from qspec.problem import bits
from qspec.problem.states.base import State, configurations_of, require_vector
from qspec.problem.states.family import MpsMember
from qspec.problem.trotter import runs
from qspec.quantum.counts import Counts
from qspec.quantum.experiment import Experiment
from qspec.quantum.simulators.noiseless import Propagator, to_common_gates

ROUNDED = 1e-11
"""The amplitude, in a state or a step's matrix, below which it is taken for rounding error."""
SECONDS_PER_GATE, SECONDS_PER_AMPLITUDE = 2e-5, 1.5e-9
"""Roughly the seconds that Aer takes for a gate, and for each amplitude that it acts on."""
SECONDS_AT_ONCE = 2.0
"""The forecast seconds of one call of Aer, after which an interrupt is noticed."""
MOST_STEPS = 10**11
"""Rounding errors grow with each power of a step's matrix. Up to this one they stay under 1e-4."""


class StateVectors(Propagator):
    """Base class that computes the noiseless overlaps <bra|U|ket> of tests from state vectors.

    A ket that several tests share is evolved only once. A subclass supplies the evolution U.

    Attributes:
        sources: The indices of the kets in the list of all the tests' distinct bras and kets.
    """

    name = "aer"

    def __init__(self, tests: Sequence[HadamardTest], threads: int = 1) -> None:
        require_vector(tests[0].ancilla)
        super().__init__(tests, AerSimulator(method="statevector", max_parallel_threads=threads))
        self._states = list(dict.fromkeys(s for test in tests for s in (test.ket, test.bra)))
        places = {state: index for index, state in enumerate(self._states)}
        self._kets = {ket: index for index, ket in enumerate(dict.fromkeys(t.ket for t in tests))}
        self.sources = [places[ket] for ket in self._kets]
        self._pairs = np.array([(places[test.bra], self._kets[test.ket]) for test in tests]).T

    @abstractmethod
    def evolved(self, step: float, counts: list[int], undo: bool = False) -> Iterator[np.ndarray]:
        """For each of the ascending `counts`, the kets as columns after so many Trotter steps.

        Args:
            step: The length of a step.
            undo: Apply the inverse of each step instead.
        """

    def overlaps(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        return (amplitudes[*self._pairs] for amplitudes in self.amplitudes(step, counts))

    def amplitudes(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        """For each of the ascending `counts`, the matrix <state|U^count|ket>.

        U is a Trotter step of length `step`. There is a row for each state of the tests, bra or
        ket, and a column for each ket.
        """
        bras = self.vectors.conj().T
        return (bras @ states for states in self.evolved(step, counts))

    def read_operators(self, experiment: Experiment, rng: np.random.Generator) -> Counts:
        """The counts of tests that measure operators on the system, as well as the ancilla.

        The shots are drawn from the states a and b of the ancilla's two branches: its outcome ±
        leaves the system in (a ± b) / 2.
        """
        shots, variants, basis = experiment.due, len(experiment.variants), self.test.basis
        assert basis
        zeros, products = np.zeros_like(shots), np.zeros((*shots.shape, len(basis.sums)))
        with single_threaded():
            for variant, point, backwards, forwards in self._halves(experiment):
                phase = (experiment.shift - self.test.offset) * experiment.times[point]
                for index, test in enumerate(self.tests):
                    assert test.basis
                    a = test.basis.rotate_vector(backwards[:, self._kets[test.bra]])
                    b = test.basis.rotate_vector(forwards[:, self._kets[test.ket]])
                    cross = np.exp(1j * phase) * a.conj() * b
                    mean = (a.real**2 + a.imag**2 + b.real**2 + b.imag**2) / 2
                    for side, part in enumerate((cross.real, cross.imag)):
                        place = index * variants + variant, point, side
                        chances = np.concatenate([mean + part, mean - part]).clip(0)
                        drawn, repeats = _draw_outcomes(chances, shots[place], rng)
                        rows = configurations_of(drawn, test.ancilla + 1)
                        zeros[place], products[place] = test.basis.tally(rows, repeats)
        return Counts(zeros, shots, False, self.record(), products=products)

    def _halves(self, experiment: Experiment) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
        """For each variant and time, the kets after half of its steps: backwards, and forwards."""
        for index, variant in enumerate(experiment.variants):
            for step, counts in runs(variant.cuts).items():
                halves = [count // 2 for count in counts]
                is_mirrored = self.is_real and self.test.symmetric
                undone = self.evolved(step, halves, undo=True)
                for count, forwards in zip(counts, self.evolved(step, halves), strict=True):
                    backwards = forwards.conj() if is_mirrored else next(undone)
                    for point, cut in enumerate(variant.cuts):
                        if cut == (step, count):
                            yield index, point, backwards, forwards

    @cached_property
    def is_real(self) -> bool:
        """Whether H and all the states are real."""
        return not (self.test.hamiltonian.amplitudes.imag.any() or self.vectors.data.imag.any())

    @cached_property
    def vectors(self) -> sparse.csc_array:
        """The tests' bras and kets as columns, with the relative phases from their circuits."""
        vectors = sparse.csc_array(sparse.hstack(list(map(self._vector, self._states))))
        vectors.data *= np.exp(-1j * np.angle(vectors.data[np.abs(vectors.data).argmax()]))
        vectors.data.imag[np.abs(vectors.data.imag) < ROUNDED] = 0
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


class StepMatrix(StateVectors):
    """Computes the noiseless overlaps of Hadamard tests on few qubits, by matrix powers.

    Aer gives the unitary matrix of one Trotter step, so that many steps cost little more than one.
    """

    def __init__(self, tests: Sequence[HadamardTest]) -> None:
        super().__init__(tests)
        self._unitaries: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def seconds(self, count: int) -> float:
        return 0.05 + 2e-8 * 4**self.test.ancilla * self.test.rotations_per_step

    def evolved(self, step: float, counts: list[int], undo: bool = False) -> Iterator[np.ndarray]:
        if counts[-1] > MOST_STEPS:
            raise TooLargeError(
                f"A circuit would take about {counts[-1]:.0e} Trotter steps, over which rounding "
                "spoils a simulation. Use a shorter time, or a longer step."
            )
        if step not in self._unitaries:
            self._unitaries = dict(list(self._unitaries.items())[-1:]) | {step: self._unitary(step)}
        kept, unitary = self._unitaries[step]
        unitary = unitary.conj().T if undo else unitary
        states = self.vectors[:, self.sources].toarray()
        powers: dict[int, np.ndarray] = {}
        for done, count in zip([0, *counts], counts, strict=False):
            if count - done not in powers:
                powers[count - done] = np.linalg.matrix_power(unitary, count - done)
            states[kept] = powers[count - done] @ states[kept]
            yield states

    def _unitary(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The configurations that the formula reaches, and its matrix among them."""
        circuit = self.test.bare_steps(step, 1)
        circuit.save_unitary()
        unitary = np.asarray(self.simulate(circuit, method="unitary").data.unitary)
        pieces = connected_components(np.abs(unitary) > ROUNDED, directed=False)[1]
        kept = np.flatnonzero(np.isin(pieces, pieces[self.vectors.indices]))
        return kept, unitary[np.ix_(kept, kept)]


class AerGates(StateVectors):
    """Computes the noiseless overlaps of Hadamard tests, by applying each gate to a state vector.

    Aer applies the gates. This suits many qubits, and any Trotter step, including the user's own.
    """

    def seconds(self, count: int) -> float:
        gates = count * len(self.sources) * self.test.rotations_per_step * (1 + self.test.symmetric)
        return gates * (SECONDS_PER_GATE + SECONDS_PER_AMPLITUDE * 2**self.test.ancilla)

    def evolved(self, step: float, counts: list[int], undo: bool = False) -> Iterator[np.ndarray]:
        states = self.vectors[:, self.sources].toarray()
        at_once = max(int(SECONDS_AT_ONCE / (self.seconds(1) or SECONDS_AT_ONCE)), 1)
        for done, count in zip([0, *counts], counts, strict=False):
            for first in range(done, count, at_once):
                gates = self.test.bare_steps(step, min(at_once, count - first))
                gates = gates.inverse() if undo else gates
                states = np.column_stack([self._after(state, gates) for state in states.T])
            yield states

    def _after(self, state: np.ndarray, gates: QuantumCircuit) -> np.ndarray:
        circuit = QuantumCircuit(gates.num_qubits)
        circuit.set_statevector(state / np.linalg.norm(state))
        circuit.compose(gates, inplace=True)
        circuit.global_phase = 0
        circuit.save_statevector()
        phase = np.exp(1j * float(gates.global_phase))
        return phase * np.asarray(self.simulate(circuit).data.statevector)


def _draw_outcomes(
    chances: np.ndarray, shots: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw `shots` outcomes with these chances, and return the distinct ones and their counts."""
    if shots > chances.size / 4:
        repeats = rng.multinomial(shots, chances / chances.sum())
        return np.flatnonzero(repeats), repeats[repeats > 0]
    sums = np.cumsum(chances)
    return np.unique(np.searchsorted(sums, sums[-1] * rng.random(shots)), return_counts=True)
