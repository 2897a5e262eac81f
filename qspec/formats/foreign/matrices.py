"""Matrix signals from other programs: as arrays, or as a table with a row for each entry."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.matrix_signal import Block, MatrixSignal
from qspec.formats.foreign.notes import note
from qspec.formats.foreign.table import MAX_TITLE_LINES, find_roles, note_unused, table_of

_KINDS = {"t": "real", "tau": "imaginary", "time": None, "times": None}
_ERRORS = ("error", "errors")
_COLUMNS = (*_KINDS, "a", "b", "sample", "value", "re", "im", "error", "re_error", "im_error")
_ROLES = {name: name.replace("_", "") for name in (*_COLUMNS, "shift", "qspec_version")}


def holds_matrices(arrays: Mapping[str, Any]) -> bool:
    """Whether any array could be a matrix signal: (times, n, n) or (samples, times, n, n)."""
    return any(_is_stack(array) for array in arrays.values())


def from_arrays(
    arrays: Mapping[str, Any],
    key: str | None,
    kind: str | None,
    dt: float | None,
    shift: float | None,
) -> MatrixSignal:
    """Build a matrix signal g_ab(t) from the named arrays of a NumPy or MATLAB file.

    Args:
        arrays: The arrays by name. One holds g, with the axes (time, a, b) or (sample, time, a, b).
            Others are used if they are named "times", "t", "tau", "errors" or "shift".
        key: The name of the array that holds g. It may be None if only one has such a shape.
        kind: "real" or "imaginary" time. With None it is inferred from the arrays.
        dt: The time step, if there is no array of times.
        shift: The energy that was subtracted from H, if there is no array "shift".
    """
    stacks = [name for name, a in arrays.items() if _is_stack(a) and name.lower() not in _ERRORS]
    if key not in stacks and (key is not None or len(stacks) != 1):
        raise InputError(f"choose one of the arrays {', '.join(map(repr, stacks))} with a key.")
    name = key or stacks[0]
    others = {other.lower(): array for other, array in arrays.items() if other != name}
    clock = next((heading for heading in _KINDS if heading in others), None)
    if (clock is None) == (dt is None):
        raise InputError(
            "the times must come either from an array named times, t or tau, or from dt."
        )
    data = checks.array("the matrices", arrays[name], complex)
    times = others.pop(clock) if clock else (dt or 0) * np.arange(data.shape[-3])
    errors = next((others.pop(heading) for heading in _ERRORS if heading in others), None)
    shift = _shift(others.pop("shift", None), shift)
    if others:
        note(f"the arrays {', '.join(others)} were not used")
    kind = _kind(kind, clock, data)
    if data.ndim == 4:
        return MatrixSignal.from_samples(kind, np.ravel(times), data, errors=errors, shift=shift)
    return MatrixSignal(kind, np.ravel(times), data, errors, shift)


def is_matrix_table(text: str) -> bool:
    """Whether a text is a table of a matrix signal: its header names a, b and a column of times.

    a and b are the row and the column of each entry of the matrix.
    """
    lines = text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]
    return any(_is_header(re.findall(r"\w+", line[:1000].lower())) for line in lines)


def _is_header(names: list[str]) -> bool:
    return {"a", "b"} <= set(names) and not _KINDS.keys().isdisjoint(names)


def from_table(text: str, kind: str | None, dt: float | None, shift: float | None) -> MatrixSignal:
    """Parse a matrix signal from a table with a row for each time and entry (a, b) of the matrix.

    The headings are "t" or "tau"; "a" and "b", which count from 0; and "value", or "re" and "im".
    Errors may be given in a column "error", or follow from repeats numbered in a column "sample".

    Args:
        kind: "real" or "imaginary" time. None lets the file decide.
        dt: Must be None. A time step raises `InputError`, since the table has its own times.
        shift: The energy subtracted from H, if the table has no column for it.
    """
    columns = _columns(text)
    clocks = [heading for heading in _KINDS if heading in columns]
    if len(clocks) != 1 or ("value" in columns) == ("re" in columns) or dt is not None:
        raise InputError("a table of matrices needs one column of times, no dt, and value or re.")
    size = checks.whole(
        "the number of states", max(columns["a"].max(), columns["b"].max()) + 1, 1, 1000
    )
    a, b = (np.array([checks.whole(f"each {n}", x, 0) for x in columns[n]]) for n in "ab")
    times, k = np.unique(columns[clocks[0]], return_inverse=True)
    s = np.unique(columns.get("sample", 0 * k), return_inverse=True)[1]
    shape = s.max() + 1, times.size, size, size
    checks.require_memory(40 * np.prod(shape, dtype=float), "This table of matrices", "Bin it.")
    counts, (data, errors) = np.zeros(shape, int), np.zeros((2, *shape), complex)
    np.add.at(counts, (s, k, a, b), 1)
    blocks = _blocks(counts)
    data[s, k, a, b] = columns.get("value", columns.get("re")) + 1j * columns.get("im", 0)
    re_error = columns.get("re_error", columns.get("error", 0))
    errors[s, k, a, b] = re_error + 1j * columns.get("im_error", re_error)
    kind = _kind(kind, clocks[0], data)
    more: dict[str, Any] = {"shift": _shift(columns.get("shift"), shift), "blocks": blocks}
    if len(data) > 1:
        return MatrixSignal.from_samples(kind, times, data, **more)
    stated = errors[0] if kind == "real" or data.imag.any() else errors[0].real
    return MatrixSignal(kind, times, data[0], stated if errors.any() else None, **more)


def _columns(text: str) -> dict[str, Any]:
    table = table_of(text, _is_header)
    if not table.rows or not table.headings:
        raise InputError("a table of matrices needs a header, and rows of numbers under it.")
    places = find_roles(table.headings, _ROLES)
    note_unused(table.headings, places.values())
    columns = {name: table.numbers(place) for name, place in places.items()}
    if any(column.imag.any() for name, column in columns.items() if name != "value"):
        raise InputError("in a table of matrices, only the column value may be complex.")
    return {name: column if name == "value" else column.real for name, column in columns.items()}


def _blocks(counts: np.ndarray) -> tuple[Block, ...]:
    """The blocks on the diagonal, if each of their entries is there once, and nothing else is."""
    firsts = counts[0, 0].argmax(axis=1)
    if np.any(counts != (firsts[:, None] == firsts)) or np.any(np.diff(firsts) < 0):
        raise InputError("each entry a, b must have just one row for each time and sample.")
    return tuple(Block(int(size)) for size in np.unique(firsts, return_counts=True)[1])


def _is_stack(array: Any) -> bool:
    shape: Any = getattr(array, "shape", ())
    return len(shape) in (3, 4) and shape[-1] == shape[-2]


def _kind(given: str | None, clock: str | None, data: np.ndarray) -> str:
    if given is not None:
        return given
    if clock == "tau":
        return "imaginary"
    # In imaginary time the diagonal is real, but for its noise.
    diagonal = np.diagonal(data, axis1=-2, axis2=-1)
    kind = "real" if 10 * np.linalg.norm(diagonal.imag) > np.linalg.norm(diagonal) else "imaginary"
    if kind != _KINDS.get(clock or ""):
        note(f"the matrices were taken to be in {kind} time")
    return kind


def _shift(stored: Any, given: float | None) -> float:
    if stored is None:
        return given or 0.0
    values = np.unique(checks.array("the shift", stored))
    if values.size != 1 or given is not None:
        raise InputError("there must be just one shift, in the file or given.")
    return float(values[0])
