"""States whose amplitudes depend only on the number of ones: Φ_optimal and the Dicke states."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from scipy.special import gammaln, logsumexp

from qspec.problem.states.base import State, logarithm


class _Symmetric(State):
    """A state Φ(x) ∝ profile[number of ones in x], with Z applied to the qubits `negated`."""

    def __init__(self, profile: np.ndarray, name: str, negated: Sequence[int] = ()) -> None:
        n = len(profile) - 1
        super().__init__(n, name)
        ones = np.arange(n + 1)
        logs = logarithm(profile)
        masses = 2 * logs.real + gammaln(n + 1) - gammaln(ones + 1) - gammaln(n - ones + 1)
        self._logs = logs - logsumexp(masses) / 2
        self._cumulative = np.cumsum(np.exp(masses - masses.max()))
        self._cumulative /= self._cumulative[-1]
        self._negated = list(negated)
        self._profile = profile

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        n = self.num_qubits
        left = self._cumulative.searchsorted(rng.random(count), "right").astype(np.uint16)
        columns = np.empty((n, count), bool)
        for qubit, column in enumerate(columns):
            np.less(rng.integers(n - qubit, size=count, dtype=np.uint16), left, out=column)
            left -= column
        return columns.view(np.uint8).T

    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        counter = np.uint8 if self.num_qubits < 256 else np.uint32
        logs = self._logs.take(configurations.sum(axis=1, dtype=counter))
        if self._negated:
            return logs + 1j * np.pi * (configurations[:, self._negated].sum(axis=1) & 1)
        return logs

    def _content(self) -> list[Any]:
        return [self._profile, self._negated]


class Optimal(_Symmetric):
    """The paper's state Φ_optimal, with weight on the two lowest Ising levels at a large field.

    It is (|0…0> + |W>) / √2 followed by a Hadamard gate on every qubit. |W> is the equal
    superposition of the bit strings with a single 1.
    """

    _stored_as = "Optimal"

    def __init__(self, n: int) -> None:
        super().__init__(1 + (n - 2 * np.arange(n + 1)) / math.sqrt(n), "optimal")

    def circuit(self) -> QuantumCircuit:
        n = self.num_qubits
        circuit = QuantumCircuit(n)
        circuit.h(0)
        for qubit in range(n - 1):
            # Leave 1 / (n - qubit) of the excitation here and pass the rest on. The next qubit
            # is still |0>, so its controlled rotation takes a single CZ.
            angle = math.asin(math.sqrt(1 - 1 / (n - qubit)))
            circuit.ry(-angle, qubit + 1)
            circuit.cz(qubit, qubit + 1)
            circuit.ry(angle, qubit + 1)
            circuit.cx(qubit + 1, qubit)
        circuit.h(range(n))
        return circuit


class Dicke(_Symmetric):
    """The equal superposition of all configurations of n qubits that have `ones` ones.

    Z is then applied to the qubits `negated`.
    """

    _stored_as = "Dicke"

    def __init__(self, n: int, ones: int, negated: Sequence[int] = ()) -> None:
        name = f"dicke:{ones}" + (" with cured signs" if negated else "")
        super().__init__(1.0 * (np.arange(n + 1) == ones), name, negated)
        self._ones = ones

    def circuit(self) -> QuantumCircuit:
        """The circuit of Bärtschi and Eidenbenz for a Dicke state, with O(n · ones) gates."""
        n, ones = self.num_qubits, self._ones
        circuit = QuantumCircuit(n)
        for qubit in range(n - ones, n):
            circuit.x(qubit)
        for last in range(n - 1, 0, -1):
            # With `held` ones packed at the top, keep one on `last` with probability
            # held / (last + 1); otherwise move it to just below the pack.
            for held in range(max(1, ones - (n - 1 - last)), min(ones, last) + 1):
                below = last - held
                angle = 2 * math.acos(math.sqrt(held / (last + 1)))
                circuit.cx(below, last)
                if held == 1:
                    circuit.cry(angle, last, below)
                else:
                    for control in (last, below + 1, last, below + 1):
                        circuit.ry(angle / 4 * (1 if control == last else -1), below)
                        circuit.cx(control, below)
                circuit.cx(below, last)
        for qubit in self._negated:
            circuit.z(qubit)
        return circuit
