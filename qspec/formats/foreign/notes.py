"""Notes that tell the user what qspec skipped or assumed in reading a file."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(text: str) -> None:
    """Record something skipped or assumed in reading a file, if `collect_notes` is active.

    The text is a clause to follow "Reading the file, qspec", such as "took MS2 to be 0".
    """
    notes = _notes.get()
    if notes is not None and text not in notes:
        notes.append(text)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Gather the notes that the `with` block makes while reading a file, in the list it yields.

    If the block ends without an error, the notes are logged as one sentence. When such blocks are
    nested, the inner one hands its notes to the outer one, which alone logs them.
    """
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
    """Join `notes` such as "took MS2 to be 0" into one sentence that is shown to the user."""
    return f"Reading the file, qspec {'; '.join(notes)}."


def list_a_few(names: Sequence[object], most: int = 4) -> str:
    """Join the first `most` names for a message, as in "a, b, c, d and 3 more"."""
    shown = ", ".join(map(str, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
