"""A state given by all of its amplitudes."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import StatePreparation

from qspec.problem.states.base import State, configurations_of, logarithm, normalise_amplitudes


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
