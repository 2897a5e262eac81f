"""Orthonormal matrix product states that share all their tensors, and so one circuit.

The left bond of the first tensor numbers the states. So each is the same circuit, applied to its
own bit string, and a Hadamard test between two of them controls nothing but a few X gates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qspec.core import checks
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING
from qspec.problem.states.base import State, configurations_of, require_vector
from qspec.problem.states.mps import MatrixProduct, staircase
from qspec.problem.tapering import Cuts, kept_qubits


@dataclass(frozen=True, eq=False)
class Layout:
    """The order of the qubits along a matrix product state, and the signs that fermions then need.

    Reordering fermions changes the signs of amplitudes. Those signs are kept outside the tensors,
    as gates, so that the bonds stay small.

    Attributes:
        qubits: The qubit at each site of the chain.
        crossings: Those gates, to apply to the matrix product state. A row (p, q) is a CZ on qubits
            p and q, and a row (q, q) is a Z.
    """

    qubits: np.ndarray
    crossings: np.ndarray

    def signs(self, configurations: np.ndarray) -> np.ndarray:
        """The sign that the CZ and Z gates of the `crossings` give each configuration."""
        is_odd = np.zeros(len(configurations), np.uint8)
        for first, second in self.crossings:
            is_odd ^= configurations[:, first] & configurations[:, second]
        return 1.0 - 2.0 * is_odd

    def taper(self, cuts: Cuts, member: int) -> "Layout":
        """The layout of the qubits that remain after tapering.

        Args:
            cuts: For each qubit to drop, the bit mask of the conserved product of Z's that fixes
                it.
            member: Any configuration of the sector, as an integer.
        """
        n = self.qubits.size
        kept = kept_qubits(cuts, n)
        # Each bit is a sum of the remaining ones, and of a last column for the constant 1.
        sums = np.eye(n, n + 1, dtype=int)
        for qubit, product in cuts.items():
            sums[qubit] = [*bits.rows_of([product], n)[0], (product & member).bit_count()]
        sums = sums[:, [*kept, n]]
        square = sums[self.crossings[:, 0]].T @ sums[self.crossings[:, 1]]
        both = square + square.T
        form = np.triu(both[:-1, :-1], 1) + np.diag(square.diagonal()[:-1] + both[-1, :-1])
        order = np.searchsorted(kept, self.qubits[np.isin(self.qubits, kept)])
        return Layout(order, np.argwhere(form % 2))


@dataclass(frozen=True, eq=False)
class MpsFamily:
    """Several orthonormal matrix product states that differ only in their first tensor.

    Attributes:
        layout: Which qubit each site is, and any fermionic signs.
        tensors: One per site, with the axes (left bond, bit, right bond), in right-canonical form.
            State k has tensors[0][k] as its first tensor.
    """

    layout: Layout
    tensors: list[np.ndarray]

    def __len__(self) -> int:
        return len(self.tensors[0])

    @cached_property
    def circuit(self) -> QuantumCircuit:
        """The one circuit that prepares every state, each from its own `MpsMember.string`."""
        circuit = staircase(self.tensors, self.layout.qubits.tolist())
        for first, second in self.layout.crossings.tolist():
            if first == second:
                circuit.z(first)
            else:
                circuit.cz(first, second)
        return circuit

    def combine(self, coefficients: np.ndarray) -> "MpsFamily":
        """The linear combination of the states with these coefficients, as a family of one."""
        first = np.tensordot(np.real_if_close(coefficients, 1e-9), self.tensors[0], 1)
        return MpsFamily(self.layout, [first[None], *self.tensors[1:]])

    def taper(self, cuts: Cuts, member: int) -> "MpsFamily":
        """The same states without the qubits whose values follow from the others.

        Args:
            cuts: For each qubit to drop, the bit mask of the conserved product of Z's that fixes
                it.
            member: Any configuration of the states' sector, as an integer.
        """
        if not cuts:
            return self
        tensors, carried = [], np.ones((1, 1))
        for tensor, qubit in zip(self.tensors[::-1], self.layout.qubits[::-1], strict=True):
            tensor = tensor @ carried
            if qubit in cuts:
                carried = tensor.sum(axis=1)
                continue
            rows, triangle = np.linalg.qr(tensor.reshape(len(tensor), -1).T)
            tensors.append(rows.T.reshape(-1, 2, tensor.shape[2]))
            carried = triangle.T
        tensors[-1] = np.tensordot(carried, tensors[-1], 1)
        return MpsFamily(self.layout.taper(cuts, member), tensors[::-1])

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        """The amplitudes, with a row for each configuration and a column for each state."""
        bonds = np.ones((len(configurations), 1))
        for tensor, qubit in zip(self.tensors[::-1], self.layout.qubits[::-1], strict=True):
            is_one = configurations[:, qubit, None] == 1
            bonds = np.where(is_one, bonds @ tensor[:, 1].T, bonds @ tensor[:, 0].T)
        return bonds * self.layout.signs(configurations)[:, None]


class MpsMember(State):
    """The matrix product state with the number `index` in an `MpsFamily`, as a `State`."""

    _stored_as = "Member"

    def __init__(self, family: MpsFamily, index: int, name: str = "mps") -> None:
        super().__init__(len(family.tensors), name)
        self.family, self.index = family, index
        self._tensors = [family.tensors[0][[index]], *family.tensors[1:]]

    @property
    def string(self) -> np.ndarray:
        """The bits from which the family's circuit makes this state."""
        row = np.zeros(self.num_qubits, np.uint8)
        for site in range(self.index.bit_length()):
            row[self.family.layout.qubits[site]] = self.index >> site & 1
        return row

    def circuit(self) -> QuantumCircuit:
        circuit = QuantumCircuit(self.num_qubits)
        for qubit in np.flatnonzero(self.string).tolist():
            circuit.x(qubit)
        return circuit.compose(self.family.circuit)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._by_site.sample(count, rng)[:, np.argsort(self.family.layout.qubits)]

    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        layout = self.family.layout
        logs = self._by_site.log_amplitudes(configurations[:, layout.qubits])
        return logs + np.log(layout.signs(configurations) + 0j)

    def vector(self) -> np.ndarray:
        n, layout = self.num_qubits, self.family.layout
        require_vector(n)
        amplitudes = np.ones((1, 1))
        for tensor in self._tensors:
            amplitudes = amplitudes.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
        vector = amplitudes.reshape([2] * n).transpose(np.argsort(layout.qubits)[::-1]).ravel()
        held = np.flatnonzero(vector)
        vector[held] *= layout.signs(configurations_of(held, n))
        return vector.astype(complex)

    @cached_property
    def _by_site(self) -> MatrixProduct:
        return MatrixProduct(self._tensors)

    def _content(self) -> list[Any]:
        return [self.family.layout.qubits, self.family.layout.crossings, *self._tensors]


def sum_of_strings(strings: np.ndarray, amplitudes: np.ndarray) -> MpsMember:
    """The normalised state Σ_k amplitudes[k] |strings[k]>, as a matrix product state.

    `strings` has a row of bits for each term.
    """
    n, endings, columns = strings.shape[1], [], np.zeros(len(strings), int)
    # Strings that end alike share a column. For each site, an ending is a bit and a later ending.
    for site in reversed(range(n)):
        distinct, columns = np.unique(2 * columns + strings[:, site], return_inverse=True)
        endings.append(np.divmod(distinct, 2))
    tensors, carried = [], np.zeros((1, columns.max() + 1), np.result_type(amplitudes, float))
    np.add.at(carried[0], columns, amplitudes)
    for later, bit in reversed(endings):
        checks.require_memory(128 * carried.size, "The circuit of this state", "Use fewer qubits.")
        whole = np.zeros((len(carried), 2, later.max() + 1), carried.dtype)
        whole[:, bit, later] = carried
        left, sizes, right = np.linalg.svd(whole.reshape(2 * len(whole), -1), full_matrices=False)
        kept = sizes > ROUNDING * sizes[0]
        tensors.append(left[:, kept].reshape(len(whole), 2, -1))
        carried = sizes[kept, None] * right[kept]
    tensors[-1] = tensors[-1] * carried[0, 0]
    layout = Layout(np.arange(n), np.zeros((0, 2), int))
    return MpsMember(MpsFamily(layout, MatrixProduct(tensors).tensors), 0)
