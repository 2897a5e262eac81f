"""Whatever a reader skips or assumes, it says. Whoever called it listens, or else the log does."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(text: str) -> None:
    """Say, as part of a sentence, what was skipped or assumed."""
    notes = _notes.get()
    if notes is not None and text not in notes:
        notes.append(text)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Collect the notes of a block. They are passed on only if the block succeeds."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
    if notes and _notes.get() is None:
        logging.getLogger("qspec").info(sentence(notes))
    for text in notes:
        note(text)


def sentence(notes: Sequence[str]) -> str:
    """All notes in one line."""
    return f"Reading the file, qspec {'; '.join(notes)}."


def list_a_few(names: Sequence[object], most: int = 4) -> str:
    """A few names, and how many more there are."""
    shown = ", ".join(map(str, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
