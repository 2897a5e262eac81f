"""Choosing what a search measures: its sectors, trial states, times and population."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.core.search_plan import Features, SearchPlan, TrialBlock, TrialSector
from qspec.core.target import Target
from qspec.montecarlo.methods import Population
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search.sampler import (
    JUMP,
    balance_starts,
    jump_seconds,
)
from qspec.montecarlo.projector.search.sector_search import FEWEST_SECTORS, search_sectors
from qspec.montecarlo.projector.search.sizing import WALKERS
from qspec.montecarlo.projector.search.trial_states import Effort
from qspec.montecarlo.projector.walk import LARGEST_SPREAD
from qspec.problem.classical_labels import ClassicalLevels, label_classical_levels
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian
from qspec.problem.labelling import Symmetries
from qspec.problem.search import Search

ESTIMATES, LONGEST_ESTIMATE = 48, 4.0
"""The number of estimates that a run should have time for, and the most seconds for each."""
PLANNING_SHARE = 0.05
"""The share of the run's time on one core that the planning sweeps of one sector may take."""
FEWEST_SAMPLES, MOST_SAMPLES = 4096, 65536
"""The range of the samples for the Rayleigh-Ritz matrices. A round of tuning has an eighth."""
SHORT_RUN_SAMPLES = 12288
"""The Rayleigh-Ritz matrices may take this many samples, however few the user asks for."""
SECTOR_SECONDS = 0.15
"""About the seconds that looking at a sector takes, besides its sweeps."""
LOOKING_SECONDS = 15.0
"""The seconds on one core that looking at sectors may take, plus half of the run's time."""
JUMPS_PER_STEP = 0.35
"""The jumps per qubit in one time step. The local energy has then all but forgotten its value."""
DECAYS, VISIBLE = 10.0, 4.5
"""The lags last until the bias of a level has decayed by exp(-DECAYS); or until the level itself
has decayed by exp(-VISIBLE), and is lost in the noise."""
RELAXATIONS, RELAXING_STEPS = 12.0, 48
"""The lags last at least RELAXATIONS over the rough gap within a sector's lowest block, up to
RELAXING_STEPS steps. A population forgets its start and its finite size at the rate of the true
gap, which under a poor guide can be five times smaller."""
SHORTEST, LONGEST = 8, 128
"""The least and the most steps in the longest lag."""


def first_plan(
    search: Search,
    symmetries: Symmetries,
    dynamics: Dynamics,
    method: Population,
    seconds: float,
    seed: int,
    asked: Target,
) -> SearchPlan:
    """Plan a projector search: choose its sectors, guides, trial states and imaginary times.

    The choice rests on variational energies. The population size is set later.

    Args:
        dynamics, method: H as tables of jump rates, and the user's settings for the walkers.
        seconds, asked: The search's rough run time on one core, and the user's limits on time and
            samples. Both limit the work of planning.
    """
    if not search.periods and (known := label_classical_levels(symmetries, search.levels)):
        return _plan_strings(known, symmetries.hamiltonian.norm)
    effort = _effort(symmetries.hamiltonian, method, seconds, asked)
    looked = search_sectors(dynamics, symmetries, search, effort, checks.stream(seed, 2))
    sectors = tuple(
        balance_starts(dynamics, one) if one.is_balanced else one for one in looked.sectors
    )
    if not sectors:
        raise search.empty()
    doubts = []
    if math.isfinite(looked.doubted):
        doubts.append(
            "Two independent searches for the valleys of H disagree: only one found a valley about "
            f"{looked.doubted:.3g} above the lowest. It was measured, but others may have been "
            "missed. Compare runs with different seeds."
        )
    n = dynamics.num_qubits
    step, lags = _times(sectors, looked.ceilings.of, n, symmetries.hamiltonian.norm / n)
    each = min(seconds / ESTIMATES, LONGEST_ESTIMATE)
    return SearchPlan(
        sectors,
        step,
        lags,
        WALKERS,
        each,
        looked.searched,
        widest_gap=None if math.isinf(looked.reach) else looked.reach,
        ground_bound=None if search.sector else looked.bound,
        doubts=tuple(doubts),
        unsearched=None if math.isinf(looked.unsearched) else looked.unsearched,
    )


def fastest_rate(sectors: tuple[TrialSector, ...], n: int) -> float:
    """How often per unit of imaginary time to stop walkers on n qubits, to measure or resample.

    Between two stops, a walker must not jump too often per qubit, and the walkers' weights must
    not spread too far. The most demanding of `sectors` sets the result.
    """
    return max(max(s.rate / (JUMPS_PER_STEP * n), s.spread / LARGEST_SPREAD) for s in sectors)


def _plan_strings(known: ClassicalLevels, norm: float) -> SearchPlan:
    """The plan for a diagonal H. No walker moves, so one bit string of each level is exact."""
    n = known.levels[0].rows.shape[1]
    one = Features(((),))
    sectors = []
    for level, labels in zip(known.levels, known.labels, strict=True):
        blocks = (TrialBlock(np.ones((1, 1)), np.array([level.energy]), labels),)
        guide = sparse.coo_array((n, n))
        sectors.append(TrialSector((guide,), level.rows[:1], False, 0.0, 0.0, one, blocks))
    step, lags = 1 / (SHORTEST * (norm or 1)), tuple(range(SHORTEST + 1))
    return SearchPlan(tuple(sectors), step, lags, WALKERS, 0.0, len(sectors), known.warnings)


def planning_seconds(hamiltonian: Hamiltonian, samples: int = FEWEST_SAMPLES) -> float:
    """A rough forecast of the seconds on one core to find one sector's guide and trial states.

    `samples` is the number of configurations for the Rayleigh-Ritz matrices.
    """
    n, widths = hamiltonian.num_qubits, [mask.bit_count() for mask in hamiltonian.flips if mask]
    # Tuning takes three times the sweeps of the matrices, and reading costs two sweeps.
    return 12 * samples * n * (jump_seconds(n, np.array(widths)) or JUMP)


def _effort(hamiltonian: Hamiltonian, method: Population, seconds: float, asked: Target) -> Effort:
    affordable = PLANNING_SHARE * seconds / planning_seconds(hamiltonian, 1)
    affordable = min(affordable, max(asked.count or math.inf, SHORT_RUN_SAMPLES))
    limit = asked.max_time or math.inf
    samples = int(np.clip(affordable, FEWEST_SAMPLES, MOST_SAMPLES))
    each = SECTOR_SECONDS + planning_seconds(hamiltonian, samples)
    sectors = max(int(min(LOOKING_SECONDS + seconds / 2, limit / 2) / each), FEWEST_SECTORS)
    return Effort(samples // 8, samples, sectors, method.guide)


def _times(
    sectors: tuple[TrialSector, ...], ceiling: Callable[[TrialBlock], float], n: int, scale: float
) -> tuple[float, tuple[int, ...]]:
    """The time step, and the lags: each about 1.4 times the last, until the bias has decayed."""
    rates = []
    for sector in sectors:
        for block in sector.blocks:
            # A bias decays with the distance from a level to the first that has no trial state.
            wanted = block.energies[block.energies <= ceiling(block)]
            above = block.energies[-1] - wanted
            rates += np.maximum(above / DECAYS, (wanted - sector.lowest) / VISIBLE).tolist()
    length = 1 / min((r for r in rates if r > ROUNDING * scale), default=(scale or 1) / DECAYS)
    fastest = fastest_rate(sectors, n)
    for sector in sectors:
        lowest = min(sector.blocks, key=lambda block: block.energies[0]).energies
        if sector.is_steady and (gap := np.ptp(lowest[:2])) and fastest:
            length = max(length, min(RELAXATIONS / gap, RELAXING_STEPS / fastest))
    last = int(np.clip(math.ceil(length * fastest), SHORTEST, LONGEST))
    step = min(length / last, 1 / fastest if fastest and last == LONGEST else math.inf)
    lags = np.round(last / math.sqrt(2) ** np.arange(2 * last.bit_length()))
    return step, tuple(sorted({0, *map(int, lags)}))
