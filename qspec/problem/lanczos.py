"""The Lanczos recurrence, for vectors of any kind."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy import linalg


class Vector(Protocol):
    """A vector for the Lanczos recurrence: anything that can be subtracted and scaled."""

    def __sub__(self, other: Any) -> Any: ...

    def __mul__(self, factor: float) -> Any: ...


V = TypeVar("V", bound=Vector)


def lanczos(
    apply: Callable[[V], V], start: V, inner: Callable[[V, V], Any] = np.vdot
) -> Iterator[tuple[float, float]]:
    """Run the Lanczos recurrence, which makes H tridiagonal, and yield (α, β) at each step.

    α is the next diagonal entry and β the next off-diagonal one. The loop never ends by itself, so
    the caller must stop, at the latest when β is 0. Nothing is reorthogonalised.

    Args:
        apply: Multiplies a vector by H.
        start: The first vector, of norm 1.
        inner: The inner product of two vectors.
    """
    vector, previous, coupling = start, start, 0.0
    while True:
        image = apply(vector) - previous * coupling
        diagonal = float(inner(vector, image).real)
        image -= vector * diagonal
        coupling = float(np.sqrt(inner(image, image).real))
        yield diagonal, coupling
        image *= 1 / coupling
        previous, vector = vector, image


def ritz_pairs(diagonal: list[float], couplings: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise the tridiagonal matrix of a Lanczos run, to estimate the eigenstates of H.

    Args:
        diagonal: The diagonal entry from each Lanczos step.
        couplings: The off-diagonal entry from each step. The last is not used.

    Returns:
        The ascending eigenvalues, and the eigenvectors as columns in the Lanczos basis.
    """
    return linalg.eigh_tridiagonal(diagonal, couplings[:-1])
