"""Some states of a fit, read as one line: its weight, its centre and a limit on its spread."""

import math
from dataclasses import dataclass

import numpy as np

from qspec.spectral.linear import Factorisation, factorise
from qspec.spectral.model import PHASE
from qspec.spectral.refinement import Fit

ONE_SIDED = 1.645
"""A value lies less than so many errors above its estimate, at 95% confidence."""


@dataclass(frozen=True, eq=False)
class Component:
    """One spectral line, made of one or more fitted exponentials that lie close together.

    Each energy E is given here as a dimensionless rate, (E - shift) T. The shift is the constant
    that was subtracted from H, and T is the fit's unit of time.

    Attributes:
        rate: The line's centre: the weighted mean of the exponentials' rates.
        noise: The change of `rate` under each independent source of noise. Its norm is the error.
        weight, weight_error: The total weight of the exponentials, and its error.
        variance, variance_error: The variance of the rates within the line, and its error.
    """

    rate: float
    noise: np.ndarray
    weight: float
    weight_error: float
    variance: float
    variance_error: float

    @property
    def width(self) -> float:
        """An upper limit, at 95% confidence, on the rms spread of the energies in the line."""
        return math.sqrt(max(self.variance, 0) + ONE_SIDED * self.variance_error)


def component_of(fit: Fit, group: np.ndarray, freer: Factorisation | None = None) -> Component:
    """Merge some fitted states into one spectral line, with a total weight, centre and variance.

    Args:
        group: The indices of those states in the fit.
        freer: Lets the fit have extra terms, such as a width for the next state. Make it with
            `factorise`, from the columns `fit.jacobian` and then those of the extra terms. The
            centre, weight and their errors are then those of a refit with them, to first order.
    """
    weights, rates, responses = fit.weights[group], fit.rates[group], fit.responses(freer)
    turns = np.exp(1j * fit.states.table[PHASE, group])
    amplitude = complex(weights @ turns)
    total = math.copysign(abs(amplitude), amplitude.real)
    signs, shares = (turns * total / amplitude).real, np.abs(weights) / np.abs(weights).sum()
    centre = float(shares @ rates)

    offsets = rates - centre

    def centre_moves(changes: np.ndarray) -> np.ndarray:
        by_weights = offsets * signs / total @ changes[group]
        return shares @ changes[fit.rate_rows[group]] + by_weights

    step = np.zeros(len(responses)) if freer is None else freer.solve(fit.residual)[0]
    return Component(
        centre + float(centre_moves(step)),
        centre_moves(responses),
        total + float(signs @ step[group]),
        float(np.linalg.norm(signs @ responses[group])),
        *_variance(fit, group, shares, offsets),
    )


def _variance(
    fit: Fit, group: np.ndarray, shares: np.ndarray, offsets: np.ndarray
) -> tuple[float, float]:
    """A line's variance in energy, between its states and within the heaviest; and its error."""
    heaviest = group[[shares.argmax()]]
    if group.size == 1:
        return float(fit.spreads[0][heaviest[0]]), float(fit.spreads[1][heaviest[0]])
    span = factorise(fit.data, [*fit.jacobian, fit.derivatives(2, heaviest)])
    between, slopes = float(shares @ offsets**2), np.zeros(span.lengths.size)
    slopes[group] = (offsets**2 - between) / np.abs(fit.weights[group]).sum()
    slopes[fit.rate_rows[group]], slopes[-1] = 2 * shares * offsets, 2 * shares.max()
    variance = between + slopes @ span.solve(fit.residual)[0]
    return float(variance), float(np.linalg.norm(slopes @ fit.responses(span)))
