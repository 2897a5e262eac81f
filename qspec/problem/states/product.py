"""Product states, bit strings among them."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qspec.problem.states.base import State, configurations_of, logarithm, normalise_amplitudes


class Product(State):
    """A product state, in which qubit q is qubits[q, 0] |0> + qubits[q, 1] |1>."""

    _stored_as = "Product"

    def __init__(self, qubits: np.ndarray, name: str = "product") -> None:
        super().__init__(len(qubits), name)
        self.qubits = normalise_amplitudes(np.asarray(qubits, complex), "The state of one qubit")
        # One table for each byte of a configuration turns n look-ups into n / 8.
        logs = np.pad(logarithm(self.qubits), ((0, -self.num_qubits % 8), (0, 0)))
        byte = configurations_of(np.arange(256), 8)
        self._tables = logs.reshape(-1, 8, 2)[:, np.arange(8), byte].sum(axis=2)

    def circuit(self) -> QuantumCircuit:
        circuit = QuantumCircuit(self.num_qubits)
        for qubit, (zero, one) in enumerate(self.qubits):
            if one:
                circuit.ry(2 * np.arctan2(abs(one), abs(zero)), qubit)
            if phase := np.angle(one * np.conj(zero)):
                circuit.rz(phase, qubit)
        return circuit

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        ones = np.abs(self.qubits[:, 1]) ** 2
        return (rng.random((count, self.num_qubits)) < ones).view(np.uint8)

    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        packed = np.packbits(configurations, axis=1, bitorder="little")
        offsets = 256 * np.arange(packed.shape[1])
        return self._tables.take(packed + offsets).sum(axis=1)

    def _content(self) -> list[Any]:
        return [self.qubits]
