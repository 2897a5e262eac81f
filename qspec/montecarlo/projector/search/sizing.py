"""How large the populations of a search are, and which of its blocks are worth measuring."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qspec.core.search_plan import SearchPlan
from qspec.core.target import Verdict
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search.readings import TILE
from qspec.montecarlo.projector.search.sampler import FRESH_ORIGINS, Correlations

WALKERS, FEWEST_WALKERS = 512, 64
"""The usual walkers in a population, which still fit the caches; and the fewest, in a short run."""
WALKERS_PER_VARIANCE, MOST_WALKERS = 60, 8192
"""The walkers needed per unit of variance that a log weight gathers over all the lags, and their
limit. With fewer, a handful of ancestors carry the weight, and the lags no longer remove its
bias."""
EFFICIENT = 2
"""A population should run this many times longer than it must, even if it has to be smaller."""
PILOT_SPEED = 6
"""How many times shorter an estimate of the pilot run is than one of the main run."""


def size_populations(plan: SearchPlan, dynamics: Dynamics, walkers: int | None) -> SearchPlan:
    """Choose the number of walkers in a search's populations, and return a plan with that number.

    Args:
        plan: Its `seconds` is the computing time allowed for one estimate of the signal, in all
            sectors together. The returned plan has that divided by the number of sectors.
        dynamics: The tables of H by which walkers jump. They serve here to forecast the cost.
        walkers: The user's choice. With None, as many are taken as time allows, up to 512. More are
            taken if the walkers' weights would otherwise spread too widely.
    """
    budget, plan = plan.seconds, replace(plan, seconds=plan.seconds / len(plan.sectors))
    if walkers:
        return replace(plan, walkers=walkers)
    shortest = Correlations(dynamics, replace(plan, seconds=0)).seconds / plan.walkers
    affordable = min(budget / shortest / EFFICIENT // TILE * TILE, WALKERS)
    return replace(plan, walkers=max(int(affordable), _fewest_walkers(plan)))


def shorten_populations(plan: SearchPlan, samples: float) -> SearchPlan:
    """Copy a search's plan, with its populations run only long enough for about `samples` samples.

    A population measures correlations from many starting times, called origins. Each walker gives
    one sample at each origin, so this limits the number of origins.
    """
    return replace(plan, origins=max(math.ceil(samples / plan.walkers), FRESH_ORIGINS))


def drop_unneeded_blocks(
    plan: SearchPlan, dynamics: Dynamics, pilot: Callable[[SearchPlan], Verdict]
) -> SearchPlan:
    """The plan without the blocks that a pilot run shows to hold no wanted level.

    Args:
        dynamics: The tables of H by which walkers jump, to forecast the cost of the pilot run. If
            that is more than it could save, the plan is returned unchanged.
        pilot: Makes a short run of a plan, and returns the fit's verdict on it.
    """
    short = pilot_plan(plan)
    is_lone = sum(len(sector.blocks) for sector in plan.sectors) == 1
    if is_lone or plan.is_from_dmrg or Correlations(dynamics, short).seconds > plan.seconds / 2:
        return plan
    needed = iter(pilot(short).needed)
    sectors = [replace(s, blocks=tuple(b for b in s.blocks if next(needed))) for s in plan.sectors]
    return replace(plan, sectors=tuple(sector for sector in sectors if sector.blocks))


def pilot_plan(plan: SearchPlan) -> SearchPlan:
    """A cheap copy of a search's plan for a pilot run, with fewer walkers and shorter estimates."""
    seconds = plan.seconds / PILOT_SPEED / len(plan.sectors)
    return replace(plan, walkers=_fewest_walkers(plan), seconds=seconds)


def _fewest_walkers(plan: SearchPlan) -> int:
    spread = max((sector.spread for sector in plan.sectors if sector.is_steady), default=0.0)
    needed = WALKERS_PER_VARIANCE * (spread * plan.step) ** 2 * plan.lags[-1]
    return int(np.clip(math.ceil(needed / TILE) * TILE, FEWEST_WALKERS, MOST_WALKERS))
