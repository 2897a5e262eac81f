"""The eigenpairs of a whole signal: each block is fitted in each twin, and then extrapolated.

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
from qspec.core.matrix_signal import MatrixSignal, Scope
from qspec.core.multiplets import AGREEMENT
from qspec.core.signal import Signal
from qspec.core.wanted import wanted_groups
from qspec.spectral.aliasing import window_of
from qspec.spectral.band_filter import LONGEST_RUN, BandFilter, runs_of
from qspec.spectral.block_fit import BlockFit
from qspec.spectral.blocks import BlockSignal, blocks_of, scope_of
from qspec.spectral.decaying import decaying_eigenpairs
from qspec.spectral.extrapolation import extrapolate, extrapolation_of
from qspec.spectral.lowest_line import lowest_line
from qspec.spectral.oscillating import oscillating_eigenpairs
from qspec.spectral.plateaus import plateau_eigenpairs
from qspec.spectral.refinement import Fit
from qspec.spectral.stages import fit_in_stages
from qspec.spectral.starts import clear_ranks, subspace_energies
from qspec.spectral.strong_lines import strong_eigenpairs
from qspec.spectral.strongest import strongest_eigenpair
from qspec.spectral.thermal import thermal_fits

BYTES_PER_POINT = 2e4
"""Measured for the scan for peaks."""
CUT_STEP = 3.0
"""In cells π / T. The first cut is two such steps above the lowest pole. It rises by one, or by
half of its height."""


@dataclass(frozen=True, eq=False)
class SignalFit:
    """The fit of each block.

    Attributes:
        horizon: The energy up to which the fit could see the states of every block.
    """

    signal: Signal | MatrixSignal
    blocks: Sequence[BlockFit]
    horizon: float = math.inf

    @cached_property
    def eigenpairs(self) -> list[Eigenpair]:
        """Those of all blocks, with their labels, and with one list of the sources of noise."""
        signal, pairs = self.signal, []
        labels = [b.labels for b in signal.blocks] if isinstance(signal, MatrixSignal) else [({},)]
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
                named = replace(pair, labels=labels[index], block=index)
                pairs.append(replace(named, noise=noise, systematic=systematic))
        return pairs

    @property
    def clear(self) -> list[Eigenpair]:
        """Those that may be reported."""
        return [pair for pair in self.eigenpairs if pair.is_clear]


def fit_signal(signal: Signal | MatrixSignal, period: float | None = None) -> SignalFit:
    """Fit one signal.

    Args:
        period: As for `estimate_spectrum`.
    """
    if np.unique(signal.times).size < 2:
        raise InputError("A fit needs a signal with at least two different times.")
    if signal.kind == "real":
        require_room_to_fit(signal.times.size)
    if isinstance(signal, MatrixSignal) and signal.thermal:
        with single_threaded(), np.errstate(all="ignore"):
            return SignalFit(signal, thermal_fits(blocks_of(signal), signal.thermal))
    plan, scope = extrapolation_of(signal), scope_of(signal)
    twins = [blocks_of(twin) for twin in plan.signals]
    runs = runs_of(signal.times) if signal.kind == "real" else []
    span = float(np.abs(signal.times[runs[0] if runs else slice(None)]).max())
    starts: dict[BlockSignal, Fit] = {}

    def fit_block(
        block: BlockSignal, band_filter: BandFilter | None, cut: float | None
    ) -> BlockFit:
        if block.hamiltonian is not None and not block.oscillates:
            return plateau_eigenpairs(block, scope.unseen, scope.count)
        if scope.is_one_each and not block.oscillates:
            return lowest_line(block, math.inf)
        if not block.oscillates:
            return decaying_eigenpairs(block, period)
        if block.energies:
            return strong_eigenpairs(block)
        if scope.is_one_each:
            return strongest_eigenpair(block)
        stages = fit_in_stages(block, band_filter, cut, starts.get(block))
        starts[block] = stages[0][1]
        return oscillating_eigenpairs(*stages[-1])

    with single_threaded(), np.errstate(all="ignore"):
        for band_filter, cut, horizon in _cuts(twins[0], scope, runs, span):
            blocks = [
                extrapolate(plan, [fit_block(twin, band_filter, cut) for twin in block], span)
                for block in zip(*twins, strict=True)
            ]
            fit = SignalFit(signal, blocks, signal.shift + horizon)
            if band_filter is None or _is_enough(fit, scope):
                break
    if twins[0][0].energies:
        return replace(fit, horizon=_horizon_of_made(fit))
    # A block in which nothing can be seen might hold any level.
    sees_all = signal.kind != "real" or scope.is_one_each
    if sees_all and scope.levels is not None and not all(block.eigenpairs for block in blocks):
        return replace(fit, horizon=-math.inf)
    return fit


def require_room_to_fit(points: float) -> None:
    """Refuse a real-time signal whose scan for peaks memory cannot hold."""
    checks.require_memory(BYTES_PER_POINT * points, f"A fit of {points:,.0f} points", "Take fewer.")


def _cuts(
    blocks: list[BlockSignal], scope: Scope, runs: list[slice], span: float
) -> Iterator[tuple[BandFilter | None, float | None, float]]:
    """Each filter, with its cut and the horizon that it leaves. At last there is none."""
    first, reach, step = blocks[0], scope.reach, CUT_STEP * math.pi / span
    is_short = runs and max(run.stop - run.start for run in runs) <= LONGEST_RUN
    # Noise makes the lines wide, and they would then leak through the filter.
    is_plain = first.errors is not None and first.noise.device is False and not first.energies
    if scope.levels and reach and is_short and is_plain and reach < window_of(first):
        poles = [subspace_energies(b, max(clear_ranks(b, True), default=0), True) for b in blocks]
        lowest = max(float(np.concatenate(poles).real.min(initial=math.inf)), -reach)
        # What leaks through the filter must be less than one standard deviation.
        leak = 1 / (1 + max(_signal_to_noise(block) for block in blocks))
        cut = lowest + 2 * step
        while cut < reach - step:
            band_filter = BandFilter.against(first.times, runs, (cut, reach), leak)
            yield band_filter, cut, band_filter.horizon(-reach, cut)
            cut += max(step, (cut - lowest) / 2)
    yield None, None, math.inf


def _horizon_of_made(fit: SignalFit) -> float:
    """The list ends below the first state that has no test, or whose test shows no strong line."""
    assert isinstance(fit.signal, MatrixSignal)
    untested, lost, fall = fit.signal.scope.unsearched, math.inf, 0.0
    for block, own in zip(fit.signal.blocks, fit.blocks, strict=True):
        clear = [pair for pair in own.eigenpairs if pair.is_clear]
        shares = [np.abs(p.overlaps) ** 2 / np.sum(np.abs(p.overlaps) ** 2) for p in clear]
        for pair, share in zip(clear, shares, strict=True):
            fall = max(fall, share @ block.expected - pair.energy - AGREEMENT * pair.error)
        unseen = np.argsort(sum(shares, np.zeros(block.size)))[: block.size - len(clear)]
        lost = np.array(block.expected)[unseen].min(initial=lost)
    return min(math.inf if untested is None else untested, lost - fall)


def _signal_to_noise(block: BlockSignal) -> float:
    """The squared length of a block, in typical errors."""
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
