"""Which terms the model of a signal needs. Each is kept only if it pays its cost, as a state is."""

import math
from dataclasses import replace

import numpy as np

from qspec.spectral.data import Data
from qspec.spectral.model import DAMPING, DEPHASING, Model
from qspec.spectral.refinement import Fit, fit_weights
from qspec.spectral.selection import MOST_PARAMETERS, Selection

FEWEST_DATA, MOST_DATA = 16, 4000
"""In a channel. Fewer cannot pay for any term. With more, one search tells the shape of a line."""
INVISIBLE = 12
"""E-folds within the first step, after which only the first point sees a decay."""
MOST_GROWTH = 300.0
"""E-folds over the record. More would overflow when squared."""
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


def fit_oscillations(selection: Selection) -> Fit:
    """The best fit of a real-time signal, with the terms that noise or decay may have given it."""
    data, device = selection.data, selection.data.block.noise.device
    model, length = Model(limits=_limits(selection)), data.size // len(data.channels)
    if device is False or data.size < FEWEST_DATA:
        return selection.best(model)
    constants = {"origin"} if np.any(data.times == 0) else set()
    # On a sampler, qspec swaps the outcomes of half its circuits, which leaves no offset.
    constants |= {"offset"} if device or data.block.is_foreign else set()
    if 2 * len(constants) * len(data.channels) > min(MOST_PARAMETERS / 8, data.size / 4):
        constants = set()

    def best_with(terms: set[str]) -> Fit:
        return _simplified(selection, selection.best(replace(model, terms=frozenset(terms))))

    fit = best_with({"damping", "phase"} | constants)
    if length > MOST_DATA and not fit.model.terms:
        return fit
    # In a short record the terms may stand in for levels, and rows of levels for wide lines.
    if not device and (fit.model.terms or length < MOST_DATA / 4):
        fit = min(fit, selection.best(model), key=selection.score)
    is_crowded = len(data.channels) == 1 and np.any(np.diff(fit.rates) < 2 * math.pi)
    if length <= MOST_DATA and (
        is_crowded or fit.model.terms or not fit.is_good() or not data.is_known
    ):
        constants &= fit.model.terms
        others = [{"damping", "dephasing", "phase"}, {"widths"}]
        others += [{"widths", "phases"}] if data.block.is_foreign else []
        fits = [fit, *(best_with(terms | constants) for terms in others)]
        if wide := [one for one in fits if "widths" in one.model.terms and len(one)]:
            fits.append(_with_a_band(selection, min(wide, key=selection.score)))
        fit = min(fits, key=selection.score)
    return fit


def fit_decays(data: Data, period: float | None) -> Fit:
    """The best fit of a decaying signal, with negative weights if it may and must have them."""
    selection, model = Selection(data), decay_model(data, period)
    fit = selection.best(model)
    if not data.block.is_foreign or data.channels.sides == 2:
        return fit
    signed = replace(model, terms=frozenset({"signs"}))
    if len(fit) and fit.is_good() and data.is_known:
        return min(fit, selection.grown(fit_weights(data, signed, fit.states)), key=selection.score)
    return min(fit, selection.best(signed), key=selection.score)


def decay_model(data: Data, period: float | None = None) -> Model:
    """The model with the widest limits on its rates that the times can bear."""
    order = np.argsort(data.times)
    gaps, sizes = np.diff(np.unique(data.times)), np.abs(data.values[order[:2]]).max(axis=1)
    first = gaps[0] if gaps.size else 1.0
    trend = math.log(sizes[0] / sizes[-1]) / first if sizes.all() else 0.0
    lowest = max(min(trend, 0) - 2 * INVISIBLE / first, -MOST_GROWTH)
    if period is None:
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
    return selection.grown(selection.settled(fit_weights(fit.data, model, states)))


def _simplified(selection: Selection, fit: Fit) -> Fit:
    """The fit without the terms that do not pay. A device's signal keeps its damping."""
    for name, instead in SIMPLER.items():
        if name not in fit.model.terms or (name == "damping" and fit.data.block.noise.device):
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
            fit = min(fit, selection.settled(simpler), key=selection.score)
    return selection.grown(fit)
