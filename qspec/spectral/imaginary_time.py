"""Which poles of a decaying signal are levels, and how well each is known.

A fit with S poles is a Gauss quadrature of the spectrum: its upper poles stand for many levels,
and what they leave out biases the lower ones by more than their plain errors. So each level is
estimated in a model with one more freedom than the data demand, a width for the pole above it.

A pole with no clear one above it may itself be a blend, whose lowest level lies below its centre.
Its estimate is lowered, and its error widened, by a share of how far the data let that level lie.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from qspec.signal import Signal
from qspec.spectral.data import data_of
from qspec.spectral.decays import search
from qspec.spectral.least_squares import Fit, Span
from qspec.spectral.levels import Levels, fit_warnings

BLUR = 0.3
"""A level is resolved if its error is below this share of its distance from the one below."""
MARGIN, LEANING = 1.1, 0.3
"""For what even the wider model leaves out of an excited level, which always raises it: a factor
on its error, and the errors by which it is lowered."""
WIDTH_SHARE = 0.5
"""How much the wider model counts where two poles above a level are already fitted."""
BLEND_SHIFT, BLEND_ERROR = 0.6, 0.4
"""As shares of the depth at which half of a blend's weight could lie."""
BLEND_LIKELY = 0.22
"""A blend narrower than this share of the gap below would be a coincidence, and counts for less."""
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
    for softening in SOFTENINGS:
        data = data_of(signal, softening)
        fit, detected = search(data)
        if signal.covariance is None or data.fits(fit.chi2, fit.dof):
            break
    found: list[_Estimate] = []
    warnings = []
    for pole in range(fit.rates.size if detected else 0):
        estimate = _estimate(fit, pole)
        if pole == 1 and fit.rates.size > 3 and estimate.error > 0.05 * np.ptp(fit.rates[:2]):
            estimate = _steadier(fit, estimate)
        below, above = np.diff(fit.rates, prepend=-np.inf, append=np.inf)[pole : pole + 2]
        blurred = estimate.error > BLUR * (min(below, 2 * above) if pole else above / 2)
        if pole and (blurred or fit.rates[pole] >= 0.5 * fit.model.clip(np.array([np.inf]))[0]):
            break
        found.append(estimate)
        if blurred:
            warnings.append(
                "The lowest levels are too close to resolve, and the error of the one reported "
                "allows for that. Take a longer record, or more samples."
            )
            break
        if estimate.allowance > 0.1 * estimate.error:
            break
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


def _estimate(fit: Fit, pole: int) -> _Estimate:
    count = fit.rates.size
    noise = math.sqrt(fit.noise * fit.data.inflation)
    widened = min(pole + 1, count - 1)
    may_blend = pole > 0 and fit.dof > 0
    if may_blend and widened > pole:
        doubt = noise * np.linalg.norm(fit.tangent.inverse[widened])
        may_blend = doubt > fit.rates[widened] - fit.rates[pole]
    span = fit.tangent if may_blend or fit.dof < 1 else _with_width(fit, widened)
    step = span.solve(fit.residual)
    responses = noise * span.inverse @ span.axes.T
    if 0 < pole < count - 2:  # A second pole above already does much of the width's work.
        plain = fit.tangent
        step = WIDTH_SHARE * step[: 2 * count] + (1 - WIDTH_SHARE) * plain.solve(fit.residual)
        responses = WIDTH_SHARE * responses[: 2 * count]
        responses += (1 - WIDTH_SHARE) * noise * plain.inverse @ plain.axes.T
    rate, weight = fit.rates[pole] + step[pole], fit.weights[pole] + step[count + pole]
    response, weight_error = responses[pole], float(np.linalg.norm(responses[count + pole]))
    if may_blend:
        depth = _blend_depth(fit, pole)
        likely = min(depth / BLEND_LIKELY, 1) ** 2
        reach = likely * depth * (fit.rates[pole] - fit.rates[pole - 1])
        weight_error = math.hypot(weight_error, likely * weight / 4)
        return _Estimate(
            rate - BLEND_SHIFT * reach, response, weight, weight_error, BLEND_ERROR * reach
        )
    if not pole and count > 1 and np.linalg.norm(response) > BLUR * np.ptp(fit.rates[:2]):
        # So wide an error is beyond the linear model. The level is known to lie near the pair.
        responses = noise * fit.tangent.inverse @ fit.tangent.axes.T
        doubt, allowance = float(np.linalg.norm(responses[count])), BLUR * np.ptp(fit.rates[:2])
        return _Estimate(fit.rates[0], responses[0], fit.weights[0], doubt, float(allowance))
    if pole:
        rate, response = rate - LEANING * float(np.linalg.norm(response)), MARGIN * response
    return _Estimate(rate, response, weight, weight_error, 0.0)


def _steadier(fit: Fit, estimate: _Estimate) -> _Estimate:
    """The second level from one pole fewer, if the last pole left it far less certain.

    The step that the width makes in that fit measures the bias, of which a part remains.
    """
    simpler, _ = search(fit.data, fit.rates.size - 1)
    other = _estimate(simpler, 1)
    step = max(simpler.rates[1] - other.rate, 0.3 * other.error)
    other = replace(
        other, rate=other.rate - 0.5 * step, allowance=math.hypot(other.allowance, 0.6 * step)
    )
    agrees = abs(other.rate - estimate.rate) < 2 * estimate.error
    return other if agrees and estimate.error > 1.5 * other.error else estimate


def _with_width(fit: Fit, pole: int) -> Span:
    """The Jacobian, with a last column for the variance of the energy within one pole."""
    times = (fit.data.times - fit.data.times.min())[:, None]
    width = fit.data.whiten(0.5 * times**2 * fit.basis[:, [pole]] * fit.weights[pole])
    return Span(np.hstack([fit.jacobian, width]))


def _hidden_gap(fit: Fit) -> float:
    """The splitting of the lowest pole, into equal halves, that the data cannot exclude."""
    doubt = math.sqrt(fit.noise) * np.linalg.norm(_with_width(fit, 0).inverse[-1]) if fit.dof else 1
    return 2 * math.sqrt(2 * doubt)


def _blend_depth(fit: Fit, pole: int) -> float:
    """How far below a pole half of its weight could lie, with any spectrum above that.

    The answer is a share of the gap to the pole below, found by bisection on χ².
    """
    count, gap = fit.rates.size, fit.rates[pole] - fit.rates[pole - 1]
    lower = Span(fit.jacobian[:, [*range(pole), *range(count, count + pole)]])
    target, ladder = lower.remainder(fit.data.target), np.append(0, np.geomspace(0.03, 60, 40))

    def chi2(depth: float, weight: float) -> float:
        rates = fit.rates[pole] + gap * (ladder - depth)
        columns = lower.remainder(fit.data.whiten(fit.model.basis(rates)))
        rest = target - weight * columns[:, 0]
        columns /= np.linalg.norm(columns, axis=0) + 1e-300
        try:
            return float(nnls(columns, rest, maxiter=2000)[1] ** 2)
        except (RuntimeError, ValueError):
            return math.inf

    limit = min(chi2(0.5, 0), fit.chi2) + 3 * fit.noise * fit.data.inflation
    low, high = 0.0, 1.0
    for _ in range(9):
        middle = (low + high) / 2
        low, high = (middle, high) if chi2(middle, fit.weights[pole] / 2) < limit else (low, middle)
    return low


def _energies(signal: Signal, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energies of poles that decay at these rates, and the derivatives by the rates."""
    if signal.scale is None or signal.kind != "polynomial":
        return signal.shift + rates, np.ones(rates.size)
    return signal.shift - signal.scale * np.expm1(-rates), signal.scale * np.exp(-rates)
