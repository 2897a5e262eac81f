"""The lines of a response, and the signal that holds them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qspec.core.matrix_signal import MatrixSignal

COLUMNS = ("gap", "gap_error", "weight", "weight_error")
DEFAULT_PRECISION = 0.002
"""The error at which Monte Carlo stops by default, as a share of each lowest gap."""


@dataclass(frozen=True, eq=False)
class Lines:
    """The response to one operator O. What a route cannot give is NaN.

    Attributes:
        momentum: The whole numbers m of its wave numbers 2π m / period, or None.
        total, total_error: The weight of all that lies above the ground level: the variance of O.
        gaps, gap_errors: E_n - E_0 of each line, ascending.
        weights, weight_errors: |<n|O|0>|², summed over the states of that level.
    """

    momentum: list[int] | None
    total: float
    total_error: float
    gaps: np.ndarray
    gap_errors: np.ndarray
    weights: np.ndarray
    weight_errors: np.ndarray

    @classmethod
    def of(cls, total: float, total_error: float, rows: Any = ()) -> "Lines":
        """From a row for each line: its gap, that error, its weight and that error."""
        table = np.array(rows, float).reshape(-1, 4)
        return cls(None, float(total), float(total_error), *table[np.argsort(table[:, 0])].T)

    def __len__(self) -> int:
        return self.gaps.size

    @property
    def rest(self) -> float:
        """The weight that no line holds: a continuum, or lines that were not resolved."""
        return max(self.total - float(self.weights.sum()), 0.0)

    def are_over(self, share: float) -> np.ndarray:
        """Which lines have more than this share of the total. Without a total, all count."""
        return ~(self.weights <= share * self.total)

    def to_dict(self) -> dict[str, Any]:
        """As plain data, with None for NaN."""
        rows = zip(self.gaps, self.gap_errors, self.weights, self.weight_errors, strict=True)
        totals = _named(("total", "total_error"), (self.total, self.total_error))
        return {
            "momentum": self.momentum,
            **totals,
            "lines": [_named(COLUMNS, row) for row in rows],
        }


@dataclass(frozen=True, eq=False)
class ResponseSignal:
    """The signal of the states O|0>, with a block of one state for each star that has a response.

    Attributes:
        signal: None if no star has one.
        stars: That of each block.
        totals, total_errors: For each block, the variance of O.
        units: For each block, the factor that turns the weights of its fit into those of O.
        doubts: For each block, by what share of its total a rough ground state may move a weight.
        ground, ground_error: The energy from which the gaps are counted.
    """

    signal: MatrixSignal | None
    stars: list[int]
    totals: np.ndarray
    total_errors: np.ndarray
    units: np.ndarray
    doubts: np.ndarray
    ground: float = 0.0
    ground_error: float = 0.0


def _named(names: tuple[str, ...], values: Any) -> dict[str, float | None]:
    return {k: float(v) if np.isfinite(v) else None for k, v in zip(names, values, strict=True)}
