"""Notes on what a reader of files skipped or assumed. Its caller collects them, or the log does."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(text: str) -> None:
    """Record what a reader skipped or assumed, as a clause to follow "Reading the file, qspec"."""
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
    """One sentence that lists all that was skipped or assumed in reading a file."""
    return f"Reading the file, qspec {'; '.join(notes)}."


def list_a_few(names: Sequence[object], most: int = 4) -> str:
    """A few names, and how many more there are."""
    shown = ", ".join(map(str, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
