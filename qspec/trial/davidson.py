"""The lowest eigenpairs of a Hermitian matrix, from good guesses, by Davidson's method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

INDEPENDENT = 1e-9
"""The squared length below which the new part of a unit vector is taken for rounding error."""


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
        for iteration in range(self.iterations + 1):
            energies, turns = np.linalg.eigh(basis.conj() @ images.T)
            energies, turns = energies[:followed], turns[:, :followed].T
            vectors = turns @ basis
            if iteration == self.iterations or len(basis) == size:
                break
            residuals = turns @ images - energies[:, None] * vectors
            floor = max(energies[-1] - energies[0], lowest - energies[0], 1e-3 * spread) or 1
            fresh = residuals / (np.maximum(diagonal - energies[:, None], 0) + floor)
            fresh = _beyond(basis, fresh[np.linalg.norm(fresh, axis=1) > self.tolerance])
            if not len(fresh):
                break
            basis, images = np.vstack([basis, fresh]), np.vstack([images, apply(fresh)])
        return energies[:count], vectors[:count]


def _beyond(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the part of `vectors` orthogonal to an orthonormal basis."""
    lengths = np.linalg.norm(vectors, axis=1)
    vectors = vectors[lengths > 0] / lengths[lengths > 0, None]
    for _ in range(2 if len(vectors) else 0):
        vectors = vectors - (vectors.conj() @ basis.T).conj() @ basis
        sizes, turns = np.linalg.eigh(vectors.conj() @ vectors.T)
        is_new = sizes > INDEPENDENT
        vectors = (turns[:, is_new] / np.sqrt(sizes[is_new])).T @ vectors
        if sizes[is_new].min(initial=1) > 1e-2:  # Otherwise rounding has left a part to remove.
            break
    return vectors
