"""A state given by all of its amplitudes."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import StatePreparation

from qspec.problem.states.base import State, configurations_of, logarithm, normalise_amplitudes
from qspec.problem.states.mps import MatrixProduct


class Vector(State):
    """A state given by 2^n amplitudes, in Qiskit's order: qubit 0 is the index's lowest bit."""

    _stored_as = "Vector"

    def __init__(self, amplitudes: np.ndarray) -> None:
        super().__init__(amplitudes.size.bit_length() - 1, "vector")
        self._amplitudes = normalise_amplitudes(amplitudes, "The state vector")
        self._logs = logarithm(self._amplitudes)
        self._cumulative = np.cumsum(np.abs(self._amplitudes) ** 2)

    def circuit(self) -> QuantumCircuit:
        circuit = QuantumCircuit(self.num_qubits)
        circuit.append(StatePreparation(self._amplitudes, normalize=True), circuit.qubits)
        return circuit

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        draws = rng.random(count) * self._cumulative[-1]
        return configurations_of(self._cumulative.searchsorted(draws, "right"), self.num_qubits)

    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        return self._logs[configurations @ (1 << np.arange(self.num_qubits))]

    def vector(self) -> np.ndarray:
        return self._amplitudes.copy()

    def _content(self) -> list[Any]:
        return [self._amplitudes]


class Compressible(Vector):
    """A vector that may be little entangled. It is prepared by the shorter of two circuits."""

    _stored_as = "Compressible"

    def __init__(self, amplitudes: np.ndarray, name: str) -> None:
        super().__init__(amplitudes)
        self.name = name

    def circuit(self) -> QuantumCircuit:
        tensors, rest = [], self._amplitudes.reshape(1, -1)
        for _ in range(self.num_qubits):
            block = rest.reshape(len(rest), -1, 2).transpose(0, 2, 1).reshape(2 * len(rest), -1)
            left, values, right = np.linalg.svd(block, full_matrices=False)
            kept = values > 1e-12
            tensors.append(left[:, kept].reshape(len(rest), 2, -1))
            rest = values[kept, None] * right[kept]
        staircase = MatrixProduct(tensors).circuit()
        # A unitary on k qubits takes about 4^k / 2 two-qubit gates, and a vector about 2^n.
        gates = sum(4 ** len(gate.qubits) / 2 for gate in staircase.data if len(gate.qubits) > 1)
        return staircase if gates < 2**self.num_qubits else super().circuit()
