"""The lines of a response, and the signal that holds them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qspec.core.matrix_signal import MatrixSignal

COLUMNS = ("gap", "gap_error", "weight", "weight_error", "width")
DEFAULT_PRECISION = 0.002
"""The error at which Monte Carlo stops by default, as a share of each lowest gap."""


@dataclass(frozen=True, eq=False)
class Lines:
    """The spectral lines of the response to one operator O. What a route cannot give is NaN.

    Attributes:
        momentum: The whole numbers m of O's wave numbers 2π m / period, or None.
        total, total_error: The weight of all that lies above the ground level: the variance of O.
        gaps, gap_errors: For each line, the centre of weight of its E_n - E_0. They ascend.
        weights, weight_errors: |<n|O|0>|², summed over the states that a line stands for.
        widths: Upper limits, at 95% confidence, on the rms spread of the gaps of those states.
        rest_gap, rest_width: Roughly, the mean gap and the rms spread of the weight that no line
            holds.
    """

    momentum: list[int] | None
    total: float
    total_error: float
    gaps: np.ndarray
    gap_errors: np.ndarray
    weights: np.ndarray
    weight_errors: np.ndarray
    widths: np.ndarray
    rest_gap: float = np.nan
    rest_width: float = np.nan

    @classmethod
    def of(cls, total: float, total_error: float, rows: Any = (), rest: Any = ()) -> "Lines":
        """Build the lines of a response from a table, and sort them by gap.

        Args:
            total, total_error: The total weight of the response, and its error.
            rows: For each line, a row (gap, gap error, weight, weight error, width).
            rest: Such rows for weight that is not reported as lines. Only their joint mean gap and
                rms spread are kept.
        """
        table = np.array(rows, float).reshape(-1, len(COLUMNS))
        lines = cls(None, float(total), float(total_error), *table[np.argsort(table[:, 0])].T)
        gaps, _, weights, _, widths = np.array(rest, float).reshape(-1, len(COLUMNS)).T
        if not weights.sum() > 0:
            return lines
        mean = np.average(gaps, weights=weights)
        variance = np.average((gaps - mean) ** 2 + widths**2, weights=weights)
        return replace(lines, rest_gap=float(mean), rest_width=float(np.sqrt(variance)))

    def __len__(self) -> int:
        return self.gaps.size

    @property
    def rest(self) -> float:
        """The weight that no line holds: a continuum, or lines that were not resolved."""
        return max(self.total - float(self.weights.sum()), 0.0)

    def are_over(self, share: float) -> np.ndarray:
        """A mask of the lines with over this share of the total weight, or an unknown share."""
        return ~(self.weights <= share * self.total)

    def rest_to_dict(self) -> dict[str, Any]:
        """The mean gap and rms spread of the weight outside the lines, with None for NaN."""
        return _by_name(("gap", "width"), (self.rest_gap, self.rest_width))

    def to_dict(self) -> dict[str, Any]:
        """The momentum, the total weight and the lines as plain data, with None for NaN."""
        columns = self.gaps, self.gap_errors, self.weights, self.weight_errors, self.widths
        totals = _by_name(("total", "total_error"), (self.total, self.total_error))
        return {
            "momentum": self.momentum,
            **totals,
            "lines": [_by_name(COLUMNS, row) for row in zip(*columns, strict=True)],
        }


@dataclass(frozen=True, eq=False)
class ResponseSignal:
    """The signal of the states O|0>, with a block of one state for each star that has a response.

    A star is a set of operators, such as at equivalent momenta, that symmetry gives one response.

    Attributes:
        signal: The matrix signal. None if no star has a response.
        stars: For each block, the index of its star.
        totals, total_errors: For each block, the variance of O.
        units: For each block, the factor that turns the weights of its fit into those of O.
        doubts: For each block, the error in a weight from a rough ground state, as a share of its
            total.
        ground, ground_error: The energy from which the gaps are counted.
        is_degenerate: Whether symmetry gives the ground level several states. Only then is weight
            at a gap of zero known to stay in that level. Otherwise such weight belongs to a second
            level, too close to the ground level to be resolved.
    """

    signal: MatrixSignal | None
    stars: list[int]
    totals: np.ndarray
    total_errors: np.ndarray
    units: np.ndarray
    doubts: np.ndarray
    ground: float = 0.0
    ground_error: float = 0.0
    is_degenerate: bool = False


def _by_name(names: tuple[str, ...], values: Any) -> dict[str, float | None]:
    return {k: float(v) if np.isfinite(v) else None for k, v in zip(names, values, strict=True)}
