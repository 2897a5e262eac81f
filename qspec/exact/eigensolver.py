"""Every low eigenvalue of a Hermitian matrix, with its repeats and its vectors.

Most blocks of H hold no wanted level. Plain Lanczos shows that with three vectors, and with far
less work than a restarted solver, which is kept for finding several levels at once.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from qspec.core import checks
from qspec.problem.lanczos import lanczos

MAX_DENSE = 500
"""The most states for a dense eigensolver. Beyond that, Lanczos is faster."""
RESOLUTION = 1e-12
"""The rounding error of a level, as a share of Σ |coefficients|."""
RESIDUAL = 1e-9
"""The residual of a converged eigenvector, as a share of Σ |coefficients|."""
OVERLOOKED = 1e-6
"""The chance that a random start has so little of a lower state that Lanczos stops without it."""
STEPS_BETWEEN_TESTS = 8


def lowest_states(
    matrix: LinearOperator, levels: int, ceiling: float, norm: float
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of the lowest `levels` levels, none above `ceiling`.

    Args:
        norm: A bound on the modulus of every eigenvalue.

    Returns:
        The ascending eigenvalues, each as often as it is degenerate, and the eigenvectors as
        columns.
    """
    size, rng, close = matrix.shape[0], checks.stream(0), 10 * RESOLUTION * norm

    def limit(energies: np.ndarray) -> float:
        ordered = np.sort(energies)
        firsts = ordered[np.diff(ordered, prepend=-np.inf) > close]
        return min(ceiling, firsts[levels - 1] + close if firsts.size >= levels else np.inf)

    # Lanczos can miss a repeat, so what it found is lifted away until nothing wanted is left.
    energies, vectors = np.zeros(0), np.zeros((size, 0), matrix.dtype)

    def lifted(vector: np.ndarray) -> np.ndarray:
        image = matrix @ vector
        if energies.size:
            image += vectors @ ((1.01 * norm - energies) * (vector.conj() @ vectors).conj())
        return image

    while size > MAX_DENSE and energies.size < size / 2:
        start, highest = rng.normal(size=size).astype(matrix.dtype), limit(energies)
        start /= np.linalg.norm(start)
        count = levels if np.isinf(highest) and not energies.size else 1 + energies.size // 4
        if count == 1 or np.isfinite(highest):
            energy, coefficients = _lowest_ritz(lifted, start, highest, norm)
            if energy > highest:
                break
        if count == 1:
            more, columns = (
                np.array([energy]),
                _sum_lanczos_vectors(lifted, start, coefficients)[:, None],
            )
        else:
            operator = LinearOperator(matrix.shape, lifted, dtype=matrix.dtype)
            more, columns = eigsh(operator, count, which="SA", v0=start, tol=RESIDUAL)
        energies = np.append(energies, more)
        vectors = linalg.qr(np.hstack([vectors, columns]), mode="economic")[0]
    else:
        energies, vectors = linalg.eigh(matrix @ np.eye(size)) if size else (energies, vectors)
    wanted = np.argsort(energies, kind="stable")[: np.sum(energies <= limit(energies))]
    return energies[wanted], vectors[:, wanted]


def _lowest_ritz(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, highest: float, norm: float
) -> tuple[float, np.ndarray]:
    """The lowest Ritz value and its vector in the Lanczos basis; only rough above `highest`."""
    diagonal, couplings = list[float](), list[float]()
    for entry, coupling in lanczos(apply, start):
        diagonal.append(entry)
        couplings.append(coupling)
        if coupling > RESIDUAL * norm and len(diagonal) % STEPS_BETWEEN_TESTS:
            continue
        [energy], modes = linalg.eigh_tridiagonal(
            diagonal, couplings[:-1], select="i", select_range=(0, 0)
        )
        if coupling * abs(modes[-1, 0]) <= max(RESIDUAL * norm, OVERLOOKED * (energy - highest)):
            break
    return float(energy), modes[:, 0]


def _sum_lanczos_vectors(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """A normalised combination of the Lanczos vectors, which are recomputed rather than stored."""
    total, factors = np.zeros_like(start), iter(coefficients)

    def adding(vector: np.ndarray) -> np.ndarray:
        total[:] += next(factors) * vector
        return apply(vector)

    list(islice(lanczos(adding, start), coefficients.size))
    return total / np.linalg.norm(total)
