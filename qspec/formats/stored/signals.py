"""Signals as qspec writes them: whole in JSON, and their numbers in CSV."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from qspec.core.errors import InputError
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.signal import Signal
from qspec.core.turn_signal import TurnSignal
from qspec.formats.stored.documents import (
    PathLike,
    as_path,
    csv_of,
    numbers,
    open_document,
    write_atomically,
    write_document,
)
from qspec.formats.stored.matrix_signals import matrix_entries, matrix_signal_of, matrix_table
from qspec.formats.stored.ownership import require_replaceable
from qspec.formats.stored.records import entries_of, with_conditions
from qspec.formats.stored.turn_signals import turn_entries, turn_signal_of, turn_table

_TIME_COLUMNS = {"real": "t", "imaginary": "tau", "polynomial": "k"}


def write_signal(signal: Signal | MatrixSignal | TurnSignal, path: PathLike) -> None:
    """Save a signal whole, as JSON; or if the name ends in .csv, its numbers as a table.

    Args:
        signal: A `Signal`, a `MatrixSignal`, or the signal of a local response.
        path: The file to write.

    Raises:
        InputError: A file that qspec did not write has that name.
        RunError: The disk failed.
    """
    if not isinstance(signal, Signal | MatrixSignal | TurnSignal):
        raise InputError(f"write_signal takes a Signal and then a path; got {signal!r}.")
    require_replaceable(as_path(path))
    if as_path(path).suffix.lower() == ".csv":
        write_atomically(path, signal_table(signal))
    elif isinstance(signal, MatrixSignal):
        write_document(path, "matrix-signal", matrix_entries(signal))
    elif isinstance(signal, TurnSignal):
        write_document(path, "turn-signal", turn_entries(signal))
    else:
        write_document(path, "signal", _entries(signal))


def stored_signal(path: PathLike, content: bytes | None = None) -> Any:
    """Read the `Signal`, `MatrixSignal` or `TurnSignal` in a JSON file that qspec wrote.

    Args:
        content: The file's bytes, if they have been read already.
    """
    with suppress(OSError):  # `open_document` says what is wrong.
        content = as_path(path).read_bytes() if content is None else content
    if content and re.search(rb'"format"\s*:\s*"qspec.matrix-signal"', content):
        with open_document(path, "matrix-signal", content) as document:
            return matrix_signal_of(document)
    if content and re.search(rb'"format"\s*:\s*"qspec.turn-signal"', content):
        with open_document(path, "turn-signal", content) as document:
            return turn_signal_of(document)
    with open_document(path, "signal", content) as document:
        return _signal(document)


def signal_table(signal: Signal | MatrixSignal | TurnSignal) -> bytes:
    """Format a signal's times, values and errors as the bytes of a CSV file.

    A plain `Signal` has one row for each time. Further columns hold what a later fit needs, such as
    the energy subtracted from H and the Trotter step.
    """
    if isinstance(signal, MatrixSignal):
        return matrix_table(signal)
    if isinstance(signal, TurnSignal):
        return turn_table(signal)
    points = signal.times.size
    columns: dict[str, Any] = {_TIME_COLUMNS[signal.kind]: signal.times}
    if signal.kind == "real":
        columns |= {"re": signal.values.real, "im": signal.values.imag}
        if signal.errors is not None:
            columns |= {"re_error": signal.errors.real, "im_error": signal.errors.imag}
    else:
        columns |= {"value": signal.values, "error": signal.errors}
    rough, second = signal.prior.rough_levels, signal.prior.second_level
    if rough.gaps.size:
        columns["rough_gap"] = np.append(rough.gaps, np.zeros(points))[:points]
        columns["rough_weight"] = np.append(rough.weights, np.zeros(points))[:points]
    constants = {
        "trotter_step": _trotter_step(signal),
        "shift": signal.shift,
        "scale": signal.scale,
        "replicas": signal.noise.replicas,
        "supported_until": signal.noise.supported_until,
        "forecast_gap": second and second.gap,
        "forecast_ratio": second and second.ratio,
    }
    columns |= {name: np.full(points, x) for name, x in constants.items() if x is not None}
    covariance = {}
    if signal.covariance is not None and signal.kind != "real":
        covariance = {f"cov_{index}": row.tolist() for index, row in enumerate(signal.covariance)}
    return csv_of({name: c.tolist() for name, c in columns.items() if c is not None}, covariance)


def _trotter_step(signal: Signal) -> float | None:
    evolution = signal.evolution
    if evolution is None or evolution.is_exact:
        return None
    return float(signal.times.max()) / evolution.steps if evolution.steps else evolution.step_size


def _entries(signal: Signal) -> dict[str, Any]:
    return {
        "kind": signal.kind,
        "shift": signal.shift,
        "scale": signal.scale,
        "conditions": entries_of(signal),
        "record": signal.record,
        "times": signal.times,
        "values": signal.values,
        "errors": signal.errors,
        "covariance": signal.covariance,
        "coarse": signal.coarse and _entries(signal.coarse),
    }


def _signal(entries: dict[str, Any]) -> Signal:
    signal = Signal(
        entries["kind"],
        numbers(entries["times"]),
        numbers(entries["values"]),
        numbers(entries["errors"]),
        numbers(entries["covariance"]),
        entries["shift"],
        entries["scale"],
        entries["record"],
        entries["coarse"] and _signal(entries["coarse"]),
    )
    return with_conditions(signal, entries["conditions"])
