"""Saying at once how long a run will take, and refusing one that cannot finish."""

import logging

from qspec.core import progress
from qspec.core.errors import TooLargeError

HOUR, DAY, YEAR = 3600.0, 86_400.0, 3.156e7
NOTICEABLE = 30.0
HOPELESS = 30 * DAY
"""The seconds beyond which a run is refused: longer than the queues of clusters allow."""


def announce(seconds: float, what: str, remedy: str, limit: float = HOPELESS) -> None:
    """Log the forecast of work that takes long, and refuse work beyond the limit."""
    if seconds > limit:
        raise TooLargeError(f"{what} would take about {duration(seconds)}. {remedy}")
    if seconds > HOUR:
        logging.getLogger("qspec").warning(f"{what} will take about {duration(seconds)}. {remedy}")
    elif seconds > NOTICEABLE:
        progress.say(f"{what} will take about {duration(seconds)}.")


def duration(seconds: float) -> str:
    """A time in words, in the largest unit of which it holds two."""
    units = {"years": YEAR, "days": DAY, "hours": HOUR, "minutes": 60.0}
    name = next((name for name, size in units.items() if seconds >= 2 * size), "seconds")
    count = float(f"{seconds / units.get(name, 1.0):.2g}")
    return f"{count:,g} {name}"
