"""One set of levels from several signals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from qspec.core.eigenpairs import Eigenpair
from qspec.core.errors import InputError
from qspec.core.signal import Signal
from qspec.core.spectrum import Spectrum
from qspec.spectral.block_fit import BlockFit
from qspec.spectral.chances import BEYOND_DOUBT, UNLIKELY
from qspec.spectral.extrapolation import formula_warnings
from qspec.spectral.levels import levels_of
from qspec.spectral.matching import twins
from qspec.spectral.signal_fit import SignalFit, fit_signal


def joint_spectrum(signals: Sequence[Signal], period: float | None) -> Spectrum:
    """Fit one set of energy levels to several independent signals of the same H.

    Args:
        period: The inverse temperature β, if the signals are thermal and so periodic in imaginary
            time. Infinite if they are not periodic, and None if that is not known.
    """
    if len({signal.origin.hamiltonian for signal in signals} - {None}) > 1:
        raise InputError("These signals come from different Hamiltonians; fit them one by one.")
    pairs = list(combinations(signals, 2))
    if any(
        np.array_equal(a.values, b.values) and np.array_equal(a.times, b.times) for a, b in pairs
    ):
        raise InputError("The same signal is given twice, which would shrink its errors. Drop one.")
    fits, fitted = _fit_groups(signals, period)
    longest = max(float(np.abs(s.times).max()) / (s.scale or 1) for s in signals)
    block = _combine_fits(fits, 0.5 / longest) if len(fits) > 1 else fits[0].blocks[0]
    spectrum = levels_of(SignalFit(signals[0], [block]))
    warnings = [*(w for signal in signals for w in signal.warnings), *spectrum.warnings]
    warnings += [w for signal in signals for w in formula_warnings(signal)]
    if any(a.origin.seed is not None and a.origin == b.origin for a, b in pairs):
        warnings.append(
            "Two signals share a route and a seed, so their noise may be the same, and the errors "
            "too small. Give each run its own seed."
        )
    return replace(
        spectrum, warnings=tuple(dict.fromkeys(warnings)), fitted=tuple(fitted), curves=None
    )


def _fit_groups(
    signals: Sequence[Signal], period: float | None
) -> tuple[list[SignalFit], list[np.ndarray]]:
    """Fit samples of one function together. Returns the fits, and the model for each signal."""
    groups: list[list[int]] = []
    for index, signal in enumerate(signals):
        home = next((group for group in groups if _same_function(signals[group[0]], signal)), None)
        if home is None:
            groups.append([index])
        else:
            home.append(index)
    fits, fitted = [], {}
    while groups:
        group = groups.pop(0)
        whole, restore = signals[group[0]], np.arange(signals[group[0]].times.size)
        if len(group) > 1:
            whole, restore = _concatenate_signals([signals[index] for index in group])
        block = (fit := fit_signal(whole, period)).blocks[0]
        is_poor = (block.chi2 or np.inf) > 1.5 * block.dof + 20
        if len(group) > 1 and whole.origin.problem is None and is_poor:
            groups += [[index] for index in group]  # They are of different states, after all.
            continue
        fits.append(fit)
        assert block.model is not None
        ends = np.cumsum([signals[index].times.size for index in group])
        parts = np.split(block.model(whole.times)[restore, 0, 0], ends[:-1])
        for index, part in zip(group, parts, strict=True):
            own = signals[index]
            model = Signal(whole.kind, own.times, part, shift=whole.shift, scale=whole.scale)
            fitted[index] = part if own is whole else model.with_shift(own.shift).values
    return fits, [fitted[index] for index in range(len(signals))]


def _same_function(a: Signal, b: Signal) -> bool:
    """Whether two signals may be samples of one function of time, and so be fitted as one."""
    return (
        a.kind == b.kind != "polynomial"
        and a.coarse is b.coarse is None
        and (a.errors is None) == (b.errors is None)
        and (a.origin.problem, a.evolution) == (b.origin.problem, b.evolution)
        and a.noise.device == b.noise.device
        and not a.noise.device
    )


def _concatenate_signals(signals: Sequence[Signal]) -> tuple[Signal, np.ndarray]:
    """Independent signals as one, sorted by time, and the index that restores their order."""
    parts = [signal.with_shift(signals[0].shift) for signal in signals]
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times, kind="stable")
    values = np.concatenate([part.values for part in parts])[order]
    stated = [part.errors for part in parts if part.errors is not None]
    errors = np.concatenate(stated)[order] if stated else None
    covariance = None
    if any(part.covariance is not None for part in parts):
        halves = 2 if parts[0].kind == "real" else 1
        blocks, rows, start = [], [], 0
        for part, sigma in zip(parts, stated, strict=True):
            diagonal = np.diag(np.concatenate([sigma.real, sigma.imag][:halves]) ** 2)
            blocks.append(diagonal if part.covariance is None else part.covariance)
            rows.append(start + np.arange(len(diagonal)).reshape(halves, -1))
            start += len(diagonal)
        index = np.hstack(rows)[:, order].ravel()
        covariance = block_diag(*blocks)[np.ix_(index, index)]
    # Each block of the covariance was estimated on its own.
    counts = [part.noise.replicas for part in parts]
    noise = replace(parts[0].noise, replicas=sum(filter(None, counts)) if all(counts) else None)
    whole = replace(
        parts[0], times=times[order], values=values, errors=errors, covariance=covariance
    )
    return replace(whole, noise=noise), np.argsort(order)


def _combine_fits(fits: Sequence[SignalFit], resolution: float) -> BlockFit:
    """The energies that explain the fits of several signals best, by generalised least squares.

    Each fit keeps its own weights and unreported poles, and enters with the full covariance of
    its levels. For Gaussian errors that equals one fit to all the data with shared energies.

    Args:
        resolution: Levels of different fits that are nearer than this are taken to be the same.
    """
    blocks, pairs = [fit.blocks[0] for fit in fits], [pair for fit in fits for pair in fit.clear]
    warnings = tuple(warning for block in blocks for warning in block.warnings)
    if not pairs:
        return replace(blocks[0], warnings=warnings)
    owners, centres = _common_levels(fits, resolution)
    design = np.eye(centres.size)[owners]
    offsets = np.array([pair.energy for pair in pairs]) - centres[owners]
    noise = block_diag(*([pair.noise for pair in fit.clear] for fit in fits if fit.clear))
    systematic = np.diag([pair.systematic for pair in pairs])
    stacked = noise @ noise.T + systematic**2
    # The two small numbers keep exact levels, and fully correlated ones, from being singular.
    sigma = np.sqrt(np.diag(stacked)) + 1e-150
    correlation = stacked / sigma / sigma[:, None] + 1e-10 * np.eye(sigma.size)
    whitener = np.linalg.inv(np.linalg.cholesky(correlation)) / sigma
    units = np.where(design, sigma[:, None], np.inf).min(axis=0)
    solver = units[:, None] * np.linalg.pinv(whitener @ design * units) @ whitener
    moves, shared, factor = solver @ offsets, len(pairs) - centres.size, 1.0
    tension = float(np.sum((whitener @ (offsets - design @ moves)) ** 2))
    if shared and chdtrc(shared, tension) < UNLIKELY:
        factor = math.sqrt(tension / shared)
        warnings += (
            "The signals disagree about their common levels, so the errors were widened "
            f"{factor:.2g} times. Fit them one by one to see which is off.",
        )
    weight_errors = np.array([pair.weight_error for pair in pairs])
    best = np.where(design, weight_errors[:, None], np.inf).argmin(axis=0)
    levels = [
        replace(
            pairs[best[level]],
            energy=float(centres[level] + moves[level]),
            noise=factor * solver[level] @ noise,
            systematic=factor * float(np.linalg.norm(solver[level] @ systematic)),
            curve=None,
        )
        for level in np.argsort(centres + moves)
    ]
    chi2 = [block.chi2 for block in blocks if block.chi2 is not None]
    return BlockFit(
        levels,
        centres + moves,
        None,
        sum(chi2) + tension if len(chi2) == len(fits) else None,
        sum(block.dof for block in blocks) + shared,
        tuple(warning for warning in warnings if not warning.startswith("No level")),
    )


def _common_levels(fits: Sequence[SignalFit], resolution: float) -> tuple[list[int], np.ndarray]:
    """Which level each eigenpair is, and a first energy for each level."""
    firsts: list[Eigenpair] = []
    owners = []
    for fit in fits:
        own, known = (
            np.array([[pair.energy, pair.error] for pair in pairs]).reshape(-1, 2).T
            for pairs in (fit.clear, firsts)
        )
        noise = BEYOND_DOUBT * np.hypot(own[1][:, None], known[1])
        found = twins(np.abs(own[0][:, None] - known[0]), np.maximum(resolution, noise))
        for row, pair in enumerate(fit.clear):
            owners.append(found.get(row, len(firsts)))
            if row not in found:
                firsts.append(pair)
    return owners, np.array([pair.energy for pair in firsts])
