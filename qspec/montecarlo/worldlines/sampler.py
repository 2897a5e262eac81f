"""Independent estimates of the energy, correlators and observables, from chains of world lines."""

from typing import Any

import numpy as np

from qspec.core.tally import Tally
from qspec.core.world_plan import WorldPlan
from qspec.montecarlo.runner.bins import bins_within, equal_bins, tally_of_estimate
from qspec.montecarlo.worldlines.chain import MarkovChain, sweep_seconds
from qspec.montecarlo.worldlines.estimators import PAIRED
from qspec.montecarlo.worldlines.graphs import Graphs
from qspec.montecarlo.worldlines.values import ClusterValues

SECONDS_PER_READING, SECONDS_PER_PAIR = 3e-9, 5e-9
MOST_BINS, MOST_ENTRIES = 128, 2e6
"""The most bins; and the limit, for memory, on the bins times the readings of observables."""


def bins_for(values: ClusterValues | None) -> int:
    """The number of bins, 32 to 128, in which a world-line run averages its estimates for errors.

    `values` measures the user's observables, if any. With many, fewer bins fit in memory.
    """
    return bins_within(MOST_ENTRIES, values.weights.shape[1] if values else 0, MOST_BINS)


class Estimates:
    """The sampler that measures the ground energy, correlators and observables by world lines.

    Each estimate comes from a fresh Markov chain, so that the estimates are independent.

    Args:
        levels: With 1, the energy is measured. With 2, so are the correlators that give the gap.
        values: Measures the user's observables, if there are any.
    """

    batch_size = 1

    def __init__(
        self, graphs: Graphs, plan: WorldPlan, levels: int, values: ClusterValues | None
    ) -> None:
        self.graphs, self.plan, self.values = graphs, plan, values
        self.modes = plan.modes if levels > 1 else plan.modes[:, :0]
        self.slices = plan.slices if levels > 1 else PAIRED

    @property
    def sweep_seconds(self) -> float:
        """A rough forecast of the seconds for one sweep with its measurements."""
        n, modes = self.modes.shape
        reading = SECONDS_PER_READING * (1 + modes + modes**2 * len(self.plan.lags) / n**0.5)
        pairs = SECONDS_PER_PAIR * n**2 / 2 * bool(self.values)
        return sweep_seconds(self.graphs, self.plan.beta) + n * self.slices * reading + pairs

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        """The tally of one estimate: the energy, the correlators, and any observables' readings."""
        plan, chain = self.plan, MarkovChain(self.graphs, self.plan.beta, self.slices)
        work = chain.run_sweeps(plan.settling, rng).totals.sum()
        sums = chain.run_sweeps(plan.sweeps, rng, self.modes, plan.lags, bool(self.values))
        parts: list[Any] = [[self.graphs.offset - sums.totals.mean() / plan.beta]]
        parts.append(sums.correlators.ravel() / (plan.sweeps * self.slices))
        parts += [self.values.read(sums, plan.beta)] if self.values else []
        return tally_of_estimate(
            np.concatenate(parts), int(work + sums.totals.sum()), bins_for(self.values)
        )

    def split(self, tally: Tally) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take a tally apart into the three kinds of measurement, for each bin of estimates.

        Returns:
            The energies, without the constant of H, as (bin,); the correlators, as (bin, lag, mode,
            mode); and the readings for `ClusterValues.of`, as (bin, reading).
        """
        lags, modes = len(self.plan.lags), self.modes.shape[1]
        energies, correlators, readings = np.split(equal_bins(tally), [1, 1 + lags * modes**2], 1)
        correlators = correlators.reshape(len(energies), lags, modes, modes)
        return energies[:, 0], (correlators + correlators.swapaxes(2, 3)) / 2, readings
