"""Choosing what a search measures: its sectors, trial states, times and population."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.core.search_plan import Features, SearchPlan, TrialBlock, TrialSector
from qspec.core.target import Verdict
from qspec.montecarlo.correlation.ensembles import SMALL
from qspec.montecarlo.correlation.process import Dynamics
from qspec.montecarlo.correlation.readings import TILE
from qspec.montecarlo.correlation.sampler import JUMP, Correlations, balance_starts, jump_seconds
from qspec.montecarlo.correlation.sector_search import Effort, SectorSearch
from qspec.montecarlo.correlation.seeds import LISTED
from qspec.montecarlo.correlation.walk import LARGEST_SPREAD
from qspec.montecarlo.methods import Population
from qspec.problem.classical_labels import ClassicalLevels, label_classical_levels
from qspec.problem.hamiltonian import ROUNDING
from qspec.problem.labelling import Symmetries
from qspec.problem.search import Search

WALKERS, FEWEST_WALKERS = 512, 64
"""In a population. The first still fits the caches; a short run has fewer."""
WALKERS_PER_VARIANCE, MOST_WALKERS = 60, 8192
"""But it needs so many for each unit of variance that a log weight gathers over all the lags.
With fewer, a handful of ancestors carry the weight, and the lags no longer remove its bias."""
ESTIMATES, LONGEST_ESTIMATE = 48, 4.0
"""A run should have time for so many estimates. Each may take so many seconds."""
EFFICIENT = 2
"""A population should run so many times longer than it must, even if it has to be smaller."""
PILOT_SPEED = 6
"""An estimate of the pilot run takes so many times less than one of the run."""
PLANNING_SHARE = 0.05
"""Of the run's time on one core, for the sweeps in one sector."""
FEWEST_SAMPLES, MOST_SAMPLES, SMALL_SAMPLES = 4096, 65536, 12288
"""For the Rayleigh-Ritz matrices. Each round of tuning a guide has an eighth as many."""
MAX_SECTORS, LISTED_SECTORS = 12, 96
"""Limits on work: for a large H, and for one whose configurations are all listed."""
JUMPS_PER_STEP = 0.35
"""For each qubit. The local energy has then all but forgotten its last value."""
DECAYS, VISIBLE = 10.0, 4.5
"""The lags last until the bias of a level has decayed by the first of these, in its exponent; or
until the level itself has decayed by the second, and is lost in the noise."""
RELAXATIONS, RELAXING_STEPS = 12.0, 48
"""They also last for so many times one over the rough gap within a sector's lowest block, up to so
many steps. A population forgets its start and its finite size at the rate of the true gap, which
under a poor guide was seen to be five times smaller."""
SHORTEST, LONGEST = 8, 128
"""The longest lag, in steps."""


def first_plan(
    search: Search,
    symmetries: Symmetries,
    dynamics: Dynamics,
    method: Population,
    seconds: float,
    seed: int,
) -> SearchPlan:
    """The plan that rough energies suggest.

    Args:
        seconds: About how long the run will take on one core.
    """
    if not search.periods and (known := label_classical_levels(symmetries, search.levels)):
        return _plan_strings(known, symmetries.hamiltonian.norm)
    effort = _effort(dynamics, method, seconds)
    looked = SectorSearch(dynamics, symmetries, search, effort, checks.stream(seed, 2))
    sectors = tuple(
        balance_starts(dynamics, one) if one.is_balanced else one for one in looked.promising()
    )
    if not sectors:
        raise search.empty()
    warnings = []
    if not looked.is_complete:
        warnings.append(
            f"H has more conserved sectors than the {effort.sectors} most promising ones that were "
            "searched, and another may hold a low level. Choose a sector to look there."
        )
    step, lags = _times(sectors, looked.ceiling, dynamics.num_qubits, looked.scale)
    each = min(seconds / ESTIMATES, LONGEST_ESTIMATE)
    return SearchPlan(
        sectors,
        step,
        lags,
        WALKERS,
        each,
        len(looked.found),
        tuple(warnings),
        None if math.isinf(looked.reach) else looked.reach,
        None if search.sector else looked.bound,
    )


def _plan_strings(known: ClassicalLevels, norm: float) -> SearchPlan:
    """For a diagonal H. No walker moves, so one string of each level is its exact trial state."""
    n = known.levels[0].rows.shape[1]
    one = Features(((),), (), np.zeros((0, n + 1)), np.zeros((0, n), np.uint8))
    sectors = []
    for level, labels in zip(known.levels, known.labels, strict=True):
        blocks = (TrialBlock(np.ones((1, 1)), np.array([level.energy]), labels),)
        guide = sparse.coo_array((n, n))
        sectors.append(TrialSector((guide,), level.rows[:1], False, 0.0, 0.0, one, blocks))
    step, lags = 1 / (SHORTEST * (norm or 1)), tuple(range(SHORTEST + 1))
    return SearchPlan(tuple(sectors), step, lags, WALKERS, 0.0, len(sectors), known.warnings)


def sized(plan: SearchPlan, dynamics: Dynamics, walkers: int | None) -> SearchPlan:
    """The plan with the user's population, or with the largest that leaves enough estimates."""
    budget, plan = plan.seconds, replace(plan, seconds=plan.seconds / len(plan.sectors))
    if walkers:
        return replace(plan, walkers=walkers)
    shortest = Correlations(dynamics, replace(plan, seconds=0)).seconds / plan.walkers
    affordable = min(budget / shortest / EFFICIENT // TILE * TILE, WALKERS)
    return replace(plan, walkers=max(int(affordable), _fewest_walkers(plan)))


def planning_seconds(dynamics: Dynamics, samples: int = FEWEST_SAMPLES) -> float:
    """A rough forecast for one sector, on one core."""
    # Tuning takes three times the sweeps of the matrices, and reading costs two sweeps.
    return 12 * samples * dynamics.num_qubits * (jump_seconds(dynamics) or JUMP)


def narrowed(
    plan: SearchPlan, dynamics: Dynamics, pilot: Callable[[SearchPlan], Verdict]
) -> SearchPlan:
    """The plan without the blocks that a pilot run shows to hold no wanted level.

    There is no pilot run if it would cost more than it could save.
    """
    seconds = plan.seconds / PILOT_SPEED / len(plan.sectors)
    short = replace(plan, walkers=_fewest_walkers(plan), seconds=seconds)
    is_lone = sum(len(sector.blocks) for sector in plan.sectors) == 1
    if is_lone or Correlations(dynamics, short).seconds > plan.seconds / 2:
        return plan
    needed = iter(pilot(short).needed)
    sectors = [replace(s, blocks=tuple(b for b in s.blocks if next(needed))) for s in plan.sectors]
    return replace(plan, sectors=tuple(sector for sector in sectors if sector.blocks))


def _fewest_walkers(plan: SearchPlan) -> int:
    spread = max((sector.spread for sector in plan.sectors if sector.is_steady), default=0.0)
    needed = WALKERS_PER_VARIANCE * (spread * plan.step) ** 2 * plan.lags[-1]
    return int(np.clip(math.ceil(needed / TILE) * TILE, FEWEST_WALKERS, MOST_WALKERS))


def _effort(dynamics: Dynamics, method: Population, seconds: float) -> Effort:
    n = dynamics.num_qubits
    if n <= SMALL:
        return Effort(SMALL_SAMPLES // 8, SMALL_SAMPLES, LISTED_SECTORS, method.guide)
    affordable = PLANNING_SHARE * seconds / planning_seconds(dynamics, 1)
    samples = int(np.clip(affordable, FEWEST_SAMPLES, MOST_SAMPLES))
    return Effort(
        samples // 8, samples, LISTED_SECTORS if n <= LISTED else MAX_SECTORS, method.guide
    )


def _times(
    sectors: tuple[TrialSector, ...], ceiling: Callable[[TrialBlock], float], n: int, scale: float
) -> tuple[float, tuple[int, ...]]:
    """The step, and the lags: each about 1.4 times the last, until the bias has decayed."""
    rates = []
    for sector in sectors:
        for block in sector.blocks:
            # A bias decays with the distance from a level to the first that has no trial state.
            wanted = block.energies[block.energies <= ceiling(block)]
            above = block.energies[-1] - wanted
            rates += np.maximum(above / DECAYS, (wanted - sector.lowest) / VISIBLE).tolist()
    length = 1 / min((r for r in rates if r > ROUNDING * scale), default=(scale or 1) / DECAYS)
    fastest = max(
        max(sector.rate / (JUMPS_PER_STEP * n), sector.spread / LARGEST_SPREAD)
        for sector in sectors
    )
    for sector in sectors:
        lowest = min(sector.blocks, key=lambda block: block.energies[0]).energies
        if sector.is_steady and (gap := np.ptp(lowest[:2])) and fastest:
            length = max(length, min(RELAXATIONS / gap, RELAXING_STEPS / fastest))
    last = int(np.clip(math.ceil(length * fastest), SHORTEST, LONGEST))
    step = min(length / last, 1 / fastest if fastest and last == LONGEST else math.inf)
    lags = np.round(last / math.sqrt(2) ** np.arange(2 * last.bit_length()))
    return step, tuple(sorted({0, *map(int, lags)}))
