"""A population of walkers that remembers its ancestors, for pure estimates by forward walking.

What is read on an ancestor, and counted by the weight of its descendants, has been projected from
both sides. Its mean is then that in an eigenstate of H, whatever the guide.
"""

import math

import numpy as np

from qspec.montecarlo.projector.process import Process
from qspec.montecarlo.projector.walk import (
    NO_JUMP_LIMIT,
    RESAMPLE_BELOW,
    place_walkers,
    resample_walkers,
    wander,
)


class Lineage:
    """A population of walkers that records each walker's ancestors through the resamplings.

    An operator read on an ancestor, and weighted by its descendants, gives an expectation value
    that the guide does not bias. Ancestors are recorded at evenly spaced imaginary times.

    Attributes:
        now: The index of the present time, counted from 0.
        jumps: The number of jumps that the walkers have made so far.
    """

    def __init__(
        self, process: Process, starts: np.ndarray, unit: float, step: float, depth: int
    ) -> None:
        """Place a walker at each row of bits in `starts`.

        Args:
            unit: The imaginary time from one numbered time to the next.
            step: The longest imaginary time between chances to resample.
            depth: How many numbered times back the ancestors are remembered.
        """
        self.process, self.walkers = process, place_walkers(process, starts)
        self._stride = math.ceil(unit / step - 1e-9)
        self._step = unit / self._stride
        self._logs, self.now, self.jumps = np.zeros(len(starts)), 0, 0
        self._totals = [np.log(len(starts))]
        self._ancestors = np.tile(np.arange(len(starts), dtype=np.int32)[:, None], depth + 1)

    def advance(self, shift: float, rng: np.random.Generator) -> None:
        """Move the walkers to the next time, with the energy `shift` taken out of the weights."""
        size, logs = self._logs.size, self._logs
        for _ in range(self._stride):
            weights = np.exp(logs - (top := logs.max()))
            if (total := weights.sum()) ** 2 < RESAMPLE_BELOW * size * (weights @ weights):
                parents = resample_walkers(self.walkers, weights, rng)
                copies = np.flatnonzero(parents != np.arange(size))
                self._ancestors[copies] = self._ancestors[parents[copies]]
                logs[:] = top + np.log(total / size)
            self.jumps += wander(self.process, self.walkers, logs, self._step, rng, NO_JUMP_LIMIT)
            logs += shift * self._step
        self.now += 1
        self._totals.append(logs.max() + np.log(np.exp(logs - logs.max()).sum()))
        self._ancestors[:, self.now % self._ancestors.shape[1]] = np.arange(size)

    def ancestors(self, time: int) -> np.ndarray:
        """For each walker, the index of its ancestor at an earlier time."""
        return self._ancestors[:, time % self._ancestors.shape[1]]

    def weights(self, origin: int) -> np.ndarray:
        """The walkers' present weights, scaled so that the total weight was 1 at time `origin`."""
        return np.exp(self._logs - self._totals[origin])
