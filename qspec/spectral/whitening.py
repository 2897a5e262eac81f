"""Turning correlated noise into independent noise of unit size, from a limited number of samples.

A covariance from n samples cannot be inverted if there are more data than that, and misleads if
there are nearly as many. So its correlations are shrunk towards zero, by the share under which each
sample is likeliest when it is left out (Hoffbeck and Landgrebe, IEEE Trans. PAMI 18, 763, 1996).
The errors of a fit come from the samples themselves, as if each had been left out of the weights.

A matrix signal has too many data for that alone. But its channels are correlated alike at all
times, and its times alike in all channels, so those two small matrices are estimated first.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from qspec.spectral.chances import HINT

SHRINKAGES = np.geomspace(1e-12, 1, 49)
"""The shrinkages of a correlation that are tried. Rounding spoils eigenvalues below the least."""
LARGEST_WHOLE = 1200
"""To save time, more data than this are whitened by time and by channel only."""


@dataclass(frozen=True, eq=False)
class Whitening:
    """A linear map that makes the noise of a signal independent and of unit size.

    After the map, χ² is a plain sum of squares. The data that it acts on are real, with the axes
    (row, channel). A row is a time, or the real or imaginary part at a time. A channel is an
    independent entry of the signal's matrix.

    Attributes:
        scales: One over the error of each datum. The data are first multiplied by these.
        by_row, by_channel, whole: Matrices that then remove the correlations between rows, between
            channels, and any that remain. None where that step is skipped.
        sources: How each independent source of noise changes the mapped data, with a column for
            each source. None stands for the identity matrix.
        doubt: A factor from Student's t distribution. It widens errors that were estimated from
            few samples.
    """

    scales: np.ndarray
    by_row: np.ndarray | None = None
    by_channel: np.ndarray | None = None
    whole: np.ndarray | None = None
    sources: np.ndarray | None = None
    doubt: float = 1.0

    @property
    def is_diagonal(self) -> bool:
        """Whether the data are independent."""
        return self.by_row is None

    @cached_property
    def factors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pairs of vectors, by row and by channel, whose outer products sum to `scales`²."""
        squares = self.scales**2
        if (squares == squares[0]).all():
            return [(np.ones(len(squares)), squares[0])]
        left, sizes, right = np.linalg.svd(squares, full_matrices=False)
        count = np.sum(sizes > SHRINKAGES[0] * sizes[0])
        return list(zip((left * sizes).T[:count], right[:count], strict=True))

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """Whiten columns of data, from the axes (row, channel, column) to (datum, column)."""
        columns = self.scales[:, :, None] * columns
        if self.by_channel is not None:
            columns = self.by_channel @ columns
        if self.by_row is not None:
            columns = self.by_row @ columns.reshape(len(columns), -1)
        columns = columns.reshape(self.scales.size, -1)
        return columns if self.whole is None else self.whole @ columns

    def pulls(self, residual: np.ndarray) -> np.ndarray:
        """The transpose of the whitening, applied to a whitened residual, as (row, channel).

        It is the gradient of -χ² / 2 by the model's value for each datum.
        """
        pulls = residual if self.whole is None else residual @ self.whole
        pulls = pulls.reshape(self.scales.shape)
        if self.by_row is not None:
            pulls = self.by_row.T @ pulls
        return self.scales * (pulls if self.by_channel is None else pulls @ self.by_channel)


def whitening_for(
    deviations: np.ndarray, errors: np.ndarray, replicas: int | None, least: float = 0.0
) -> Whitening:
    """Build the linear map after which correlated data have independent noise of unit size.

    The data have a row for each time, and a channel for each independent entry of the signal.

    Args:
        deviations: The data's change under each independent source of noise, with the axes (row,
            channel, source). It is a square root of the covariance.
        errors: The error of each datum. Any excess over `deviations` counts as independent noise.
        replicas: The number of samples behind the covariance. None if it is exact.
        least: The correlations are reduced by at least this fraction. At 1 they are ignored.
    """
    rows, channels = errors.shape
    own = np.sqrt(np.maximum(errors**2 - np.sum(deviations**2, axis=2), 0)).ravel()
    raised = np.flatnonzero(own > math.sqrt(SHRINKAGES[0]) * errors.ravel())
    independent = np.zeros((own.size, raised.size))
    independent[raised, np.arange(raised.size)] = own[raised]
    deviations = np.concatenate([deviations, independent.reshape(rows, channels, -1)], axis=2)
    freedoms = replicas - 1 if replicas and replicas > 1 else math.inf
    whitening, optimism = Whitening(1 / _smooth_errors(errors)), 1.0

    def whitened() -> np.ndarray:
        return whitening(deviations).reshape(deviations.shape)

    if channels > 1:
        pooled = whitened().swapaxes(0, 1).reshape(channels, -1) / math.sqrt(rows)
        matrix, optimism, _ = _inverse_root(pooled, freedoms * rows, least)
        whitening = replace(whitening, by_channel=matrix)
    pooled = whitened().reshape(rows, -1) / math.sqrt(channels)
    matrix, factor, shrinkage = _inverse_root(pooled, freedoms * channels, least)
    whitening, optimism = replace(whitening, by_row=matrix), optimism * factor
    if channels > 1 and errors.size <= LARGEST_WHOLE:
        matrix, factor, shrinkage = _inverse_root(whitening(deviations), freedoms, least)
        whitening, optimism = replace(whitening, whole=matrix), optimism * factor
    # The scatter of few samples is itself uncertain. Two errors must span what two sigmas would.
    student = float(stdtrit(freedoms, ndtr(HINT))) / HINT
    sources = optimism * student * whitening(deviations)
    if shrinkage <= max(SHRINKAGES[0], least):
        # The samples have no noise in some directions, where the shrinkage stands for it.
        variances, axes = np.linalg.eigh(sources @ sources.T)
        sources = np.hstack([sources, axes * np.sqrt(np.maximum(1 - variances, 0))])
    return replace(whitening, sources=sources, doubt=student)


def _inverse_root(
    root: np.ndarray, freedoms: float, least: float
) -> tuple[np.ndarray, float, float]:
    """The matrix that whitens the shrunk root @ root.T.

    Returns:
        The matrix; the factor by which a fit with it responds more to a new sample than to one of
        those that made it; and the shrinkage.
    """
    variances, axes = np.linalg.eigh(root @ root.T)
    variances = variances.clip(0)
    shares = np.maximum(SHRINKAGES, least)[:, None]
    shrunk = (1 - shares) * variances + shares * variances.mean()
    lengths = np.sum(variances / shrunk, axis=1)
    # One less the mean leverage of a sample. With no shrinkage it is Hartlap's factor.
    kept = np.maximum(1 - (1 - shares[:, 0]) * lengths / freedoms, SHRINKAGES[0] ** 2)
    best = int(np.argmin(np.log(shrunk).sum(axis=1) + np.log(kept) + lengths / kept))
    # A new sample then has a χ² of at most 1 for each datum.
    excess = max(lengths[best] / kept[best] / variances.size, 1)
    matrix = (axes / np.sqrt(excess * shrunk[best])) @ axes.T
    return matrix, 1 / kept[best], float(shares[best, 0])


def _smooth_errors(errors: np.ndarray) -> np.ndarray:
    """The errors, with their ratios between channels a smooth function of the row.

    The ratios from few samples are rough, which a fit would take for information.
    """
    logs = np.log(errors)
    ratios = logs - logs.mean(axis=1, keepdims=True)
    smooth = np.linalg.qr(np.vander(np.linspace(-1, 1, len(logs)), min(len(logs), 5)))[0]
    rough = ratios - smooth @ (smooth.T @ ratios)
    # A ratio that is far off the curve is no accident of sampling.
    return errors * np.exp(-np.where(np.abs(rough) < math.log(2), rough, 0))
