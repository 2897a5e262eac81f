"""The average over models that the data cannot choose between.

Each counts by exp(-AIC / 2), for Akaike's criterion (Jay and Neil, Phys. Rev. D 103, 114502, 2021).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from qspec.core.eigenpairs import Eigenpair
from qspec.spectral.chances import HINT


@dataclass(frozen=True, eq=False)
class Candidate:
    """One of several fits of the same level, with the score that weights it in their average.

    Attributes:
        pair: The level's energy and error, according to this fit.
        criterion: Akaike's criterion: χ², plus 2 for each parameter and for each time left out.
            The fit counts in proportion to exp(-criterion / 2).
    """

    pair: Eigenpair
    criterion: float


def average(trials: Sequence[Candidate]) -> Eigenpair:
    """One estimate of a level from several fits of it, each weighted by Akaike's criterion.

    Each fit gives a normal distribution for the energy. The result is the median of their weighted
    sum, so its error also covers the disagreement between the fits.
    """
    pairs, criteria = [one.pair for one in trials], np.array([one.criterion for one in trials])
    shares = np.exp((criteria.min() - criteria) / 2)
    shares /= shares.sum()
    energies, errors = np.transpose([(pair.energy, pair.error) for pair in pairs])
    errors = errors.clip(np.spacing(np.abs(energies).max() or 1))  # Exact states have no noise.
    energy, error = _median(energies, errors, shares)
    trusts = shares * (errors.min() / errors) ** 2
    noise = np.average([pair.noise for pair in pairs], axis=0, weights=trusts)
    systematic = math.sqrt(max(error**2 - noise @ noise, 0))
    found = replace(pairs[trusts.argmax()], energy=energy, noise=noise, systematic=systematic)
    if np.isnan(found.weight):
        return found
    weights, weight_errors = np.transpose([(pair.weight, pair.weight_error) for pair in pairs])
    weight, weight_error = _median(weights, weight_errors, shares)
    width = math.sqrt(shares @ [pair.width**2 for pair in pairs])
    return replace(found, weight=weight, weight_error=weight_error, width=width)


def _median(values: np.ndarray, errors: np.ndarray, shares: np.ndarray) -> tuple[float, float]:
    """The median of a mixture of normal distributions, and an error from its central 95%."""

    def quantile(deviations: float) -> float:
        def excess(value: float) -> float:
            return float(shares @ ndtr((value - values) / errors) - ndtr(deviations))

        low, high = (values - 9 * errors).min(), (values + 9 * errors).max()
        return float(brentq(excess, low, high, xtol=errors.min() / 100, maxiter=1000))

    low, middle, high = map(quantile, (-HINT, 0, HINT))
    return middle, (high - low) / (2 * HINT)
