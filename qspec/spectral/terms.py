"""Which extra terms, such as damping, a signal's model needs. Each must lower χ² enough."""

import math
from collections.abc import Set
from dataclasses import replace

import numpy as np

from qspec.spectral.data import Data
from qspec.spectral.model import DAMPING, DEPHASING, Model, States
from qspec.spectral.refinement import Fit, fit_weights
from qspec.spectral.selection import MOST_PARAMETERS, Selection

FEWEST_DATA, MOST_DATA = 16, 4000
"""With fewer data, damping is the only optional term that is tried. With more in each channel, one
search tells the shape of a line."""
INVISIBLE = 12
"""The e-folds within the first time step beyond which only the first point sees a decay."""
MOST_GROWTH = 300.0
"""The most e-folds by which a state may grow over the record. More would overflow when squared."""
SIMPLER = {
    "phases": set(),
    "widths": {"damping"},
    "phase": set(),
    "origin": set(),
    "offset": set(),
    "damping": set(),
    "dephasing": set(),
}
"""What takes the place of each term, in the order in which a fit tries to do without them."""


def fit_oscillations(selection: Selection, earlier: Fit | None = None) -> Fit:
    """The best fit of a real-time block, with any extra terms, such as damping, that it needs.

    Args:
        selection: Holds the data, and chooses the number of states.
        earlier: A fit of fewer times or of a narrower band, to go on from.
    """
    if earlier is None:
        return _from_subspace_step(selection)
    data, models = selection.data, [earlier.model.terms]
    if "damping" in data.block.optional_terms and not earlier.model.terms & {"damping", "widths"}:
        models.append(earlier.model.terms | {"damping"})  # It may show only now.
    limits = earlier.model.limits[0], math.inf
    fits = [fit_weights(data, Model(terms, limits), earlier.states) for terms in models]
    fits = [selection.add_states(selection.settle(fit)) for fit in fits]
    fit = min(*fits, fits[0].with_states(States.none(data)), key=selection.score)
    if selection.is_near_only or data.band_filter or (len(fit) and fit.is_good()):
        return fit
    return min(fit, _from_subspace_step(selection), key=selection.score)


def _from_subspace_step(selection: Selection) -> Fit:
    data, block = selection.data, selection.data.block
    model, length = Model(block.terms, _limits(selection)), data.size // len(data.channels)
    optional = (
        block.optional_terms if data.size >= FEWEST_DATA else block.optional_terms & {"damping"}
    )
    if not optional:
        return selection.best(model)
    constants = optional & {"origin", "offset"}
    if 2 * len(constants) * len(data.channels) > min(MOST_PARAMETERS / 8, data.size / 4):
        constants = frozenset()

    def best_with(terms: Set[str]) -> Fit:
        terms = block.terms | optional & terms
        terms -= {"damping"} if "widths" in terms else set()
        return _drop_idle_terms(selection, selection.best(replace(model, terms=frozenset(terms))))

    fit = best_with({"damping", "phase"} | constants)
    has_gained = bool(fit.model.terms - block.terms)
    if length > MOST_DATA and not fit.model.terms:
        return fit
    # In a short record the terms may stand in for levels, and rows of levels for wide lines.
    if "damping" not in block.terms and (has_gained or length < MOST_DATA / 4):
        fit = min(fit, selection.best(model), key=selection.score)
    is_crowded = len(data.channels) == 1 and np.any(np.diff(fit.rates) < 2 * math.pi)
    is_doubtful = is_crowded or fit.model.terms or not fit.is_good() or not data.is_known
    if length <= MOST_DATA and is_doubtful:
        constants &= fit.model.terms
        shapes = {
            "dephasing": {"damping", "dephasing", "phase"},
            "widths": {"widths"},
            "phases": {"widths", "phases"},
        }
        fits = [fit, *(best_with(shapes[name] | constants) for name in shapes if name in optional)]
        wide = [one for one in fits if "widths" in one.model.terms and len(one)]
        if wide and "bands" in optional:
            fits.append(_with_a_band(selection, min(wide, key=selection.score)))
        fit = min(fits, key=selection.score)
    return fit


def fit_decays(data: Data) -> Fit:
    """The best fit of a decaying signal by a sum of exponentials, with their number chosen.

    Weights may be negative only in another program's signal, and if that fits clearly better.
    """
    selection, model = Selection(data), decay_model(data, data.block.period)
    fit = selection.best(model)
    if "signs" not in data.block.optional_terms or data.channels.sides == 2:
        return fit
    signed = replace(model, terms=frozenset({"signs"}))
    if len(fit) and fit.is_good() and data.is_known:
        return min(
            fit, selection.add_states(fit_weights(data, signed, fit.states)), key=selection.score
        )
    return min(fit, selection.best(signed), key=selection.score)


def decay_model(data: Data, period: float | None = None) -> Model:
    """The model Σ w exp(-Eτ) for the signal `data`, with E limited to what its times can show.

    Args:
        period: For a thermal signal, the inverse temperature β. Each term then has a mirror image
            exp(-E(β - τ)). None or infinite for a signal that is not periodic.
    """
    order = np.argsort(data.times)
    gaps, sizes = np.diff(np.unique(data.times)), np.abs(data.values[order[:2]]).max(axis=1)
    first = gaps[0] if gaps.size else 1.0
    trend = math.log(sizes[0] / sizes[-1]) / first if sizes.all() else 0.0
    lowest = max(min(trend, 0) - 2 * INVISIBLE / first, -MOST_GROWTH)
    if period is None or math.isinf(period):
        return Model(limits=(lowest, max(trend, 0) + INVISIBLE / first))
    # A level and its image could otherwise swap places.
    return Model(limits=(0.0, max(trend, 0) + INVISIBLE / first), period=period / data.span)


def _limits(selection: Selection) -> tuple[float, float]:
    """A state may stray a little from the window, but not to its own alias."""
    low, high = selection.window
    return low - 2 * math.pi, math.inf if selection.data.band_filter else high + 2 * math.pi


def _with_a_band(selection: Selection, fit: Fit) -> Fit:
    """The fit with one Gaussian band in place of its widest line and those that overlap it."""
    widths = fit.states.table[DAMPING]
    widest = int(widths.argmax())
    wide = (widths > widths[widest] / 2) & (np.abs(fit.rates - fit.rates[widest]) < 4 * widths)
    wide[widest] = True
    centre = np.average(fit.rates[wide], weights=np.abs(fit.weights[wide]))
    states = fit.states.only(~wide).plus(np.array([centre]), fit.states.directions[:, [widest]])
    states.table[DEPHASING, -1] = widths[widest] ** 2 / 2
    model = replace(fit.model, terms=fit.model.terms - {"widths", "phases"} | {"bands"})
    return selection.add_states(selection.settle(fit_weights(fit.data, model, states)))


def _drop_idle_terms(selection: Selection, fit: Fit) -> Fit:
    """The fit without the optional terms that lower χ² by less than their cost."""
    for name, instead in SIMPLER.items():
        if name not in fit.model.terms or name in fit.data.block.terms:
            continue
        model = replace(fit.model, terms=fit.model.terms - {name} | instead)
        starts = [fit.states]
        if name == "offset" and len(fit.data.channels) == 1:  # It may be a level at the shift.
            starts.append(fit.states.plus(np.zeros(1), np.ones((1, 1))))
        simpler = min(
            (selection.refined(fit_weights(fit.data, model, states)) for states in starts),
            key=selection.score,
        )
        if selection.score(simpler) < selection.score(fit) + selection.cost * len(fit):
            fit = min(fit, selection.settle(simpler), key=selection.score)
    return selection.add_states(fit)
