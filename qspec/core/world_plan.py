"""What a run of world lines decides before it measures, in a form that can be stored."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class WorldPlan:
    """The temperature, operators, times and sweeps that a run of world-line Monte Carlo will use.

    Attributes:
        gap: A rough gap, from which the inverse temperature `beta` was chosen.
        modes: The weight of each site in each operator whose correlator is measured, with the axes
            (site, operator).
        slices: The number of evenly spaced imaginary times in β at which the spins are read.
        lags: The separations, in slices, at which the correlator is measured.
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
