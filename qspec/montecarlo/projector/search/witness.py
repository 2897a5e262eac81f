"""Checking a plan against DMRG, and taking the states of DMRG where the plan's own fall short.

The k-th Ritz energy of any orthogonal states bounds the k-th eigenvalue from above. So rough
energies that lie well above those of DMRG have skipped a state, or describe it badly.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qspec.circuits.pairs import left_out_sectors
from qspec.core.multiplets import AGREEMENT
from qspec.core.search_plan import SearchPlan
from qspec.core.target import Target, Verdict
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search.from_dmrg import trial_sector
from qspec.montecarlo.projector.search.planning import LONGEST, MOST_SAMPLES, fastest_rate
from qspec.montecarlo.projector.search.sizing import pilot_plan
from qspec.problem.search import Search
from qspec.trial.cheap_dmrg import cheap_trial_space
from qspec.trial.low_states import sweep_to_precision
from qspec.trial.space import DOUBTS, Tower, TrialSpace

MOST_DISCARDED, SHARP = 0.05, 0.01
"""Limits on the weight that DMRG discards. Beyond MOST_DISCARDED its states are no trial states.
Beyond SHARP their energies are too high to show that others are too low."""
OBJECTION = 0.02
"""A rough energy may exceed that of DMRG by this share of the range of the low states."""
SHARE, LEAST_SECONDS = 0.6, 2.0
"""DMRG may take the share SHARE of the run's time on one core, and always LEAST_SECONDS."""
LENGTH, LAGS = 5.0, (0, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)
"""The lags for DMRG trial states: the longest times Σ |coefficients| per qubit, and each as a share
of the longest. What those states lack lies high, and so decays fast."""


def check_against_dmrg(
    plan: SearchPlan,
    search: Search,
    axis: str,
    dynamics: Dynamics,
    seconds: float,
    asked: Target,
    pilot: Callable[[SearchPlan], Verdict],
    rng: np.random.Generator,
) -> SearchPlan:
    """Check a plan's trial states against DMRG, and switch to DMRG's states if they are better.

    Args:
        axis, dynamics: The walkers' frame, "X", "Y" or "Z", and H in it as tables of jump rates.
        seconds, asked: About how long the search will take on one core, and the user's limits. They
            set how much time DMRG may take.
        pilot: Makes a short Monte Carlo run of a plan, and returns the fit's verdict on it.

    Returns:
        The plan with the better states, and with DMRG's energies recorded in it. It is unchanged if
        DMRG would cost too much, or if no walker can move.
    """
    is_short = asked.count and asked.count < MOST_SAMPLES
    seconds = LEAST_SECONDS if is_short else max(SHARE * seconds, LEAST_SECONDS)
    deadline = asked.started + SHARE * (asked.max_time or math.inf)
    is_moving = any(sector.rate for sector in plan.sectors)
    if not (is_moving and (space := cheap_trial_space(search, axis, seconds, deadline))):
        return plan
    plan = replace(plan, ritz_energies=tuple(_ritz_energies(space).tolist()))
    if not _objects(space, plan, pilot, search.hamiltonian.constant):
        return plan
    space = sweep_to_precision(space)
    wanted, n = _wanted_towers(space), dynamics.num_qubits
    sectors = tuple(
        trial_sector(space, [tower for tower in wanted if tower.sector is sector], dynamics, rng)
        for sector in dict.fromkeys(tower.sector for tower in wanted)
    )
    length = LENGTH * n / search.hamiltonian.norm
    last = int(np.clip(math.ceil(length * fastest_rate(sectors, n)), 1 / LAGS[1], LONGEST))
    others = [tower.energies[0] for tower in space.towers if tower not in wanted]
    left_out = min([*others, space.ceiling])
    return replace(
        plan,
        sectors=sectors,
        ritz_energies=tuple(_ritz_energies(space).tolist()),
        step=length / last,
        lags=tuple(round(last * share) for share in LAGS),
        searched=max(plan.searched, len(space.candidates)),
        widest_gap=None,
        doubts=() if space.is_complete else (left_out_sectors(len(space.candidates)),),
        unsearched=float(left_out) if math.isfinite(left_out) else None,
    )


def _ritz_energies(space: TrialSpace) -> np.ndarray:
    """The energy of each DMRG state, ascending, up to where a state may be missing."""
    energies = space.state_energies
    return energies[energies <= space.ceiling]


def _objects(
    space: TrialSpace, plan: SearchPlan, pilot: Callable[[SearchPlan], Verdict], constant: float
) -> bool:
    """Whether the states of DMRG should take the place of those of a plan.

    Args:
        pilot: Makes a short run, whose energies include this constant of H.
    """
    theirs, top, wanted = _ritz_energies(space), space.top, _wanted_towers(space)
    discarded = max(tower.discarded for tower in wanted)
    if not space.has_every_level or discarded > MOST_DISCARDED:
        return False
    blocks = [block for sector in plan.sectors for block in sector.blocks]
    rough = [np.repeat(b.energies[: len(b.coefficients)], len(b.labels)) for b in blocks]
    count = int(np.sum(theirs <= top))
    ours = np.sort(np.concatenate([*rough, np.full(count, np.inf)]))[:count]
    allowed = OBJECTION * np.ptp(theirs[: count + 2]) + space.precision
    doubt = max(tower.doubt for tower in wanted)
    unsure = allowed + DOUBTS * doubt
    if np.any(ours < theirs[:count] - unsure):
        if discarded > SHARP:
            return False
        # Mostly the rough states have fitted their noise. But DMRG may have skipped a state too.
        verdict = pilot(pilot_plan(plan))
        levels = verdict.poles[verdict.poles < top + constant] - constant
        misses = np.abs(levels[:, None] - theirs).min(axis=1)
        return not np.any(misses > unsure + AGREEMENT * (verdict.error or 0))
    ends = ours[0] + (plan.widest_gap or math.inf), plan.unsearched or math.inf
    # DMRG's states are slower to evaluate, so they must win by more than their own error.
    are_worse = np.any(ours > theirs[:count] + allowed + doubt)
    return bool(plan.doubts or min(ends) < top or are_worse)


def _wanted_towers(space: TrialSpace) -> list[Tower]:
    top = space.top
    return [tower for tower in space.towers if tower.energies[0] <= top]
