"""Where the lowest level within an excited pole of a decaying signal lies.

Such a pole may be one level, or a blend whose lowest level lies well below its centre; χ² hardly
tells. So every place for that level is tried, with any positive spectrum above it, and the answer
is the mean and spread over all places, each counted by its likelihood and by the weight that the
level could have there.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import nnls

from qspec.core.conditions import SecondLevel
from qspec.spectral.chances import EVIDENT, HINT, TINY
from qspec.spectral.linear import Columns, whiten_columns
from qspec.spectral.refinement import Fit

PLACES, REACH = 44, (-0.85, 1.0)
"""How many energies are tried for the lowest level in a pole, and the range of their offsets from
the pole, in units of the gap below it."""
LADDER = np.geomspace(0.1, 40, 24)
"""The offsets of other levels above the energy that is tried, in units of the gap below the
pole."""
PULL = 4.0
"""At each energy that is tried, the level's weight w minimises χ² - PULL log w."""
PRIOR, FIRM_PRIOR = 2.0, 6.0
"""The prior on a level's weight w is w^(PRIOR / 2). The firm one all but assumes a single level."""
SHARP = 0.03
"""A pole that stays single when known to this share of its gap is unlikely to be a blend."""
MATCH = (0.33, 1.8)
"""A forecast of the second level describes a pole if the ratio of their gaps is in this range."""
SLACK, TOLERANCE = 0.03, 0.11
"""How far a level's log weight may fall short of its forecast for free, and then for 1 in χ²."""
HEADROOM = 0.3
"""The prior on a level's weight w stops growing once log w exceeds its forecast by this much."""
FIRMEST = 100
"""The cap on the exponent of the weight's prior. By then the pole is taken for a single level."""
WIDEST_CORE, REFINEMENT = 0.15, 20
"""The energies tried are dense within the pole's error, or at most this share of the gap. They are
then interpolated on a grid so many times finer."""
NEWTON_STEPS, SETTLED = 30, 0.1
"""The most steps of Newton's method for a weight, and the relative step that ends it. It converges
quadratically, so a step of a tenth leaves an error of a hundredth."""
SAME_LEVEL = 0.6
"""A forecast with this share of a level's weight is of that level, and not of a fainter one."""


@dataclass(frozen=True)
class Estimate:
    """The decay rate and the weight of one level of a decaying signal, with their errors.

    Attributes:
        rate: The level decays as exp(-rate t), with t in the fit's unit of time.
        noise: The change of the rate under each independent source of noise. Its norm is the
            statistical error.
        systematic: The systematic error of the rate.
    """

    rate: float
    noise: np.ndarray
    systematic: float
    weight: float
    weight_error: float

    @property
    def error(self) -> float:
        """One standard deviation of the rate, statistical and systematic together."""
        return math.hypot(float(np.linalg.norm(self.noise)), self.systematic)


def lowest_within(
    fit: Fit, state: int, gap: float, single: Estimate, forecast: SecondLevel | None
) -> Estimate | None:
    """Estimate the lowest level in a fitted exponential that may be a blend of excited levels.

    The lowest level of a blend decays more slowly than the exponential. So a range of decay rates
    is tried, and they are averaged by how well each fits the signal.

    Args:
        state: The index of the exponential in the fit.
        gap: The scale of that range: how much faster the exponential decays than a lower level.
        single: The result to fall back on, which takes the exponential for one level. It is
            returned if the fit has no degrees of freedom, or allows negative weights.
        forecast: The expected gap and weight of the level, if Monte Carlo has estimated them.

    Returns:
        The level's decay rate and weight, with errors. None if `forecast` shows that the fit has
        missed a fainter level further down.
    """
    if fit.dof < 1 or fit.model.is_signed:
        return single
    noise = fit.responses()[fit.rate_rows[state]]
    rate, error, weight, weight_error = _posterior(fit, state, gap, forecast)
    excess = rate - fit.rates[0] - forecast.gap * fit.data.span if forecast else 0.0
    if forecast and excess > HINT * error:
        # Either a fainter level comes first, or noise has carried this one too high.
        if log_weight(forecast, fit) < math.log(SAME_LEVEL * weight):
            return None
        error = excess / 1.5
    noise = noise * min(error / np.linalg.norm(noise), 1)
    return Estimate(rate, noise, math.sqrt(max(error**2 - noise @ noise, 0)), weight, weight_error)


def log_weight(forecast: SecondLevel, fit: Fit) -> float:
    """Predict the log of the first excited level's weight, at a decaying signal's first time.

    Comparing this with a fitted weight shows whether the fit has found that level.

    Args:
        forecast: Rough values of the level's gap, and of its weight divided by the lowest level's.
        fit: The fit of the signal, which supplies the lowest level's weight.
    """
    decay = forecast.gap * fit.data.span * fit.data.times.min()
    return math.log(forecast.ratio * fit.weights[0]) - decay


def _posterior(
    fit: Fit, pole: int, gap: float, forecast: SecondLevel | None
) -> tuple[float, float, float, float]:
    """The posterior mean and spread of the rate of a pole's lowest level, and then of its weight.

    A forecast never draws the level towards its own gap. It only says how much of the pole's
    weight belongs to one level, and no more of it than the signal alone would grant.
    """
    offsets, widths, chi2, logs = _profile(fit, pole, gap)

    def shares(cost: np.ndarray) -> np.ndarray:
        density = widths * np.exp((cost.min() - cost) / 2)
        return density / density.sum()

    firm = chi2 - FIRM_PRIOR * logs
    sharpness = SHARP / (_moments(offsets, shares(firm))[1] + 1e-12)
    prior = PRIOR + min(sharpness**4, FIRMEST)
    cost = chi2 - prior * logs
    if forecast and MATCH[0] < forecast.gap * fit.data.span / gap < MATCH[1]:
        promised = log_weight(forecast, fit)
        floor = min(promised, logs[firm.argmin()]) - SLACK
        cost = chi2 - prior * np.minimum(logs, promised + HEADROOM)
        cost += (np.maximum(floor - logs, 0) / TOLERANCE) ** 2
    offset, spread = _moments(offsets, shares(cost))
    weight, weight_error = _moments(np.exp(logs), shares(cost))
    return fit.rates[pole] + gap * offset, gap * spread, weight, weight_error


def _moments(values: np.ndarray, shares: np.ndarray) -> tuple[float, float]:
    mean = float(shares @ values)
    return mean, math.sqrt(shares @ (values - mean) ** 2)


def _profile(
    fit: Fit, pole: int, gap: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For a fine grid of energies of a pole's lowest level: offset, spacing, χ² and log weight."""
    data, row, count = fit.data, fit.rate_rows[pole], len(fit)
    error = float(np.linalg.norm(fit.responses()[row]))
    unit = error / float(np.linalg.norm(fit.tangent.inverse[row]))
    # The states below are free to move, and every state to turn.
    jacobian = whiten_columns(data, fit.jacobian)
    free = [*range(pole), *fit.rate_rows[:pole], *range(2 * count, jacobian.shape[1])]
    lower = np.linalg.qr(jacobian[:, free] / fit.tangent.lengths[free])[0]

    def remainder(columns: np.ndarray) -> np.ndarray:
        return (columns - lower @ (lower.T @ columns)) / unit

    target, patterns = remainder(data.target), fit.basis.groups[0].patterns
    scale = min(EVIDENT * error / gap, WIDEST_CORE)
    steps = np.linspace(math.asinh(REACH[0] / scale), math.asinh(REACH[1] / scale), PLACES)
    rows, weight = [], fit.weights[pole]
    for rate in fit.rates[pole] + gap * scale * np.sinh(steps):
        upper = [j for j in range(pole + 1, count) if fit.rates[j] > rate + gap * LADDER[0]]
        rates = np.concatenate([[rate], rate + gap * LADDER, fit.rates[upper]])
        curves = fit.model.curves(data, np.outer([1, 0, 0, 0], rates))
        columns = Columns(curves, patterns[:, :, [pole] * (1 + LADDER.size) + upper])
        chi2, weight = _best_spectrum(remainder(whiten_columns(data, [columns])), target, weight)
        rows.append((chi2, math.log(weight)))
    fine = np.linspace(steps[0], steps[-1], REFINEMENT * PLACES)
    chi2s, logs = PchipInterpolator(steps, rows)(fine).T
    return scale * np.sinh(fine), np.cosh(fine), chi2s, logs


def _best_spectrum(columns: np.ndarray, target: np.ndarray, weight: float) -> tuple[float, float]:
    """χ² and the first weight w of the non-negative fit of least χ² - PULL log w.

    Newton's method treats the logarithm as one more row of data.
    """
    lengths = np.linalg.norm(columns, axis=0) + TINY
    system = np.vstack([columns / lengths, np.zeros(lengths.size)])
    root = math.sqrt(PULL / 2)
    for _ in range(NEWTON_STEPS):
        system[-1, 0] = root / (weight * lengths[0])
        try:
            solution = nnls(system, np.append(target, 2 * root), maxiter=2000)[0]
        except (RuntimeError, ValueError):
            return float(target @ target), weight
        weight, before = max(solution[0] / lengths[0], weight / 10), weight
        if abs(weight / before - 1) < SETTLED:
            break
    return float(np.sum((system[:-1] @ solution - target) ** 2)), weight
