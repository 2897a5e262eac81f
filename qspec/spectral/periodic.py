"""Recognising a correlator that is periodic in imaginary time, C(t) = C(period - t).

Each level E then has an image exp(-E (period - t)), which grows, and which a plain fit takes for a
level at -E.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from qspec.spectral.blocks import BlockSignal
from qspec.spectral.chances import HINT
from qspec.spectral.channels import SAME
from qspec.spectral.refinement import Fit, fit_weights, refine
from qspec.spectral.selection import DISPLACED, REPORT_MARGIN, Selection
from qspec.spectral.terms import decay_model

PERIODS = np.geomspace(1, 6, 40)
"""The periods tried, in units of the longest time. The images of a longer one are negligible."""


def apparent_period(fit: Fit) -> float | None:
    """The period β of an imaginary-time signal that seems to obey C(t) = C(β - t), or else None.

    `fit` is a fit of the signal that assumed no period. The signal seems periodic if it falls and
    rises symmetrically, or if the fit's growing terms are mirror images of its decaying ones.
    """
    return _from_minimum(fit) or _from_images(fit)


def without_mirrored_times(block: BlockSignal, period: float) -> BlockSignal:
    """The block without its times beyond period / 2, if they only repeat earlier values.

    Programs often average C(t) with C(period - t), and write the result twice. It must count once.
    """
    is_pair = np.isclose(np.add.outer(block.times, block.times), period, rtol=SAME, atol=0)
    early, late = np.nonzero(is_pair & (block.times > period / 2 * (1 + SAME)))
    if block.errors is None or not late.size:
        return block
    differences = np.abs(block.values[early] - block.values[late])
    if np.any(differences > SAME * np.abs(block.errors[late])):
        return block
    return block.at(np.delete(np.arange(block.times.size), late))


def _from_minimum(fit: Fit) -> float | None:
    """The period of a signal that falls and rises again, and that a plain fit cannot follow."""
    data, order = fit.data, np.argsort(fit.data.times)
    times, sizes = data.times[order], np.abs(data.values[order]).sum(axis=1)
    if not 1 < (least := int(sizes.argmin())) < times.size - 2:
        return None
    if data.is_known and fit.is_good():
        return None

    # Near its minimum the signal is flat, so the two flanks tell the middle better.
    def asymmetry(period: float) -> float:
        both = (times > period - times[-1]) & (times < period - times[0])
        logs = np.log(sizes)
        return float(np.mean((logs[both] - np.interp(period - times[both], times, logs)) ** 2))

    middle = times[max(least - 2, 0) : least + 3]
    periods = [
        period for period in np.unique(np.add.outer(middle, middle)) if 1 <= period < 2 * times[-2]
    ]
    if not periods:
        return None
    period, selection = min(periods, key=asymmetry) * data.span, Selection(data)
    mirrored = selection.best(decay_model(data, period))
    return (
        float(period)
        if len(mirrored) and selection.score(mirrored) < selection.score(fit)
        else None
    )


def _from_images(fit: Fit) -> float | None:
    data = fit.data
    if len(fit) < 2:
        return None
    errors = np.linalg.norm(fit.responses()[fit.rate_rows], axis=1)
    # An image may grow, starts out fainter than its level, and lies below every level.
    may_grow = fit.rates < HINT * errors
    is_faint = np.abs(fit.weights) < DISPLACED * np.abs(fit.weights).max()
    images = np.logical_and.accumulate(may_grow & is_faint)
    if not images.any() or may_grow[~images][0]:
        return None

    def chi2(period: float) -> float:
        model = replace(fit.model, limits=(0.0, fit.model.limits[1]), period=period)
        return refine(fit_weights(data, model, fit.states.only(~images)), 30).chi2

    best = int(np.argmin([chi2(period) for period in PERIODS]))
    bounds = PERIODS[max(best - 1, 0)], PERIODS[min(best + 1, PERIODS.size - 1)]
    found = minimize_scalar(chi2, bounds=bounds, options={"xatol": 1e-9})
    slack = (Selection(data).cost + REPORT_MARGIN) * fit.noise
    return float(found.x) * data.span if found.fun < fit.chi2 + slack else None
