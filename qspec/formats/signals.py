"""Signal files."""

from typing import Any

from qspec import checks
from qspec.errors import InputError
from qspec.formats import foreign
from qspec.formats.arrays import NPY, array_of
from qspec.formats.documents import PathLike, as_path, numbers, opened, write_document
from qspec.formats.table import write_table
from qspec.formats.text import decoded, reading
from qspec.signal import KINDS, Signal

_ARRAYS = ("times", "values", "errors", "covariance")


def write_signal(signal: Signal, path: PathLike) -> None:
    """Save a signal whole, as JSON; or if the name ends in .csv, its numbers as a table."""
    if not isinstance(signal, Signal):
        raise InputError(f"write_signal takes a Signal and then a path; got {signal!r}.")
    if as_path(path).suffix.lower() == ".csv":
        write_table(path, foreign.columns_for(signal))
    else:
        write_document(path, "signal", _entries(signal))


def read_signal(
    path: PathLike, *, kind: str | None = None, dt: float | None = None, shift: float | None = None
) -> Signal:
    """Read a saved signal, or a table of t,re,im or tau,value from CSV or .npy.

    Args:
        kind: "real" or "imaginary", where the columns do not tell.
        dt: The time between the rows, where there is no column of times.
        shift: What was subtracted from H, where the file does not say. It is added to the levels.
    """
    kind = None if kind is None else checks.choice("kind", kind, KINDS)
    dt = None if dt is None else checks.positive("dt", dt)
    shift = None if shift is None else checks.finite("shift", shift)
    with reading(path) as content:
        if content.startswith(NPY):
            columns = foreign.columns_of_array(array_of(content), kind, dt is not None)
        elif not (text := decoded(content)).lstrip().startswith("{"):
            columns = foreign.columns_of_text(text, kind, dt is not None)
        elif (kind, dt, shift) != (None, None, None):
            raise InputError("a saved signal has its own kind, times and shift; give none of them.")
        else:
            with opened(path, "signal", content) as document:
                return _signal(document)
        return foreign.signal_of(columns, kind, dt, shift)


def _entries(signal: Signal) -> dict[str, Any]:
    entries = {
        name: getattr(signal, name) for name in ("kind", "shift", "scale", "record", *_ARRAYS)
    }
    return entries | {"coarse": signal.coarse and _entries(signal.coarse)}


def _signal(entries: dict[str, Any]) -> Signal:
    return Signal(
        entries["kind"],
        **{name: numbers(entries[name]) for name in _ARRAYS},
        shift=entries["shift"],
        scale=entries["scale"],
        record=entries["record"],
        coarse=entries["coarse"] and _signal(entries["coarse"]),
    )
