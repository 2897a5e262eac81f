"""Taking the high levels out of a real-time signal, without fitting them.

A trial state holds hundreds of levels, and only the lowest few are wanted. Over a run of evenly
spaced times, all waves with energies in a band span a space of few dimensions (Slepian, Bell Syst.
Tech. J. 57, 1371, 1978). What is orthogonal to it holds the levels below the band, and white noise.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

SHORTEST_RUN, LONGEST_RUN = 16, 1100
"""The fewest and most points in a run of even times that is filtered. A shorter run cannot tell a
band from what lies below it; a longer one takes too long to filter, and is fitted whole."""
CLEAR_SHARE = 0.4
"""The share of its squared norm that a level must keep through the filter to be relied on."""
LEAST_LEAK = 1e-11
"""Rounding spoils the eigenvalues of a band's kernel below this share of the largest."""


def runs_of(times: np.ndarray) -> list[slice]:
    """Slices that cut the times into runs of one even spacing, with wider gaps between them.

    The list is empty unless the times ascend and every run is long enough to be filtered.
    """
    gaps = np.diff(times)
    if gaps.min() <= 0:
        return []
    edges = [0, *(np.flatnonzero(gaps > gaps.min() * (1 + 1e-6)) + 1), times.size]
    if np.diff(edges).min() < SHORTEST_RUN:
        return []
    return [slice(start, end) for start, end in pairwise(edges)]


@dataclass(frozen=True)
class BandFilter:
    """A linear filter that removes a band of high energies from a real-time signal g(t).

    The fit then needs only the few levels below the band. Call the filter on a signal to apply it.

    Attributes:
        floor: About the lowest energy that the signal may hold.
        cut, middle: The lower edge and the centre of the removed band.
        runs: The slices of `times` that are evenly spaced. Each is filtered by itself.
        rows: The filter's two matrices for each run. The first multiplies the real part of
            g(t) exp(i middle t), and the second multiplies its imaginary part.
    """

    floor: float
    cut: float
    middle: float
    times: np.ndarray
    runs: list[slice]
    rows: list[list[np.ndarray]]

    @classmethod
    def against(
        cls,
        times: np.ndarray,
        runs: list[slice],
        floor: float,
        band: tuple[float, float],
        leak: float,
    ) -> "BandFilter":
        """The filter that removes a band of energies from a signal at these times.

        Args:
            runs: The slices of `times` that are evenly spaced.
            floor: About the lowest energy that the signal may hold.
            band: The lowest and the highest energy to remove, counted from the signal's shift.
            leak: The largest share of the band's squared norm that may pass.
        """
        rows, (cut, top) = [], band
        for run in runs:
            parts = [np.linalg.eigh(kernel) for kernel in _band_kernels(times[run], top - cut)]
            most = max(leak, LEAST_LEAK) * max(sizes[-1] for sizes, _ in parts)
            rows.append([axes[:, sizes < most].T.copy() for sizes, axes in parts])
        return cls(floor, cut, (cut + top) / 2, times, runs, rows)

    @property
    def size(self) -> int:
        """The number of real values that the filter leaves of one complex time series."""
        return sum(len(part) for own in self.rows for part in own)

    def first(self, count: int) -> "BandFilter":
        """The filter for only the first `count` runs of evenly spaced times."""
        times = self.times[: self.runs[count - 1].stop]
        return replace(self, times=times, runs=self.runs[:count], rows=self.rows[:count])

    def __call__(self, numbers: np.ndarray) -> np.ndarray:
        """Filter complex columns that have a row for each time, which gives real rows."""
        return np.concatenate(self._by_run(numbers))

    def horizon(self, low: float, high: float) -> float:
        """The highest energy from `low` to `high` at which a level passes the filter well.

        Its wave must keep `CLEAR_SHARE` of its squared norm in every run of times. If no energy
        does, the result is -∞.
        """
        energies = np.linspace(low, high, 4 * self.runs[0].stop)
        is_clear = np.ones(energies.size, bool)
        waves = np.exp(-1j * np.outer(self.times, energies))
        for run, left in zip(self.runs, self._by_run(waves), strict=True):
            kept = np.maximum.accumulate(np.sum(left**2, axis=0)[::-1])[::-1]
            is_clear &= kept > CLEAR_SHARE * (run.stop - run.start)
        return float(energies[is_clear].max(initial=-math.inf))

    def _by_run(self, numbers: np.ndarray) -> list[np.ndarray]:
        # Phases count from the middle of the band, which keeps the real and imaginary parts apart.
        turned = numbers * np.exp(1j * self.middle * self.times)[:, None]
        real, imaginary = np.ascontiguousarray([turned.real, turned.imag])
        return [
            np.concatenate([for_real @ real[run], for_imaginary @ imaginary[run]])
            for run, (for_real, for_imaginary) in zip(self.runs, self.rows, strict=True)
        ]


def _band_kernels(times: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The means of cos Et cos Et' and of sin Et sin Et', over a band of energies around 0."""
    apart, together = (
        np.sinc(width * spans / (2 * np.pi))
        for spans in (np.subtract.outer(times, times), np.add.outer(times, times))
    )
    return (apart + together) / 2, (apart - together) / 2
