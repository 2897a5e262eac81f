"""One pass on Aer's state-vector method, for many qubits.

The ancilla would double the vector, so its branches are simulated without it. For a real H and Φ,
one is the conjugate of the other. A conserved product of X's or of Z's, of which Φ is an
eigenstate, halves the vector again, and is tapered away unless that doubles the gates.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qspec.circuits.hadamard import HadamardTest
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.states.base import require_vector
from qspec.problem.tapering import taper_hamiltonian
from qspec.problem.trotter import merge_stages
from qspec.quantum.simulators.one_pass import OnePass, to_common_gates
from qspec.quantum.simulators.vector_gates import VectorTest
from qspec.trial.frames import rotate_hamiltonian

FEWEST_QUBITS = 14
"""The fewest qubits for `BranchEngine`. Below, handing a gate to Aer takes as long as applying
it."""
SAME = 1 - 1e-12
"""The overlap above which two unit vectors are one state."""
SECONDS_PER_RUN = 1.0


class BranchEngine(OnePass):
    """Simulates a product formula of two layers or more, on the system alone."""

    name = "aer"
    chosen_seconds = 15

    def __init__(self, test: HadamardTest, threads: int) -> None:
        require_vector(test.ancilla + 1)
        options = {"max_parallel_threads": threads, "fusion_enable": False}
        super().__init__(test, AerSimulator(method="statevector", **options))
        self._gates = _gates(VectorTest(test))
        self._reached: dict[float, tuple[int, np.ndarray, np.ndarray]] = {}

    def seconds(self, count: int) -> float:
        return count * self._gates * (3e-5 + 6e-9 * 2**self.test.ancilla)

    def overlaps(self, step: float, counts: list[int]) -> Iterator[complex]:
        test, start = self._reduced
        phase = start @ start
        is_real = abs(phase) > SAME and not test.problem.hamiltonian.amplitudes.imag.any()
        for count in counts:
            before, after = self._branch(step, count)
            if not test.symmetric:
                yield complex(np.vdot(start, after))
            elif is_real:
                yield complex(before @ after / phase)
            else:
                yield complex(np.vdot(self._branch(-step, count)[0], after))

    @cached_property
    def _reduced(self) -> tuple[HadamardTest, np.ndarray]:
        """The test and Φ, without the qubits that can be tapered away."""
        circuit = to_common_gates(self.test.ket.circuit())
        circuit.save_statevector()
        vector = np.asarray(self.simulate(circuit).data.statevector)
        test: HadamardTest = VectorTest(self.test)
        # A factor of one site is found from the qubits of its terms, which tapering changes.
        while test.trotter.grouping != "sites":
            for hamiltonian, half in _halves(test.problem.hamiltonian, vector):
                problem = replace(test.problem, hamiltonian=hamiltonian)
                smaller = VectorTest(HadamardTest(problem, test.trotter))
                if _gates(smaller) < 2 * _gates(test):
                    test, vector = smaller, half
                    break
            else:
                break
        return test, vector

    def _branch(self, step: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The evolved state of one branch, before its last layer and after it.

        In a symmetric formula both branches end in half of one layer. Here this one takes it
        whole, as it must anyway to go on.
        """
        test, start = self._reduced
        done, before, after = self._reached.pop(step, (0, start, start))
        if done > count:
            done, before, after = 0, start, start
        stride = max(int(SECONDS_PER_RUN / self.seconds(1)), 1)
        for first in range(done, count, stride):
            stop = min(first + stride, count)
            stages = test.stages(first, stop)
            if test.symmetric:
                ahead = test.stages(stop, stop + 1)[:1]
                taken = [
                    (layer, -share) for layer, share in test.stages(first, first + 1)[:1] if first
                ]
                stages = merge_stages(taken + stages + ahead)
                stages = [(layer, share) for layer, share in stages if share]
            circuit = QuantumCircuit(test.ancilla)
            circuit.set_statevector(after / np.linalg.norm(after))
            for name, part in (("before", stages[:-1]), ("after", stages[-1:])):
                circuit.compose(test.gates(part, step, bare=True), inplace=True, copy=False)
                circuit.save_statevector(name)
            data = self.simulate(circuit).data.to_dict()
            before, after = np.asarray(data["before"]), np.asarray(data["after"])
        self._reached[step] = count, before, after
        for old in list(self._reached)[:-4]:  # A longer record extends only the last two steps.
            del self._reached[old]
        return before, after


def _gates(test: HadamardTest) -> float:
    """The mean number of gates that a step adds to a test, without the ancilla."""
    return max(len(test.evolution(1.0, 0, 2, bare=True)) / 2, 1)


def _halves(
    hamiltonian: Hamiltonian, vector: np.ndarray
) -> Iterator[tuple[Hamiltonian, np.ndarray]]:
    """Each way to taper a qubit off H and Φ that keeps every term, and so the product formula."""
    indices = np.arange(vector.size)
    for is_flip, frame in ((False, hamiltonian), (True, rotate_hamiltonian(hamiltonian, "X"))):
        for product in bits.null_space(frame.flips, frame.num_qubits):
            image = vector[indices ^ product] if is_flip else bits.signs(product, indices) * vector
            if abs(sign := np.vdot(vector, image).real) < SAME:
                continue
            qubit = product.bit_length() - 1
            smaller = taper_hamiltonian(frame, {qubit: product}, int(sign < 0) << qubit)
            if len(smaller) != len(frame) or not smaller.num_qubits:
                continue
            halves = vector.reshape(-1, 2, 2**qubit)
            if is_flip:
                yield rotate_hamiltonian(smaller, "X"), 2**0.5 * halves[:, 0].ravel()
            else:
                yield smaller, halves.sum(axis=1).ravel()
