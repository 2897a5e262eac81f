"""Setting up a second projector run, which measures operators in the levels that a search found."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from qspec.core.eigenpairs import Eigenpair
from qspec.core.search_plan import SearchPlan, TrialBlock, TrialSector
from qspec.core.tally import Tally
from qspec.formats.stored.checkpoints import Settings
from qspec.montecarlo.projector.search.correlate import importance
from qspec.montecarlo.projector.search.lowest import ProjectorSearch
from qspec.montecarlo.projector.search.planning import ESTIMATES, LONGEST, LONGEST_ESTIMATE
from qspec.montecarlo.projector.search.sampler import (
    read_trials,
    reading_seconds,
    start_values,
    trial_functions,
)
from qspec.montecarlo.projector.walk import local_energies
from qspec.montecarlo.projector.walkers import Walkers
from qspec.montecarlo.runner.bins import BINS, FEW_ESTIMATES
from qspec.montecarlo.runner.collect import Job, S
from qspec.montecarlo.runner.run import Run, Runner

WALKERS = 1024
"""The fewest walkers in a population. A pure estimate rests on those that have descendants."""
DECAYS = 5.0
"""The exponent by which a projection removes the states that were left out."""
INDEPENDENT = 0.2
"""A trial state is kept if over this share of its length is orthogonal to those before it."""


def keep_blocks(
    found: ProjectorSearch, pairs: Sequence[Eigenpair], sizes: Mapping[int, int]
) -> SearchPlan:
    """Cut a finished search's plan down to the trial states needed to measure operators.

    In each kept block, the trial states are recombined to lie as near as possible to the fitted
    eigenstates. If more states are to be kept, the block's lowest trial states fill the rest.

    Args:
        found, pairs: The search, and the eigenpairs of its fit.
        sizes: Maps a block's index to the number of trial states to keep. Other blocks are dropped.
    """
    numbers = itertools.count()

    def own(sector: TrialSector) -> tuple[TrialBlock, ...]:
        return tuple(
            _the_guide(sector, block)
            if sector.is_steady and number in found.nodeless and sizes[number] == 1
            else _nearest(block, [p.overlaps for p in pairs if p.block == number], sizes[number])
            for block, number in zip(sector.blocks, numbers, strict=False)
            if number in sizes
        )

    sectors = tuple(replace(sector, blocks=own(sector)) for sector in found.plan.sectors)
    return replace(found.plan, sectors=sectors)


def projection_time(plan: SearchPlan) -> float:
    """Choose how long exp(-Hτ) must act to turn trial states into eigenstates, and return τ.

    τ is about 5 / Δ, where Δ is the least gap from a block's lowest state to the unwanted states
    that must decay away. τ is capped, and is at least half of the search's longest time.

    Args:
        plan: A search's plan, cut down to the trial states in which operators will be measured.
    """
    blocks = [block for sector in plan.sectors for block in sector.blocks]
    gap = min((np.ptp(block.energies) or np.inf) for block in blocks)
    return float(np.clip(DECAYS / gap, plan.step * plan.lags[-1] / 2, plan.step * LONGEST / 2))


class Ends:
    """Supplies the trial states a and b in <a|exp(-Hτ) O exp(-Hτ)|b>, for one sector's walkers.

    The method `starts` draws the walkers' first configurations. The method `read` evaluates the
    trial states at the walkers' present configurations.

    Args:
        found: The finished search that the sector comes from.
        plan, index: The plan of the run that measures operators, and the sector's index in it.

    Attributes:
        seconds: A rough forecast of the time to evaluate the trial states on one walker.
    """

    def __init__(self, found: ProjectorSearch, plan: SearchPlan, index: int) -> None:
        sector, dynamics = plan.sectors[index], found.dynamics
        self.sector, self.process = sector, dynamics.with_guide(*sector.guides, logs=sector.logs)
        self._functions = trial_functions(dynamics, sector)
        self.seconds = reading_seconds(dynamics, self._functions, len(sector.guides))
        self._weights = np.ones(len(sector.starts))
        if sector.is_balanced:
            self._weights /= importance.py_func(start_values(dynamics, found.plan.sectors[index]))

    def starts(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw `count` starting configurations, with weights that undo any bias in their choice."""
        chosen = np.sort(rng.integers(len(self.sector.starts), size=count))
        return self.sector.starts[chosen], self._weights[chosen]

    def read(self, walkers: Walkers) -> list[np.ndarray]:
        """For each block, its trial states Φ on the walkers, with the axes (2, state, walker).

        The first axis holds Φ / ψ and (H Φ) / ψ, for the guide ψ.
        """
        values, kinetic = read_trials(self.process, self._functions, walkers)
        both, found = np.array([values, kinetic + local_energies(walkers) * values]), []
        for block in self.sector.blocks:
            own, both = np.split(both, [len(block.coefficients)], axis=1)
            if np.iscomplexobj(block.coefficients):
                imaginary, both = np.split(both, [len(block.coefficients)], axis=1)
                own = own + 1j * imaginary
            found.append(own)
        return found


def _the_guide(sector: TrialSector, block: TrialBlock) -> TrialBlock:
    """The block with the guide as its only trial state, for a steady population.

    Such a population is in the lowest state by itself, so any other factor adds noise.
    """
    one = np.eye(1, len(sector.features), sector.features.products.index(()))
    return TrialBlock(one, block.energies[:2], block.labels)


def _nearest(block: TrialBlock, overlaps: list[np.ndarray], size: int) -> TrialBlock:
    """Orthonormal trial states: those nearest to the fitted states, and then the lowest others."""
    count, is_real = len(block.coefficients), np.isrealobj(block.coefficients)
    fitted = [np.pad(row, (0, count - row.size)) / np.linalg.norm(row) for row in overlaps]
    # Noise can turn two close real states into a complex pair.
    fitted = [part for row in fitted for part in ((row.real, row.imag) if is_real else (row,))]
    basis = np.zeros((0, count), block.coefficients.dtype)
    for row in (*fitted, *np.eye(count)):
        rest = row - row @ basis.conj().T @ basis
        if len(basis) < size and (length := np.linalg.norm(rest)) > INDEPENDENT:
            basis = np.vstack([basis, rest / length])
    return TrialBlock(basis @ block.coefficients, block.energies[: len(basis) + 1], block.labels)


@contextmanager
def start_follow_up(
    found: ProjectorSearch, runner: Runner, method: str, plan: SearchPlan
) -> Iterator[tuple[Run, SearchPlan]]:
    """Start a second Monte Carlo run, to measure operators in the levels of the search `found`.

    This context manager yields the run, and the plan that it must follow.

    Args:
        runner, method: The seed, threads and folder; and a name for the checkpoint, as "response".
        plan: The sectors and trial states to measure in. A copy is yielded, with the number of
            walkers and the computing time set. A resumed run yields its checkpoint's plan instead.
    """
    with runner.start_run(Settings(found.search.fingerprint, method, BINS)) as run:
        if run.checkpoint.search is None:
            count = sum(bool(sector.blocks) for sector in plan.sectors)
            seconds = min((run.target.max_time or found.seconds) / ESTIMATES, LONGEST_ESTIMATE)
            walkers = plan.walkers if found.has_own_walkers else max(plan.walkers, WALKERS)
            run.checkpoint.search = replace(plan, walkers=walkers, seconds=seconds / count)
            run.checkpoint.save()
        yield run, run.checkpoint.search


def job_for(found: ProjectorSearch, sampler: Any, signal: Callable[[Tally], S]) -> Job[S]:
    """Wrap a sampler in a `Job`, which says how many estimates to make and what each one costs.

    By default the job may take about as long as the finished search `found` was allowed.

    Args:
        sampler: A `Sampler` that also gives the `samples` and `seconds` of one estimate.
        signal: Makes the signal from the tally.
    """
    most = max(int(found.seconds / sampler.seconds), BINS // 2)
    return Job(
        sampler,
        signal,
        sampler.samples,
        sampler.seconds,
        min(most, BINS),
        most,
        None,
        FEW_ESTIMATES,
    )
