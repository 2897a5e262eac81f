"""Long runs say how far they are; whoever draws progress bars listens."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SAID = "qspec.progress"
QUESTION = "Question"
"""The task that lasts while the user is asked something. Nothing may then be printed."""
Listener = Callable[[str, float], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(task: str, fraction: float) -> None:
    """Tell the current listener, if any, that `fraction` (0 to 1) of the named task is done."""
    if listener := _listener.get():
        listener(task, min(fraction, 1.0))


def say(sentence: str) -> None:
    """Tell someone who is waiting what to expect. It is logged at the level INFO."""
    logging.getLogger(SAID).info(sentence)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """A context in which each progress report calls `listener` with its task and fraction done."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def part(index: int, count: int) -> Iterator[None]:
    """A context for stage `index` (from 0) of a task with `count` equal stages.

    A fraction f of progress that is reported inside it is passed on as (index + f) / count.
    """
    outer = _listener.get()

    def listener(task: str, fraction: float) -> None:
        if outer:
            outer(task, (index + fraction) / count)

    with listening(listener):
        yield
