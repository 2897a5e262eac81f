"""Signal files."""

from typing import Any

from qspec.errors import InputError
from qspec.formats.documents import PathLike, numbers, opened, write_document
from qspec.signal import Signal

_ARRAYS = ("times", "values", "errors", "covariance")


def write_signal(signal: Signal, path: PathLike) -> None:
    """Save a signal whole, as versioned JSON."""
    if not isinstance(signal, Signal):
        raise InputError(f"write_signal takes a Signal and then a path; got {signal!r}.")
    write_document(path, "signal", _entries(signal))


def read_signal(path: PathLike) -> Signal:
    """Read a saved signal."""
    with opened(path, "signal") as document:
        return _signal(document)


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
