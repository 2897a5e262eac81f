"""The lowest line of a correlator <O†(τ) O>, which has any number of others above it.

Imaginary time cannot tell those apart. So they are fitted as a band of positive weight, with an
edge and a tail, and some faster terms. Neither the edge nor the tail is known, so the fits with
all of them are averaged, each by how well it does. If the edge is drawn right down to the line,
that is itself only a part of a band.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from qspec.core.eigenpairs import Eigenpair
from qspec.spectral.block_fit import BlockFit
from qspec.spectral.blocks import BlockSignal
from qspec.spectral.chances import BEYOND_DOUBT
from qspec.spectral.subspace import LEAST_SHARE
from qspec.spectral.whitening import whitening_for

NEAREST, EDGES = 0.3, 9
"""The edge is taken to lie at least this share of the gap above the line. So many are tried."""
TAILS = (0.0, 0.4, 1.5)
"""The mean distance of a band from its edge, in units of that of the edge from the line."""
TOO_NEAR, EVIDENCE = 0.1, 4.0
"""There is no line if an edge at this share of the gap lowers χ² by so much."""
BLUR, COMPANY = 0.12, 1 / 3
"""Nor is there one if its weight has a larger relative error than the first; or if, after one over
its gap, the others still add more than the second share to it."""
FASTEST = 4.0
"""A term that falls by this exponent before the first time after 0 is like any faster one."""
FAST_TERMS, ITERATIONS = 5, 15


@dataclass(frozen=True, eq=False)
class _Trial:
    """One fit.

    Attributes:
        found, errors: The gap and the weight of the line.
        criterion: Akaike's.
        model: At the times of the signal.
    """

    found: np.ndarray
    errors: np.ndarray
    chi2: float
    criterion: float
    model: np.ndarray


class _Correlator:
    """The data, and what turns their noise into independent noise of unit size."""

    def __init__(self, block: BlockSignal, period: float) -> None:
        values, moves, self.mixture = _slowest_mixture(block)
        errors = np.hypot(np.linalg.norm(moves, axis=1), LEAST_SHARE * values[0])
        whitening = whitening_for(moves[:, None], errors[:, None], block.noise.replicas)
        assert whitening.sources is not None
        self._matrix, self._sources = whitening(np.eye(values.size)[:, None]), whitening.sources
        self._times, self._period, self._data = block.times, period, self._matrix @ values
        self.seen = int(np.logical_and.accumulate(values > 3 * BEYOND_DOUBT * errors).sum())
        first, last = (self.seen - 1) * 2 // 3, max(self.seen - 1, 1)
        fall = math.log(abs(values[first] / values[last])) if values[last] else 0.0
        self.rough = max(fall, 0) / (self._times[last] - self._times[first])
        self.scale = max(self.rough, 1 / self._times[last])

    def fitted(self, distance: float, tail: float, slack: float) -> _Trial:
        """By Gauss and Newton, with a band that begins about this far above the line.

        Args:
            slack: The log of that distance is known to within so much.
        """
        shape, steps = np.array([max(self.rough, self.scale / 100), 0.0]), [1e-6 * self.scale, 1e-6]
        for _ in range(ITERATIONS):
            columns = self._columns(shape, distance, tail)
            lengths = np.linalg.norm(columns, axis=0)
            weights = nnls(columns / lengths, self._data, maxiter=1000)[0] / lengths
            moved = [
                self._columns(shape + step, distance, tail) - columns for step in np.diag(steps)
            ]
            whole = np.column_stack([(moved @ weights).T / steps, columns])
            whole = np.vstack([whole, np.eye(1, whole.shape[1], 1) / slack])
            residual = np.append(self._data - columns @ weights, -shape[1] / slack)
            is_used = np.append([True, True], weights > 0)
            change = np.linalg.lstsq(whole[:, is_used], residual)[0][:2]
            if np.linalg.norm(np.linalg.qr(whole[:, is_used])[0].T @ residual) < 0.1:
                break
            shape += change / max(np.abs(change / [self.scale / 4, slack]).max(), 1)
            shape[0] = abs(shape[0]) if self._period < math.inf else shape[0]
        # A band that the fit has not needed may still be there, unseen.
        solver = np.linalg.pinv(whole[:, is_used | (np.arange(is_used.size) < 4)])[[0, 2]]
        errors = np.hypot(np.linalg.norm(solver[:, :-1] @ self._sources, axis=1), solver[:, -1])
        chi2, model = float(residual @ residual), np.linalg.solve(self._matrix, columns @ weights)
        criterion = chi2 + 2 * np.count_nonzero(weights[2:]) if weights[0] else math.inf
        return _Trial(np.array([shape[0], weights[0]]), errors, chi2, criterion, model)

    def _columns(self, shape: np.ndarray, distance: float, tail: float) -> np.ndarray:
        """Those of the line, the band and the fast terms, for a gap and a log of the distance.

        The weight of the band falls off exponentially above its edge.
        """
        distance *= math.exp(shape[1])
        fast = np.geomspace(3 * distance, max(FASTEST / self._times[1], 6 * distance), FAST_TERMS)
        edges, tails = shape[0] + np.append([0, distance], fast), np.zeros(2 + FAST_TERMS)
        tails[1] = tail * distance
        sides = [self._times] + [self._period - self._times] * (self._period < math.inf)
        return self._matrix @ sum(
            np.exp(-np.outer(t, edges)) / (1 + np.outer(t, tails)) for t in sides
        )


def lowest_line(
    block: BlockSignal, period: float, nearest: float = NEAREST, reach: float = 1.0
) -> BlockFit:
    """That of a block with samples. The period is infinite if there is none.

    Args:
        nearest: As `NEAREST`, where more is known of the spectrum.
        reach: The farthest edge, times the first time after 0. More edges then keep their spacing.
    """
    data, nothing = _Correlator(block, period), BlockFit([], np.zeros(0), None, None, 0)
    if data.seen < 3:
        return nothing
    farthest = max(reach / block.times[1], 3 * data.scale)
    distances = np.geomspace(nearest * data.scale, farthest, EDGES + round(2 * math.log(reach)))
    slack = math.log(distances[1] / distances[0]) / 2
    trials = [data.fitted(*one, slack) for one in product(distances, TAILS)]
    if math.isinf((best := min(trials, key=lambda trial: trial.criterion)).criterion):
        return nothing
    shares = np.exp([(best.criterion - trial.criterion) / 2 for trial in trials])
    found, errors = np.array([[trial.found, trial.errors] for trial in trials]).swapaxes(0, 1)
    gap, weight = mean = np.average(found, axis=0, weights=shares)
    dof = max(block.times.size - 5, 1)
    variances = np.average(max(best.chi2 / dof, 1) * errors**2 + (found - mean) ** 2, 0, shares)
    statistical = np.average(errors[:, 0] ** -2, weights=shares) ** -0.5
    near = min(data.fitted(TOO_NEAR * data.scale, tail, slack).criterion for tail in (*TAILS, 4.0))
    time = min(1 / data.scale, block.times[-1])
    own = weight * (
        math.exp(-gap * time) + (math.exp(-gap * (period - time)) if period < math.inf else 0)
    )
    is_alone = (
        math.exp(np.interp(time, block.times, np.log(best.model.clip(1e-300))))
        < (1 + COMPANY) * own
    )
    pair = Eigenpair(
        gap,
        np.append(np.zeros(block.noise.replicas or 0), statistical),
        math.sqrt(max(variances[0] - statistical**2, 0)),
        overlaps=data.mixture * math.sqrt(weight),
        weight=weight,
        weight_error=math.sqrt(variances[1]),
        is_resolved=bool(
            is_alone and near > best.criterion - EVIDENCE and variances[1] < (BLUR * weight) ** 2
        ),
    )
    model = best.model[:, None, None] if block.size == 1 else None
    return BlockFit([pair], np.array([gap]), model, best.chi2, dof)


def _slowest_mixture(block: BlockSignal) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The correlator of the mixture of the operators that decays least, its noise, and the mixture.

    It is found between the times at which the slowest operator has fallen to a half and to a fifth.
    """
    assert block.deviations is not None
    mixture, values = np.ones(1), block.values.real
    if block.size > 1:
        falls = np.max(values.diagonal(0, 1, 2) / values[0].diagonal(), axis=1)
        early, late = (int(np.abs(falls - share).argmin()) for share in (0.5, 0.2))
        noise = np.linalg.norm(block.deviations[:, early].real)
        floor = BEYOND_DOUBT * noise * np.eye(block.size)
        mixture = linalg.eigh(values[max(late, early + 1) % len(values)], values[early] + floor)[1][
            :, -1
        ]
        mixture /= np.linalg.norm(mixture)
    return values @ mixture @ mixture, (block.deviations.real @ mixture @ mixture).T, mixture
