"""The signal from which a fit takes the values of operators in the levels of a search."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qspec.core.conditions import Origin
from qspec.core.eigenpairs import Eigenpair
from qspec.core.insertions import ImaginaryInsertions, Share
from qspec.core.matrix_signal import Block, block_diagonal
from qspec.core.search_plan import SearchPlan
from qspec.core.tally import Tally
from qspec.montecarlo.projector.pure.insertions import Insertions
from qspec.montecarlo.projector.pure.revisit import (
    job_for,
    keep_blocks,
    projection_time,
    start_follow_up,
)
from qspec.montecarlo.projector.search.lowest import ProjectorSearch
from qspec.montecarlo.runner.bins import few_estimates
from qspec.montecarlo.runner.collect import collect_signal
from qspec.montecarlo.runner.run import Runner
from qspec.problem.pauli_sums import PauliSums
from qspec.trial.level_means import Readings, Representative, readings_in

METHOD = "observables"
DEFAULT_PRECISION = 2e-4
"""The error at which a default run stops, as a share of Σ |coefficients| of each operator."""
HALVES = (0, 1, 2, 3, 4, 6, 8)
LONGER_HALVES = (*HALVES, 12, 16)
FIRST_DECAY = 0.2
"""The limit on the first τ times the gap from a wanted state to the lowest of its sector."""
SPARE, MOST_PRODUCTS = 5, 6000
"""A block keeps up to SPARE states above the wanted ones, within MOST_PRODUCTS matrix entries."""


def measure_values(
    found: ProjectorSearch,
    pairs: Sequence[Eigenpair],
    levels: Sequence[Sequence[Representative]],
    sums: PauliSums,
    runner: Runner,
) -> ImaginaryInsertions:
    """Run the projector again after a search, to measure operators O in the levels that it found.

    Args:
        found, pairs: The finished search, and the eigenpairs of its fit.
        levels: For each level, the eigenstates to measure. Symmetry gives the level's other states.
        sums, runner: The operators O; and what runs the batches of samples, and checkpoints them.

    Returns:
        The matrices <a|exp(-Hτ) O exp(-Hτ)|b> at several τ, between trial states a and b that lie
        near those eigenstates. A fit takes the value of each O in each level from them.
    """
    owners, states = found.owners, [state for level in levels for state in level]
    spins = {owners[state.block]: state.spin for state in states}
    read: dict[int, Readings] = {
        index: readings_in(found.sector(index), found.axis, found.search, sums, spins[index])
        for index in sorted(spins)
    }
    sizes: dict[int, int] = {}
    for state in sorted(states, key=lambda state: (state.block, state.rank)):
        most = int((MOST_PRODUCTS / (1 + len(read[owners[state.block]].sums))) ** 0.5)
        is_steady = found.plan.sectors[owners[state.block]].is_steady
        spare = 0 if is_steady and state.block in found.nodeless and not state.rank else SPARE
        sizes[state.block] = int(np.clip(most, state.rank + 1, state.rank + 1 + spare))

    def share(state: Representative, level: Sequence[Representative]) -> Share:
        own, part = read[owners[state.block]], state.count / sum(one.count for one in level)
        return Share(list(sizes).index(state.block), state.rank, part, own.weights, own.constants)

    shares = tuple(tuple(share(state, level) for state in level) for level in levels)
    blocks = [(sector, block) for sector in found.plan.sectors for block in sector.blocks]
    fastest = max(blocks[s.block][1].energies[s.rank] - blocks[s.block][0].lowest for s in states)
    plan = _with_halves(keep_blocks(found, pairs, sizes), fastest)
    with start_follow_up(found, runner, METHOD, plan) as (run, plan):
        sampler = Insertions(found, plan, {index: own.sums for index, own in read.items()})
        job = job_for(found, sampler, lambda tally: _signal(found, sampler, shares, tally))
        return collect_signal(replace(job, precision=DEFAULT_PRECISION), run)


def _with_halves(plan: SearchPlan, fastest: float) -> SearchPlan:
    """The plan with its step and lags set to the projection times τ on each side of an operator.

    A state above the lowest of its sector is soon lost in the noise, and needs early times too.

    Args:
        fastest: The most that a wanted state lies above the lowest of its sector.
    """
    longest = projection_time(plan)
    halves = LONGER_HALVES if fastest * longest > FIRST_DECAY * HALVES[-1] else HALVES
    unit = min(longest / halves[-1], FIRST_DECAY / max(fastest, 1e-300))
    stride = math.ceil(unit / plan.step)
    return replace(plan, step=unit / stride, lags=tuple(stride * half for half in halves))


def _signal(
    found: ProjectorSearch, sampler: Insertions, shares: tuple[tuple[Share, ...], ...], tally: Tally
) -> ImaginaryInsertions:
    matrices = list(sampler.matrices(tally))
    blocks = [block for sector in sampler.plan.sectors for block in sector.blocks]
    samples, slopes = (block_diagonal([own[:, :, row] for own in matrices]) for row in (0, 1))
    return ImaginaryInsertions(
        "imaginary",
        sampler.times,
        samples.mean(axis=0),
        shift=sampler.shift,
        samples=samples,
        slopes=slopes,
        blocks=tuple(Block(len(block.coefficients), block.labels) for block in blocks),
        record={"cost": {"jumps": tally.work}},
        origin=Origin(found.search.fingerprint, "montecarlo", METHOD),
        warnings=few_estimates(tally.count),
        inserted=tuple(own[:, :, 2:] for own in matrices),
        rough=tuple(block.energies for block in blocks),
        levels=shares,
    )
