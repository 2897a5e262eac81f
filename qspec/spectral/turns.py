"""The lines of a local response.

Its signal has each line twice: at ω, and with a negative weight at -ω. Where the two are equally
strong, that is an imaginary part alone. The lines of the best variant are refined in each other
one, and are then taken to a step, a noise, an excess energy and an angle of zero.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qspec.core.blas import single_threaded
from qspec.core.conditions import Noise
from qspec.core.lines import Lines
from qspec.core.multiplets import AGREEMENT
from qspec.core.poles import Poles
from qspec.core.turn_signal import TurnSignal
from qspec.spectral.blocks import BlockSignal
from qspec.spectral.chances import BEYOND_DOUBT
from qspec.spectral.components import component_of
from qspec.spectral.data import data_of
from qspec.spectral.extrapolation import LEAST_AMPLIFICATION, NOISE_REMAINDER, richardson
from qspec.spectral.model import DAMPING
from qspec.spectral.refinement import Fit, fit_weights
from qspec.spectral.selection import Selection
from qspec.spectral.stages import fit_in_stages

ROUNDING = 1e-9
STRONG = 0.25
"""The least share of all weight in a reported line. Fainter ones are fitted, but may be noise."""
APART = 1.5 * math.pi
"""Lines closer than this, in units of one over the last time, are read as one."""
STEP_REMAINDER, STATE_REMAINDER, ANGLE_REMAINDER = 0.2, 1.0, 0.3
"""The share that may be wrong of each correction: for Trotter step, ground state and angle."""
WIDEST = 0.25
"""A line whose error is more than this share of its gap is no line."""
SLOW = math.pi / 2
"""Below this gap times the last time, sin ωt has not turned, and does not tell w from ω."""
NO_LINE = (
    "Where no line is given, the response is faint, or a continuum, or too slow for this record."
)


def turn_response(signal: TurnSignal) -> tuple[list[Lines], tuple[str, ...]]:
    """Fit a local response. Return its spectral lines at each momentum, and any warnings.

    Gaps are extrapolated to remove the errors of the circuits, such as Trotter error and noise. The
    lines' weights are NaN if the signal is from a noisy device. `Lines.total` is always NaN.
    """
    solver, remainders = _equations(signal)
    stars = []
    for star in range(signal.values.shape[2]):
        with single_threaded(), np.errstate(all="ignore"):
            fits = _fits(signal, star)
            rows = [_line(signal, fits, group, solver, remainders) for group in _strong(fits[0])]
        rows = [row for row in rows if _is_line(*row)]
        stars.append(Lines.of(math.nan, math.nan, rows + _slow_line(signal, star, fits[0], rows)))
    each = zip(signal.stars, signal.momenta, strict=True)
    lines = [replace(stars[star], momentum=momentum) for star, momentum in each]
    return lines, signal.warnings + (NO_LINE,) * (not all(map(len, lines)))


def _is_line(gap: float, gap_error: float, weight: float, weight_error: float, _: float) -> bool:
    """Whether the gap is known, and the weight too is above its error if there is one."""
    return gap_error < WIDEST * gap and (math.isnan(weight) or weight_error < weight)


def _slow_line(
    signal: TurnSignal, star: int, fit: Fit, rows: list[tuple[float, ...]]
) -> list[tuple[float, ...]]:
    """The line of a close doublet, if the lines that were fitted lack most of the total weight.

    The signal w sin ωt shows every line but those with almost no gap, so the rest must lie there.
    """
    largest_gap = SLOW / fit.data.span
    if not signal.totals or any(gap < largest_gap for gap, *_ in rows):
        return []
    totals = [own[star] for own in signal.totals]
    seen = float(np.abs(fit.weights[fit.rates > SLOW]).sum())
    # A line of about this weight may hide in the noise.
    unseen = float(signal.errors[0, :, star].max())
    if totals[-1] <= max(2 * seen, BEYOND_DOUBT**2 * unseen):
        return []
    weight_error = math.hypot(seen, unseen, float(np.ptp(totals)))
    return [(0.0, largest_gap / 2, totals[-1] - seen, weight_error, largest_gap / 2)]


def _equations(signal: TurnSignal) -> tuple[np.ndarray, np.ndarray]:
    """Richardson's solver and remainders, with each fault relative to its size in variant 0."""
    variants, order = signal.variants, max(signal.evolution.order, 2)
    faults = [
        (
            [one.step**order for one in variants],
            STEP_REMAINDER if signal.evolution.order > 1 else 1,
        ),
        ([one.excess for one in variants], STATE_REMAINDER),
        ([one.angle**2 for one in variants], ANGLE_REMAINDER),
    ]
    unfolded = [
        one for one in variants if one == replace(variants[-1], fold=1, exposure=one.exposure)
    ]
    if variants[-1].exposure > LEAST_AMPLIFICATION * unfolded[0].exposure:
        faults.append(([one.exposure for one in variants], NOISE_REMAINDER))
    faults = [(sizes, share) for sizes, share in faults if np.ptp(sizes)]
    solver = richardson([np.divide(sizes, sizes[0]) for sizes, _ in faults], len(variants))
    return solver, np.array([0, *(share for _, share in faults)])


def _fits(signal: TurnSignal, star: int) -> list[Fit]:
    """The fit of one star of momenta in each variant, all with the lines that the first shows."""
    first, *others = (_block(signal, variant, star) for variant in range(len(signal.variants)))
    selection, best = fit_in_stages(first)[-1]
    datas = list(map(data_of, others))
    while True:
        twins = [selection.refined(fit_weights(data, best.model, best.states)) for data in datas]
        if len(best) < 2 or all(_has_same_lines(best, twin) for twin in twins):
            return [best, *twins]
        # The faintest line is then too faint to be followed through the variants.
        fewer = best.states.without(int(best.significances.argmin()))
        best = selection.refined(best.with_states(fewer))


def _has_same_lines(best: Fit, twin: Fit) -> bool:
    is_near = np.abs(twin.rates - best.rates) < APART
    return bool(np.all(is_near & (twin.weights * best.weights > 0)))


def _block(signal: TurnSignal, variant: int, star: int) -> BlockSignal:
    values, errors = (a[variant, :, star, None, None] for a in (signal.values, signal.errors))
    block = BlockSignal(
        Poles("real", 0.0), signal.times, values, (1 + 1j) * errors, None, Noise(), None, False
    )
    if np.abs(signal.values[..., star].real).max() > ROUNDING:
        # Where q and -q differ, a rough ground state also turns the phase of both their lines.
        return replace(block, terms=frozenset({"damping", "signs", "phase"}))
    # All the noise is then in one part, in which a line and its image add up.
    halves = {"values": values / 2, "errors": (1 + 1j) * errors / math.sqrt(2)}
    return replace(block, terms=frozenset({"damping"}), part="imaginary", **halves)


def _strong(fit: Fit) -> list[np.ndarray]:
    """The states of each strong line."""
    states = np.flatnonzero((fit.rates > 0) & (fit.weights > 0))
    groups = np.split(states, np.flatnonzero(np.diff(fit.rates[states]) > APART) + 1)
    is_clear, least = Selection(fit.data).are_strong(fit), STRONG * fit.weights[states].sum()
    return [own for own in groups if is_clear[own].any() and fit.weights[own].sum() > least]


def _line(
    signal: TurnSignal,
    fits: list[Fit],
    group: np.ndarray,
    solver: np.ndarray,
    remainders: np.ndarray,
) -> tuple[float, ...]:
    """A line's extrapolated gap, its error, weight, weight's error and width, for `Lines.of`."""

    def extrapolated(values: Any, errors: Any) -> tuple[float, float, float]:
        """The extrapolated value, its statistical error, and the error that corrections leave."""
        parts = solver @ values
        return parts[0], math.hypot(*solver[0] * errors), math.hypot(*remainders * parts)

    lines, span = [component_of(fit, group) for fit in fits], fits[0].data.span
    noises = [np.linalg.norm(line.noise) for line in lines]
    rate, *errors = extrapolated([line.rate for line in lines], noises)
    # A damping that no fault explains is the width of a line that decays.
    dampings = [fit.states.table[DAMPING, 0] for fit in fits]
    noises = [np.linalg.norm(fit.responses()[2 * len(fit)]) for fit in fits]
    damping, noise, _ = extrapolated(dampings, noises)
    variance, *doubts = extrapolated(*np.transpose([(c.variance, c.variance_error) for c in lines]))
    is_band = variance > AGREEMENT * math.hypot(*doubts)
    spread = max(damping - noise, math.sqrt(variance) if is_band else 0.0)
    limit = replace(lines[0], variance=variance, variance_error=math.hypot(*doubts)).width
    gap, error, width = rate / span, math.hypot(*errors, spread) / span, max(limit, spread) / span
    if signal.is_noisy:
        return gap, error, math.nan, math.nan, width
    weight, *errors = extrapolated(*np.transpose([(c.weight, c.weight_error) for c in lines]))
    return gap, error, weight, math.hypot(*errors, weight * spread), width
