"""Runs whose errors come from the scatter of bins of independent estimates."""

import numpy as np

from qspec.core.tally import Tally

BINS = 32
"""Estimates are summed in so many groups. Their scatter gives an error to an eighth of itself."""
FEW_ESTIMATES = 8
"""Error bars from fewer are too uncertain to publish."""
SECONDS_PER_QUBIT, FEWEST_SECONDS, MOST_SECONDS = 2.0, 3.0, 80.0
"""A run with no target stops after about this much work on one core, if not before."""
LARGE = 256
"""Beyond so many qubits, a run of world lines may take longer in proportion."""


def bins_within(room: float, size: int, most: int) -> int:
    """Up to `most` bins, as far as `room` numbers hold so many of `size` each.

    A fit gains much from the correlations between times, which take many bins to know.
    """
    return int(np.clip(room / (size or 1), BINS, most))


def tally_of_estimate(values: np.ndarray, work: int, bins: int = BINS) -> Tally:
    """The tally of one estimate."""
    zeros = np.zeros((values.size, 1))
    return Tally.of(values[:, None], zeros, zeros[:, 0], work=work, correlated=False, groups=bins)


def equal_bins(tally: Tally) -> np.ndarray:
    """A row for each group, with the right mean and scatter although their sizes may differ."""
    filled = tally.groups[tally.groups[:, -1] > 0]
    return tally.mean + (filled[:, :-1] - filled[:, -1:] * tally.mean) * len(filled) / tally.count


def default_seconds(n: int) -> float:
    """About the most that a search with no target takes, on one core."""
    return float(np.clip(SECONDS_PER_QUBIT * (n - 8), FEWEST_SECONDS, MOST_SECONDS))


def world_seconds(n: int) -> float:
    """The same for world lines."""
    return default_seconds(n) * max(n / LARGE, 1)


def few_estimates(count: int) -> tuple[str, ...]:
    """The warning, if so many are too few."""
    warning = (
        f"Only {count} independent estimates were made, so the error bars are themselves "
        "uncertain. Allow more time."
    )
    return (warning,) * (count < FEW_ESTIMATES)
