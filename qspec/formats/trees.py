"""Pauli terms in JSON: mappings, pairs, records or two parallel lists, at any depth."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import filterfalse
from typing import Any

from qspec import checks
from qspec.errors import InputError
from qspec.formats.grammar import MAX_NESTING, parse, without_titles
from qspec.formats.table import simplified
from qspec.formats.terms import LABEL, MAX_QUBITS, Terms, checked_label
from qspec.formats.text import number, quoted

LABELS = r"(pauli)?(label|string|term|word|op|operator|observable)s?|paulis?"
COEFFICIENTS = r"coef(f|ficient)?s?|weights?|values?|amplitudes?|c"
_SIZE = r"(n|num|numberof)?(qubits|wires)"
_CONSTANT = r"(energy)?(const|constant|offset|identity)(term|energy|coeff|coefficient)?"
_TEXT = re.compile(r"(?i:.*(hamiltonian|operator)).*\n(?s:.*?)[\d.)][ *]*\[?[IXYZ\]]")
"""A key and its string, where that string spells out an operator."""
Pair = tuple[Any, Any]


class _Repeating(dict[str, Any]):
    """An object with a key more than once. `json` alone would keep only the last value."""

    pairs: list[tuple[str, Any]]


def loaded(text: str) -> Any:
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


def operators(
    tree: Any, path: str = "", size: int = 0, constants: tuple[Pair, ...] = (), depth: int = 0
) -> Iterator[tuple[str, Terms]]:
    """Every operator in the tree with its key. A size or a constant holds for all below it."""
    if depth > MAX_NESTING:
        raise InputError(f"brackets are nested more than {MAX_NESTING} deep.")
    if isinstance(tree, dict) and isinstance(stated := _entry(tree, _SIZE), int):
        size = checks.whole("the number of qubits", stated, maximum=MAX_QUBITS)
    constants += tuple(_constants(tree))
    if pairs := _pairs(tree):
        yield path, _terms([*pairs, *constants], path, size)
    elif isinstance(tree, dict | list):
        for key, branch in _items(tree) if isinstance(tree, dict) else enumerate(tree):
            yield from operators(branch, f"{path}/{key}".lstrip("/"), size, constants, depth + 1)
    elif isinstance(tree, str) and _TEXT.match(f"{path.rpartition('/')[2]}\n{tree}"):
        terms = parse(without_titles(tree))
        yield path, _terms([*zip(terms.labels, terms.coeffs, strict=True), *constants], path, size)


def _items(tree: dict[str, Any]) -> list[tuple[str, Any]]:
    return tree.pairs if isinstance(tree, _Repeating) else list(tree.items())


def _entry(tree: dict[str, Any], pattern: str) -> Any:
    key = _key(tuple(tree if len(tree) < 20 else filterfalse(LABEL.fullmatch, tree)), pattern)
    return None if key is None else tree[key]


@lru_cache(maxsize=64)
def _key(keys: tuple[str, ...], pattern: str) -> str | None:
    return next((key for key in keys if _is_named(key, pattern)), None)


def _is_named(key: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, simplified(key)))


def _constants(tree: Any) -> list[Pair]:
    items = _items(tree) if isinstance(tree, dict) else []
    named = (
        value for key, value in items if not LABEL.fullmatch(key) and _is_named(key, _CONSTANT)
    )
    return [("", value) for value in named if _value(value) is not None]


def _pairs(tree: Any) -> list[Pair]:
    """The label and coefficient of each term, if this is a collection of terms."""
    if isinstance(tree, list):
        if len(tree) == 2 and all(isinstance(part, list) and part for part in tree):
            labels, coeffs = tree if _is_label(tree[0][0]) else tree[::-1]
            if all(map(_is_label, labels)) and not any(map(_is_label, coeffs)):
                return _zipped(labels, coeffs)
        if any(_is_label(pair[0]) and _value(pair[1]) is not None for pair in map(_pair, tree)):
            return [_pair(entry) for entry in tree]
    elif isinstance(tree, dict):
        labels, coeffs = _entry(tree, LABELS), _entry(tree, COEFFICIENTS)
        if isinstance(labels, list) and isinstance(coeffs, list) and any(map(_is_label, labels)):
            return _zipped(labels, coeffs)
        if any(_is_label(key) and _value(value) is not None for key, value in tree.items()):
            other = f"{_SIZE}|{_CONSTANT}|(n|num)terms|name|title|description|comment|units?"
            return [(k, v) for k, v in _items(tree) if _is_label(k) or not _is_named(k, other)]
    return []


def _zipped(labels: list[Any], coeffs: list[Any]) -> list[Pair]:
    if len(labels) != len(coeffs):
        raise InputError(f"there are {len(labels)} labels but {len(coeffs)} coefficients.")
    return list(zip(labels, coeffs, strict=True))


def _pair(entry: Any) -> Pair:
    """One entry of a list as a label and a coefficient, as far as it can be read as that."""
    if isinstance(entry, dict):
        label, coeff = _entry(entry, LABELS), _entry(entry, COEFFICIENTS)
        coeff, qubits = entry if coeff is None else coeff, _entry(entry, "qubits|wires|indices")
        if label is None:
            return next(iter(entry.items())) if len(entry) == 1 else (None, entry)
        entry = [label, qubits, coeff] if isinstance(qubits, list) else [label, coeff]
    if not isinstance(entry, list) or len(entry) not in (2, 3):
        return None, entry
    if len(entry) == 2:
        return (
            (entry[1], entry[0])
            if _is_label(entry[1]) and not _is_label(entry[0])
            else (entry[0], entry[1])
        )
    if isinstance(entry[0], str) and isinstance(entry[1], list) and len(entry[0]) == len(entry[1]):
        return [[qubit, letter] for letter, qubit in zip(*entry[:2], strict=True)], entry[2]
    return entry[0], entry[1:]


def _label(label: Any) -> str | None:
    """A label as text. It may come as {"0": "X"} or [[0, "X"]]."""
    if isinstance(label, str):
        return label
    factors = _items(label) if isinstance(label, dict) else label
    if isinstance(factors, list) and all(
        isinstance(f, list | tuple) and len(f) == 2 for f in factors
    ):
        text = " ".join(f"{letter}{qubit}" for qubit, letter in factors)
        return text if re.fullmatch(r"(?i)([ixyz]\d+ ?)*+", text) else None
    return None


def _is_label(label: Any) -> bool:
    return (text := _label(label)) is not None and bool(LABEL.fullmatch(text))


def _value(coeff: Any) -> complex | None:
    """A coefficient: a number, its text, [real, imaginary] or {"real", "imag"}."""
    if type(coeff) in (float, complex, int) and abs(coeff) < 1e300:
        return coeff
    if isinstance(coeff, dict):
        imaginary = _entry(coeff, "im|imag|imaginary")
        coeff = [_entry(coeff, "re|real"), 0 if imaginary is None else imaginary]
    if isinstance(coeff, str):
        return number(coeff)
    parts = coeff if isinstance(coeff, list) and len(coeff) == 2 else [coeff]
    parts = [number(part) if isinstance(part, str) else part for part in parts]
    parts = [p.real if isinstance(p, complex) and not p.imag else p for p in parts]
    if all(type(part) is float or (type(part) is int and abs(part) < 1e300) for part in parts):
        return complex(*parts)
    return None


def _terms(pairs: list[Pair], path: str, size: int) -> Terms:
    def place(index: int) -> str:
        return f"term {index + 1}" + f" of {path}" * bool(path)

    labels, coeffs = [], []
    for index, (label, coeff) in enumerate(pairs):
        text, value = _label(label), _value(coeff)
        if text is None:
            raise InputError(f"{place(index)}: {quoted(label or coeff)} has no Pauli label.")
        labels.append(text if LABEL.fullmatch(text) else checked_label(text, place(index)))
        if value is None:
            raise InputError(f"{place(index)}: the coefficient {quoted(coeff)} is not a number.")
        coeffs.append(value)
    return Terms(labels, coeffs, place, size)
