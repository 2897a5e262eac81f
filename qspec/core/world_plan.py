"""What a run of world lines decides before it measures, in a form that can be stored."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class WorldPlan:
    """What is measured.

    Attributes:
        gap: A rough one, from which `beta` was chosen.
        modes: The weights of the sites in each operator whose correlator is read, as columns.
        slices, lags: The correlator is read at so many even times, and at these distances.
        settling, sweeps: An estimate is a fresh chain: so many sweeps, and then so many it reads.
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
        """Those of the lags."""
        return self.beta / self.slices * np.array(self.lags)
