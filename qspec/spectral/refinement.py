"""Correlated least squares: the states that fit the data best, from a start near them.

The weights enter linearly, and are solved for at every step. That is variable projection (Golub and
Pereyra, SIAM J. Numer. Anal. 10, 413, 1973), with Levenberg-Marquardt steps for the rest.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from qspec.spectral.chances import TINY
from qspec.spectral.data import POOR_FIT, Data
from qspec.spectral.linear import Columns, Factorisation, factorise
from qspec.spectral.model import DEPHASING, RATE, Model, States, exponents

CONVERGED = 1e-3
"""A refinement ends when χ² could fall by less. The rates are then within 0.03 errors."""
RETRIES = 12
"""The tries of one Levenberg-Marquardt step. The damping grows tenfold with each, from a full
Newton step to a tiny one down the gradient."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A least-squares fit of one block's signal by a sum of exponentials, one for each eigenstate.

    Attributes:
        states: The energy of each eigenstate, and its overlaps with the trial states.
        basis: The curves that `coefficients` multiply, QR-factorised for linear least squares.
        coefficients: The weight of each eigenstate, then any other amplitudes, such as an offset.
        residual: The data less the fitted curve, as one real vector whose squared norm is χ².
    """

    data: Data
    model: Model
    states: States
    basis: Factorisation
    coefficients: np.ndarray
    residual: np.ndarray

    def __len__(self) -> int:
        return len(self.states)

    @property
    def rates(self) -> np.ndarray:
        """The energy of each state from the shift, in units of one over the span of the data."""
        return self.states.table[RATE]

    @property
    def weights(self) -> np.ndarray:
        """The fitted weight of each state."""
        return self.coefficients[: len(self)]

    @cached_property
    def chi2(self) -> float:
        """χ², the squared norm of the whitened residual. It is infinite if that is not finite."""
        chi2 = float(self.residual @ self.residual)
        return chi2 if math.isfinite(chi2) else math.inf

    @property
    def dof(self) -> int:
        """The degrees of freedom: the number of data less the number of parameters."""
        rows = sum(1 if is_shared else len(self) for _, is_shared in self.model.free_rows)
        turns = len(self) * self.data.channels.freedoms
        return self.data.size - self.coefficients.size - rows - turns

    def is_good(self, chance: float = POOR_FIT) -> bool:
        """Whether the stated errors would give so large a χ² with a probability above `chance`."""
        return self.data.allows(self.chi2, self.dof, chance)

    @property
    def noise(self) -> float:
        """The variance of a whitened datum: 1, or more if the residual says so."""
        # Stated errors that are right still leave χ² a standard deviation too high, often.
        by_chance = math.sqrt(2 * max(self.dof, 0)) if self.data.is_known else 0.0
        return max(1.0, (self.chi2 - by_chance) / max(self.dof, 1))

    def derivatives(self, order: int, of: np.ndarray | slice = slice(None)) -> Columns:
        """The `order`-th derivative of the fitted signal by each state's rate, as columns.

        Args:
            of: The indices of the states. By default all are taken.
        """
        curves = self.model.curves(self.data, self.states.table[:, of], order)
        return Columns(curves, self.basis.groups[0].patterns[:, :, of] * self.weights[of])

    @cached_property
    def turns(self) -> np.ndarray:
        """The directions in which overlaps may move, as (trial state, change, fitted state)."""
        return self.data.channels.turns(self.states.directions)

    @cached_property
    def jacobian(self) -> list[Columns]:
        """The derivatives of the fitted signal by its parameters, as groups of columns.

        Their order is: linear coefficients, rates, any damping, dephasing and phase, and overlaps.
        """
        data, (curves, patterns, _) = self.data, self.basis.groups[0]
        groups = [*self.basis.groups, self.derivatives(1)]
        for row, is_shared in self.model.free_rows[1:]:
            slopes = exponents(data.times)[:, [row]] * curves
            groups.append(Columns(slopes, patterns * self.weights, is_shared))
        if data.channels.freedoms:
            weights, directions = data.channels.weights, self.states.directions[:, None]
            changes = weights(self.turns, directions) + weights(directions, self.turns)
            groups.append(Columns(curves, changes * self.weights))
        return groups

    @cached_property
    def tangent(self) -> Factorisation:
        """The factorised Jacobian, whose columns span the tangent space of the model."""
        return factorise(self.data, self.jacobian)

    @property
    def rate_rows(self) -> np.ndarray:
        """The index of each state's rate among the parameters, which start with the weights."""
        return self.coefficients.size + np.arange(len(self))

    def responses(self, span: Factorisation | None = None) -> np.ndarray:
        """How each source of noise moves each parameter, with the axes (parameter, source).

        The norm of a row is that parameter's statistical error.

        Args:
            span: The factorised Jacobian of a model with more parameters, to use in place of the
                fit's own.
        """
        return math.sqrt(self.noise) * (span or self.tangent).responses

    @cached_property
    def significances(self) -> np.ndarray:
        """The rise in χ² if each state were left out, and the others only changed their weights."""
        variances = np.sum(self.basis.inverse[: len(self)] ** 2, axis=1)
        return self.weights**2 / (variances + TINY) / self.noise

    @cached_property
    def spreads(self) -> tuple[np.ndarray, np.ndarray]:
        """For each state, the variance of the rates that it may blend; and each one's error.

        Close levels with the variance σ² look like one, times 1 ∓ σ² t² / 2.
        """
        if "bands" in self.model.terms:  # They are then fitted, and follow the rates.
            rows = self.responses()[self.rate_rows + len(self)]
            return 2 * self.states.table[DEPHASING], 2 * np.linalg.norm(rows, axis=1)
        halves, errors = self.tangent.test(self.derivatives(2), self.residual)
        return 2 * halves, 2 * errors * math.sqrt(self.noise)

    def values(self, times: np.ndarray) -> np.ndarray:
        """The fitted signal as (time, a, b), at any times in the signal's own unit."""
        data, times = self.data, times / self.data.span
        curves = self.model.curves(data, self.states.table, times=times)
        values = (curves * self.weights) @ self.basis.groups[0].patterns[:, 0].T
        for curves, _, _ in self.model.constants(data, times):
            values = values + curves @ self.coefficients[len(self) :].reshape(len(values.T), -1).T
        return data.channels.entries(values)

    def with_states(self, states: States) -> "Fit":
        """The fit of the same data and model with other states, whose weights are solved anew."""
        return fit_weights(self.data, self.model, states)


def fit_weights(data: Data, model: Model, states: States) -> Fit:
    """Fit the weight of each exponential to the data, by linear least squares.

    `states` gives their energies, overlaps and any damping. Those are not fitted, but only clipped
    to the ranges that `model`, the form of the fitted curve, allows.
    """
    states = model.nearest_allowed(data, states)
    patterns = data.channels.weights(states.directions, states.directions)[:, None]
    groups = [Columns(model.curves(data, states.table), patterns), *model.constants(data)]
    basis = factorise(data, groups)
    return Fit(data, model, states, basis, *basis.solve(data.target))


def refine(fit: Fit, steps: int) -> Fit:
    """Improve a fit's energies, overlaps and other parameters, by lowering χ².

    It takes at most `steps` Levenberg-Marquardt steps, and returns the new fit.
    """
    # SciPy's `least_squares` needs the whole Jacobian written out, and cannot renormalise the
    # overlaps after each step.
    damping, linear = 1e-6, fit.coefficients.size
    for _ in range(steps if len(fit) and math.isfinite(fit.chi2) else 0):
        triangle = fit.tangent.triangle[linear:, linear:]
        pulls = fit.tangent.coordinates(fit.residual)[linear:]
        if not pulls @ pulls > CONVERGED * fit.noise:
            break
        norms = np.linalg.norm(triangle, axis=0) + TINY
        triangle, units = triangle / norms, norms * fit.tangent.lengths[linear:]
        for _ in range(RETRIES):
            trial = fit.with_states(_take_step(fit, _damped_step(triangle, pulls, damping) / units))
            if trial.chi2 < fit.chi2:
                break
            damping = max(10 * damping, np.abs(np.diagonal(triangle)).min() ** 2 / 100)
        else:
            break
        damping, gain, fit = damping / 30, fit.chi2 - trial.chi2, trial
        # A parameter's own error costs 1 in χ², so many parameters need not creep as far.
        if gain < CONVERGED * fit.noise * pulls.size / 30:
            break
    return fit


def _damped_step(triangle: np.ndarray, pulls: np.ndarray, damping: float) -> np.ndarray:
    """The x of least |triangle x - pulls|² + damping |x|²."""
    size = pulls.size
    upper = np.zeros((size + 1, size + 1), order="F")
    upper[:size, :size], upper[:size, size] = triangle, pulls
    lower = math.sqrt(damping) * np.eye(size, size + 1, order="F")
    upper = linalg.lapack.dtpqrt(size, min(size, 32), upper, lower)[0]
    return linalg.lapack.dtrtrs(upper[:size, :size], upper[:size, size])[0]


def _take_step(fit: Fit, step: np.ndarray) -> States:
    """The states after a step, which is in the order of the Jacobian."""
    table, directions = fit.states.table.copy(), fit.states.directions
    for row, is_shared in fit.model.free_rows:
        count = 1 if is_shared else len(fit)
        table[row], step = table[row] + step[:count], step[count:]
    if step.size:
        directions = directions + np.sum(fit.turns * step.reshape(-1, len(fit)), axis=1)
    return States(table, directions)
