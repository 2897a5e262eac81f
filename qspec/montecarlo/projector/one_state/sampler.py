"""Guided walkers in continuous time, resampled in independent populations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qspec.core import checks
from qspec.core.tally import Tally
from qspec.montecarlo.projector.one_state.evolution import evolve
from qspec.montecarlo.projector.sparse_guide import SparseProcess
from qspec.montecarlo.rare_events import unseen_variance, with_unseen
from qspec.montecarlo.weights import exponentials
from qspec.problem.states.base import State, cured_logs

SECONDS_PER_JUMP = 1e-7
BATCH_EFFORT = 6e5
BATCH_BYTES = 2**23


@dataclass(frozen=True)
class Populations:
    """Estimates <Φ|exp(-H t)|Φ> at `times`. Each population of walkers is one unbiased estimate.

    Attributes:
        process: The walkers' jump rates, under a guide ψ.
        state: The state Φ. Walkers start from configurations drawn from |Φ|².
        cured: The qubits that are conjugated by Z to make H stoquastic.
        walkers: The size of one population.
        rate: The mean number of jumps that a walker makes in unit time.
        spread: The spread of the local energy, which sets how often to consider resampling.
        groups: The number of groups for a median of means; 1 for the plain mean.
        flip_rates: The mean rate of jumps by each off-diagonal term of H; empty if unknown.
    """

    # A walker starts with the weight ψ(x) / Φ(x)*, and is read with Φ(x)* / ψ(x).
    process: SparseProcess
    state: State
    cured: Sequence[int]
    times: np.ndarray
    walkers: int
    rate: float
    spread: float
    groups: int = 1
    flip_rates: Sequence[float] = ()

    def __post_init__(self) -> None:
        checks.require_memory(
            2 * self._bytes,
            f"A population of {self.walkers:,} walkers",
            "Use fewer, or fewer points.",
        )

    @property
    def effort(self) -> float:
        """The cost of one population, in jumps."""
        flips = self.process.terms.offsets.size
        stops = self.times.size + self.spread * self.times.max()
        return self.walkers * (self.rate * self.times.max() + (1 + flips / 40) * stops + flips)

    @property
    def seconds(self) -> float:
        """A rough forecast of the time that one population takes."""
        return SECONDS_PER_JUMP * self.effort

    @property
    def batch_size(self) -> int:
        """The number of populations in a full batch."""
        fitting = min(BATCH_EFFORT / self.effort, BATCH_BYTES / self._bytes)
        return 2 ** int(np.log2(max(fitting, 1)))

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        """Run `count` populations, and tally their estimates of the signal at every time."""
        ends, logs, made = self.evolved(count, rng)
        finals = cured_logs(self.state, ends.reshape(logs.size, -1), self.cured)
        logs = logs.conj() + finals.reshape(logs.shape)
        values, sizes, units = exponentials(logs.reshape(len(logs), count, self.walkers))
        return Tally.of(
            values.mean(axis=2), sizes.mean(axis=2), units, work=made, groups=self.groups
        )

    def evolved(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, int]:
        """Run `count` populations from Φ, and record all their walkers at each time of the signal.

        Returns:
            The configurations, with the axes (time, walker, qubit); log(weight / guide), with the
            axes (time, walker); and the total number of jumps.
        """
        starts = np.ascontiguousarray(self.state.sample(count * self.walkers, rng))
        amplitudes = cured_logs(self.state, starts, self.cured)
        spans, pieces, order = self._readings
        moduli = np.ascontiguousarray(amplitudes.real)
        ends, logs, origins, made = evolve(
            self.process, self.process.allocate(self.walkers), starts, moduli, spans, pieces, rng
        )
        if np.iscomplexobj(amplitudes):
            logs = logs + 1j * amplitudes.imag[origins]
        return ends[order], logs[order], made

    def estimate(self, tally: Tally, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """The values of <Φ|exp(-(H - shift) t)|Φ> at the times, and their covariance matrix."""
        tally = tally.rescale(-shift * self.times)
        values, covariance = tally.estimate()
        rates = self.flip_rates or [self.rate]
        unseen = unseen_variance(self.times, tally.count * self.walkers, rates)
        return values, with_unseen(covariance, tally.moduli, unseen)

    @cached_property
    def _readings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        distinct, order = np.unique(self.times, return_inverse=True)
        spans = np.diff(distinct, prepend=0)
        return (
            spans,
            np.where(spans > 0, 1 + np.floor(1.5 * spans * self.spread), 0).astype(int),
            order,
        )

    @property
    def _bytes(self) -> float:
        per_walker = (
            self.times.size * (self.state.num_qubits + 80) + 20 * self.process.terms.offsets.size
        )
        return self.walkers * per_walker
