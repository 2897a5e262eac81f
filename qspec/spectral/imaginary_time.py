"""Which poles of a decaying signal are levels, and how well each is known.

A fit with S poles is a Gauss quadrature of the spectrum: its upper poles stand for many levels,
and what they leave out biases the lower ones by more than their plain errors. So each level is
estimated in a model with one more freedom than the data demand, a width for the pole above it.
"""

import math
from dataclasses import dataclass

import numpy as np

from qspec.signal import Signal
from qspec.spectral.data import data_of
from qspec.spectral.decays import search
from qspec.spectral.least_squares import Fit, Span
from qspec.spectral.levels import Levels, fit_warnings

TUNE = dict(blend=1.0, inflate=1.0, own=0.25, gap=0.15, shift=0.0)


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
    data = data_of(signal)
    fit, detected = search(data)
    found: list[_Estimate] = []
    warnings = []
    for pole in range(fit.rates.size if detected else 0):
        estimate = _estimate(fit, pole)
        gaps = np.abs(np.delete(fit.rates, pole) - fit.rates[pole])
        blurred = estimate.error > TUNE["gap"] * gaps.min(initial=np.inf)
        if pole and (blurred or fit.rates[pole] >= 0.5 * fit.model.clip(np.array([np.inf]))[0]):
            break
        found.append(estimate)
        if blurred:
            warnings.append(
                "The lowest levels are too close to resolve, and the error of the one reported "
                "allows for that. Take a longer record, or more samples."
            )
            break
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
        resolved=not warnings,
    )


def _estimate(fit: Fit, pole: int) -> _Estimate:
    count = fit.rates.size
    noise = math.sqrt(fit.noise * fit.data.inflation)
    times = (fit.data.times - fit.data.times.min())[:, None]
    above = min(pole + 1, count - 1)
    width = fit.data.whiten(0.5 * times**2 * fit.basis[:, [above]] * fit.weights[above])
    is_top = above == pole
    span = Span(np.hstack([fit.jacobian, width])) if fit.dof > 0 else fit.tangent
    step = span.solve(fit.residual)
    responses = noise * span.inverse @ span.axes.T
    allowance = 0.0
    if is_top and pole and fit.dof > 0:
        allowance = math.sqrt(max(step[-1], 0) + np.linalg.norm(responses[-1])) * TUNE["own"]
    allowance = math.hypot(allowance, TUNE["shift"] * step[pole])
    return _Estimate(
        fit.rates[pole] + step[pole],
        responses[pole] * TUNE["inflate"],
        fit.weights[pole] + step[count + pole],
        float(np.linalg.norm(responses[count + pole])),
        allowance,
    )


def _energies(signal: Signal, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energies of poles that decay at these rates, and the derivatives by the rates."""
    if signal.scale is None or signal.kind != "polynomial":
        return signal.shift + rates, np.ones(rates.size)
    return signal.shift - signal.scale * np.expm1(-rates), signal.scale * np.exp(-rates)
