"""Reading a signal from a file of any kind."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.poles import KINDS
from qspec.core.signal import Signal
from qspec.formats.foreign import matrices
from qspec.formats.foreign.archives import choose_key
from qspec.formats.foreign.columns import (
    Columns,
    columns_by_name,
    columns_of_array,
    columns_of_text,
    names_a_signal,
)
from qspec.formats.foreign.notes import collect_notes
from qspec.formats.foreign.signal_columns import signal_of
from qspec.formats.foreign.source import Source, open_source
from qspec.formats.foreign.tree import load_json, table_columns
from qspec.formats.stored.documents import PathLike
from qspec.formats.stored.signals import stored_signal


def read_signal(
    path: PathLike,
    *,
    kind: str | None = None,
    dt: float | None = None,
    shift: float | None = None,
    key: str | None = None,
) -> Any:
    """Read a saved signal, or columns such as t,re,im or tau,value from another program's file.

    The result is a `Signal`; or a `MatrixSignal`, if the file holds a matrix for each time.
    What had to be skipped or assumed is listed in the signal's `record["reading"]`.

    Args:
        path: The file.
        kind: "real" or "imaginary", where the columns do not tell.
        dt: The time between the rows, where there is no column of times.
        shift: What was subtracted from H, where the file does not say. It is added to the levels.
        key: Which member, sheet or array, if the file holds several.

    Returns:
        The signal, for `estimate_spectrum`.

    Raises:
        InputError: The file cannot be read, or could mean two things. The message names the line.
    """
    kind = None if kind is None else checks.choice("kind", kind, KINDS)
    dt = None if dt is None else checks.positive("dt", dt)
    shift = None if shift is None else checks.finite("shift", shift)
    with collect_notes() as notes, open_source(path, key) as source:
        signal = _signal_in(path, source, kind, dt, shift)
    return replace(signal, record=signal.record | {"reading": notes}) if notes else signal


def _signal_in(
    path: PathLike, source: Source, kind: str | None, dt: float | None, shift: float | None
) -> Signal | MatrixSignal:
    key = source.key
    if (arrays := source.arrays) is not None:
        if matrices.holds_matrices({key: arrays[key]} if key in arrays and key else arrays):
            return matrices.from_arrays(arrays, key, kind, dt, shift)
        columns = _from_arrays(arrays, key, kind, dt is not None)
    elif key is not None:
        raise InputError(f"the file holds one signal, and has no key {key!r}.")
    elif not re.match(r"\s*(?:\{|\[\s*[\[{])", text := source.text):
        if matrices.is_matrix_table(text):
            return matrices.from_table(text, kind, dt, shift)
        columns = columns_of_text(text, kind, dt is not None)
    elif '"format"' not in text:
        columns = _from_arrays(_json_arrays(text), None, kind, dt is not None)
    elif (kind, dt, shift) != (None, None, None):
        raise InputError("a saved signal has its own kind, times and shift; give none of them.")
    else:
        return stored_signal(path, source.content)
    return signal_of(columns, kind, dt, shift)


def _from_arrays(
    arrays: dict[str, Any], key: str | None, kind: str | None, has_dt: bool
) -> Columns:
    if key is None and len(arrays) > 1 and names_a_signal(list(arrays)):
        return columns_by_name(arrays)
    return columns_of_array(np.asarray(arrays[choose_key(arrays, key, "arrays")]), kind, has_dt)


def _json_arrays(text: str) -> dict[str, Any]:
    """The columns of a table in any of the ways in which pandas writes JSON."""
    tree = load_json(text)
    columns = table_columns(tree)
    if columns is None:
        return {"": checks.array("the rows", tree)} if isinstance(tree, list) else tree
    if list(columns) == [str(index) for index in range(len(columns))]:
        return {"": checks.array("the columns", list(columns.values())).T}
    return columns
