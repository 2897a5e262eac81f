"""Pauli terms in JSON: mappings, pairs, records or two parallel lists, at any depth."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import filterfalse
from typing import Any

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.formats.foreign.grammar import parse
from qspec.formats.foreign.notes import list_a_few
from qspec.formats.foreign.spellings import respell_labels
from qspec.formats.foreign.table import simplify_heading
from qspec.formats.foreign.terms import LABEL, MAX_QUBITS, Terms, checked_label
from qspec.formats.foreign.text import excerpt, number
from qspec.formats.foreign.titles import without_titles
from qspec.formats.foreign.tree import MAX_NESTING, items, table_columns

LABELS = r"(pauli)?(label|string|term|word|op|operator|observable)s?|paulis?"
COEFFICIENTS = r"coef(f|ficient)?s?|weights?|values?|amplitudes?|c"
_REAL, _IMAGINARY, _COUNT = "re|real", "im|imag|imaginary", "(n|num)terms"
_SIZE = r"(n|num|numberof)?(qubits|wires)"
_CONSTANT = r"(energy)?(const|constant|offset|identity)(term|energy|coeff|coefficient)?"
_TEXT = re.compile(r"(?i:.*(hamiltonian|operator)).*\n(?s:.*?)[\d.)][ *]*\[?[IXYZ\]]")
"""The pattern of a JSON key and its string, where that string spells out an operator."""
Pair = tuple[Any, Any]


def operators(
    tree: Any,
    path: str = "",
    size: int = 0,
    constants: tuple[Pair, ...] = (),
    ignored: tuple[str, ...] = (),
    depth: int = 0,
) -> Iterator[tuple[str, Terms]]:
    """Find every Pauli sum in `tree`, a parsed JSON file, however deeply the sum is nested.

    Pass only `tree`. The other arguments are used when the function calls itself.

    Yields:
        For each sum, the JSON keys that lead to it, joined as in "a/b"; and its Pauli labels and
            coefficients, as `Terms`.
    """
    # The enclosing JSON objects pass down the number of qubits (`size`, 0 if unstated), offsets to
    # add to each sum (`constants`), and keys of no known meaning to report as skipped (`ignored`).
    if depth > MAX_NESTING:
        raise InputError(f"brackets are nested more than {MAX_NESTING} deep.")
    if isinstance(tree, dict) and (_entry(tree, LABELS) is not None or "columns" in tree):
        tree = table_columns(tree) or tree
    if isinstance(tree, dict) and isinstance(stated := _entry(tree, _SIZE), int):
        size = checks.whole("the number of qubits", stated, maximum=MAX_QUBITS)
    constants += tuple(_constants(tree))
    if pairs := _pairs(tree):
        yield path, _terms([*pairs, *constants], path, size, ignored + _unread_keys(tree))
    elif isinstance(tree, dict | list):
        ignored += _unread_keys(tree) if isinstance(tree, dict) else ()
        for key, branch in items(tree) if isinstance(tree, dict) else enumerate(tree):
            below = f"{path}/{key}".lstrip("/")
            yield from operators(branch, below, size, constants, ignored, depth + 1)
    elif isinstance(tree, str) and _TEXT.match(f"{path.rpartition('/')[2]}\n{tree}"):
        terms = parse(respell_labels(without_titles(tree)))
        pairs = [*zip(terms.labels, terms.coeffs, strict=True), *constants]
        yield path, _terms(pairs, path, size, ignored)


def _unread_keys(tree: Any) -> tuple[str, ...]:
    """The keys of an object, or of the first of a list of them, whose numbers are not read."""
    entry = tree[0] if isinstance(tree, list) else tree
    known = f"{_SIZE}|{_CONSTANT}|{COEFFICIENTS}|{LABELS}|{_REAL}|{_IMAGINARY}|{_COUNT}|indices"
    return tuple(
        key
        for key, value in (entry.items() if isinstance(entry, dict) else ())
        if not LABEL.fullmatch(key) and not _is_named(key, known)
        if _value(value[0] if isinstance(value, list) and value else value) is not None
    )


def _entry(tree: dict[str, Any], pattern: str) -> Any:
    key = _key(tuple(tree if len(tree) < 20 else filterfalse(LABEL.fullmatch, tree)), pattern)
    return None if key is None else tree[key]


@lru_cache(maxsize=64)
def _key(keys: tuple[str, ...], pattern: str) -> str | None:
    return next((key for key in keys if _is_named(key, pattern)), None)


def _is_named(key: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, simplify_heading(key)))


def _constants(tree: Any) -> list[Pair]:
    entries = items(tree) if isinstance(tree, dict) else []
    named = (
        value for key, value in entries if not LABEL.fullmatch(key) and _is_named(key, _CONSTANT)
    )
    return [("", value) for value in named if _value(value) is not None]


def _pairs(tree: Any) -> list[Pair]:
    """The label and coefficient of each term, if this is a collection of terms."""
    if isinstance(tree, list):
        if len(tree) == 2 and all(isinstance(part, list) and part for part in tree):
            labels, coeffs = tree if _is_label(tree[0][0]) else tree[::-1]
            if all(map(_is_label, labels)) and not any(map(_is_label, coeffs)):
                return _pair_up(labels, coeffs)
        if any(_is_label(pair[0]) and _value(pair[1]) is not None for pair in map(_pair, tree)):
            return [_pair(entry) for entry in tree]
    elif isinstance(tree, dict):
        labels, coeffs = _entry(tree, LABELS), _entry(tree, COEFFICIENTS)
        coeffs, imaginary = coeffs or _entry(tree, _REAL), _entry(tree, _IMAGINARY)
        if isinstance(labels, list) and isinstance(coeffs, list) and any(map(_is_label, labels)):
            if isinstance(imaginary, list):
                coeffs = [list(parts) for parts in _pair_up(coeffs, imaginary)]
            if isinstance(qubits := _entry(tree, "qubits|wires|indices"), list) and all(
                isinstance(acted, list) for acted in qubits
            ):
                triples = zip(_pair_up(labels, qubits), _pair_up(labels, coeffs), strict=True)
                return [_pair([*label, coeff]) for label, (_, coeff) in triples]
            return _pair_up(labels, coeffs)
        if any(_is_label(key) and _value(value) is not None for key, value in tree.items()):
            other = f"{_SIZE}|{_CONSTANT}|{_COUNT}|name|title|description|comment|units?"
            return [(k, v) for k, v in items(tree) if _is_label(k) or not _is_named(k, other)]
    return []


def _pair_up(labels: list[Any], coeffs: list[Any]) -> list[Pair]:
    if len(labels) != len(coeffs):
        raise InputError(f"there are {len(labels)} labels but {len(coeffs)} coefficients.")
    return list(zip(labels, coeffs, strict=True))


def _pair(entry: Any) -> Pair:
    """One entry of a list as a label and a coefficient, as far as it can be read as that."""
    if isinstance(entry, dict):
        label, coeff = _entry(entry, LABELS), _entry(entry, COEFFICIENTS)
        if coeff is not None and len(entry) > 2 and (part := _entry(entry, _IMAGINARY)) is not None:
            coeff = [coeff, part]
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
    """A label as text. It may come as {"0": "X"}, [[0, "X"]] or tket's [[["q", [0]], "X"]]."""
    if isinstance(label, str):
        return label
    factors = items(label) if isinstance(label, dict) else label
    if isinstance(factors, list) and all(
        isinstance(f, list | tuple) and len(f) == 2 for f in factors
    ):
        text = " ".join(f"{letter}{_qubit(qubit)}" for qubit, letter in factors)
        return text if re.fullmatch(r"(?i)([ixyz]\d+ ?)*+", text) else None
    return None


def _qubit(qubit: Any) -> Any:
    match qubit:
        case ["q" | "node", [int(index)]]:
            return index
    return qubit


def _is_label(label: Any) -> bool:
    return (text := _label(label)) is not None and bool(LABEL.fullmatch(text))


def _value(coeff: Any) -> complex | None:
    """A coefficient: a number, its text, [real, imaginary] or {"real", "imag"}."""
    if type(coeff) in (float, complex, int) and abs(coeff) < 1e300:
        return coeff
    if isinstance(coeff, dict):
        imaginary = _entry(coeff, _IMAGINARY)
        coeff = [_entry(coeff, _REAL), 0 if imaginary is None else imaginary]
    if isinstance(coeff, str):
        return number(coeff)
    parts = coeff if isinstance(coeff, list) and len(coeff) == 2 else [coeff]
    parts = [number(part) if isinstance(part, str) else part for part in parts]
    parts = [p.real if isinstance(p, complex) and not p.imag else p for p in parts]
    if all(type(part) is float or (type(part) is int and abs(part) < 1e300) for part in parts):
        return complex(*parts)
    return None


def _terms(pairs: list[Pair], path: str, size: int, ignored: tuple[str, ...]) -> Terms:
    def place(index: int) -> str:
        return f"term {index + 1}" + f" of {path}" * bool(path)

    labels, coeffs = [], []
    for index, (label, coeff) in enumerate(pairs):
        text, value = _label(label), _value(coeff)
        if text is None:
            raise InputError(f"{place(index)}: {excerpt(label or coeff)} has no Pauli label.")
        labels.append(text if LABEL.fullmatch(text) else checked_label(text, place(index)))
        if value is None:
            raise InputError(f"{place(index)}: the coefficient {excerpt(coeff)} is not a number.")
        coeffs.append(value)
    notes = (f"ignored the numbers under {list_a_few([excerpt(key) for key in ignored])}",)
    return Terms(labels, coeffs, place, size, notes if ignored else ())
