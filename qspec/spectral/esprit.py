"""ESPRIT with the settings of the paper by Stroeks, Helsen and Terhal, and its measure of error."""

import math
from typing import Any

import numpy as np
from scipy import fft, linalg
from scipy.optimize import linear_sum_assignment

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.spectral.subspace import Pencil

MAX_DENSE_ROWS = 200
"""The most rows of a Hankel matrix that always gets a full SVD, which then takes milliseconds."""
MAX_RANK = 100
"""How many singular vectors are computed of a Hankel matrix too large for a full SVD."""


def esprit(values: Any, order: int | None = None, truncation: float | None = None) -> np.ndarray:
    """The poles z_j of y(k) = Σ c_j z_j^k, by the paper's ESPRIT, largest modulus first.

    Args:
        values: y(0), …, y(K).
        order: The number of poles, S.
        truncation: Instead of `order`, keep the singular values of the Hankel matrix above this
            fraction of the largest. With neither, it is the paper's 0.02.

    Returns:
        The poles.

    Raises:
        InputError: An argument is not valid.

    >>> qspec.esprit([1, 0.5, 0.25, 0.125, 0.0625], order=1).real.round(6)
    array([0.5])
    """
    left, _ = _signal_space(values, order, truncation)
    return _poles(left[:-1], left[1:], left.shape[1])


def matrix_pencil(
    values: Any, order: int | None = None, truncation: float | None = None
) -> np.ndarray:
    """The poles z_j of y(k) = Σ c_j z_j^k, as the eigenvalues of a pencil of two Hankel matrices.

    Args:
        values, order, truncation: As for `esprit`.

    Returns:
        The poles.

    Raises:
        InputError: An argument is not valid.
    """
    left, y = _signal_space(values, order, truncation)
    rows, rank = (y.size + 1) // 2, left.shape[1]
    checks.require_memory(100 * rows**2, "The matrix pencil", "Use esprit for long signals.")
    first, second = (linalg.hankel(part[:rows], part[rows - 1 :]) for part in (y[:-1], y[1:]))
    return _poles(first, second, rank)


def pole_weights(values: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """The c_j that fit y(k) = Σ c_j z_j^k best, for `values` y(0), y(1), … and `poles` z_j."""
    powers = np.arange(len(values))[:, None] - np.where(np.abs(poles) > 1, len(values) - 1, 0)
    vandermonde = poles.astype(complex) ** powers
    return linalg.lstsq(vandermonde, values)[0] * vandermonde[0]


def matching_distance(first: Any, second: Any, *, period: float | None = None) -> float:
    """The paper's distance of two spectra: the largest mismatch under the best pairing, over 2π.

    Args:
        first, second: Two lists of energies, of one length.
        period: Measure round a circle of this length, as real time needs: 2π / dt.

    Returns:
        The distance.

    Raises:
        InputError: An argument is not valid.
    """
    a, b = checks.array("first", first), checks.array("second", second)
    if a.ndim != 1 or a.shape != b.shape or not a.size:
        raise InputError(f"Matching needs two lists of one length; got {a.shape} and {b.shape}.")
    distances = np.abs(a[:, None] - b)
    if period is not None:
        distances %= checks.positive("period", period)
        distances = np.minimum(distances, period - distances)
    candidates = np.unique(distances)
    low, high = 0, candidates.size - 1
    while low < high:
        middle = (low + high) // 2
        too_far = distances > candidates[middle]
        if too_far[linear_sum_assignment(too_far)].any():
            low = middle + 1
        else:
            high = middle
    return float(candidates[low]) / (2 * math.pi)


def hankel_svd(y: np.ndarray, rank: int = MAX_RANK) -> tuple[np.ndarray, np.ndarray]:
    """The left singular vectors and the singular values of the Hankel matrix of y.

    A long signal gets only the first `rank`, by subspace iteration with FFT products.
    """
    rows = y.size // 2 + 1
    if rows <= max(MAX_DENSE_ROWS, 2 * rank):
        return linalg.svd(linalg.hankel(y[:rows], y[rows - 1 :]), full_matrices=False)[:2]
    transform = fft.fft(y, fft.next_fast_len(y.size))[:, None]

    def product(block: np.ndarray) -> np.ndarray:
        """The Hankel matrix, or its transpose as the shape demands, times `block`."""
        convolution = fft.ifft(transform * fft.fft(block[::-1], len(transform), axis=0), axis=0)
        return convolution[len(block) - 1 : y.size]

    right = checks.stream(0).normal(size=(y.size - rows + 1, rank + 10))
    for _ in range(2):
        left = linalg.qr(product(right), mode="economic")[0]
        right, triangle = linalg.qr(product(left.conj()).conj(), mode="economic")
    turn, singular, _ = linalg.svd(triangle.conj().T)
    return (left @ turn)[:, :rank], singular[:rank]


def _signal_space(values: Any, order: Any, truncation: Any) -> tuple[np.ndarray, np.ndarray]:
    y = checks.array("values", values, complex)
    if y.ndim != 1 or y.size < 2 or not y.any():
        raise InputError("values must be a list of at least two numbers, not all zero.")
    y = y if y.imag.any() else y.real
    if order is not None and truncation is not None:
        raise InputError("Give order or truncation, not both.")
    if order is not None:
        if 2 * checks.whole("order", order) > y.size:
            raise InputError(f"{order} poles need {2 * order} values; got {y.size}.")
        return hankel_svd(y, int(order))[0][:, : int(order)], y
    fraction = 0.02 if truncation is None else checks.positive("truncation", truncation)
    if fraction >= 1:
        raise InputError(f"truncation must be below 1; got {truncation}.")
    rank = MAX_RANK
    left, singular = hankel_svd(y, rank)
    while singular.size == rank and singular[-1] > fraction * singular[0]:
        rank *= 2
        left, singular = hankel_svd(y, rank)
    return left[:, : min(np.sum(singular > fraction * singular[0]), y.size // 2)], y


def _poles(first: np.ndarray, second: np.ndarray, rank: int) -> np.ndarray:
    """The eigenvalues of a matrix pencil, largest modulus first. Any beyond its rank are 0."""
    pencil, poles = Pencil.of(first, second), np.zeros(rank, complex)
    found = pencil.solve(min(rank, int(np.count_nonzero(pencil.sizes))))[0]
    poles[: found.size] = found
    return poles[np.argsort(-np.abs(poles), kind="stable")]
