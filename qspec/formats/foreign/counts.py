"""The counts of exported circuits, as a script saves them: {circuit's name: {bits: shots}}."""

import re
from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any

from qspec.core.errors import InputError
from qspec.core.reading import Outcomes
from qspec.formats.foreign.source import open_source
from qspec.formats.foreign.text import excerpt
from qspec.formats.foreign.tree import NotJsonError, items, load_json
from qspec.formats.stored.documents import PathLike

MOST_SHOTS = 2**53
_PARTING = re.compile(r"[\s,_()\[\]]+")
_SHAPE = 'as in {"t0_re": {"0": 990, "1": 34}, …}'


def read_counts(source: PathLike | Mapping[str, Any], bits: int = 1) -> dict[str, Outcomes]:
    """Read the counts of exported circuits, as {circuit's name: {bit string: shots}}.

    Args:
        source: A JSON file of that form, or the mapping itself. A circuit may also be named by the
            path of its .qasm file.
        bits: The number of bits that each circuit measures.
    """
    if isinstance(source, Mapping):
        return _tallies(source, bits)
    with open_source(source) as file:
        try:
            return _tallies(load_json(file.text), bits)
        except NotJsonError as error:
            raise InputError(f"the counts must be JSON, {_SHAPE}; {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"{excerpt(key)} is there twice. Add up the counts of both runs.")
        found[key] = value
    return found


def _tallies(given: Any, bits: int) -> dict[str, Outcomes]:
    if not isinstance(given, Mapping) or not all(isinstance(v, Mapping) for v in given.values()):
        raise InputError(f"the counts must be a table for each circuit's name, {_SHAPE}.")
    named = [(_circuit_name(name), _without_repeats(items(table))) for name, table in items(given)]
    tables = _without_repeats(named)
    # JSON turns a whole number into text, and 10 could then be two or ten.
    outcomes = {str(outcome) for table in tables.values() for outcome in table}
    is_decimal = all(re.fullmatch(r"0|[1-9][0-9]{0,3999}", one) for one in outcomes)
    is_decimal &= any(re.search("[2-9]", one) for one in outcomes)
    return {name: _tally(name, table, bits, is_decimal) for name, table in tables.items()}


def _circuit_name(name: Any) -> str:
    return re.split(r"[/\\]", str(name))[-1].removesuffix(".qasm")


def _tally(name: str, table: Mapping[Any, Any], bits: int, is_decimal: bool) -> Outcomes:
    shots = Counter[str]()
    for outcome, count in table.items():
        if isinstance(count, str) and re.fullmatch(r"\s*[0-9]{1,18}(\.0)?\s*", count):
            count = float(count)
        if (value := _value(outcome, bits, is_decimal)) is None:
            size = "one bit" if bits == 1 else f"{bits} bits"
            raise InputError(
                f"circuit {excerpt(name)} reads {size}, but has the outcome {excerpt(outcome)}. "
                "Run the circuits with their own measurement, and add none."
            )
        is_number = hasattr(count, "__float__") and not isinstance(count, bool)
        if not (is_number and 0 <= count < MOST_SHOTS and count == int(count)):
            raise InputError(
                f"circuit {excerpt(name)} has {excerpt(count)} for a number of shots. Give whole "
                "counts, not probabilities: the errors follow from them."
            )
        shots[f"{value:0{bits}b}"] += int(count)
    if not shots.total():
        raise InputError(f"circuit {excerpt(name)} has no shots.")
    return dict(shots)


def _value(outcome: Any, bits: int, is_decimal: bool) -> int | None:
    """An outcome as an integer, from a number or from bits in any registers. None if invalid."""
    text = str(outcome).strip()
    if is_decimal or isinstance(outcome, Integral) or re.fullmatch(r"0b[01]+|0x[0-9a-fA-F]+", text):
        value = int(outcome) if isinstance(outcome, Integral) else int(text, 0)
        return value if 0 <= value < 2**bits else None
    registers = list(map(str, outcome)) if isinstance(outcome, tuple) else _PARTING.split(text)
    string = "".join(registers)
    return int(string, 2) if re.fullmatch(f"[01]{{{bits}}}", string) else None
