"""What the scatter of the samples cannot show: events that were too rare to be drawn."""

from collections.abc import Sequence

import numpy as np

from qspec.core.tally import Tally

UNSEEN_JUMPS = 3.0
"""The upper limit, at 95% confidence, on the expected count of an event that was never seen."""
MANY_JUMPS = 100.0
"""The number of jumps that is enough to measure their own scatter to a tenth."""
CARRIERS = 20.0
"""The number of estimates that must carry the variance for an error bar good to about a tenth."""
EVEN_TAIL = 10.0
"""Weights have no heavy tail if one in this many estimates, however few, carries the variance."""


def unseen_variance(
    times: np.ndarray, samples: int, rates: Sequence[float], *, are_bounds: bool = False
) -> np.ndarray:
    """Estimate the extra variance of a signal that is due to jumps too rare to have been sampled.

    If no walker made a rare jump, the samples agree too well, and their error bar is too small. The
    correction is the variance that a few such jumps would add, if each changed one sample by 100%.

    Args:
        samples: The number of walkers or paths in the whole run.
        rates: The mean rate at which a walker jumps by each off-diagonal term of H.
        are_bounds: Whether `rates` are only upper bounds. Every jump is then taken to be rare.

    Returns:
        The variance at each of `times`, relative to the square of the signal.
    """
    distinct, order = np.unique(times, return_inverse=True)
    expected = samples * np.outer(np.diff(distinct, prepend=0), rates)
    rare = (expected if are_bounds else expected * np.exp(-expected / MANY_JUMPS)).sum(axis=1)
    # The variance of a count is its mean. Where none is likely at all, the miss is that mean.
    # A fit trusts most the spans with fewest jumps, unless each is credited with its due as well.
    most = UNSEEN_JUMPS if are_bounds else UNSEEN_JUMPS + rare
    unseen = np.minimum(rare * min(rare.sum(), UNSEEN_JUMPS), most)
    return np.cumsum(unseen)[order] / samples**2


def with_unseen(covariance: np.ndarray, sizes: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Enlarge a signal's covariance, to allow for jumps of walkers too rare to have been sampled.

    Args:
        covariance: The covariance between the times, or just the variances if they are independent.
        sizes: The mean modulus of the Monte Carlo estimates at each time.
        variance: The relative variance to add at each time. It is multiplied by `sizes` squared.
    """
    if covariance.ndim == 1:
        return covariance + variance * sizes**2
    return covariance + np.minimum.outer(variance, variance) * np.outer(sizes, sizes)


def carriers(tally: Tally) -> np.ndarray:
    """For each measured quantity, count how many Monte Carlo estimates in effect set its variance.

    The count is (Σ w²)² / Σ w⁴, over the estimates w in `tally`. A small count means that a few
    large estimates dominate, and that the error bar is unreliable.
    """
    scatter = np.diag(tally.scatter) if tally.scatter.ndim == 2 else tally.scatter
    squares = np.maximum(scatter / tally.count + tally.mean**2, tally.moduli**2)
    ratios = np.divide(squares, tally.tails**2, out=np.ones(squares.size), where=tally.tails > 0)
    return tally.count * np.minimum(ratios, 1) ** 2


def supported_until(times: np.ndarray, counts: np.ndarray, estimates: int) -> float | None:
    """The last time at which a signal's error bars can be trusted; None if they all can.

    At long times a few large Monte Carlo estimates dominate the variance, which is then unreliable.
    The result is the time at which the trend of `counts` falls below a limit. The limit is 20, or a
    tenth of `estimates` if that is less.

    Args:
        counts: For each of `times`, how many of the estimates in effect contribute to the variance.
        estimates: The number of independent estimates that were made.
    """
    # The tail of the weights grows about exponentially with time, hence the line. To stop at the
    # first heavy weight would keep just the runs that lack one.
    limit = min(CARRIERS, estimates / EVEN_TAIL)
    if np.unique(times).size < 2 or counts.min() >= limit:
        return None
    # Near one carrier the count saturates, and says no more of the slope.
    order = np.argsort(times)
    below = np.cumsum(counts[order] < limit)
    used = order[below <= 3]
    if np.unique(times[used]).size < 2:
        return float(times.min())
    slope, start = np.polyfit(times[used], np.log(counts[used]), 1)
    end = (np.log(limit) - start) / slope if slope < 0 else times[used].max()
    return float(max(end, times.min())) if end < times.max() else None
