"""The counts of exported circuits, as a script saves them: {circuit's name: {bit: shots}}."""

import json
import re
from collections.abc import Mapping
from typing import Any

from qspec.core.errors import InputError
from qspec.formats.foreign.text import decoded, quoted, reading
from qspec.formats.stored.documents import PathLike

MOST_SHOTS = 2**53
_SHAPE = 'as in {"t0_re": {"0": 990, "1": 34}, …}'


def read_counts(source: PathLike | Mapping[str, Any]) -> dict[str, tuple[int, int]]:
    """For each circuit, the shots that gave 0 and those that gave 1. A name may be its file's."""
    if isinstance(source, Mapping):
        return _tallies(source)
    with reading(source) as content:
        try:
            return _tallies(json.loads(decoded(content), object_pairs_hook=_without_repeats))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"the counts must be JSON, {_SHAPE}: {error}.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"{quoted(key)} is there twice. Add up the counts of both runs.")
        found[key] = value
    return found


def _tallies(given: Any) -> dict[str, tuple[int, int]]:
    if not isinstance(given, Mapping) or not all(isinstance(v, Mapping) for v in given.values()):
        raise InputError(f"the counts must be a table for each circuit's name, {_SHAPE}.")
    names = (re.split(r"[/\\]", str(name))[-1].removesuffix(".qasm") for name in given)
    tables = _without_repeats(list(zip(names, given.values(), strict=True)))
    return {name: _tally(name, table) for name, table in tables.items()}


def _tally(name: str, table: Mapping[Any, Any]) -> tuple[int, int]:
    shots = [0, 0]
    for outcome, count in table.items():
        if (bit := re.fullmatch(r"(?:0[xb])?([01])", str(outcome).strip())) is None:
            raise InputError(
                f"circuit {quoted(name)} reads one bit, but has the outcome {quoted(outcome)}. Run "
                "the circuits with their own measurement, and add none."
            )
        is_number = hasattr(count, "__float__") and not isinstance(count, bool)
        if not (is_number and 0 <= count < MOST_SHOTS and count == int(count)):
            raise InputError(
                f"circuit {quoted(name)} has {quoted(count)} for a number of shots. Give whole "
                "counts, not probabilities: the errors follow from them."
            )
        shots[int(bit[1])] += int(count)
    if not sum(shots):
        raise InputError(f"circuit {quoted(name)} has no shots.")
    return shots[0], shots[1]
