"""Parsing JSON and Python literals into nested dicts and lists, which the readers call trees."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from qspec.core.errors import InputError

MAX_NESTING = 50
_PYTHON = re.compile(
    r"""("(?:[^"\\]|\\.)*")|'([^'\\]*)'|(\([^()]*\)|-?\d+)(?=\s*:)|np\.\w+\(([^()]*)\)|"""
    r"(True|False|None|[()])"
)
_WORDS = {"True": "true", "False": "false", "None": "null", "(": "[", ")": "]"}


class NotJsonError(InputError):
    """A text is not JSON, and so may be in another layout."""


class _Repeating(dict[str, Any]):
    """A JSON object with a key more than once. `json` alone would keep only the last value."""

    pairs: list[tuple[str, Any]]


def load_json(text: str) -> Any:
    """Parse JSON into dicts and lists, or raise `NotJsonError`.

    If an object repeats a key, its dict holds the last value, and `items(that_dict)` lists all.
    """

    def keep(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result = dict(pairs)
        if len(result) < len(pairs):
            result = _Repeating(pairs)
            result.pairs = pairs
        return result

    try:
        return json.loads(text, object_pairs_hook=keep)
    except RecursionError:
        raise InputError(f"brackets are nested more than {MAX_NESTING} deep.") from None
    except ValueError as error:
        line = getattr(error, "lineno", 1)
        raise NotJsonError(f"line {line}: this is not valid JSON: {error}.") from None


def load_literal(text: str) -> Any:
    """Parse JSON, or the dictionaries, lists and tuples of Python; None if the text is neither."""

    def respell(match: re.Match[str]) -> str:
        string, single, key, scalar, word = match.groups()
        return string or scalar or _WORDS.get(word) or json.dumps(key or single)

    with suppress(NotJsonError):
        return load_json(text)
    with suppress(NotJsonError):
        return load_json(_PYTHON.sub(respell, text))
    return None


def items(tree: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """List the (key, value) pairs of a JSON object from `load_json`, keeping any repeated keys.

    For the JSON {"XX": 1, "XX": 2} this gives both pairs, where `dict.items` gives only the last.
    """
    return tree.pairs if isinstance(tree, _Repeating) else list(tree.items())


def table_columns(tree: Any) -> dict[str, list[Any]] | None:
    """The columns by name of a table in parsed JSON; None if `tree` is not a table.

    The table may be in pandas' layouts "columns", "index", "records" or "split".
    """
    if isinstance(tree, dict) and tree.keys() - {"index"} == {"columns", "data"}:
        names, rows = tree["columns"], tree["data"]
        if not isinstance(names, list) or not isinstance(rows, list):
            return None
        if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
            raise InputError(f"every row of the data must have {len(names)} entries.")
        return {str(name): [row[i] for row in rows] for i, name in enumerate(names)}
    parts = list(tree.values()) if isinstance(tree, dict) else tree
    if not isinstance(parts, list) or not parts or not all(isinstance(p, dict) for p in parts):
        return None
    is_by_column = isinstance(tree, dict) and bool(parts[0]) and all(map(str.isdecimal, parts[0]))
    if not is_by_column and isinstance(tree, dict) and not all(map(str.isdecimal, tree)):
        return None
    has_repeats = any(isinstance(part, _Repeating) for part in (tree, *parts))
    if has_repeats or any(part.keys() != parts[0].keys() for part in parts):
        raise InputError("the rows or columns of this table do not all have the same keys, once.")
    if is_by_column:
        return {name: [column[row] for row in parts[0]] for name, column in tree.items()}
    return {name: [row[name] for row in parts] for name in parts[0]}
