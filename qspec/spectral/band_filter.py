"""Taking the high levels out of a real-time signal, without fitting them.

A trial state holds hundreds of levels, and only the lowest few are wanted. Over a run of evenly
spaced times, all waves with energies in a band span a space of few dimensions (Slepian, Bell Syst.
Tech. J. 57, 1371, 1978). What is orthogonal to it holds the levels below the band, and white noise.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

SHORTEST_RUN, LONGEST_RUN = 16, 1100
"""In points. A shorter run cannot tell a band from what lies below it; a longer one takes too long
to filter, and is fitted whole."""
CLEAR_SHARE = 0.4
"""Of a wave's squared length. A level that keeps less is too near the band to be relied on."""
LEAST_LEAK = 1e-11
"""Rounding spoils the eigenvalues of a band's kernel below this share of the largest."""


def runs_of(times: np.ndarray) -> list[slice]:
    """The runs of evenly spaced times. There are none unless each is long enough to be filtered."""
    gaps = np.diff(times)
    if gaps.min() <= 0:
        return []
    edges = [0, *(np.flatnonzero(gaps > gaps.min() * (1 + 1e-6)) + 1), times.size]
    if np.diff(edges).min() < SHORTEST_RUN:
        return []
    return [slice(start, end) for start, end in pairwise(edges)]


@dataclass(frozen=True)
class BandFilter:
    """For each run of times, orthonormal rows that act on its real and then imaginary parts.

    Attributes:
        floor, cut: The levels that are left lie above about the first, and below the second.
    """

    floor: float
    cut: float
    times: np.ndarray
    runs: list[slice]
    rows: list[np.ndarray]

    @classmethod
    def against(
        cls,
        times: np.ndarray,
        runs: list[slice],
        floor: float,
        band: tuple[float, float],
        leak: float,
    ) -> "BandFilter":
        """The filter that lets through at most the share `leak` of a band's squared length."""
        rows = []
        for run in runs:
            sizes, axes = np.linalg.eigh(_band_kernel(times[run], *band))
            rows.append(axes[:, sizes < max(leak, LEAST_LEAK) * sizes[-1]].T.copy())
        return cls(floor, band[0], times, runs, rows)

    @property
    def size(self) -> int:
        """The number of rows that it leaves."""
        return sum(map(len, self.rows))

    def first(self, count: int) -> "BandFilter":
        """That of the first runs."""
        times = self.times[: self.runs[count - 1].stop]
        return BandFilter(self.floor, self.cut, times, self.runs[:count], self.rows[:count])

    def __call__(self, numbers: np.ndarray) -> np.ndarray:
        """Real rows, from complex columns with a row for each time."""
        parts = (np.concatenate([numbers[run].real, numbers[run].imag]) for run in self.runs)
        return np.concatenate([rows @ part for rows, part in zip(self.rows, parts, strict=True)])

    def horizon(self, low: float, high: float) -> float:
        """The highest energy in a range up to which every run leaves the waves clear."""
        energies = np.linspace(low, high, 4 * self.runs[0].stop)
        is_clear = np.ones(energies.size, bool)
        for run, rows in zip(self.runs, self.rows, strict=True):
            phases = np.outer(self.times[run], energies)
            kept = np.sum((rows @ np.concatenate([np.cos(phases), -np.sin(phases)])) ** 2, axis=0)
            is_clear &= np.maximum.accumulate(kept[::-1])[::-1] > CLEAR_SHARE * len(phases)
        return float(energies[is_clear].max(initial=-math.inf))


def _band_kernel(times: np.ndarray, low: float, high: float) -> np.ndarray:
    """The mean of f fᵀ over the band, where f is the real and then imaginary part of a wave."""

    def mean_wave(spans: np.ndarray) -> np.ndarray:
        return np.exp(-0.5j * (low + high) * spans) * np.sinc((high - low) * spans / (2 * np.pi))

    apart, together = (
        mean_wave(np.subtract.outer(times, times)),
        mean_wave(np.add.outer(times, times)),
    )
    mixed = (together - apart).imag
    return np.block([[(apart + together).real, mixed], [mixed.T, (apart - together).real]]) / 2
