"""The imaginary-time signal of the states O|0>, for operators that are diagonal for the walkers.

O is read on a walker's ancestors at two times, τ apart. Then the population runs on, so that the
ground state stands on both sides.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qspec.core.conditions import Origin
from qspec.core.eigenpairs import Eigenpair
from qspec.core.errors import NotApplicableError
from qspec.core.lines import DEFAULT_PRECISION, ResponseSignal
from qspec.core.matrix_signal import Block, MatrixSignal, Scope, block_diagonal
from qspec.core.tally import Tally
from qspec.core.target import Verdict
from qspec.montecarlo.projector.pure.revisit import job_for, keep_blocks, start_follow_up
from qspec.montecarlo.projector.pure.two_times import TwoTimes
from qspec.montecarlo.projector.search.lowest import ProjectorSearch
from qspec.montecarlo.runner.bins import few_estimates
from qspec.montecarlo.runner.collect import collect_signal
from qspec.montecarlo.runner.run import Runner
from qspec.problem.probes import Probe
from qspec.trial.level_means import Representative
from qspec.trial.probe_images import probe_images

METHOD = "response"
EFFORT = 2.0
"""By default a response may take this many times as long as a search: a width costs precision."""
LEFT_OVER = 0.3
"""The bias of the total weight, as a share of its change over the second half of the projection."""


def measure_response(
    found: ProjectorSearch,
    pairs: Sequence[Eigenpair],
    ground: Sequence[Representative],
    probe: Probe,
    runner: Runner,
    judge: Callable[[ResponseSignal], Verdict],
) -> ResponseSignal:
    """Run the projector again after a search, to measure a probe's correlators <0|O†(τ) O|0>.

    Args:
        found, pairs: The finished search, and the eigenpairs of its fit.
        ground: The eigenstates |0> to measure. Symmetry gives the ground level's other states.
        judge: Fits the response so far, so that the run knows when to stop.

    Returns:
        A correlator for each set of the probe's operators that have the same response by symmetry.

    Raises:
        NotApplicableError: The ground state has nodes, which walkers cannot sample.
    """
    lowest = {found.owners[s.block]: s for s in ground if s.block in found.nodeless and not s.rank}
    if lowest.keys() != {found.owners[state.block] for state in ground}:
        raise NotApplicableError(
            "Monte Carlo gives the response of a state without nodes, and the lowest with these "
            "labels has some. Choose no momentum, and no product of X's."
        )
    images = {
        index: probe_images(
            found.sector(index), found.axis, found.search, probe, state.labels, True
        )
        for index, state in sorted(lowest.items())
    }
    counts = {i: sum(s.count for s in ground if found.owners[s.block] == i) for i in images}
    found = replace(found, seconds=EFFORT * found.seconds)
    plan = keep_blocks(found, pairs, {state.block: 1 for state in lowest.values()})
    is_degenerate = any(len(state.labels) > 1 for state in lowest.values())

    def response(signal: MatrixSignal) -> ResponseSignal:
        return replace(_response(signal, sampler.stars), is_degenerate=is_degenerate)

    runner = replace(runner, judge=lambda signal: judge(response(signal)))
    with start_follow_up(found, runner, METHOD, plan) as (run, plan):
        sampler = TwoTimes(found, plan, images, counts)
        if not sampler.stars:
            return ResponseSignal(None, [], *np.zeros((4, 0)))
        job = job_for(found, sampler, lambda tally: _signal(found, sampler, tally))
        signal = collect_signal(replace(job, precision=DEFAULT_PRECISION), run)
    return response(signal)


@dataclass(frozen=True, eq=False, repr=False)
class _Checked(MatrixSignal):
    """A signal, with each block's value at τ = 0 after only half of the projection."""

    halfway: tuple[float, ...] = ()


def _signal(found: ProjectorSearch, sampler: TwoTimes, tally: Tally) -> _Checked:
    samples, halfway = sampler.correlators(tally)
    whole = block_diagonal([own[..., None, None] for own in np.moveaxis(samples, 2, 0)])
    return _Checked(
        "imaginary",
        sampler.times,
        whole.mean(axis=0),
        samples=whole,
        blocks=(Block(1),) * len(sampler.stars),
        scope=Scope(is_one_each=True),
        record={"walkers": sampler.plan.walkers, "cost": {"jumps": tally.work}},
        origin=Origin(found.search.fingerprint, "montecarlo", METHOD),
        warnings=few_estimates(tally.count),
        halfway=tuple(halfway.tolist()),
    )


def _response(signal: MatrixSignal, stars: list[int]) -> ResponseSignal:
    assert isinstance(signal, _Checked) and signal.errors is not None
    totals, errors = signal.values[0].diagonal(), signal.errors[0].diagonal()
    biases = LEFT_OVER * np.abs(totals - signal.halfway)
    doubts = biases / totals.clip(math.ulp(1))
    return ResponseSignal(
        signal, stars, totals, np.hypot(errors, biases), np.ones(len(stars)), doubts
    )
