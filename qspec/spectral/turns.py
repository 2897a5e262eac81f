"""The lines of a local response.

A record is a few periods long, so only strong lines that stand well apart can be told. Each is
fitted in every variant with its mirror image at -ω, and is then taken to a step, a noise, an excess
energy and an angle of zero.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qspec.core.conditions import Noise
from qspec.core.lines import Lines
from qspec.core.multiplets import AGREEMENT
from qspec.core.poles import Poles
from qspec.core.turn_signal import TurnSignal
from qspec.spectral.blocks import BlockSignal
from qspec.spectral.data import Data, data_of
from qspec.spectral.extrapolation import LEAST_AMPLIFICATION, NOISE_REMAINDER, richardson
from qspec.spectral.model import DAMPING, Model, States
from qspec.spectral.refinement import Fit, fit_weights
from qspec.spectral.selection import Selection

TERMS, ROUNDING = frozenset({"signs", "damping"}), 1e-9
MOST_LINES, STRONG = 3, 0.25
"""Fainter lines than this share of all are fitted, but noise draws such lines too."""
APART = 1.5 * math.pi
"""Closer lines, in units of one over the last time, are one line."""
STEP_REMAINDER, STATE_REMAINDER, ANGLE_REMAINDER = 0.2, 1.0, 0.3
"""The share of each correction that may be wrong."""
WIDEST = 0.25
"""A line whose error is more than this share of its gap is no line."""
NO_LINE = (
    "Where no line is given, the response is faint, or a continuum, or too slow for this record."
)


def turn_response(signal: TurnSignal) -> tuple[list[Lines], tuple[str, ...]]:
    """The lines at each momentum, and warnings. It has no totals, and under noise no weights."""
    solver, remainders = _equations(signal)
    stars = []
    for star in range(signal.values.shape[2]):
        fits = _fits(signal, star)
        rows = [_line(signal, fits, state, solver, remainders) for state in _strong(fits)]
        stars.append(Lines.of(math.nan, math.nan, [r for r in rows if r[1] < WIDEST * r[0]]))
    each = zip(signal.stars, signal.momenta, strict=True)
    lines = [replace(stars[star], momentum=momentum) for star, momentum in each]
    return lines, signal.warnings + (NO_LINE,) * (not all(map(len, lines)))


def _equations(signal: TurnSignal) -> tuple[np.ndarray, np.ndarray]:
    """As in `Extrapolation`. Each fault is counted in units of its size in the first variant."""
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
    """One for each variant, all with the lines that the first shows."""
    selections = []
    for values, errors in zip(signal.values[..., star], signal.errors[..., star], strict=True):
        arrays = values[:, None, None], (1 + 1j) * errors[:, None, None]
        block = BlockSignal(Poles("real", 0.0), signal.times, *arrays, None, Noise(), None, False)
        data = data_of(block)
        selections.append(Selection(data, (-_edge(data), _edge(data))))
    # Where q and -q differ, a rough ground state also turns the phase of both their lines.
    has_phase = np.abs(signal.values[..., star].real).max() > ROUNDING
    model = Model(TERMS | {"phase"} if has_phase else TERMS)
    grown = [fit_weights(selections[0].data, model, States.none(selections[0].data))]
    while len(grown) <= MOST_LINES and grown[-1].dof > 8:
        grown.append(_with_a_line(selections[0], grown[-1]))
    for best in sorted(grown, key=selections[0].score):
        if not len(best):
            break
        if _is_sound(best):
            twins = [
                own.refined(fit_weights(own.data, model, best.states)) for own in selections[1:]
            ]
            if all(map(_is_sound, twins)):
                return [best, *twins]
    return grown[:1]


def _edge(data: Data) -> float:
    """The highest rate that the times can tell from its aliases."""
    return math.pi / float(np.diff(data.times, prepend=0).min())


def _with_a_line(selection: Selection, fit: Fit) -> Fit:
    """Refined from the frequency at which a line and its image take most of the residual."""
    data = selection.data
    rates = np.arange(APART / 4, selection.window[1], 0.25)
    damping = min(fit.states.table[DAMPING, 0], 2.0) if len(fit) else 0.5
    curves = np.exp(np.outer(data.times, -1j * rates - damping))
    columns = data.whitening(data.rows(curves - curves.conj())[:, None])
    gains = fit.residual @ columns / np.linalg.norm(columns, axis=0)
    gains[np.abs(rates[:, None] - fit.rates).min(axis=1, initial=APART) < APART] = -np.inf
    states = fit.states.plus(rates[gains.argmax()] * np.array([-1, 1]), np.ones((1, 2)))
    return selection.refined(fit.with_states(states.with_row(DAMPING, damping)))


def _is_sound(fit: Fit) -> bool:
    """Whether its lines are apart and are no aliases, and half are images, of negative weight."""
    above = fit.rates > 0
    gaps = np.diff(fit.rates)[above[1:] == above[:-1]]
    is_paired = 2 * above.sum() == len(fit) and np.all((fit.weights > 0) == above)
    return bool(is_paired and np.all(gaps > APART) and np.abs(fit.rates).max() < _edge(fit.data))


def _strong(fits: list[Fit]) -> list[int]:
    if not len(first := fits[0]):
        return []
    is_strong = Selection(first.data).are_strong(first)
    return list(np.flatnonzero(is_strong & (first.weights > STRONG * first.weights.clip(0).sum())))


def _line(
    signal: TurnSignal, fits: list[Fit], state: int, solver: np.ndarray, remainders: np.ndarray
) -> tuple[float, float, float, float]:
    """Its gap and weight, with their errors."""

    def extrapolated(values: Any, errors: Any) -> tuple[float, float, float]:
        """With the error from noise, and the one that the corrections leave."""
        parts = solver @ values
        return parts[0], math.hypot(*solver[0] * errors), math.hypot(*remainders * parts)

    count, span = len(fits[0]), fits[0].data.span
    noises = np.linalg.norm([fit.responses() for fit in fits], axis=2).T
    rate, *errors = extrapolated([fit.rates[state] for fit in fits], noises[count + state])
    # A damping that no fault explains is the width of a line that decays.
    dampings = [fit.states.table[DAMPING, state] for fit in fits]
    damping, noise, _ = extrapolated(dampings, noises[2 * count])
    variance, *doubts = extrapolated(*np.array([fit.spreads for fit in fits])[..., state].T)
    is_band = variance > AGREEMENT * math.hypot(*doubts)
    width = max(damping - noise, math.sqrt(variance) if is_band else 0.0)
    gap, error = rate / span, math.hypot(*errors, width) / span
    if signal.is_noisy:
        return gap, error, math.nan, math.nan
    weight, *errors = extrapolated([fit.weights[state] for fit in fits], noises[state])
    return gap, error, weight, math.hypot(*errors, weight * width)
