"""Saying at once how long a run will take, and refusing one that cannot finish."""

import logging

from qspec.core import progress
from qspec.core.errors import TooLargeError

HOUR, DAY, YEAR = 3600.0, 86_400.0, 3.156e7
NOTICEABLE = 30.0
HOPELESS = 30 * DAY
"""The seconds beyond which a run is refused: longer than the queues of clusters allow."""


def announce(seconds: float, what: str, remedy: str, limit: float = HOPELESS) -> None:
    """Tell the user how long slow work will take, or raise `TooLargeError` if it is too slow.

    Args:
        seconds: The forecast duration. Nothing is said of half a minute or less.
        what: The name of the work, with which the message starts.
        remedy: A sentence on how to make the work faster. It is added to a refusal, and to a
            forecast of over an hour.
        limit: The most seconds that are accepted.
    """
    if seconds > limit:
        raise TooLargeError(f"{what} would take about {duration(seconds)}. {remedy}")
    if seconds > HOUR:
        logging.getLogger("qspec").warning(f"{what} will take about {duration(seconds)}. {remedy}")
    elif seconds > NOTICEABLE:
        progress.say(f"{what} will take about {duration(seconds)}.")


def duration(seconds: float) -> str:
    """A duration in words, to two digits, as in "90 seconds" or "2.5 hours"."""
    units = {"years": YEAR, "days": DAY, "hours": HOUR, "minutes": 60.0}
    name = next((name for name, size in units.items() if seconds >= 2 * size), "seconds")
    count = float(f"{seconds / units.get(name, 1.0):.2g}")
    return "1 second" if count == 1 else f"{count:,g} {name}"
