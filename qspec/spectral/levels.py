"""From the eigenpairs of a signal to the levels that are reported, and to a verdict on them."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from qspec.core.eigenpairs import Eigenpair
from qspec.core.matrix_signal import MatrixSignal, block_diagonal
from qspec.core.multiplets import (
    AGREEMENT,
    agree,
    merging_warnings,
    spectrum_of,
    undecided_warnings,
)
from qspec.core.printing import with_error
from qspec.core.spectrum import Spectrum
from qspec.core.target import Verdict
from qspec.core.wanted import MomentumSector, momentum_sectors, wanted_groups
from qspec.spectral.blocks import scope_of
from qspec.spectral.chances import HINT
from qspec.spectral.doubts import find_doubts
from qspec.spectral.extrapolation import formula_warnings
from qspec.spectral.failures import Failure, find_failures
from qspec.spectral.signal_fit import SignalFit

BLUR, BLUR_OF_LOWEST = 0.12, 10
"""A search cannot place a state whose error is above both BLUR times its gap, so that it would
agree with half of the spectrum below it, and BLUR_OF_LOWEST times that of its block's lowest
state."""
STRONG, FAINT = 0.6, 0.25
"""The least weight that a level should have in its own DMRG state, and in rough states. Those show
a line from a weight of about 0.04, and one level's weight is seldom a sixth of all the others'."""
FEW_STATES = (
    "A level may have been missed: the trial states hold so little of those that were found, that "
    "another may be too faint to see. Take a larger bond dimension."
)
PER_TURN, FEWEST_DRAWN, MOST_DRAWN = 12, 300, 4000
"""The points of a drawn curve: for each cycle of its fastest wave, at least, and at most."""


def levels_of(fit: SignalFit) -> Spectrum:
    """The spectrum that is reported for a fit: its levels, warnings and goodness of fit."""
    signal, scope, (groups, failure) = fit.signal, scope_of(fit.signal), _screen_groups(fit)
    spectrum, blocks = spectrum_of(groups, scope.has_spin), fit.blocks
    curves = [group[0].curve for group in groups]
    tested: list[Any] = [block for block in blocks if block.chi2 is not None]
    tested = tested or [curve for curve in curves if curve and curve.chi2 is not None]
    chi2, dof = sum(one.chi2 for one in tested), sum(one.dof for one in tested or blocks)
    said = [warning for block in blocks for warning in block.warnings]
    said += [warning for group in groups for pair in group for warning in pair.warnings]
    undecided = _undecided_levels(fit)
    if failure:
        which = "Some levels" if scope.periods else f"Level {len(groups)} and those above it"
        outcome = f"{which} are withheld" if groups else "No level can be trusted"
        said.append(f"{outcome}: {failure.cause}")
    elif groups:
        said += _missing(fit, len(groups))
    elif not any(warning.startswith("No level") for warning in said):
        said.insert(0, f"No level can be trusted: {_why_none(fit)}")
    doubts = find_doubts(fit, groups, reported_groups(fit, 1)[len(groups) :])
    if groups and _lacks_states(fit, 1) and not failure:
        said.append(FEW_STATES)
    said += [*undecided, *doubts, *scope.doubts]
    if signal.kind == "real" and not scope.periods:
        said += merging_warnings(groups)
    models = [block.model for block in blocks if block.model]
    is_modelled = len(models) == len(blocks)
    fitted: tuple[np.ndarray, ...] = ()
    if is_modelled:
        fitted = (block_diagonal([model(signal.times) for model in models]),)
    record = {"method": "auto", **blocks[groups[0][0].block if groups else 0].details}
    if all(curves) and curves:
        record["effective_energies"] = [curve.to_dict() for curve in curves if curve]
    spectrum = replace(
        spectrum,
        warnings=tuple(dict.fromkeys([*signal.warnings, *said, *formula_warnings(signal)])),
        chi2=chi2 if tested else None,
        dof=dof,
        fitted=fitted,
        curves=_curves(fit, models) if is_modelled else None,
        record=record,
        periods=scope.periods,
        overlaps=[_overlaps(fit, group) for group in groups],
    )
    if isinstance(signal, MatrixSignal):
        return spectrum
    fitted = tuple(model[:, 0, 0] for model in spectrum.fitted)
    return replace(spectrum, fitted=fitted, multiplicities=None, labels=None)


def verdict_on(fit: SignalFit) -> Verdict:
    """Judge the fit of the signal so far, so that a run can decide whether to measure more.

    The verdict holds the error reached, whether later times would separate the levels better, and
    which blocks may still hold a wanted level.
    """
    signal, spectrum = fit.signal, levels_of(fit)
    if not isinstance(signal, MatrixSignal):
        error = float(spectrum.errors[0]) if len(spectrum) else None
        is_resolved = all(pair.is_resolved for pair in fit.clear[: 1 + (signal.kind == "real")])
        return Verdict(error, is_resolved, fit.blocks[0].poles)
    if not len(spectrum):
        needed, is_real = (True,) * len(signal.blocks), signal.kind == "real"
        return Verdict(
            None, not is_real, spectrum.energies, needed, lacks_states=_lacks_states(fit)
        )
    tops, is_dispersion = _tops(fit, spectrum), bool(signal.scope.periods)
    lowest = dict.fromkeys(range(len(signal.blocks)), fit.horizon)
    for pair in reversed(fit.clear):
        lowest[pair.block] = pair.energy - AGREEMENT * pair.error
    limits = [
        max(
            tops.get(momentum, np.inf) for momentum in momentum_sectors(block.labels, is_dispersion)
        )
        for block in signal.blocks
    ]
    needed = tuple(bool(lowest[block] <= limit) for block, limit in enumerate(limits))
    doubts = (pair.energy for pair in fit.eigenpairs if not (pair.is_clear and pair.is_resolved))
    is_decided = not _undecided_levels(fit)
    is_clear = is_decided and max(limits) <= min(doubts, default=math.inf)
    error = float(spectrum.errors.max())
    is_resolved = bool(signal.kind != "real" or is_clear)
    step_error = max(block.details.get("trotter_error", 0.0) for block in fit.blocks)
    damping = max(block.details.get("damping", 0.0) for block in fit.blocks)
    details = step_error, damping, float(np.max(np.asarray(spectrum.gap_errors)))
    return Verdict(
        error, is_resolved, spectrum.energies, needed, is_decided, *details, _lacks_states(fit)
    )


def _lacks_states(fit: SignalFit, more: int = 0) -> bool:
    """Whether the states of DMRG are too poor or too few, by what their own signal shows.

    They are if a wanted level is faint in them, since another may then be too faint to see.

    Args:
        more: In rough states, so many further levels count too. That is enough for a warning, but
            not for a second run, which takes five times the shots.
    """
    signal = fit.signal
    if not isinstance(signal, MatrixSignal) or not signal.blocks[0].expected:
        return False
    if signal.noise.device is not False:  # Noise takes weight from every line.
        return False
    is_rough = bool(signal.blocks[0].symmetries)
    groups, failure = _screen_groups(fit, more * is_rough)
    weights = [pair.weight / len(pair.members or [pair]) for group in groups for pair in group]
    is_cut_off = len(groups) < (signal.scope.levels or 0) and any(
        fit.horizon < pair.energy for pair in fit.clear
    )
    if is_rough:
        return is_cut_off or min(weights, default=1) < FAINT
    return failure is not None or min(weights, default=0) < STRONG


def reported_groups(fit: SignalFit, more: int = 0) -> list[list[Eigenpair]]:
    """The eigenpairs of each level that a fit reports, the lowest level first.

    Levels are left out from the first that is too blurred to place, or that fails a check.

    Args:
        more: How many levels to list beyond the number that the search asked for.
    """
    return _screen_groups(fit, more)[0]


def _screen_groups(fit: SignalFit, more: int = 0) -> tuple[list[list[Eigenpair]], Failure | None]:
    """The levels up to the first that is too blurred to place or fails a check; and that check."""
    scope, pairs, kept = scope_of(fit.signal), fit.clear, list[Eigenpair]()
    scope = replace(scope, levels=scope.levels and scope.levels + more)
    # A signal sees no further than this, so no other level can be further away.
    scope = replace(
        scope, reach=scope.reach or math.pi / np.diff(np.unique(fit.signal.times)).min()
    )
    if not scope.count and getattr(fit.signal, "slopes", None) is None:
        return wanted_groups(pairs, scope), None
    lowest, is_dispersion = min((pair.energy for pair in pairs), default=0.0), bool(scope.periods)
    ends: dict[MomentumSector, float] = defaultdict(lambda: fit.horizon)
    for block in range(len(fit.blocks)):
        own = [pair for pair in pairs if pair.block == block]
        for pair in own:
            if pair.error > max(BLUR * (pair.energy - lowest), BLUR_OF_LOWEST * own[0].error):
                last = kept[-1].energy if pair is not own[0] else -math.inf
                for momentum in momentum_sectors(pair.labels, is_dispersion):
                    ends[momentum] = min(ends[momentum], max(pair.energy, last))
                break
            kept.append(pair)

    def is_placed(pair: Eigenpair) -> bool:
        return all(pair.energy <= ends[one] for one in momentum_sectors(pair.labels, is_dispersion))

    groups = wanted_groups(kept, scope)
    if not groups or not is_placed(groups[0][0]):
        return [], None
    top = groups[0][0].energy + (math.inf if scope.widest_gap is None else scope.widest_gap)
    groups = [group for group in groups if is_placed(group[0]) and group[0].energy <= top]
    failures = find_failures(fit, kept, groups[0])
    causes = [next((one for one in failures if one.withholds(g[0], fit)), None) for g in groups]
    first = next((index for index, cause in enumerate(causes) if cause), None)
    if first is None:
        return groups, None
    if first and is_dispersion:
        return [g for g, cause in zip(groups, causes, strict=True) if not cause], causes[first]
    return groups[:first], causes[first]


def _why_none(fit: SignalFit) -> str:
    """The reason why a fit that broke no theorem has no level."""
    signal = fit.signal
    if fit.clear:
        lowest = min(fit.clear, key=lambda pair: pair.energy)
        found = f"the lowest line is at {with_error(lowest.energy, lowest.error)}"
        if fit.horizon == -math.inf:
            return (
                f"{found}, but a symmetry block shows none, and may hold a lower. Take more data."
            )
        if lowest.energy > fit.horizon:
            return f"{found}, but the trial states cannot rule out a lower. Take more of them."
        return f"{found}, but another is too blurred to tell which is lower. Take later times."
    is_late, ratio = signal.times != 0, 0.0
    if signal.errors is not None and signal.errors[is_late].any():
        values, errors = signal.values[is_late], signal.errors[is_late]
        ratio = float(np.linalg.norm(values) / np.linalg.norm(errors))
    if ratio > HINT:
        return (
            f"the signal is {ratio:.2g} times its noise, but no line stands out at these "
            f"{signal.times.size} times. It may hold more levels than they can part. Take more "
            "times, or a state with fewer levels."
        )
    return (
        "the signal is lost in its noise. Take more shots or samples, shorter circuits, or a state "
        "with more weight on the low levels."
    )


def _curves(fit: SignalFit, models: list[Callable]) -> tuple[np.ndarray, np.ndarray] | None:
    """Close times, and the fitted diagonal at them. None if it oscillates too fast to be drawn."""
    times, poles = fit.signal.times, np.concatenate([block.poles for block in fit.blocks])
    turns = np.ptp(times) * np.ptp(poles) / (2 * math.pi) if poles.size else 0.0
    count = max(PER_TURN * turns if fit.signal.kind == "real" else 0, FEWEST_DRAWN)
    if count > MOST_DRAWN:
        return None
    places = np.linspace(0, 1, int(count)) ** (1 if fit.signal.kind == "real" else 2)
    times = times.min() + np.ptp(times) * places
    return times, np.hstack([model(times).diagonal(0, 1, 2) for model in models])


def _overlaps(fit: SignalFit, group: list[Eigenpair]) -> np.ndarray:
    """A row for each fitted state of a level, with a column for each trial state of the signal."""
    parts = fit.signal.parts if isinstance(fit.signal, MatrixSignal) else [slice(0, 1)]
    states = [state for pair in group for state in pair.members or [pair]]
    rows = np.zeros((len(states), parts[-1].stop), complex)
    for row, state in zip(rows, states, strict=True):
        row[parts[state.block]][: state.overlaps.size] = state.overlaps
    return rows


def _undecided_levels(fit: SignalFit) -> list[str]:
    """Warn of two levels that may be one. The next level counts too, as it may join the last."""
    return [] if scope_of(fit.signal).periods else undecided_warnings(reported_groups(fit, 1))


def _missing(fit: SignalFit, found: int) -> list[str]:
    scope = scope_of(fit.signal)
    if not scope.count or found >= scope.count:
        return []
    if scope.periods:
        return [
            f"A level was found at only {found - 1} of the {scope.count - 1} momenta. The others "
            "are not in the trial states, or need more data."
        ]
    if scope.widest_gap is not None:
        return [
            "H has more low valleys than one guide can hold, as in a band of domain walls. So no "
            f"level is reported more than {scope.widest_gap:.3g} above the lowest."
        ]
    levels = f"{found} distinct levels were" if found > 1 else "one level was"
    return [
        f"Only {levels} found. There may be no more, or the others are not in the trial states, "
        "or more data would place them."
    ]


def _tops(fit: SignalFit, spectrum: Spectrum) -> dict[MomentumSector, float]:
    """The highest that the last wanted level may lie, in each momentum sector that has it."""
    scope = scope_of(fit.signal)
    if scope.periods:
        momenta = [tuple(label["momentum"]) for label in spectrum.labels or ()]
        tops = spectrum.energies + AGREEMENT * spectrum.errors
        return dict(zip(momenta[1:], tops[1:], strict=True))
    # Neighbours that agree may turn out to be one level, and so count once.
    firsts = [group[0] for group in reported_groups(fit, len(fit.clear))]
    counts = np.cumsum([True, *(not agree(a, b) for a, b in pairwise(firsts))])
    if counts[-1] < (scope.levels or 0):
        return {}
    last = firsts[int(np.sum(counts <= (scope.levels or np.inf))) - 1]
    return {(): last.energy + AGREEMENT * last.error}
