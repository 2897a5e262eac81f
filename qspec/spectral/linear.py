"""Linear least squares, for columns that are each a curve in time with a weight in each channel."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qspec.spectral.chances import ROUNDING, TINY
from qspec.spectral.data import Data

LARGEST_QR = 5e6
"""The largest size for a QR factorisation, as data times columns squared. A larger matrix of
independent data is never written out: its normal equations are, which saves time and memory."""
RIDGE = 1e-12
"""Added to the diagonal of normal equations, where it stands for their rounding error."""


class Columns(NamedTuple):
    """Some basis functions of a linear least-squares fit: columns of its design matrix.

    Each function depends on the time t and the channel c, an independent entry of the signal's
    matrix. To save memory it is stored as a product, curves[t, j] * patterns[c, p, j]. There is
    one function for each pair (p, j).

    Attributes:
        curves: The dependence on time, such as the exponential of each fitted state j.
        patterns: The amplitude in each channel. Several patterns p may share the curve j.
        is_tied: Whether the functions are summed into one, and so share one fitted coefficient.
    """

    curves: np.ndarray
    patterns: np.ndarray
    is_tied: bool = False


def whiten_columns(data: Data, groups: Sequence[Columns]) -> np.ndarray:
    """Write out the design matrix of a least-squares fit, weighted by the noise of `data`.

    It has a row for each real datum, and the columns of all the `groups` side by side. The
    weighting is the map that makes the noise of the data independent and of unit size.
    """
    parts = []
    for curves, patterns, is_tied in groups:
        rows = data.rows(curves)
        product = (rows[:, None, None] * patterns).reshape(len(rows), len(patterns), -1)
        parts.append(product.sum(axis=2, keepdims=True) if is_tied else product)
    return data.whitening(np.concatenate(parts, axis=2))


class Factorisation:
    """Solves linear least-squares fits, and gives their errors, by the QR factorisation.

    The matrix that is factorised is the design matrix, weighted by the noise of `data`. `groups`
    holds its columns: the functions whose coefficients are fitted. They may be nearly dependent.
    """

    def __init__(self, data: Data, groups: Sequence[Columns]) -> None:
        self.data, self.groups = data, groups
        self.lengths, self.triangle = self._factorise()

    def _factorise(self) -> tuple[np.ndarray, np.ndarray]:
        columns = whiten_columns(self.data, self.groups)
        lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns)) + TINY
        count = lengths.size
        # Q R is the matrix with each column divided by its length.
        # Rows of zeros keep R square where there are more columns than data.
        padding = np.zeros((max(count - len(columns), 0), count))
        scaled = np.vstack([columns / lengths, padding])
        axes, triangle = linalg.qr(scaled, mode="economic", check_finite=False)
        self.axes, diagonal = axes[: len(columns)], np.diagonal(triangle)
        np.fill_diagonal(triangle, np.where(np.abs(diagonal) < ROUNDING, ROUNDING, diagonal))
        return lengths, triangle

    @cached_property
    def inverse(self) -> np.ndarray:
        """The map from `coordinates` to coefficients: a root of their covariance at unit noise."""
        if not self.lengths.size:
            return self.triangle
        return linalg.lapack.dtrtri(self.triangle)[0] / self.lengths[:, None]

    def coordinates(self, vector: np.ndarray) -> np.ndarray:
        """The components Qᵀ v of a whitened vector v along the orthonormal columns of Q."""
        return self.axes.T @ vector

    def solve(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least-squares coefficients of the columns for a whitened vector, and the residual."""
        coordinates = self.coordinates(vector)
        return self.inverse @ coordinates, vector - self.axes @ coordinates

    def test(self, columns: Columns, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficient of each of `columns` if it alone joined the fit, and each one's error.

        Args:
            residual: The whitened residual of the present fit.
        """
        rest = self.solve(whiten_columns(self.data, [columns]))[1]
        information = np.einsum("ij,ij->j", rest, rest) + TINY
        return residual @ rest / information, information**-0.5

    @cached_property
    def responses(self) -> np.ndarray:
        """How each source of unit noise moves each coefficient, as (coefficient, source)."""
        sources = self.data.whitening.sources
        return self.inverse if sources is None else self.inverse @ self.coordinates(sources)


class NormalFactorisation(Factorisation):
    """The triangular factor R of a large design matrix A = Q R, for solving least squares.

    R is found as the Cholesky factor of AᵀA, so that A itself need never be held in memory.
    """

    def _factorise(self) -> tuple[np.ndarray, np.ndarray]:
        self._rows = [self._in_rows(group) for group in self.groups]
        blocks: list[list[np.ndarray]] = []
        for i, first in enumerate(self._rows):
            upper = [self._products(first, second) for second in self._rows[i:]]
            blocks.append([blocks[j][i].T for j in range(i)] + upper)
        matrix = np.block(blocks)
        lengths = np.sqrt(np.abs(np.diag(matrix)) + TINY)
        matrix = matrix / lengths / lengths[:, None] + RIDGE * np.eye(lengths.size)
        return lengths, linalg.cholesky(matrix, check_finite=False)

    def coordinates(self, vector: np.ndarray) -> np.ndarray:
        pulls = self.data.whitening.pulls(vector)
        return self._solve_normal(np.concatenate([_pull_on(group, pulls) for group in self._rows]))

    def solve(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients = np.zeros(self.lengths.size)
        for _ in range(2):  # The second round makes up for the digits that squaring lost.
            step, start = self.inverse @ self.coordinates(vector), 0
            coefficients, values = coefficients + step, 0.0
            for rows, patterns, is_tied in self._rows:
                count = 1 if is_tied else patterns[0].size
                own = (
                    step[start]
                    if is_tied
                    else step[start : start + count].reshape(patterns[0].shape)
                )
                values, start = values + rows @ np.sum(patterns * own, axis=1).T, start + count
            vector = vector - (self.data.whitening.scales * values).ravel()
        return coefficients, vector

    def test(self, columns: Columns, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = self._in_rows(columns)
        taken = self._solve_normal(
            np.vstack([self._products(group, columns) for group in self._rows])
        )
        own = np.diag(self._products(columns, columns))
        information = np.maximum(own - np.sum(taken**2, axis=0), RIDGE * own) + TINY
        pulls = _pull_on(columns, self.data.whitening.pulls(residual))
        return (pulls - self.coordinates(residual) @ taken) / information, information**-0.5

    def _solve_normal(self, products: np.ndarray) -> np.ndarray:
        scaled = (products.T / self.lengths).T
        return linalg.solve_triangular(self.triangle, scaled, trans="T", check_finite=False)

    def _in_rows(self, columns: Columns) -> Columns:
        return columns._replace(curves=self.data.rows(columns.curves))

    def _products(self, first: Columns, second: Columns) -> np.ndarray:
        total = np.zeros((*first.patterns.shape[1:], *second.patterns.shape[1:]))
        for by_row, by_channel in self.data.whitening.factors:
            curves = (first.curves.T * by_row) @ second.curves
            weighted = first.patterns * by_channel[:, None, None]
            total += np.tensordot(weighted, second.patterns, (0, 0)) * curves[:, None]
        total = total.reshape(first.patterns[0].size, second.patterns[0].size)
        for axis, group in enumerate((first, second)):
            total = total.sum(axis, keepdims=True) if group.is_tied else total
        return total


def factorise(data: Data, groups: Sequence[Columns]) -> Factorisation:
    """Factorise the design matrix of a linear fit to `data`, so that it gives solutions and errors.

    `groups` holds the matrix's columns: the functions whose coefficients are fitted. The method is
    QR, or the normal equations where those are quicker.
    """
    count = sum(group.patterns[0].size for group in groups)
    is_large = len(data.channels) > 1 and data.size * count**2 > LARGEST_QR
    is_separable = data.block.oscillates and data.whitening.is_diagonal
    return (NormalFactorisation if is_large and is_separable else Factorisation)(data, groups)


def _pull_on(columns: Columns, pulls: np.ndarray) -> np.ndarray:
    each = np.einsum("cj,cpj->pj", pulls.T @ columns.curves, columns.patterns).ravel()
    return each.sum(keepdims=True) if columns.is_tied else each
