"""Which energies the times of a real-time signal can tell apart."""

import math

import numpy as np

from qspec.spectral.blocks import BlockSignal
from qspec.spectral.subspace import SHORTEST_RUN, even_start

ON_GRID = 1e-3
"""The share of a step within which a time is on its grid, as times printed with four digits are."""
FINEST_GRID = 50
"""A grid with more places than this for each time is only that of the times' last digit."""
SPREADS_BELOW, SPREADS_ABOVE = 2, 4
"""How many standard deviations the weight of Φ reaches below and above its mean energy. A good
state is skewed upwards."""


def window_of(block: BlockSignal) -> float:
    """The half-width W of the range of energies that a real-time block can tell apart.

    The signal is that of H - shift, and the fit searches from shift - W to shift + W. If the times
    lie on a grid of step dt, W is π / dt. Otherwise W reaches the known bounds on H's energies.
    Without such bounds, the typical spacing of the times stands in for dt.
    """
    step = grid_step(block.times)
    if step is None and (band := block.prior.band):
        return max(abs(edge - block.poles.shift) for edge in (band.low, band.high))
    return math.pi / (step or _typical_gap(block.times))


def grid_step(times: np.ndarray) -> float | None:
    """The step of the grid on which the times lie, if any. It need not pass through 0."""
    offsets = np.unique(times) - times.min()
    gaps = np.diff(offsets)
    gaps = gaps[gaps > ON_GRID**3 * offsets[-1]]
    if not gaps.size:
        return None
    multiples = np.round(offsets / gaps.min())
    step = float(offsets[-1] / multiples[-1])
    is_coarse = multiples[-1] < FINEST_GRID * offsets.size or step > _typical_gap(times) / 2
    return step if np.abs(offsets / step - multiples).max() < ON_GRID and is_coarse else None


def repeats_after(times: np.ndarray) -> float | None:
    """The energy 2π / step that can be added to a level without changing its signal.

    It is None unless the times lie on an even grid through 0.
    """
    step = grid_step(times)
    is_through_zero = step and abs((first := times.min() / step) - round(first)) < ON_GRID
    return 2 * math.pi / step if step and is_through_zero else None


def aliasing_warnings(block: BlockSignal) -> list[str]:
    """A warning if the time step is so long that levels of the state Φ may be aliased; else [].

    The range of Φ's levels is judged from its mean energy and spread, if those are known.
    """
    band, step, shift = block.prior.band, grid_step(block.times), block.poles.shift
    if band is None or step is None:
        return []
    lowest = max(band.low, band.mean - SPREADS_BELOW * band.spread)
    highest = min(band.high, band.mean + SPREADS_ABOVE * band.spread)
    if max(shift - lowest, highest - shift) * step <= math.pi * (1 + ON_GRID**3):
        return []
    return [
        f"Aliasing: dt is too large for the spread of H in this state ({band.spread:.3g}), so "
        f"levels may be off by multiples of {2 * math.pi / step:.6g}. Use dt ≤ "
        f"{2 * math.pi / (band.high - band.low):.3g}."
    ]


def _typical_gap(times: np.ndarray) -> float:
    """The median spacing; or the first, if the times start with an even run or thin out."""
    gaps = np.diff(np.unique(times))
    if not gaps.size:
        return float(np.abs(times).max()) or 1.0
    # Chance puts a few random times close together, but then other spacings shrink too.
    first, whole = float(gaps[:3].mean()), float(np.median(gaps))
    is_regular = even_start(np.unique(times)) >= SHORTEST_RUN or np.all(gaps[1:] > 0.9 * gaps[:-1])
    return float(gaps[0]) if first < whole and is_regular else whole
