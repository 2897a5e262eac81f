"""The ground level and the gap by world lines, with the values of any observables."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qspec.core import progress
from qspec.core.conditions import Origin, Thermal
from qspec.core.errors import NotApplicableError
from qspec.core.matrix_signal import Block, MatrixSignal, Scope, block_diagonal
from qspec.core.observed import Values
from qspec.core.tally import Tally
from qspec.core.target import Verdict
from qspec.core.world_plan import WorldPlan
from qspec.formats.stored.checkpoints import Settings, stored_method
from qspec.formats.stored.documents import as_path
from qspec.montecarlo.methods import Worldlines
from qspec.montecarlo.runner.bins import (
    BINS,
    FEW_ESTIMATES,
    binned,
    default_seconds,
    equal_bins,
    few_estimates,
)
from qspec.montecarlo.runner.collect import Job, collected
from qspec.montecarlo.runner.run import Runner
from qspec.montecarlo.worldlines.chain import Chain, sweep_seconds
from qspec.montecarlo.worldlines.choice import least_gap, widest_gap
from qspec.montecarlo.worldlines.graphs import Graphs, graphs_of
from qspec.montecarlo.worldlines.labels import level_labels, symmetries_of
from qspec.montecarlo.worldlines.planning import first_plan, lengthened
from qspec.montecarlo.worldlines.values import ClusterValues
from qspec.problem.observables import Observables
from qspec.problem.permutations import orbits
from qspec.problem.search import Search

METHOD = "worldlines"
DEFAULT_PRECISION, DEFAULT_VALUES = 1.5e-3, 2e-4
"""The errors at which a default run stops: as a share of the gap, and of Σ |coefficients| of each
operator."""
LARGE = 256
"""Beyond so many qubits, a default run may take longer in proportion."""
FEWEST_SWEEPS, PATIENCE = 2000, 30
"""A run must have time for so many. If the user chose this method, it may take so much longer."""
SECONDS_PER_READING, SECONDS_PER_PAIR = 1.5e-9, 1.2e-10


@dataclass(frozen=True, eq=False)
class World:
    """What a run of world lines knew, and the values that it found.

    Attributes:
        seconds: About the most that it would take by default, on one core.
    """

    search: Search
    graphs: Graphs
    plan: WorldPlan
    seconds: float
    values: Values | None


class Estimates:
    """The sampler. Each estimate is a chain of its own, so that none is correlated with another."""

    batch_size = 1

    def __init__(
        self, graphs: Graphs, plan: WorldPlan, levels: int, values: ClusterValues | None
    ) -> None:
        self.graphs, self.plan, self.values = graphs, plan, values
        self.modes = plan.modes if levels > 1 else plan.modes[:, :0]
        self.slices = plan.slices if levels > 1 else 16 * math.ceil(plan.slices / 64)

    @property
    def sweep_seconds(self) -> float:
        """A rough forecast, for a sweep that is read."""
        n, modes = self.modes.shape
        reading = SECONDS_PER_READING * (1 + modes + modes**2 * len(self.plan.lags) / n**0.5)
        reading += SECONDS_PER_PAIR * n / 2 * bool(self.values)
        return sweep_seconds(self.graphs, self.plan.beta) + n * self.slices * reading

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        """One estimate: the energy, the correlators, and any readings."""
        plan, chain = self.plan, Chain(self.graphs, self.plan.beta, self.slices)
        work = chain.swept(plan.settling, rng).totals.sum()
        sums = chain.swept(plan.sweeps, rng, self.modes, plan.lags, bool(self.values))
        parts = [[self.graphs.offset - sums.totals.mean() / plan.beta]]
        parts.append(sums.correlators.ravel() / (plan.sweeps * self.slices))
        parts += [self.values.read(sums, plan.beta, self.slices)] if self.values else []
        return binned(np.concatenate(parts), int(work + sums.totals.sum()))

    def split(self, tally: Tally) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those three, each with the bin as its first axis."""
        lags, modes = len(self.plan.lags), self.modes.shape[1]
        energies, correlators, readings = np.split(equal_bins(tally), [1, 1 + lags * modes**2], 1)
        correlators = correlators.reshape(len(energies), lags, modes, modes)
        return energies[:, 0], (correlators + correlators.swapaxes(2, 3)) / 2, readings


@dataclass(frozen=True, eq=False, repr=False)
class _WithValues(MatrixSignal):
    found: Values | None = None


def measure_lowest(
    search: Search,
    method: Worldlines | None,
    runner: Runner,
    observables: Observables | None = None,
    is_pure: bool = False,
) -> tuple[MatrixSignal, World] | None:
    """The signal of the two lowest levels.

    Args:
        method: None if the user chose none. Nothing is then run, unless world lines are the faster.
        is_pure: Whether the run is for a response. World lines are the faster for any pure
            estimate, because a projector's guide then takes none of the noise away.
    """
    n, begun = (
        search.hamiltonian.num_qubits,
        runner.folder and stored_method(as_path(runner.folder)),
    )
    seconds = default_seconds(n) * max(n / LARGE, 1)
    is_open = method is None and not begun
    try:
        if method is None and begun not in (None, METHOD):
            return None
        graphs = _graphs_for(search)
        is_pure |= bool(observables) and search.levels == 1
        if is_open and not is_pure and widest_gap(graphs, search.levels) < least_gap(graphs):
            return None
        symmetries, names = symmetries_of(search, graphs)
        values = observables and ClusterValues(graphs, list(symmetries.permutations), observables)
        if is_open and values and np.isnan(values.constants).any():
            return None
        is_uniform = not orbits(symmetries.permutations, n).any()
        longest = (
            max(runner.target.max_time or 0, seconds) / FEWEST_SWEEPS * (1 if is_open else PATIENCE)
        )
        plan = None if begun else first_plan(graphs, is_uniform, longest, method and method.beta)
        if is_open and plan and not is_pure and plan.gap > widest_gap(graphs, search.levels):
            return None
    except NotApplicableError:
        if is_open:
            return None
        raise
    if is_open:
        progress.say("Monte Carlo takes world lines, which are forecast to be faster here.")
    labels, seconds = level_labels(graphs, symmetries, names), seconds * runner.target.effort
    norms = observables and observables.norms
    judge, precision = runner.judge, runner.target.precision
    runner = replace(runner, judge=lambda s: _verdict(judge(s), s, norms, precision))
    with runner.started(
        Settings(search.fingerprint, METHOD, BINS, beta=method and method.beta)
    ) as run:
        if run.checkpoint.world is None:
            plan = plan or first_plan(graphs, is_uniform, longest, method and method.beta)
            each = Estimates(graphs, plan, search.levels, values).sweep_seconds
            allowed = min(run.target.max_time or seconds, (run.target.count or math.inf) * each)
            run.checkpoint.world = lengthened(plan, each, allowed)
            run.checkpoint.save()
        sampler = Estimates(graphs, plan := run.checkpoint.world, search.levels, values)
        each = sampler.sweep_seconds * (plan.settling + plan.sweeps)
        most = max(int(seconds / each), 2 * FEW_ESTIMATES)
        job = Job(
            sampler,
            lambda tally: _signal(search, labels, sampler, tally),
            plan.sweeps,
            each,
            least=min(most, BINS),
            most=most,
            precision=1.0,
            fewest=FEW_ESTIMATES,
        )
        signal = collected(job, run)
    return signal, World(search, graphs, plan, seconds, signal.found)


def _graphs_for(search: Search) -> Graphs:
    if search.levels > 2 or search.periods or search.sector or search.states:
        raise NotApplicableError(
            "World lines find the ground level and the gap of all of H. For more levels, a sector, "
            'a dispersion or your own states, use method="population".'
        )
    return graphs_of(search.hamiltonian)


def _verdict(
    verdict: Verdict, signal: _WithValues, norms: np.ndarray | None, precision: float | None
) -> Verdict:
    """With the errors of the values too. With no precision, each error is in units of its aim."""
    errors = np.zeros(1) if signal.found is None else np.nan_to_num(signal.found.errors[0])
    if verdict.error is None or len(verdict.poles) < (signal.scope.levels or 0):
        return replace(verdict, error=None)
    if precision:
        return replace(verdict, error=max(verdict.error, errors.max()))
    relative = 0.0 if norms is None else np.max(errors / norms.clip(1e-300)) / DEFAULT_VALUES
    of_gap = (
        verdict.gap_error / np.ptp(verdict.poles) / DEFAULT_PRECISION if verdict.gap_error else 0
    )
    return replace(verdict, error=max(relative, of_gap) or math.inf)


def _signal(search: Search, labels: list, sampler: Estimates, tally: Tally) -> _WithValues:
    """A block for the ground level, with the correlator of 1; and one for the modes."""
    plan, (energies, correlators, readings) = sampler.plan, sampler.split(tally)
    samples = block_diagonal([np.ones((*correlators.shape[:2], 1, 1)), correlators])
    blocks = [Block(size, own) for size, own in zip((1, correlators.shape[2]), labels, strict=True)]
    thermal = Thermal(
        plan.beta, energies + search.hamiltonian.constant, plan.gap, sampler.graphs.num_qubits
    )
    found = None
    if values := sampler.values:
        mean, deviations = readings.mean(axis=0), readings - readings.mean(axis=0)
        variances = sum((values.weights @ row) ** 2 for row in deviations) / (
            len(readings) ** 2 - len(readings)
        )
        bias = thermal.excited(plan.gap) * abs(values.weights).sum(axis=1) / thermal.states
        both = np.full((2, search.levels, values.constants.size), np.nan)
        both[:, 0] = (
            values.weights @ mean + values.constants,
            np.hypot(np.sqrt(variances), bias) + 0 * values.constants,
        )
        found = Values(*both)
    return _WithValues(
        "imaginary",
        plan.times,
        samples.mean(axis=0),
        samples=samples,
        blocks=tuple(blocks[: search.levels]),
        scope=Scope(search.levels, search.has_spin),
        record=search.record() | {"beta": plan.beta, "cost": {"graphs": tally.work}},
        origin=Origin(search.fingerprint, "montecarlo", METHOD),
        warnings=few_estimates(tally.count),
        thermal=thermal,
        found=found,
    )
