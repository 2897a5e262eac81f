"""Matrix product states, and sums of a few product states."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from scipy.linalg import block_diag, null_space

from qspec.core.errors import InputError
from qspec.problem.states.base import State, log_of_sum, logarithm
from qspec.problem.states.product import Product


class MatrixProduct(State):
    """A matrix product state Φ(x) ∝ A_0[x_0] A_1[x_1] …, with axes (left bond, x_q, right bond)."""

    _stored_as = "MatrixProduct"

    def __init__(self, tensors: Sequence[np.ndarray], name: str = "mps") -> None:
        super().__init__(len(tensors), name)
        # In right-canonical form the marginals of the first qubits need no environment, and
        # each tensor is an isometry that a gate can apply.
        self.tensors: list[np.ndarray] = []
        self._log_norm = 0.0
        carried = np.ones((1, 1), complex)
        for tensor in reversed(tensors):
            block = (tensor @ carried).reshape(len(tensor), -1)
            left, values, right = np.linalg.svd(block, full_matrices=False)
            if not values[0]:
                raise InputError("The matrix product state is zero, so it cannot be normalised.")
            kept = values > 1e-14 * values[0]
            self.tensors.insert(0, right[kept].reshape(kept.sum(), 2, -1))
            carried = left[:, kept] * values[kept] / values[0]
            self._log_norm += math.log(values[0])
        self.tensors[0] = self.tensors[0] * carried[0, 0]
        self._given = list(tensors)

    def circuit(self) -> QuantumCircuit:
        return staircase(self.tensors, range(self.num_qubits))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        result = np.empty((count, self.num_qubits), np.uint8)
        bond = np.ones((count, 1), complex)
        for qubit, tensor in enumerate(self.tensors):
            branches = np.tensordot(bond, tensor, 1)
            masses = (np.abs(branches) ** 2).sum(axis=2)
            result[:, qubit] = rng.random(count) * masses.sum(axis=1) < masses[:, 1]
            chosen = (np.arange(count), result[:, qubit])
            bond = branches[chosen] / np.sqrt(masses[chosen])[:, None]
        return result

    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        rows = np.arange(len(configurations))
        bond = np.ones((rows.size, 1), complex)
        logs = np.zeros(rows.size)
        for qubit, tensor in enumerate(self.tensors):
            bond = np.tensordot(bond, tensor, 1)[rows, configurations[:, qubit]]
            if qubit % 16 == 15:
                sizes = np.abs(bond).max(axis=1)
                sizes[sizes == 0] = 1
                bond /= sizes[:, None]
                logs += np.log(sizes)
        return logs + logarithm(bond[:, 0])

    def _content(self) -> list[Any]:
        return self._given


class ProductSum(MatrixProduct):
    """The normalised sum of two or more product states."""

    _stored_as = "ProductSum"

    def __init__(self, parts: Sequence[Product], name: str) -> None:
        count = len(parts)
        tensors = [
            np.einsum("ks,kl->ksl", site, np.eye(count))
            for site in np.stack([part.qubits for part in parts], axis=1)
        ]
        tensors[0] = tensors[0].sum(axis=0, keepdims=True)
        tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
        super().__init__(tensors, name)
        self.parts = list(parts)

    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        logs = np.array([part.log_amplitudes(configurations) for part in self.parts])
        return log_of_sum(logs) - self._log_norm


def direct_sum(products: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    """The tensors of several matrix products side by side, told apart by the first left bond."""
    tensors = [
        np.stack([block_diag(*(tensor[:, bit] for tensor in site)) for bit in (0, 1)], axis=1)
        for site in zip(*products, strict=True)
    ]
    tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
    return tensors


def staircase(tensors: Sequence[np.ndarray], qubits: Sequence[int]) -> QuantumCircuit:
    """The circuit that prepares a right-canonical matrix product state from |0…0>.

    It has one gate for each site, which also acts on as many of the next sites as the bond needs.

    Args:
        tensors: One for each site, with the axes (left bond, bit, right bond).
        qubits: The qubit of each site.
    """
    circuit = QuantumCircuit(len(qubits))
    for site, tensor in enumerate(tensors):
        left, _, right = tensor.shape
        width = 1 + (right - 1).bit_length()
        isometry = np.zeros((2**width, left), complex)
        isometry[: 2 * right] = tensor.transpose(2, 1, 0).reshape(2 * right, left)
        unitary = np.hstack([isometry, null_space(isometry.conj().T)])
        circuit.unitary(unitary, list(qubits[site : site + width]))
    return circuit
