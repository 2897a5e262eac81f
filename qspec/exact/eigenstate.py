"""An exact eigenstate, as the exact route keeps it and as a user gets it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import entr

from qspec.core import checks
from qspec.core.labels import Label
from qspec.exact.blocks import BlockBasis
from qspec.problem.sectors import Sector
from qspec.problem.states.base import State, logarithm, operator_on, qubit_mask, require_vector
from qspec.problem.states.family import sum_of_strings
from qspec.trial.level_means import wanted_copies


@dataclass(frozen=True, eq=False)
class Eigenstate:
    """An exact eigenstate of H, as a vector in its symmetry block.

    Attributes:
        labels: The label of this state, and of each degenerate partner that a symmetry maps it to.
            The partners are not stored.
    """

    sector: Sector
    basis: BlockBasis
    vector: np.ndarray
    labels: Sequence[Label]

    def expand(self) -> tuple[np.ndarray, np.ndarray]:
        """The configurations that this state lies on, as rows of bits, and their amplitudes."""
        rows, amplitudes = self.basis.expand(self.vector[:, None])
        return rows, amplitudes[:, 0]

    def for_user(self) -> tuple[np.ndarray, np.ndarray]:
        """As `expand`, but in the copies of the sector that have the user's quantum numbers."""
        (rows, amplitudes), mixing = self.expand(), self.sector.mixing
        copy = wanted_copies(self.sector)[0]
        images = np.concatenate([rows ^ copy ^ flip for flip, _ in mixing])
        return images, np.outer([sign for _, sign in mixing], amplitudes).ravel() / len(
            mixing
        ) ** 0.5


class ExactState(State):
    """An exact eigenstate of H. Its amplitudes are listed only when they are first needed.

    Args:
        source: The eigenstate in its block; or for a diagonal H, its bit string.
        are_fermions: Whether the qubits are the spin orbitals of electrons.
    """

    def __init__(self, source: Eigenstate | np.ndarray, name: str, are_fermions: bool) -> None:
        member = source.sector.member if isinstance(source, Eigenstate) else source
        super().__init__(member.size, name)
        self._source, self._are_fermions = source, are_fermions

    def vector(self) -> np.ndarray:
        require_vector(self.num_qubits)
        (rows, amplitudes), vector = self._listed, np.zeros(2**self.num_qubits, complex)
        vector[indices_of(rows)] = amplitudes
        return vector

    def circuit(self) -> QuantumCircuit:
        return sum_of_strings(*self._listed).circuit()

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        rows, amplitudes = self._listed
        chances = np.abs(amplitudes) ** 2
        return rows[rng.choice(len(rows), count, p=chances / chances.sum())]

    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        return logarithm(self._amplitudes_of(configurations))

    def matrix_elements(self, operator: Any, bras: Sequence["ExactState"]) -> np.ndarray:
        """The element <bra|operator|this state> for each of the `bras`."""
        terms, (rows, amplitudes) = operator_on(operator, self.num_qubits), self._listed
        (x, z), found = terms.bit_rows, np.zeros(len(bras), complex)
        for group in terms.flips.values():
            signs = (1 - 2.0 * np.bitwise_xor.reduce(rows[:, z[t] > 0], axis=1) for t in group)
            image = amplitudes * sum(map(np.multiply, terms.amplitudes[group], signs))
            found += [np.vdot(bra._amplitudes_of(rows ^ x[group[0]]), image) for bra in bras]
        return found

    def entanglement(self, qubits: Iterable[int]) -> float:
        """The entropy -Tr ρ ln ρ between these qubits and the rest."""
        is_inside, (rows, amplitudes) = qubit_mask(qubits, self.num_qubits), self._listed
        if self._are_fermions:  # Each electron inside passes the earlier ones that are outside.
            passed = np.bitwise_xor.accumulate(rows * ~is_inside, axis=1) & rows * is_inside
            amplitudes = amplitudes * (1 - 2.0 * np.bitwise_xor.reduce(passed, axis=1))
        places = [np.unique_inverse(_names_of(rows * side))[1] for side in (is_inside, ~is_inside)]
        matrix = sparse.csr_array((amplitudes, places))
        # The matrix falls into blocks, by the conserved quantities of either side.
        graph = sparse.block_array([[None, matrix != 0], [(matrix != 0).T, None]])
        count, owners = connected_components(graph, directed=False)
        of_rows, of_columns, entropy = *np.split(owners, [matrix.shape[0]]), 0.0
        for owner in range(count):
            block = matrix[np.flatnonzero(of_rows == owner)][:, np.flatnonzero(of_columns == owner)]
            need = 48 * block.shape[0] * block.shape[1]
            checks.require_memory(need, "The reduced state of these qubits", "Choose fewer.")
            if block.nnz:
                dense = block.toarray() if block.shape[0] < block.shape[1] else block.toarray().T
                entropy += entr(np.linalg.eigvalsh(dense @ dense.conj().T).clip(0)).sum()
        return float(entropy)

    def _amplitudes_of(self, configurations: np.ndarray) -> np.ndarray:
        (known, amplitudes), asked = self._sorted, _names_of(configurations)
        places = np.searchsorted(known, asked).clip(max=known.size - 1)
        return amplitudes[places] * (known[places] == asked)

    @cached_property
    def _listed(self) -> tuple[np.ndarray, np.ndarray]:
        """The configurations, and their amplitudes with the largest made positive."""
        if not isinstance(self._source, Eigenstate):
            return self._source[None], np.ones(1)
        rows, amplitudes = self._source.for_user()
        largest = amplitudes[np.abs(amplitudes).round(9).argmax()]
        return rows, np.real_if_close(amplitudes * abs(largest) / largest, 1e-9)

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(names := _names_of(self._listed[0]))
        return names[order], self._listed[1][order]

    def _content(self) -> list[Any]:
        return [np.packbits(self._listed[0], axis=1), self._listed[1]]


def indices_of(rows: np.ndarray) -> np.ndarray:
    """The index in a state vector of each row of bits."""
    return _names_of(rows).astype(np.int64)


def _names_of(rows: np.ndarray) -> np.ndarray:
    """A sortable value for each row of bits: a number, or beyond 64 qubits its bytes."""
    packed = np.packbits(rows.astype(np.uint8, copy=False), axis=1, bitorder="little")
    packed = np.ascontiguousarray(np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))))
    return packed.view("<u8" if packed.shape[1] == 8 else f"S{packed.shape[1]}").ravel()
