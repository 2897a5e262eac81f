"""JSON that loses no repeated key, and tables in it as pandas writes them."""

import json
from typing import Any

from qspec.core.errors import InputError
from qspec.formats.foreign.grammar import MAX_NESTING


class _Repeating(dict[str, Any]):
    """A JSON object with a key more than once. `json` alone would keep only the last value."""

    pairs: list[tuple[str, Any]]


def load_json(text: str) -> Any:
    """Parse JSON. Raises ValueError if it is not that."""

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


def items(tree: dict[str, Any]) -> list[tuple[str, Any]]:
    """The entries of a JSON object, repeated keys included."""
    return tree.pairs if isinstance(tree, _Repeating) else list(tree.items())


def table_columns(tree: Any) -> dict[str, list[Any]] | None:
    """The columns of a table that is written by column, by row, or split; None if it is none."""
    if isinstance(tree, dict) and {"columns", "data"} <= tree.keys() <= {
        "columns",
        "data",
        "index",
    }:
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
    if any(p.keys() != parts[0].keys() or isinstance(p, _Repeating) for p in parts) or isinstance(
        tree, _Repeating
    ):
        raise InputError("the rows or columns of this table do not all have the same keys, once.")
    if is_by_column:
        return {name: [column[row] for row in parts[0]] for name, column in tree.items()}
    return {name: [row[name] for row in parts] for name in parts[0]}
