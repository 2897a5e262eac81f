"""What a run of world lines decides before it measures, in a form that can be stored."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class WorldPlan:
    """The temperature, operators, times and sweeps that a run of world-line Monte Carlo will use.

    Attributes:
        gap: A rough gap, from which `beta` was chosen.
        modes: The weights of the sites in each operator whose correlator is read, as columns.
        slices, lags: The correlator is read at so many even times, and at these distances.
        settling, sweeps: Each estimate is a fresh chain: its sweeps to equilibrate, and then to
            measure.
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
