"""Taking levels to a Trotter step and a noise of zero, by Richardson's method.

A level lies at E + a step^order + b exposure. A signal may carry a twin with a longer step, and one
with more of a device's noise. Each gives one more equation, for one more of E, a and b.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from qspec.core.eigenpairs import Eigenpair, are_parallel
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.multiplets import AGREEMENT, agree
from qspec.core.signal import Signal
from qspec.spectral.block_fit import BlockFit
from qspec.spectral.chances import BEYOND_DOUBT, EVIDENT, TINY

STEP_REMAINDER = 0.1
"""The share of the correction for the step that may be wrong, if the evolution does not say."""
NOISE_REMAINDER = 0.4
"""The share of the correction for noise that may be wrong. It is a third if the shift is quadratic,
as where errors only mix levels."""
LEAST_AMPLIFICATION = 1.3
"""The least factor by which noise must be amplified to be extrapolated. Circuits with hardly any
two-qubit gates fall short of it."""
WEIGHT_CHANGE = 0.3
"""The share by which a state's weights may change with the step or noise, beyond their errors."""
BLURRING = 10.0
"""The most by which a device's repeat, with its longer step or tripled noise, multiplies the
statistical error of a level."""
UNLIKE = 1.5
"""States of two fits match if their mismatch is below this. Weights and energy each add about 1 at
most."""


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """How to combine a level's energies from several runs, to remove Trotter error and noise.

    Attributes:
        signals: The runs: the main signal, then any repeat with a longer Trotter step, then any
            repeat with more device noise.
        solver: A matrix with a column for each run. Applied to the level's energies in the runs, it
            gives the extrapolated energy, followed by each bias removed from the main signal.
        remainders: The fraction of each of those results that counts as a systematic error.
        has_noise: Whether the noise is extrapolated away, and not only the Trotter step.
    """

    signals: list[Signal | MatrixSignal]
    solver: np.ndarray
    remainders: np.ndarray
    has_noise: bool


def extrapolation_of(signal: Signal | MatrixSignal) -> Extrapolation:
    """Richardson's equations that take a signal's levels to zero Trotter step and noise.

    They use whichever the signal carries of its repeats with a longer step (`coarse`) and with more
    noise (`amplified`).
    """
    signals, shifts, remainders = [signal], [], [0.0]
    formula, ratio = signal.evolution, _step_ratio(signal)
    if formula and ratio and signal.coarse:
        signals.append(signal.coarse)
        # At first order the linear term cancels for most Hamiltonians, but not for all.
        shifts.append([1.0, *[ratio ** max(formula.order, 2)] * 2])
        remainder = STEP_REMAINDER if formula.remainder is None else formula.remainder
        remainders.append(ratio if formula.order == 1 else remainder)
    louder = getattr(signal, "amplified", None)
    least = LEAST_AMPLIFICATION * (getattr(signals[-1], "exposure", None) or math.inf)
    has_noise = bool(louder and (louder.exposure or 0) > least)
    if louder and has_noise:
        signals.append(louder)
        exposures = np.array([getattr(twin, "exposure", None) for twin in signals])
        shifts.append(list(exposures / exposures[0]))
        remainders.append(NOISE_REMAINDER)
    return Extrapolation(signals, richardson(shifts, len(signals)), np.array(remainders), has_noise)


def richardson(shifts: Sequence[Any], count: int) -> np.ndarray:
    """The matrix that extrapolates repeated measurements to zero bias, such as zero Trotter error.

    Measurement k is taken to be x + Σ_s b_s shifts[s][k], for the true value x and unknown biases
    b_s. The matrix times the vector of measurements gives (x, b_0, b_1, …).

    Args:
        shifts: shifts[s][k] is the relative strength of bias s in measurement k.
        count: The number of measurements.
    """
    return np.linalg.pinv(np.transpose([np.ones(count), *(row[:count] for row in shifts)]))


def extrapolate(plan: Extrapolation, fits: Sequence[BlockFit], span: float) -> BlockFit:
    """The fit of one block, with its energies extrapolated to zero Trotter step and noise.

    Args:
        plan: The signal, its repeats at a longer step or more noise, and how to combine them.
        fits: The block's fit in each of those signals, in the same order.
        span: The longest time T of the signal, or of its first evenly spaced stretch. Levels are
            matched between the fits with the resolution π / T in mind.
    """
    fine, pairs = fits[0], fits[0].eigenpairs
    if len(fits) == 1 or not pairs:
        return fine
    twins = [_twins(pairs, fit.eigenpairs, span, plan) for fit in fits[1:]]
    rows = {
        i: [pair, *(found[i] for found in twins)]
        for i, pair in enumerate(pairs)
        if all(i in found for found in twins)
    }
    if not rows and plan.has_noise:
        return replace(fine, eigenpairs=[])
    if not rows:
        unmeasured = (
            "The Trotter error could not be measured, because the two step sizes share no level, "
            "and is not in the error bars. Fix a smaller Trotter step size."
        )
        return fine.with_warnings(unmeasured) if any(pair.is_clear for pair in pairs) else fine
    parts = {
        i: plan.solver @ [one.energy - row[0].energy for one in row] for i, row in rows.items()
    }
    moves = np.array([part[0] for part in parts.values()])
    energies = np.array([pairs[i].energy for i in rows])
    sources = sum(fit.eigenpairs[0].noise.size for fit in fits)
    largest = max((abs(parts[i][0]) for i in rows if pairs[i].is_clear), default=0.0)
    result, leftovers = [], {}
    for i, pair in enumerate(pairs):
        if i not in rows:
            result.append(_without_twin(pair, sources, 2 * largest, span, plan, i < min(rows)))
            continue
        # The formula also mixes neighbours, by about as much as it moves them apart.
        changes = np.abs(moves - parts[i][0])
        mixing = np.minimum(changes, changes**2 / (np.abs(energies - pair.energy) + TINY)).max()
        # Noise mixes states whose energies agree, so each may have got the other's correction.
        rivals = [pairs[j].is_clear and agree(pair, pairs[j]) for j in rows]
        swapped = changes[rivals].max(initial=0.0) / 2
        leftovers[i] = math.hypot(*plan.remainders * parts[i], plan.remainders[1] * mixing, swapped)
        terms = list(zip(plan.solver[0], rows[i], strict=True))
        result.append(
            replace(
                pair,
                energy=pair.energy + float(parts[i][0]),
                step_shift=float(parts[i][1]),
                noise=np.concatenate([factor * one.noise for factor, one in terms]),
                systematic=math.hypot(leftovers[i], *(f * one.systematic for f, one in terms)),
            )
        )
    first = min(rows, key=lambda i: (not pairs[i].is_clear, i))
    details = {"trotter_correction": float(parts[first][0]), "trotter_error": leftovers[first]}
    result = _without_splits(result, math.pi / span * (plan.signals[0].kind == "real"))
    return replace(
        fine, eigenpairs=result, details=fine.details | ({} if plan.has_noise else details)
    )


def formula_warnings(signal: Signal | MatrixSignal) -> list[str]:
    """Warn if the levels are those of a fixed product formula, with the Trotter error left in."""
    formula = signal.evolution
    if signal.coarse is not None and _step_ratio(signal) is None:
        return [
            "The coarse signal was not used: to remove Trotter error, both signals need an "
            "evolution with a step size, and that of the coarse one must be larger."
        ]
    if formula is None or formula.is_exact or signal.coarse is not None:
        return []
    if formula.steps:
        return [
            f"These are the levels of the product formula with {formula.steps} steps for every "
            "time, whose signal is only roughly a sum of exponentials. Trotter error is not in the "
            "error bars; leave the steps unset to have it measured and removed."
        ]
    return [
        f"These are the levels of the product formula with step {formula.step_size:.4g}. "
        "Trotter error is not in the error bars; leave the step unset to have it measured and "
        "removed."
    ]


def _step_ratio(signal: Signal | MatrixSignal) -> float | None:
    fine, coarse = signal.evolution, signal.coarse and signal.coarse.evolution
    if fine and coarse and fine.step_size and (coarse.step_size or 0) > fine.step_size:
        return (coarse.step_size or 0) / fine.step_size
    return None


def _twins(
    own: list[Eigenpair], others: list[Eigenpair], span: float, plan: Extrapolation
) -> dict[int, Eigenpair]:
    """For each eigenpair's index, any match in another fit with about its weights and energy."""
    if not others:
        return {}
    left, right = (np.array([pair.overlaps for pair in pairs]) for pairs in (own, others))
    sizes, other_sizes = (np.sum(np.abs(rows) ** 2, axis=1) for rows in (left, right))
    squares = sizes[:, None] ** 2 + other_sizes**2
    changes = np.maximum(squares - 2 * np.abs(left.conj() @ right.T) ** 2, 0)
    moves = np.array([[b.energy - a.energy for b in others] for a in own])
    # In a large system all levels move together, perhaps by more than their spacing.
    best = int(sizes.argmax())
    if plan.has_noise:
        # Noise leaves lines that die within a step or two. They may be heavy, but are never sharp.
        best = int(np.argmin([pair.statistical for pair in own]))
    noise = np.nan_to_num([math.hypot(own[best].weight_error, b.weight_error) for b in others])
    is_alike = np.sqrt(changes[best]) < WEIGHT_CHANGE * sizes[best] + EVIDENT * noise
    if plan.has_noise:
        is_alike &= [b.statistical <= BLURRING * own[best].statistical for b in others]
    common = min(moves[best, is_alike], key=abs, default=0.0)
    # The longer step also moves a gap, by up to about three times the remainder as its share.
    gaps = np.abs([pair.energy - own[best].energy for pair in own])
    errors = np.array([[math.hypot(a.statistical, b.statistical) for b in others] for a in own])
    reach = np.maximum(
        math.pi / span, 3 * plan.remainders[1] * gaps[:, None] + BEYOND_DOUBT * errors
    )
    costs = np.minimum(changes / squares + np.abs(moves - common) / reach, UNLIKE)
    chosen = zip(*linear_sum_assignment(costs), strict=True)
    return {int(i): others[j] for i, j in chosen if costs[i, j] < UNLIKE}


def _without_twin(
    pair: Eigenpair, sources: int, shift: float, span: float, plan: Extrapolation, is_lowest: bool
) -> Eigenpair:
    """An eigenpair that another fit lacks, with a wider error.

    It may be a fluke, so it never passes for the lowest level.
    """
    if plan.signals[0].kind == "real":
        shift = max(shift, 1 / span)
    return replace(
        pair,
        noise=np.pad(pair.noise, (0, sources - pair.noise.size)),
        systematic=math.hypot(pair.systematic, shift),
        is_clear=pair.is_clear and not (is_lowest or plan.has_noise),
        is_resolved=False,
    )


def _without_splits(pairs: list[Eigenpair], cell: float) -> list[Eigenpair]:
    """Keep one of two eigenpairs of one energy and parallel overlaps: Trotter error split them."""
    kept: list[Eigenpair] = []
    for pair in sorted(pairs, key=lambda pair: (not pair.is_clear, pair.error)):
        reach = min(AGREEMENT * pair.error, cell)
        is_split = any(abs(pair.energy - b.energy) < reach and are_parallel(pair, b) for b in kept)
        if not (is_split and pair.is_resolved):
            kept.append(pair)
    return sorted(kept, key=lambda pair: pair.energy)
