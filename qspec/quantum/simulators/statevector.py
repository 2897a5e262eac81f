"""One pass on Aer's state-vector method."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer import AerSimulator

from qspec.circuits.hadamard import HadamardTest
from qspec.problem.states.base import require_vector
from qspec.quantum.simulators.one_pass import OnePass, to_common_gates

MAX_UNITARY_QUBITS = 11
GATES_PER_RUN = 20_000


class StatevectorEngine(OnePass):
    """Simulates system and ancilla, with the last time reversal K folded into the observables."""

    name = "aer"

    def __init__(self, test: HadamardTest, threads: int) -> None:
        require_vector(test.ancilla + 1)
        super().__init__(test, AerSimulator(method="statevector", max_parallel_threads=threads))
        string = "".join(test.reversal.get(q, "I") for q in reversed(range(test.ancilla)))
        self._observables = [Pauli(letter + string) for letter in "XY"]
        self._size = 2 ** (test.ancilla + 1)
        self._gates = max(len(test.evolution(1.0, 0, 1)), 1)
        self._reached: dict[float, tuple[int, np.ndarray]] = {}
        self._unitaries: dict[float, list[np.ndarray]] = {}

    def seconds(self, count: int) -> float:
        return min(self._gate_seconds(count), self._unitary_seconds(count))

    def overlaps(self, step: float, counts: list[int]) -> Iterator[complex]:
        done, state = self._reached.get(step, (0, self._start))
        if done > counts[0]:
            done, state = 0, self._start
        repeated = self._unitary_seconds(counts[-1]) < self._gate_seconds(counts[-1])
        advance = self._by_unitaries if repeated or step in self._unitaries else self._by_gates
        # Memory holds the last two evolutions, which are the two that a longer record extends.
        for cache in (self._reached, self._unitaries):
            for old in [key for key in cache if key != step][:-1]:
                del cache[old]
        return advance(step, counts, done, state)

    def _gate_seconds(self, count: int) -> float:
        return count * self._gates * (1.5e-5 + 8e-10 * self._size)

    def _unitary_seconds(self, count: int) -> float:
        if self.test.ancilla >= MAX_UNITARY_QUBITS:
            return np.inf
        return 0.02 + (2 * self._gates * 1.5e-9 + count * 5e-10) * self._size**2 + count * 3e-6

    @cached_property
    def _start(self) -> np.ndarray:
        circuit = to_common_gates(self.test.opening())
        circuit.save_statevector()
        return np.asarray(self.simulate(circuit).data.statevector)

    def _by_gates(
        self, step: float, counts: list[int], done: int, state: np.ndarray
    ) -> Iterator[complex]:
        stride = max(1, int(min(GATES_PER_RUN / self._gates, 2 / self._gate_seconds(1))))
        waiting = list(counts)
        while waiting:
            stop = min(done + stride, waiting[-1])
            read = [count for count in waiting if count <= stop]
            circuit = QuantumCircuit(self.test.ancilla + 1)
            circuit.set_statevector(state / np.linalg.norm(state))
            for count in read:
                circuit.compose(self.test.evolution(step, done, count), inplace=True, copy=False)
                for observable, name in zip(self._observables, "xy", strict=True):
                    circuit.save_expectation_value(observable, circuit.qubits, f"{name}{count}")
                done = count
            circuit.compose(self.test.evolution(step, done, stop), inplace=True, copy=False)
            circuit.save_statevector()
            data = self.simulate(circuit).data.to_dict()
            done, state, waiting = stop, np.asarray(data["statevector"]), waiting[len(read) :]
            self._reached[step] = (done, state)
            yield from (complex(data[f"x{count}"], data[f"y{count}"]) for count in read)

    def _by_unitaries(
        self, step: float, counts: list[int], done: int, state: np.ndarray
    ) -> Iterator[complex]:
        """The overlaps, from step matrices built once, which suits few qubits and many steps."""
        if step not in self._unitaries:
            found = []
            for index in range(2 if self.test.symmetric else 1):
                circuit = self.test.evolution(step, index, index + 1)
                circuit.save_unitary()
                found.append(np.asarray(self.simulate(circuit, method="unitary").data.unitary))
            self._unitaries[step] = found
        unitaries = self._unitaries[step]
        for count in counts:
            for index in range(done, count):
                state = unitaries[index % len(unitaries)] @ state
            done = count
            self._reached[step] = (done, state)
            vector = Statevector(state)
            yield complex(*(vector.expectation_value(pauli).real for pauli in self._observables))
