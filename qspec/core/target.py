"""What a run is to achieve, and how it learns whether it has."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError

_FEWEST = {"shots": 1, "samples": 2}


@dataclass(frozen=True)
class Target:
    """The limits at which a run stops measuring. If none is set, each route has its own default.

    Attributes:
        count: The number of shots or samples to take.
        precision: The error wanted on the lowest level, or in a search on each level.
        max_time: The most seconds that the run may take.
        started: The reading of `time.monotonic` from which `max_time` is counted.
        effort: A factor on the default amount of work of a Monte Carlo search.
    """

    count: int | None = None
    precision: float | None = None
    max_time: float | None = None
    started: float = field(default_factory=time.monotonic)
    effort: float = 1.0

    @classmethod
    def of(cls, unit: str, count: Any, precision: Any, max_time: Any = None) -> "Target":
        """The target for a user's limits, after checking them. Its clock starts now.

        Args:
            unit: "shots" or "samples", which is what `count` counts.
        """
        if count is not None and precision is not None:
            raise InputError(f"Give {unit} or precision, not both.")
        return cls(
            None if count is None else checks.whole(unit, count, _FEWEST[unit]),
            None if precision is None else checks.positive("precision", precision),
            None if max_time is None else checks.positive("max_time", max_time),
        )

    def restart_clock(self) -> "Target":
        """This target with its clock starting now."""
        return replace(self, started=time.monotonic())

    def halve_time(self) -> "Target":
        """This target with half of its time, for the first of two runs."""
        return replace(self, max_time=self.max_time and self.max_time / 2)

    @property
    def deadline(self) -> float:
        """The reading of `time.monotonic` at which the time is up; infinite without `max_time`."""
        return self.started + (self.max_time or math.inf)


@dataclass(frozen=True)
class Verdict:
    """What a fit tells a run about its signal so far, so that the run can stop or measure more.

    Attributes:
        error: The error of the lowest level; in a search, the largest error of any level. None if
            no level was found.
        resolved: False if measuring to later times would separate the lowest levels better.
        poles: The fitted energies, ascending. In a search, only those of the reported levels.
        needed: For each block of a matrix signal, whether it may hold a wanted level.
        is_decided: False if the errors are too large to tell whether two levels are degenerate.
        step_error: The largest error of an energy that is due to the Trotter step.
        damping: The rate at which noise makes the signal decay.
        gap_error: In a search, the largest error of a gap.
        lacks_states: Whether the signal shows that a search by circuits needs more trial states.
    """

    error: float | None
    resolved: bool
    poles: np.ndarray
    needed: tuple[bool, ...] = ()
    is_decided: bool = True
    step_error: float = 0.0
    damping: float = 0.0
    gap_error: float = 0.0
    lacks_states: bool = False

    def misses(self, precision: float | None) -> bool:
        """Whether the fit has no level, or an error above `precision`. False if that is None."""
        return precision is not None and (self.error is None or not self.error <= precision)


Judge = Callable[[Any], Verdict]
"""A function that fits the signal so far and gives a verdict: all that a run knows of fitting."""


def missed_precision(precision: float) -> str:
    """The warning of a run that gave up before it reached the wanted precision."""
    return (
        f"The precision {precision:g} was not reached within the limits on automatic settings. "
        "Set the points and the shots or samples yourself, or choose a state with more weight on "
        "the lowest level."
    )
