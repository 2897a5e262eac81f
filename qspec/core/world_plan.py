"""What a run of world lines decides before it measures, in a form that can be stored."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class WorldPlan:
    """The settings of a run of world-line Monte Carlo, which measures thermal correlators.

    Attributes:
        beta: The inverse temperature β.
        gap: The rough gap of H from which β was chosen.
        modes: The operators Σ w_i Z_i whose correlators are measured, as the coefficients w with
            the axes (site, operator).
        slices: The number of evenly spaced imaginary times in β at which the spins are read.
        lags: The separations, in slices, at which the correlators are measured.
        settling, sweeps: Each estimate comes from a fresh Markov chain, which makes `settling`
            sweeps to equilibrate and then `sweeps` to measure.
    """

    beta: float
    gap: float
    modes: np.ndarray
    slices: int
    lags: tuple[int, ...]
    settling: int
    sweeps: int

    @property
    def times(self) -> np.ndarray:
        """The imaginary times at which the correlator is read, one for each lag."""
        return self.beta / self.slices * np.array(self.lags)
