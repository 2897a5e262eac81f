"""A rough, variational look at the low end of a small H.

H cuts the configurations into pieces that it does not connect. In each, Rayleigh-Ritz among a few
simple states and a few applications of H to them gives rough levels. They are never reported, and
move no estimate. They tell which piece is worth measuring, and where levels crowd together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qspec.core.blas import single_threaded
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian
from qspec.problem.states.base import State
from qspec.problem.states.guesses import MeanFields

MAX_ENTRIES = 2**24
MAX_QUBITS = 16
"""The most qubits of a survey. With `MAX_ENTRIES` in its matrix, it takes a few seconds at most."""
DEPTH = 6
"""How often H is applied to each starting state, to build the Krylov space of a survey."""
STRINGS, MEAN_FIELDS = 12, 4
"""The most bit strings, and the most mean-field states, from which a survey of one piece starts."""
MAX_PIECES = 256
LEVELS = 24
"""How many Ritz values a survey keeps. The higher ones are too inaccurate to be of use."""
FAINT = 1e-6
"""The least weight of a surveyed level that could shift a fitted pole by more than rounding."""


@dataclass(frozen=True)
class Piece:
    """A connected component of H: the indices of its configurations, and its Ritz pairs.

    Attributes:
        vectors: A column for each of the ascending energies, with a row for each configuration.
    """

    indices: np.ndarray
    energies: np.ndarray
    vectors: np.ndarray


class Survey:
    """Cheap variational estimates of the low levels of H, each computed when first needed."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian

    @cached_property
    def guesses(self) -> MeanFields:
        """The local minima of the mean-field energy of H."""
        return MeanFields(self.hamiltonian)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The matrix of H less its constant, without the entries that only rounding left."""
        matrix = self.hamiltonian.matrix()
        matrix.data[np.abs(matrix.data) < ROUNDING * self.hamiltonian.norm] = 0
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def pieces(self) -> list[Piece]:
        """The connected components that may hold low levels, lowest first. Empty for a large H."""
        hamiltonian, n = self.hamiltonian, self.hamiltonian.num_qubits
        if n > MAX_QUBITS or not 0 < 2**n * len(hamiltonian.flips) <= MAX_ENTRIES:
            return []
        matrix = self.matrix / hamiltonian.norm
        count, labels = connected_components(abs(matrix), directed=False)
        diagonal = matrix.diagonal().real
        # No level of a piece lies below its floor (Gershgorin).
        floors = np.full(count, np.inf)
        np.minimum.at(floors, labels, diagonal + np.abs(diagonal) - abs(matrix).sum(axis=1))
        simple = np.array([state.vector() for state in self.guesses.states()[:MEAN_FIELDS]]).T
        if not np.iscomplexobj(matrix):
            simple = np.hstack([simple.real, simple.imag])
        order = np.argsort(floors.round(9), kind="stable")
        allowed, found = labels[hamiltonian.is_filled(np.arange(2**n))], []
        with single_threaded():
            for label in order[np.isin(order, allowed)][:MAX_PIECES]:
                indices = np.flatnonzero(labels == label)
                starts = np.hstack([_lowest_strings(diagonal[indices]), simple[indices]])
                energies, vectors = _ritz(matrix[indices][:, indices], starts)
                found.append(Piece(indices, hamiltonian.norm * energies, vectors))
        return sorted(found, key=lambda piece: round(piece.energies[0] / hamiltonian.norm, 9))

    def levels_in(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The lowest Ritz values on which a state has weight, and those weights."""
        if not self.pieces:
            return np.zeros(0), np.zeros(0)
        vector = state.vector()
        energies = np.concatenate([piece.energies for piece in self.pieces])
        overlaps = np.concatenate([vector[p.indices].conj() @ p.vectors for p in self.pieces])
        order = np.argsort(energies)
        energies, weights = energies[order], np.abs(overlaps[order]) ** 2
        starts = np.flatnonzero(
            np.diff(energies, prepend=-np.inf) > ROUNDING * self.hamiltonian.norm
        )
        energies, weights = energies[starts], np.add.reduceat(weights, starts)
        return energies[weights > FAINT][:LEVELS], weights[weights > FAINT][:LEVELS]


def _lowest_strings(diagonal: np.ndarray) -> np.ndarray:
    """The configurations of lowest energy, as columns.

    The list ends at a wide gap. To take one of two alike, and not the other, would split a pair
    of levels that H leaves together.
    """
    order = np.argsort(diagonal.round(9), kind="stable")[: STRINGS + 1]
    if diagonal.size > STRINGS:
        gaps = np.diff(diagonal[order]).round(9)
        wide = np.flatnonzero(gaps > gaps.mean())
        order = order[: wide[-1] + 1 if wide.size else STRINGS]
    return 1.0 * (np.arange(diagonal.size)[:, None] == order)


def _ritz(matrix: sparse.csr_array, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rayleigh-Ritz in the span of `starts` and their images under powers of the matrix."""
    basis, block = starts[:, :0], starts / np.maximum(np.linalg.norm(starts, axis=0), 1e-100)
    for _ in range(DEPTH + 1):
        for _ in range(2):  # The second pass removes what rounding left of the first.
            block = block - basis @ (basis.conj().T @ block)
            sizes, axes = np.linalg.eigh(block.conj().T @ block)
            kept = sizes > max(ROUNDING * sizes.max(initial=0), ROUNDING**1.5)
            block = block @ (axes[:, kept] / np.sqrt(sizes[kept]))
        basis = np.hstack([basis, block])
        block = matrix @ block
    energies, axes = np.linalg.eigh(basis.conj().T @ (matrix @ basis))
    return energies[:LEVELS], basis @ axes[:, :LEVELS]
