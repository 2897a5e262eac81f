"""The eigenpairs of a whole signal: each block is fitted at each step and noise, and extrapolated.

A search in real time takes only the energies below a cut, which rises until the wanted levels lie
clearly under it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qspec.core import checks
from qspec.core.blas import single_threaded
from qspec.core.eigenpairs import Eigenpair
from qspec.core.errors import InputError
from qspec.core.matrix_signal import Block, MatrixSignal, Scope
from qspec.core.multiplets import AGREEMENT
from qspec.core.signal import Signal
from qspec.core.wanted import wanted_groups
from qspec.spectral.aliasing import window_of
from qspec.spectral.band_filter import LONGEST_RUN, BandFilter, runs_of
from qspec.spectral.block_fit import BlockFit
from qspec.spectral.blocks import BlockSignal, blocks_of, scope_of
from qspec.spectral.decaying import decaying_eigenpairs
from qspec.spectral.extrapolation import extrapolate, extrapolation_of
from qspec.spectral.identity import identify_eigenpairs, untested_from
from qspec.spectral.oscillating import oscillating_eigenpairs
from qspec.spectral.plateaus import plateau_eigenpairs
from qspec.spectral.refinement import Fit
from qspec.spectral.stages import fit_in_stages
from qspec.spectral.starts import clear_ranks, subspace_energies
from qspec.spectral.thermal import above_ground, slowest_mixture

BYTES_PER_POINT = 2e4
"""The memory that the scan for peaks was measured to need for each time of a signal."""
CUT_STEP = 3.0
"""The step, in units of π / T, of the energy above which levels are filtered out. The first cut is
two steps above the lowest pole. It rises by one, or by half of its height."""


@dataclass(frozen=True, eq=False)
class SignalFit:
    """A signal, with the eigenpairs that were fitted in each of its symmetry blocks.

    Attributes:
        horizon: Above this energy the fit may have missed levels, for example because they were
            filtered out of the signal. It is infinite if there is no such limit.
    """

    signal: Signal | MatrixSignal
    blocks: Sequence[BlockFit]
    horizon: float = math.inf

    @cached_property
    def eigenpairs(self) -> list[Eigenpair]:
        """The eigenpairs of all blocks, labelled, with `noise` over one common list of sources."""
        signal, pairs = self.signal, []
        blocks = signal.blocks if isinstance(signal, MatrixSignal) else [Block(1)]
        # The blocks share the noise of the samples, if there are any. The rest is their own.
        samples = getattr(signal, "samples", None)
        shared = 0 if samples is None else len(samples)
        sizes = [max((p.noise.size for p in fit.eigenpairs), default=0) for fit in self.blocks]
        starts = shared + np.cumsum([0, *np.maximum(np.array(sizes) - shared, 0)])
        for index, fit in enumerate(self.blocks):
            for pair in fit.eigenpairs:
                noise, (common, own) = np.zeros(starts[-1]), np.split(pair.noise, [shared])
                noise[: common.size], noise[starts[index] :][: own.size] = common, own
                # Adding the shift rounds the energy, which matters for a noiseless signal.
                systematic = math.hypot(pair.systematic, 4 * np.spacing(abs(pair.energy)))
                labels = pair.labels if blocks[index].symmetries else blocks[index].labels
                named = replace(pair, labels=labels, block=index)
                pairs.append(replace(named, noise=noise, systematic=systematic))
        return pairs

    @property
    def clear(self) -> list[Eigenpair]:
        """The eigenpairs that stand out of the noise enough to be reported."""
        return [pair for pair in self.eigenpairs if pair.is_clear]


def fit_signal(signal: Signal | MatrixSignal, period: float | None = None) -> SignalFit:
    """Fit each block of a signal, and extrapolate to a Trotter step and a noise of zero.

    Args:
        period: The signal's period in imaginary time, which is β for a thermal correlator. It is
            infinite if the signal only decays, and None if that is not known.
    """
    if np.unique(signal.times).size < 2:
        raise InputError("A fit needs a signal with at least two different times.")
    if signal.kind == "real":
        require_room_to_fit(signal.times.size)
    with single_threaded(), np.errstate(all="ignore"):
        if signal.kind == "real":
            return _fit_real_time(signal)
        return _fit_decaying(signal, period)


def _fit_decaying(signal: Signal | MatrixSignal, period: float | None) -> SignalFit:
    plan, scope, span = extrapolation_of(signal), scope_of(signal), np.abs(signal.times).max()

    def fit_block(block: BlockSignal) -> BlockFit:
        if block.hamiltonian is None:
            return decaying_eigenpairs(block)
        return plateau_eigenpairs(block, scope.unseen, scope.count)

    twins = [blocks_of(twin, period) for twin in plan.signals]
    if isinstance(signal, MatrixSignal) and signal.thermal and signal.thermal.energies.size:
        fits = [fit_block(slowest_mixture(block)) for block in twins[0][1:]]
        return SignalFit(signal, above_ground(fits, signal.thermal))
    fits = [extrapolate(plan, list(map(fit_block, own)), span) for own in zip(*twins, strict=True)]
    return SignalFit(signal, fits, _horizon(scope, fits))


def _fit_real_time(signal: Signal | MatrixSignal) -> SignalFit:
    plan, scope, runs = extrapolation_of(signal), scope_of(signal), runs_of(signal.times)
    twins = [blocks_of(twin) for twin in plan.signals]
    span = float(np.abs(signal.times[runs[0] if runs else slice(None)]).max())
    starts: dict[BlockSignal, Fit] = {}

    def fit_block(block: BlockSignal, band_filter: BandFilter | None) -> BlockFit:
        stages = fit_in_stages(block, band_filter, starts.get(block))
        starts[block] = stages[0][1]
        return oscillating_eigenpairs(*stages[-1])

    for band_filter, horizon in _cuts(twins[0], scope, runs, span):
        fits = [
            extrapolate(plan, [fit_block(twin, band_filter) for twin in own], span)
            for own in zip(*twins, strict=True)
        ]
        if isinstance(signal, MatrixSignal):
            fits = identify_eigenpairs(signal, fits, math.pi / span)
        fit = SignalFit(signal, fits, signal.shift + horizon)
        if band_filter is None or _is_enough(fit, scope):
            break
    if scope.is_one_each:
        return replace(fit, horizon=_horizon(scope, fits))
    return replace(fit, horizon=min(fit.horizon, untested_from(signal, fits)))


def _horizon(scope: Scope, fits: list[BlockFit]) -> float:
    """The energy up to which all levels are seen: -∞ if a block of a search shows none, else ∞."""
    is_blind = scope.levels is not None and not all(fit.eigenpairs for fit in fits)
    return -math.inf if is_blind else math.inf


def require_room_to_fit(points: float) -> None:
    """Raise an error if the fit of a real-time signal with so many times would exceed memory."""
    checks.require_memory(BYTES_PER_POINT * points, f"A fit of {points:,.0f} points", "Take fewer.")


def _cuts(
    blocks: list[BlockSignal], scope: Scope, runs: list[slice], span: float
) -> Iterator[tuple[BandFilter | None, float]]:
    """Band filters with rising cuts, each with the energy up to which it sees; and then None."""
    first, reach, step = blocks[0], scope.reach, CUT_STEP * math.pi / span
    is_short = runs and max(run.stop - run.start for run in runs) <= LONGEST_RUN
    # Noise makes the lines wide, and they would then leak through the filter.
    is_plain = first.errors is not None and first.noise.device is False
    if scope.levels and reach and is_short and is_plain and reach < window_of(first):
        lowest = max(min(map(_lowest_pole, blocks)), -reach)
        # What leaks through the filter must be less than one standard deviation.
        leak = 1 / (1 + max(_signal_to_noise(block) for block in blocks))
        cut = lowest + 2 * step
        while cut < reach - step:
            band_filter = BandFilter.against(
                first.times, runs, lowest - 2 * step, (cut, reach), leak
            )
            yield band_filter, band_filter.horizon(-reach, cut)
            cut += max(step, (cut - lowest) / 2)
    yield None, math.inf


def _lowest_pole(block: BlockSignal) -> float:
    """The lowest energy that ESPRIT finds in a block, or else in its trace.

    A large block's Hankel matrix may hold too few times to show a pole. The trace's holds all.
    """
    source = block if any(clear_ranks(block, True)) else block.trace()
    poles = subspace_energies(source, max(clear_ranks(source, True), default=0), True)
    return float(poles.real.min(initial=math.inf))


def _signal_to_noise(block: BlockSignal) -> float:
    """The squared norm of a block's values, each in units of its entry's median error."""
    assert block.errors is not None
    typical = np.median(np.abs(block.errors), axis=0)
    return float(np.sum(np.abs(block.values / np.where(typical > 0, typical, np.inf)) ** 2))


def _is_enough(fit: SignalFit, scope: Scope) -> bool:
    """Whether looking higher could add nothing to the list of levels."""
    seen = [pair for pair in fit.clear if pair.energy < fit.horizon]
    groups = wanted_groups(seen, replace(scope, is_ground_single=False))
    if len(groups) != scope.count:
        return False
    return groups[-1][0].energy + AGREEMENT * groups[-1][0].error < fit.horizon
