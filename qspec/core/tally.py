"""Running means and covariances that add up, at any magnitude."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qspec.core import checks

GROUPS = {"mean": 1, "median-of-means": math.ceil(8 * math.log(1 / 0.05))}
"""The groups of each estimator. The median of means has the paper's 8 ln(1/δ), for a failure
probability δ of 5%."""


def groups_for(estimator: Any) -> int:
    """The number of groups into which Monte Carlo's samples are split to average them.

    Args:
        estimator: "mean", which needs 1 group; or "median-of-means", which takes the median of the
            means of 24 groups. Any other name raises `InputError`.
    """
    return GROUPS[checks.choice("estimator", estimator, GROUPS)]


@dataclass(frozen=True)
class Tally:
    """The running mean and covariance of `count` independent Monte Carlo estimates of a vector.

    The vector is usually a signal's value at each time. Two tallies add with `+`, which gives the
    tally of all their estimates.

    Attributes:
        units: Entry k of the vector is stored divided by exp(units[k]), so that nothing overflows.
        mean: The mean of the estimates.
        scatter: The sum of the outer products of the deviations from `mean`, which gives the
            covariance. Only its diagonal is kept if the entries are independent.
        moduli: The mean with the signs of the trial state's amplitudes ignored. If `mean` is much
            smaller, the samples mostly cancel.
        tails: The fourth root of the mean fourth power of those unsigned estimates. It shows
            whether a few large samples dominate. 0 if unknown.
        groups: For a median of means, the estimates are split into groups. Each row has one group's
            sum of vectors, followed by its number of estimates.
        work: The cost, as the number of propagators applied to paths or of jumps made by walkers.
        seconds: The time that all workers spent.
    """

    count: int
    units: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray
    moduli: np.ndarray
    groups: np.ndarray
    tails: np.ndarray
    work: int = 0
    seconds: float = 0.0

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        moduli: np.ndarray,
        units: np.ndarray,
        *,
        work: int,
        correlated: bool = True,
        groups: int = 1,
    ) -> "Tally":
        """The tally of a batch of independent estimates.

        Args:
            values: The estimates, with the axes (value, estimate).
            moduli: The same with the signs of the state left out.
            units: Row k of both is given in units of exp(units[k]).
            work: The number of propagators applied, or jumps made.
            correlated: Whether to keep the covariances of the values, and not just their variances.
            groups: The number of groups into which the estimates are dealt in turn.
        """
        count = values.shape[1]
        mean = values.mean(axis=1)
        deviations = values - mean[:, None]
        scatter = deviations @ deviations.T if correlated else np.vecdot(deviations, deviations)
        members = [values[:, group::groups] for group in range(groups)]
        sums = np.array([np.append(part.sum(axis=1), part.shape[1]) for part in members])
        squares = moduli * moduli
        tails = (np.vecdot(squares, squares) / count) ** 0.25
        return cls(count, units, mean, scatter, moduli.mean(axis=1), sums, tails, work)

    def __add__(self, other: "Tally") -> "Tally":
        units = np.maximum(self.units, other.units)
        a, b = self.rescale(units), other.rescale(units)
        count = a.count + b.count
        share, gap = b.count / count, b.mean - a.mean
        return Tally(
            count,
            units,
            a.mean + share * gap,
            a.scatter + b.scatter + a.count * share * self._products(gap),
            a.moduli + share * (b.moduli - a.moduli),
            a.groups + np.roll(b.groups, a.count, axis=0),  # Estimates join the groups in turn.
            ((1 - share) * a.tails**4 + share * b.tails**4) ** 0.25,
            a.work + b.work,
            a.seconds + b.seconds,
        )

    def rescale(self, units: np.ndarray) -> "Tally":
        """This tally with value k kept in units of exp(units[k])."""
        factors = np.exp(self.units - units)
        return Tally(
            self.count,
            units,
            self.mean * factors,
            self.scatter * self._products(factors),
            self.moduli * factors,
            self.groups * np.append(factors, 1),
            self.tails * factors,
            self.work,
            self.seconds,
        )

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The estimate of each value and their covariance, both in this tally's `units`.

        The estimate is the mean, or with several groups the median of the groups' means. The
        covariance is a vector of variances if the values are independent.
        """
        covariance = self.scatter / (self.count * max(self.count - 1, 1))
        if len(self.groups) == 1:
            return self.mean, covariance
        filled = self.groups[self.groups[:, -1] > 0]
        medians = np.median(filled[:, :-1] / filled[:, -1:], axis=0)
        if covariance.ndim == 1:
            return medians, covariance * math.pi / 2
        # The medians of Gaussian pairs with correlation ρ have the covariance of means with
        # "correlation" arcsin ρ.
        scales = self._products(np.sqrt(np.diag(covariance)))
        correlation = covariance / np.where(scales > 0, scales, 1)
        return medians, scales * np.arcsin(np.clip(correlation, -1, 1))

    def _products(self, vector: np.ndarray) -> np.ndarray:
        return np.outer(vector, vector) if self.scatter.ndim == 2 else vector**2
