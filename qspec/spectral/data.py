"""A block as a least-squares problem: real numbers with unit, independent noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from qspec.spectral.band_filter import BandFilter
from qspec.spectral.blocks import BlockSignal
from qspec.spectral.chances import ROUNDING
from qspec.spectral.channels import Channels, channels_of
from qspec.spectral.whitening import Whitening, whitening_for

POOR_FIT = 1e-4
"""The chance below which a fit is poor."""
NEAR_ONE = 0.9
"""Beyond this mean, few shots differ from the rest, and a binomial error is itself uncertain."""
PINNED = 0.01
"""An exact value, such as g(0) = 1, gets this share of the least of the other errors. That pins the
fit to it, and keeps the problem well conditioned."""


@dataclass(frozen=True, eq=False)
class Data:
    """A block's signal, prepared for a least-squares fit.

    Attributes:
        span: The fit's unit of time, usually the longest time. The fit works with "rates", which
            are energies times `span`.
        channels: The independent combinations of the block's matrix entries, which are fitted.
        values: The signal, with the axes (time, channel).
        whitening: The linear map after which the data have independent noise of unit size.
        band_filter: Removes the levels above those that are sought. None if all are fitted.
    """

    block: BlockSignal
    span: float
    channels: Channels
    values: np.ndarray
    whitening: Whitening
    band_filter: BandFilter | None = None

    @cached_property
    def times(self) -> np.ndarray:
        """The times of the signal, in units of `span`."""
        return self.block.times / self.span

    @property
    def is_known(self) -> bool:
        """Whether the signal came with errors. If not, the unit of noise is the rounding error, and
        the residual of a fit tells how many such units the true noise is."""
        return self.block.errors is not None

    @property
    def size(self) -> int:
        """The number of real data. A part that was not measured has rows, but no weight."""
        return self.whitening.scales.size // (2 if self.block.part else 1)

    def rows(self, columns: np.ndarray) -> np.ndarray:
        """Time series, with the axes (time, column), as real rows laid out like the data's.

        In real time the real parts are stacked above the imaginary parts, or the band filter is
        applied if there is one. Nothing is whitened.
        """
        if self.band_filter:
            return self.band_filter(columns)
        return np.concatenate([columns.real, columns.imag]) if self.block.oscillates else columns

    @cached_property
    def target(self) -> np.ndarray:
        """The whitened values of the signal, as one real vector for least squares to fit."""
        return self.whitening(self.rows(self.values)[:, :, None])[:, 0]

    def deviance(self, chi2: float) -> float:
        """-2 log likelihood of a fit with this χ², if the noise may exceed the stated errors."""
        ratio = chi2 / self.size
        return chi2 if ratio <= 1 else self.size * (1 + math.log(ratio))

    def allows(self, chi2: float, dof: int, chance: float = POOR_FIT) -> bool:
        """Whether the stated errors would give so large a χ² with a probability above `chance`.

        It is also true if the signal has no errors, or the fit no degrees of freedom.
        """
        return not self.is_known or dof < 1 or bool(chdtrc(dof, chi2) > chance)


def data_of(
    block: BlockSignal,
    span: float | None = None,
    band_filter: BandFilter | None = None,
    shrinkage: float = 0.0,
) -> Data:
    """Prepare a block for least squares: pick its independent entries, and decorrelate their noise.

    Args:
        span: The fit's unit of time. By default it is the longest time.
        band_filter: Removes the high levels from a real-time signal.
        shrinkage: The measured correlations of the noise are reduced by at least this fraction. At
            1 they are ignored.
    """
    span, channels = span or float(np.abs(block.times).max()) or 1.0, channels_of(block)

    def rows(numbers: np.ndarray) -> np.ndarray:
        return np.concatenate([numbers.real, numbers.imag]) if block.oscillates else numbers.real

    values = channels.values(block.values)
    values = values if block.oscillates else values.real
    # A phase E t is rounded in proportion to its size.
    rounding = ROUNDING * (np.abs(values).max() or 1.0) * len(channels)
    errors = np.full(rows(values).shape, rounding * (len(values) if block.oscillates else 1))
    deviations = None
    if block.errors is not None:
        stated = rows(channels.errors(block.errors))
        if block.deviations is not None:
            deviations = rows(np.moveaxis(channels.values(block.deviations), 0, -1))
            stated = np.linalg.norm(deviations, axis=2)
        if not stated.any():
            deviations = None
        elif block.oscillates:
            errors = np.maximum(
                errors, _floor_errors(stated, rows(values), np.tile(block.times, 2))
            )
        else:
            errors = _pin_errors(stated, values)
    if band_filter:  # It mixes the times, so each channel is given its largest error.
        errors = np.tile(errors.max(axis=0), (band_filter.size, 1))
    whitening = Whitening(1 / errors)
    if deviations is not None:
        least = max(shrinkage, float(np.max(100 * ROUNDING * np.abs(rows(values)) / errors)) ** 2)
        whitening = whitening_for(deviations, errors, block.noise.replicas, min(least, 1))
    if block.part:
        is_measured = np.repeat([block.part == "real", block.part != "real"], len(values))
        whitening = replace(whitening, scales=whitening.scales * is_measured[:, None])
    return Data(block, span, channels, values, whitening, band_filter)


def _floor_errors(errors: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The errors of a real-time signal, raised near ±1 and at t = 0 so that neither pins a fit.

    Binomial errors vanish at ±1, and are least certain there. At t = 0, levels too weak to fit all
    add up in phase.
    """
    typical = float(np.median(errors[errors > 0]))
    floors = np.where((np.abs(values) > NEAR_ONE) | (errors == 0), typical / 2, 0.0)
    return np.maximum(errors, np.where(times[:, None] == 0, typical, floors))


def _pin_errors(errors: np.ndarray, values: np.ndarray) -> np.ndarray:
    rounding = 100 * ROUNDING * np.abs(values).max(axis=1, keepdims=True)
    is_exact = errors <= rounding
    floor = PINNED * errors[~is_exact].min(initial=errors.max())
    return np.where(is_exact, np.maximum(floor, rounding), errors)
