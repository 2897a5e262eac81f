"""Telling which column of another program's signal holds the times, the values or the errors."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.formats.foreign.notes import note
from qspec.formats.foreign.table import (
    Roles,
    Table,
    find_roles,
    note_unused,
    role_of,
    simplify_heading,
    table_of,
)
from qspec.formats.foreign.text import excerpt, without_comments

_OF = r"(?:g|gr|gi|gt|y|s|z|f|c|u|ut|psi|signal|value|overlap|amplitude|corr)?"
_ERROR = r"(?:(?:std|standard)?err(?:ors?)?|sigma|std|std?dev|sd|sem?|unc(?:ertainty)?|d|delta)"
_RE, _IM, _ABS, _ARG = (
    rf"{_OF}(?:{name})(?:part)?{_OF}"
    for name in ("re|real", "im|imag|imaginary", "abs|mod|modulus|mag|magnitude", "arg|phase|angle")
)
_VALUE = r"(?:values?|g[ridt]?|gtau|y|c|signal|mean|overlap|amplitude|corr(?:elator|elation)?|data)"
_UNIT = r"(?:in)?(?:[afpnum]?s|sec|seconds|au)"
_COLUMNS = {
    "t": rf"(?:t|times?|tk|realtime|evolutiontime|delay)(?:{_UNIT})?",
    "tau": rf"(?:taus?|beta|(?:imag|imaginary|euclidean)time)(?:{_UNIT})?",
    "k": r"k|step|power",
    "re": rf"{_RE}|cos|meanx",
    "im": rf"{_IM}|sin|meany",
    "abs": _ABS,
    "phase": rf"(?:{_ARG}|phi)(?:rad|radians|deg|degrees)?",
    "value": _VALUE,
    "re_error": rf"(?:{_RE}){_ERROR}|{_ERROR}(?:{_RE})",
    "im_error": rf"(?:{_IM}){_ERROR}|{_ERROR}(?:{_IM})",
    "error": rf"{_VALUE}?{_ERROR}|{_ERROR}{_VALUE}",
    "shots": r"(?:n|num)?shots",
    "shift": r"shift",
    "scale": r"scale",
    "replicas": r"replicas",
    "supported_until": r"supporteduntil",
    "rough_gap": r"roughgap",
    "rough_weight": r"roughweight",
    "forecast_gap": r"forecastgap",
    "forecast_ratio": r"forecastratio",
    "trotter_step": r"trotterstep",
    "version": r"qspecversion",
}
Columns = dict[str, np.ndarray]


def columns_of_text(text: str, kind: str | None, has_dt: bool) -> Columns:
    """Parse a signal from a table of text, as {"t": array, "re": array, "error": array, ...}.

    The headings say which column is which. In a table without headings, that is guessed from the
    number of columns and the two hints below.

    Args:
        kind: "real" or "imaginary" time, "polynomial" for a signal of powers of H, or None if the
            user did not say.
        has_dt: Whether the user gave the time step. If so, no column of times is expected.
    """
    table = table_of(text, _is_header)
    if not table.rows:
        raise InputError("there are no rows of numbers in this file.")
    if not table.headings:
        return columns_of_array(_read_without_header(text, table, has_dt), kind, has_dt)
    places = _places(table.headings, list(map(table.has_numbers, range(len(table.headings)))))
    found = {role: table.numbers(index, role == "shots") for role, index in places.items()}
    return _join_columns(found, {role: table.headings[index] for role, index in places.items()})


def columns_by_name(arrays: Mapping[str, Any]) -> Columns:
    """A signal's columns from a file's named arrays, keyed by our names such as "t" and "re".

    The arrays must be lists of one length. A single number stands for a constant column.
    """
    names = list(arrays)
    has_numbers = [np.asarray(arrays[name], object).ndim > 0 for name in names]
    headings = {role: names[index] for role, index in _places(names, has_numbers).items()}
    found = {role: checks.array(name, arrays[name], complex) for role, name in headings.items()}
    if (
        len({a.shape for a in found.values() if a.ndim}) != 1
        or max(map(np.ndim, found.values())) > 1
    ):
        shapes = ", ".join(f"{headings[role]} {array.shape}" for role, array in found.items())
        raise InputError(f"the arrays must be lists of one length; got {shapes}.")
    return _join_columns(
        dict(zip(found, np.broadcast_arrays(*found.values()), strict=True)), headings
    )


def names_a_signal(names: list[str]) -> bool:
    """Whether the `names` of a file's arrays suggest that the file holds a signal g(t).

    One name such as "g", "value", "re" or "abs" is enough.
    """
    return bool({"re", "abs", "value"} & {_role(name) for name in names})


def columns_of_array(array: np.ndarray, kind: str | None, has_dt: bool) -> Columns:
    """Split an array that holds a signal into {"t": array, "re": array, "error": array, ...}.

    Unnamed columns are read in the order (t, value, error) or (t, re, im, errors). The choice
    depends on `kind` and on the number of columns. An ambiguous array raises `InputError`.

    Args:
        array: A list of values, or a table with a row or a column for each time.
        kind: "real" or "imaginary" time, "polynomial" for a signal of powers of H, or None if the
            user did not say.
        has_dt: Whether the user gave the time step. If so, no column of times is expected.
    """
    if array.dtype.names:
        return columns_by_name({name: array[name] for name in array.dtype.names})
    is_complex = np.iscomplexobj(array)
    array = checks.array("the array", array, complex)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"expected a list or a table of numbers; got shape {array.shape}.")
    array = array.reshape(len(array), -1)
    if len(array) <= 5 < array.shape[1]:
        note("took the rows for columns")
        array = array.T
    width = array.shape[1]
    if is_complex or kind in ("imaginary", "polynomial") or (kind is None and width + has_dt <= 2):
        names = ["t", "value", "error"][has_dt:]
    else:
        errors = ["error"] if width + has_dt == 4 else ["re_error", "im_error"]
        names = ["t", "re", "im", *errors][has_dt:]
        if kind is None and width + has_dt == 3 and not np.any(array[:, -1].real < 0):
            raise InputError(
                "the columns have no names, and may be t,re,im or tau,value,error. Add a header, "
                "or give --kind real or --kind imaginary."
            )
    if width > len(names):
        raise InputError(
            f"there are {width} unnamed columns; expected {','.join(names)}. Add a header."
        )
    if width > 2 and len(array) > 3 and _is_count(array[:, 0]) and _is_grid(array[:, 1].real):
        raise InputError(
            "the columns have no names, and the first may be the times or the numbers of the rows. "
            "Add a header."
        )
    columns = dict(zip(["value"] if width == 1 else names, array.T, strict=False))
    if "error" in columns and "re" in columns and columns["error"].real.min() >= 10:
        columns["shots"] = columns.pop("error")
    note(f"took the unnamed columns for {','.join(columns)}")
    return columns


def _roles(headings: list[str]) -> Roles:
    """The roles that these titles may have. Each column of a covariance has one of its own."""
    names = map(simplify_heading, headings)
    return _COLUMNS | {name: name for name in names if re.fullmatch(r"cov\d+", name)}


def _role(heading: str) -> str | None:
    return role_of(heading, _roles([heading]))


def _is_header(names: list[str]) -> bool:
    """Whether a line's words are a header that names a signal's values, and not a stray title."""
    roles = [_role(name) for name in names if name]
    return bool({"re", "abs", "value"} & set(roles)) and 2 * sum(map(bool, roles)) >= len(roles)


def _places(headings: list[str], has_numbers: list[bool]) -> dict[str, int]:
    """The index of the column for each role, such as "re". Columns with no role are noted."""
    places = find_roles(headings, _roles(headings))
    if "phase" in places and "abs" not in places and "value" in places and "re" not in places:
        places["abs"] = places.pop("value")
    spare = {"value", "abs", "phase"} if "re" in places else {"value"} if "abs" in places else set()
    spare |= {"k"} if places.keys() & {"t", "tau"} else set()
    places = {role: index for role, index in places.items() if role not in spare}
    unused = [index for index in range(len(headings)) if index not in places.values()]
    suspects = [excerpt(headings[index]) for index in unused if has_numbers[index]]
    if suspects and "re" in places and "im" not in places:
        raise InputError(
            f"the column {suspects[0]} may be the imaginary part. Name it im, or remove it."
        )
    note_unused(headings, places.values())
    return places


def _join_columns(columns: Columns, headings: dict[str, str]) -> Columns:
    """Join the columns of a covariance, and turn a modulus and a phase into two parts."""
    if spread := sorted((role for role in columns if role[:3] == "cov"), key=lambda r: int(r[3:])):
        columns["covariance"] = np.column_stack([columns.pop(role) for role in spread])
    for role in columns.keys() & {"t", "tau"}:
        if re.search(r"[_/(\[ ]\s*(?:[afpnuµμm]?s|sec|seconds|a\.?u)\b", headings[role], re.I):
            note(
                f"took ħ = 1, so energies are in radians for each unit of {excerpt(headings[role])}"
            )
    if simplify_heading(headings.get("re", "")) == "meanx":
        note("took <X> and <Y> for the real and imaginary parts")
    if ("abs" in columns) != ("phase" in columns):
        raise InputError("a signal needs both its modulus and its phase, but one is missing.")
    if "abs" in columns:
        sizes, phases = columns.pop("abs").real, columns.pop("phase").real
        if re.search("deg|°", headings["phase"], re.IGNORECASE):
            phases = np.radians(phases)
        elif "rad" not in headings["phase"].lower():
            if np.abs(np.diff(phases)).max(initial=0) > 2 * np.pi:
                raise InputError("the phases may be in degrees. Name them phase_deg or phase_rad.")
            note("took the phases to be in radians")
        columns |= {"re": sizes * np.cos(phases), "im": sizes * np.sin(phases)}
    return columns


def _read_without_header(text: str, table: Table, has_dt: bool) -> np.ndarray:
    """The numbers of a table that has no header, without a first line that is not data."""
    line, first = table.rows[0]
    above = [row for row in text.split("\n")[: line - 1] if row.strip(" \t,;")][-1:]
    words = [w for row in above for w in re.split(r"[,;\s|]+", row.lstrip("#%!/ ")) if w]
    plain = [row for row in above if without_comments(row).strip()]
    cells = [cell for row in plain for cell in re.split(r"[,;\t|]", row.strip(" ,;\t"))]
    # A header that is damaged, or that lacks a name, still has some that we know.
    known = [word for word in words if _role(word)]
    is_header = len(first) in (len(words), len(cells)) or 2 * len(known) > len(words)
    if len(first) > 1 and is_header:
        # Names that we do not know may stand in any order, so their columns cannot be guessed.
        raise InputError(
            f"line {line - 1}: these column names are not known. Use t,re,im or tau,value, and "
            "error or shots. If the line is a title, add a header below it."
        )
    array = np.column_stack([table.numbers(i) for i in range(len(first))])
    array = array if array.imag.any() else array.real
    times = array[:, 0].real
    is_stray = (
        not has_dt and times.size > 3 and np.all(np.diff(times[1:]) > 0) and times[0] >= times[1]
    )
    # No signal has the imaginary part 2, or the error 2, beside the real part 1.
    if first == list(map(str, range(len(first)))) and (len(first) > 2 or is_stray):
        note(f"took line {line} for pandas' numbers of the columns")
    elif str(len(array) - 1) in first and (is_stray or has_dt and _stands_out(array)):
        note(f"took line {line} for the number of rows and other parameters")
    elif is_stray:
        raise InputError(
            f"line {line}: this may be a row whose time is out of order, or a line of parameters. "
            "Put it in its place, or start it with #."
        )
    else:
        return array
    return array[1:]


def _stands_out(array: np.ndarray) -> bool:
    return len(array) > 3 and bool(np.abs(array[0]).max() > 3 * np.abs(array[1:]).max())


def _is_count(column: np.ndarray) -> bool:
    return column[0] in (0, 1) and bool(np.all(np.diff(column) == 1))


def _is_grid(column: np.ndarray) -> bool:
    steps = np.diff(column)
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))
