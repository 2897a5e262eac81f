"""The lowest eigenpairs of a Hermitian matrix, from good guesses, by Davidson's method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

INDEPENDENT = 1e-9
"""The squared length below which the new part of a unit vector is taken for rounding error."""
_ONE = np.ones((1, 1))


@dataclass(frozen=True)
class Davidson:
    """How hard to work on the eigenvectors in one step of DMRG. Later sweeps finish the work.

    Attributes:
        iterations: The most corrections to each vector.
        tolerance: The length of a correction that is too small to be worth making.
        explores: Whether to add a random basis state of low energy to the guesses. A symmetry that
            they share would otherwise hide every state that lacks it.
        scouts: The number of further vectors that start at random and are corrected with the
            others. They find a lower state even where the guesses are exact eigenvectors.
    """

    iterations: int = 3
    tolerance: float = 1e-7
    explores: bool = True
    scouts: int = 0

    def lowest(
        self,
        apply: Callable[[np.ndarray], np.ndarray],
        diagonal: np.ndarray,
        guesses: np.ndarray,
        count: int,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `count` lowest eigenvalues, and their eigenvectors as rows.

        Args:
            apply: Multiplies each row of an array by the matrix.
            diagonal: The diagonal of the matrix.
            guesses: Rough eigenvectors as rows. There may be more or fewer than `count`.
        """
        size, followed = diagonal.size, count + self.scouts
        basis = _beyond(np.zeros((0, size)), guesses)
        if (lacking := min(followed, size) - len(basis)) > 0:
            basis = np.vstack([basis, _beyond(basis, rng.normal(size=(lacking, size)))])
        if self.explores:
            state = int(rng.choice(np.argsort(diagonal)[: 4 * count]))
            basis = np.vstack([basis, _beyond(basis, np.eye(1, size, state))])
        images, lowest, spread = apply(basis), diagonal.min(), np.ptp(diagonal)
        # Rows are added to these arrays, of which the first `used` are filled.
        used, room = len(basis), min(len(basis) + self.iterations * followed, size)
        basis, images = (_with_rows(own, room, images.dtype) for own in (basis, images))
        matrix = np.zeros((room, room), images.dtype)
        matrix[:used, :used] = basis[:used].conj() @ images[:used].T
        for iteration in range(self.iterations + 1):
            energies, turns = np.linalg.eigh(matrix[:used, :used])
            energies, turns = energies[:followed], turns[:, :followed].T
            vectors = turns @ basis[:used]
            if iteration == self.iterations or used == room:
                break
            residuals = turns @ images[:used] - energies[:, None] * vectors
            floor = max(energies[-1] - energies[0], lowest - energies[0], 1e-3 * spread) or 1
            fresh = residuals / (np.maximum(diagonal - energies[:, None], 0) + floor)
            fresh = _beyond(basis[:used], fresh, self.tolerance)[: room - used]
            if not len(fresh):
                break
            new, used = slice(used, used + len(fresh)), used + len(fresh)
            basis[new], images[new] = fresh, apply(fresh)
            matrix[new, :used] = fresh.conj() @ images[:used].T  # Only the lower half is read.
        return energies[:count], vectors[:count]


def _with_rows(rows: np.ndarray, count: int, kind: np.dtype) -> np.ndarray:
    """An array of `count` rows, of which the first are these and the others are not yet set."""
    longer = np.empty((count, rows.shape[1]), kind)
    longer[: len(rows)] = rows
    return longer


def _beyond(basis: np.ndarray, vectors: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Orthonormal rows that span the part of `vectors` orthogonal to an orthonormal basis.

    Vectors that are no longer than `least` are left out.
    """
    lengths = np.sqrt(np.vecdot(vectors, vectors).real)
    vectors = vectors[lengths > least] / lengths[lengths > least, None]
    for _ in range(2 if len(vectors) else 0):
        vectors = vectors - (vectors.conj() @ basis.T).conj() @ basis
        overlaps = vectors.conj() @ vectors.T
        sizes, turns = np.linalg.eigh(overlaps) if len(vectors) > 1 else (overlaps[0].real, _ONE)
        is_new = sizes > INDEPENDENT
        vectors = (turns[:, is_new] / np.sqrt(sizes[is_new])).T @ vectors
        if not is_new.any() or sizes[is_new][0] > 1e-2:  # Otherwise rounding has left a part.
            break
    return vectors
