"""Where one more state would explain most of the residual of a fit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from qspec.spectral.chances import TINY
from qspec.spectral.linear import Columns, whiten_columns
from qspec.spectral.model import DAMPING, States
from qspec.spectral.refinement import Fit

PER_CELL = 3
"""In real time, so many energies are tried in each cell π / T that the record can resolve."""
CHUNK = 1024
"""So many energies are tried at once, which bounds the memory."""
RATES_PER_DECADE, SLOWEST = 9, 0.05
"""Decays are tried on a geometric grid, from this share of an e-fold over the record."""


@dataclass(frozen=True)
class Peaks:
    """Candidates for one more state to add to a fit, the best first.

    Attributes:
        rates: Each candidate's energy E, as (E - shift) T. The shift is the constant subtracted
            from H in the signal, and T is `Data.span`, usually the signal's longest time.
        directions: A column for each: its overlaps with the trial states, as a unit vector.
        gains: Roughly how much each would lower χ².
    """

    rates: np.ndarray
    directions: np.ndarray
    gains: np.ndarray

    def added_to(self, states: States, chosen: slice) -> States:
        """The given states, together with the chosen candidates."""
        return states.plus(self.rates[chosen], self.directions[:, chosen])


def spectral_peaks(
    fit: Fit, window: tuple[float, float], near: int | None = None, width: float | None = None
) -> Peaks:
    """Scan the residual of a real-time fit for the energies at which a new state would help most.

    Args:
        window: The range to scan, as energies times `fit.data.span`, usually the longest time.
        near: To scan only around the energies already fitted, instead of `window`: how far to go
            on either side, in units of π / T for the longest time T.
        width: The new state's damping rate. By default it is the median of the fitted states'.

    Returns:
        The energy, overlaps and drop in χ² of each peak of the scan, the best first.
    """
    data, spacing = fit.data, math.pi / (PER_CELL * np.abs(fit.data.times).max())
    grid = np.arange(*window, spacing)
    if near is not None:
        offsets = np.arange(-near * PER_CELL, near * PER_CELL + 1)
        grid = spacing * np.unique(np.add.outer(np.round(fit.rates / spacing), offsets))
    elif len(data.channels) == 1 and not data.band_filter:
        return _tops(*_by_fourier_transform(fit, window, _envelope(fit, width)))
    parts = np.array_split(grid, 1 + grid.size // CHUNK)
    directions, gains = zip(*(best_at(fit, part, width) for part in parts), strict=True)
    return _tops(grid, np.hstack(directions), np.concatenate(gains))


def best_at(
    fit: Fit, rates: np.ndarray, width: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each of some energies, how much a new state there would improve a real-time fit.

    Args:
        rates: The energies E, as (E - shift) T. The shift is the constant subtracted from H in
            the signal, and T is `fit.data.span`, usually the signal's longest time.
        width: The new state's damping rate. By default it is the median of the fitted states'.

    Returns:
        The new state's best overlaps with the trial states, as a unit column for each energy; and
        the drop in χ² at each energy.
    """
    data = fit.data
    rows = data.rows(_envelope(fit, width)[:, None] * np.exp(-1j * np.outer(data.times, rates)))
    pulls = rows.T @ data.whitening.pulls(fit.residual)
    information = (rows**2).T @ data.whitening.scales**2 + TINY
    directions = _leading(fit, pulls / information)
    weights = data.channels.weights(directions, directions).T
    along = np.sum(weights * pulls, axis=1)
    along = along if fit.model.is_signed else np.maximum(along, 0)
    return directions, along**2 / np.sum(weights**2 * information, axis=1)


def decay_peaks(fit: Fit) -> Peaks:
    """Scan a grid of decay rates for a new state that would improve an imaginary-time fit.

    The result gives each rate's best overlaps and its drop in χ², the largest drop first. That drop
    allows, to first order, for refitting the states that the fit already has.
    """
    data, (low, high) = fit.data, fit.model.limits
    count = math.ceil(RATES_PER_DECADE * math.log10((high - low) / SLOWEST))
    steps = np.geomspace(SLOWEST, high - low, count)
    grid = (fit.rates[0] if len(fit) else 0.0) + np.concatenate([-steps[::-1], [0], steps])
    grid = np.unique(grid.clip(low, high))
    curves = fit.model.curves(data, np.outer([1, 0, 0, 0], grid))
    curves /= np.abs(curves).max(axis=0)
    each_channel = np.repeat(np.eye(len(data.channels))[:, :, None], grid.size, axis=2)
    columns = fit.tangent.solve(whiten_columns(data, [Columns(curves, each_channel)]))[1]
    columns = columns.reshape(data.size, -1, grid.size).transpose(2, 0, 1)
    pulls, information = fit.residual @ columns, columns.swapaxes(1, 2) @ columns
    matrices = (np.linalg.pinv(information, hermitian=True) @ pulls[:, :, None])[:, :, 0]
    directions = _leading(fit, matrices)
    weights = data.channels.weights(directions, directions).T
    along = np.sum(weights * pulls, axis=1)
    along = along if fit.model.is_signed else np.maximum(along, 0)
    gains = along**2 / (np.einsum("gc,gcd,gd->g", weights, information, weights) + TINY)
    order = np.argsort(-gains)
    return Peaks(grid[order], directions[:, order], gains[order])


def _leading(fit: Fit, weights: np.ndarray) -> np.ndarray:
    """The leading eigenvector of each weight matrix, which is given as a row of channels."""
    if len(fit.data.channels) == 1:
        return np.ones((1, len(weights)))
    sizes, axes = np.linalg.eigh(fit.data.channels.matrices(np.nan_to_num(weights)))
    is_negative = fit.model.is_signed & (-sizes[:, 0] > sizes[:, -1])
    return np.where(is_negative[:, None], axes[:, :, 0], axes[:, :, -1]).T


def _envelope(fit: Fit, width: float | None) -> np.ndarray:
    table = fit.states.plus(np.zeros(1), np.ones((len(fit.states.directions), 1))).table[:, -1:]
    if width is not None:
        table[DAMPING] = width
    return fit.model.curves(fit.data, table)[:, 0]


def _tops(grid: np.ndarray, directions: np.ndarray, gains: np.ndarray) -> Peaks:
    tops = np.flatnonzero((gains > np.roll(gains, 1)) & (gains >= np.roll(gains, -1)))
    tops = tops[np.argsort(-gains[tops])]
    return Peaks(grid[tops], directions[:, tops], gains[tops])


def _by_fourier_transform(
    fit: Fit, window: tuple[float, float], envelope: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`best_at` on a grid, for one channel. It makes records of many thousand points affordable."""
    (low, high), times, whitening = window, fit.data.times, fit.data.whitening
    pulls = np.array([1, 1j]) @ whitening.pulls(fit.residual).reshape(2, -1) * envelope.conj()
    # Times are rounded to a grid so fine that the phases are off by π / 16 at most.
    step = math.pi / (4 * (high - low))
    size = fft.next_fast_len(math.ceil(8 * math.pi * np.abs(times).max() / step))
    cells = np.round(times / step).astype(int) % size
    centred = pulls * np.exp(0.5j * (low + high) * times)
    gridded = np.bincount(cells, centred.real, size) + 1j * np.bincount(cells, centred.imag, size)
    grid = fft.fftshift(2 * math.pi * fft.fftfreq(size, step)) + (low + high) / 2
    inside = (grid >= low) & (grid <= high)
    sums = fft.fftshift(fft.ifft(gridded, norm="forward"))[inside]
    along = np.abs(sums) if fit.model.is_signed else np.maximum(sums.real, 0)
    information = np.abs(envelope) ** 2 @ np.mean(whitening.scales.reshape(2, -1) ** 2, axis=0)
    return grid[inside], np.ones((1, along.size)), along**2 / (information + TINY)
