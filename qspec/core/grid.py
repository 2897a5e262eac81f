"""The times of a signal, as far as the user chose them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError

MAX_POINTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """The times at which the user wants a signal measured. qspec chooses what the user left open.

    Attributes:
        dt, points: The spacing and the number of evenly spaced times from 0. None if left open.
        times: An explicit list of times, given in place of `dt` and `points`. Otherwise None.
    """

    dt: float | None = None
    points: int | None = None
    times: np.ndarray | None = None

    @classmethod
    def of(cls, dt: Any, points: Any, times: Any) -> "Grid":
        """The grid for a user's `dt` and `points`, or `times`, after checking them."""
        if times is None:
            return cls(
                None if dt is None else checks.positive("dt", dt),
                None if points is None else checks.whole("points", points, maximum=MAX_POINTS),
            )
        if dt is not None or points is not None:
            raise InputError("Give either times, or dt and points; got both.")
        checked = checks.array("times", times)
        if checked.ndim != 1 or checked.size == 0 or checked.min() < 0:
            raise InputError("times must be a non-empty list of numbers, none below zero.")
        return cls(times=checked)

    @property
    def is_open_ended(self) -> bool:
        """Whether the number of points is left to choose."""
        return self.points is None and self.times is None

    def filled(self, dt: float, points: int) -> np.ndarray:
        """The array of times, with this `dt` and these `points` wherever the user gave none."""
        if self.times is not None:
            return self.times
        return (self.dt or dt) * np.arange(self.points or points)

    def require_two_times(self) -> None:
        """Raise `InputError` if the user chose only one distinct time, which can give no level."""
        if self.points == 1 or (self.times is not None and np.unique(self.times).size < 2):
            raise InputError("Levels need a signal with at least two different times; got one.")
