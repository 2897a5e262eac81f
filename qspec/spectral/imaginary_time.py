"""Which poles of a decaying signal are levels, and how well each is known.

A fit with S poles is a Gauss quadrature of the spectrum: its upper poles stand for many levels,
and what they leave out biases the lower ones by more than their plain errors. So each level is
estimated in a model with one more freedom than the data demand, a width for the pole above it.
That suffices for the lowest level. An excited pole may itself be a blend; see `excited`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qspec.signal import Signal
from qspec.spectral.data import data_of
from qspec.spectral.decays import search
from qspec.spectral.excited import Forecast, posterior, recorded_forecast
from qspec.spectral.least_squares import Fit, Span
from qspec.spectral.levels import Levels, fit_warnings

BLUR = 0.3
"""The lowest level is resolved if its error is below this share of half the gap above it."""
EXCITED_BLUR = 0.39
"""Another level is reported if its error is below this share of the gap below it."""
FIRM = 0.03
"""The level after it is sought if that share is below this."""
RAZOR = 1e-3
"""Below this share, a pole is taken for a single level."""
SAME_LEVEL = 0.6
"""A forecast with this share of a level's weight is of that level, and not of a fainter one."""
SHORT_RECORD = 10.0
"""In units of one over the gap above the lowest pole."""
SOFTENINGS = (0.0, 1e-4, 1e-2, 1.0)
"""Floors on the eigenvalues of the correlations, tried in turn until the fit is good. Noise that
lies in few directions, as for a classical H, makes χ² a maze of narrow valleys."""


@dataclass(frozen=True)
class _Estimate:
    """A pole's rate and weight, each with its response to the whitened noise."""

    rate: float
    response: np.ndarray
    weight: float
    weight_error: float
    allowance: float

    @property
    def error(self) -> float:
        return math.hypot(float(np.linalg.norm(self.response)), self.allowance)


def decaying_levels(signal: Signal) -> Levels:
    """Fit an imaginary-time or polynomial signal."""
    forecast = recorded_forecast(signal.record)
    for softening in SOFTENINGS:
        data = data_of(signal, softening)
        fit, detected = search(data, forecast.gap if forecast else 0.0)
        if signal.covariance is None or data.fits(fit.chi2, fit.dof):
            break
    found, warnings = [_lowest(fit)] if detected else [], []
    if found and fit.rates.size > 1 and found[0].error > BLUR * np.ptp(fit.rates[:2]) / 2:
        warnings.append(
            "The lowest levels are too close to resolve, and the error of the one reported "
            "allows for that. Take a longer record, or more samples."
        )
    elif found:
        found += _excited(fit, forecast)
    resolved = not warnings
    if resolved and found and fit.rates.size > 1 and fit.rates[1] - fit.rates[0] < SHORT_RECORD:
        hidden = _hidden_gap(fit) / data.span
        warnings += [
            f"The record is short: two lowest levels less than about {hidden:.1g} apart would look "
            "like one, and the error bars do not cover that. Take later times."
        ] * (signal.kind == "imaginary" and hidden * data.span > 0.1)
    rates = np.array([estimate.rate for estimate in found])
    energies, slopes = _energies(signal, rates / data.span)
    responses = np.array([estimate.response for estimate in found]).reshape(-1, data.size)
    covariance = responses @ responses.T + np.diag([e.allowance**2 for e in found])
    # The model counts time from the first point; a weight belongs to time 0.
    growth = np.exp(np.minimum(rates * data.times.min(), 700))
    weights = growth * [estimate.weight for estimate in found]
    weight_errors = np.hypot(
        growth * [estimate.weight_error for estimate in found],
        weights * data.times.min() * np.sqrt(np.diag(covariance)),
    )
    return Levels(
        energies,
        covariance * np.outer(slopes, slopes) / data.span**2,
        weights,
        weight_errors,
        _energies(signal, fit.rates / data.span)[0],
        fit.basis @ fit.weights,
        fit.chi2 if data.known else None,
        fit.dof,
        (*fit_warnings(fit, len(found)), *warnings),
        resolved=resolved,
    )


def _lowest(fit: Fit) -> _Estimate:
    estimate, count = _linear(fit, 0), fit.rates.size
    if count == 1 or estimate.error <= BLUR * np.ptp(fit.rates[:2]):
        return estimate
    # So wide an error is beyond the linear model. The level is known to lie near the pair.
    responses = _responses(fit, fit.tangent)
    doubt, allowance = float(np.linalg.norm(responses[count])), BLUR * np.ptp(fit.rates[:2])
    return _Estimate(fit.rates[0], responses[0], fit.weights[0], doubt, float(allowance))


def _excited(fit: Fit, forecast: Forecast | None) -> Iterator[_Estimate]:
    """The levels above the lowest, for as long as each is well enough known."""
    for pole in range(1, fit.rates.size):
        if fit.rates[pole] >= 0.5 * fit.model.clip(np.array([np.inf]))[0]:
            return
        gap, estimate = fit.rates[pole] - fit.rates[pole - 1], _linear(fit, pole)
        if fit.dof > 0 and estimate.error > RAZOR * gap:
            level = posterior(fit, pole, forecast)
            error = level.error
            excess = level.rate - fit.rates[0] - forecast.gap * fit.data.span if forecast else 0.0
            if forecast and excess > 2 * error:
                # Either a fainter level comes first, or noise has carried this one too high.
                if forecast.log_weight(fit) < math.log(SAME_LEVEL * level.weight):
                    return
                error = excess / 1.5
            # The plain fit says how this level moves with the others.
            response = _responses(fit, fit.tangent)[pole]
            response *= min(error / np.linalg.norm(response), 1)
            allowance = math.sqrt(max(error**2 - response @ response, 0))
            estimate = _Estimate(level.rate, response, level.weight, level.weight_error, allowance)
        if estimate.error > EXCITED_BLUR * gap:
            return
        yield estimate
        if estimate.error > FIRM * gap:
            return
        forecast = None


def _linear(fit: Fit, pole: int) -> _Estimate:
    """One step from the fit, in the model in which the pole above has a width."""
    count = fit.rates.size
    span = _with_width(fit, min(pole + 1, count - 1)) if fit.dof > 0 else fit.tangent
    step, responses = span.solve(fit.residual), _responses(fit, span)
    rate, weight = fit.rates[pole] + step[pole], fit.weights[pole] + step[count + pole]
    weight_error = float(np.linalg.norm(responses[count + pole]))
    return _Estimate(rate, responses[pole], weight, weight_error, 0.0)


def _responses(fit: Fit, span: Span) -> np.ndarray:
    return math.sqrt(fit.noise * fit.data.inflation) * span.inverse @ span.axes.T


def _with_width(fit: Fit, pole: int) -> Span:
    """The Jacobian, with a last column for the variance of the energy within one pole."""
    times = (fit.data.times - fit.data.times.min())[:, None]
    width = fit.data.whiten(0.5 * times**2 * fit.basis[:, [pole]] * fit.weights[pole])
    return Span(np.hstack([fit.jacobian, width]))


def _hidden_gap(fit: Fit) -> float:
    """The splitting of the lowest pole, into equal halves, that the data cannot exclude."""
    doubt = math.sqrt(fit.noise) * np.linalg.norm(_with_width(fit, 0).inverse[-1]) if fit.dof else 1
    return 2 * math.sqrt(2 * doubt)


def _energies(signal: Signal, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energies of poles that decay at these rates, and the derivatives by the rates."""
    if signal.scale is None or signal.kind != "polynomial":
        return signal.shift + rates, np.ones(rates.size)
    return signal.shift - signal.scale * np.expm1(-rates), signal.scale * np.exp(-rates)
