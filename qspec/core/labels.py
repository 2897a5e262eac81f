"""The symmetry labels of states, and a user's choice among them."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from qspec.core.errors import InputError

Label = dict[str, Any]
"""The conserved quantities of a state by name, as in {"parity": 1, "momentum": [0, 3]}."""
POINT_LABELS = ("rotation", "reflection")
"""The names of the labels that come from a lattice's point group."""
SPATIAL_LABELS = ("momentum", *POINT_LABELS)
"""The names of the labels that come from moving the qubits, and that a spin multiplet shares."""
MOST_SHOWN = 8
"""The most values of a label, or conserved strings, that a table lists. It summarises more."""
MOST_MULTIPLIED = 14
"""Up to so many conserved strings, all products are tried to find the shortest. Beyond, pairs."""


def as_label(given: Any, what: str = "sector") -> Label:
    """Check a user's dict of conserved quantities, and return it as a label.

    Args:
        given: A number for each name, or for "momentum" a number for each axis.
        what: The name of the user's argument, for error messages.
    """
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f'{what} must be a dict such as {{"magnetisation": 0}}; got {given!r}.')
    label: Label = {}
    for name, value in given.items():
        is_list = name == "momentum"
        parts = list(value) if is_list and hasattr(value, "__iter__") else [value]
        if not all(_is_number(part) for part in parts):
            wanted = "a whole number for each axis" if is_list else "a number"
            raise InputError(f"In {what}, {name} must be {wanted}; got {value!r}.")
        label[name] = [plain(part) for part in parts] if is_list else plain(value)
    return label


def plain(value: Any) -> int | float:
    """A number as a Python int if it is whole, and otherwise as a float."""
    return int(value) if value == int(value) else float(value)


def merge_labels(labels: Sequence[Label]) -> Label:
    """Merge the labels of several states into one, such as the label of a degenerate level.

    A quantity on which the states differ becomes a list of their values, as in {"parity": [1, -1]}.
    That list has None for a state that lacks the quantity.
    """
    names = dict.fromkeys(name for label in labels for name in label)
    columns = {name: [label.get(name) for label in labels] for name in names}
    return {
        name: values[0] if all(value == values[0] for value in values) else values
        for name, values in columns.items()
    }


def spatial_part(label: Label) -> Label:
    """The momentum, rotation and reflection of a label, as far as it has them."""
    return {name: label[name] for name in SPATIAL_LABELS if name in label}


def pauli_masks(name: str) -> tuple[int, int] | None:
    """The bit masks (x, z) of a Pauli string such as "X0 Z3", or None if `name` is not one.

    Bit q of x is set if qubit q has X or Y, and bit q of z if it has Z or Y.
    """
    if not re.fullmatch(r"(\s*[XYZ]\d{1,6}[\s*]*)+", name):
        return None
    x = z = 0
    for letter, qubit in re.findall(r"([XYZ])(\d+)", name):
        x, z = x ^ (letter != "Z") << int(qubit), z ^ (letter != "X") << int(qubit)
    return (x, z) if x or z else None


def pauli_name(letter: str, mask: int) -> str:
    """The Pauli string with `letter` on each qubit whose bit is set in `mask`, as in "Z0 Z3"."""
    return " ".join(f"{letter}{qubit}" for qubit in range(mask.bit_length()) if mask >> qubit & 1)


def sector_in_words(sector: Label) -> str:
    """The quantum numbers that a user asked for, as text such as "parity 1; momentum (0,3)"."""
    return "; ".join(f"{name} {_format_value(value)}" for name, value in sector.items())


def in_words(label: Label, num_qubits: int | None = None) -> str:
    """A level's quantum numbers as text for a table, as in "parity 1; momentum (0,1) (0,3)".

    Redundant quantities are left out. Conserved Pauli strings are replaced by shorter products of
    them: the values of "Z0 Z1" and "Z0 Z1 Z2" are shown as those of "Z0 Z1" and "Z2".

    Args:
        num_qubits: The number of qubits of H, if known. It only helps to shorten the strings.
    """
    label = dict(label)
    if {"electrons", "magnetisation"} <= label.keys():
        # Both count the ones. Only among electrons does a spin stand beside them.
        del label["magnetisation" if "spin" in label else "electrons"]
    strings = _take_strings(label, num_qubits)
    names: dict[str, list[str]] = {}
    for name, value in strings.items():
        names.setdefault(_values_in_words(name, value), []).append(name)
    parts = [f"{name} {_values_in_words(name, value)}" for name, value in strings.items()]
    if len(strings) > MOST_SHOWN:
        parts = [f"{_abridge_list(own, ', ', 'strings')}: {text}" for text, own in names.items()]
    others = [f"{name} {_values_in_words(name, value)}" for name, value in label.items()]
    return "; ".join(others + parts)


def _take_strings(label: Label, num_qubits: int | None) -> Label:
    """Remove the conserved strings from a label, and give the shortest that generate them."""
    found: Label = {}
    for letter in "XYZ":
        names = [name for name in label if re.fullmatch(rf"{letter}\d+( {letter}\d+)*", name)]
        masks = [max(pauli_masks(name) or (0,)) for name in names]
        # The parity can shorten the strings too, if it is the product of all Z's. It must be so
        # beside an odd number of Z's, with which a parity of X's would not commute.
        has_odd = letter == "Z" and any(mask.bit_count() & 1 for mask in masks)
        if has_odd and num_qubits and "parity" in label:
            names, masks = [*names, "parity"], [*masks, 2**num_qubits - 1]
        values = [label.pop(name) for name in names]
        for mask, factors in _shorten(masks):
            own = [value for index, value in enumerate(values) if factors >> index & 1]
            size = max((len(value) for value in own if isinstance(value, list)), default=1)
            states = zip(*(v if isinstance(v, list) else [v] * size for v in own), strict=True)
            products = {None if None in state else math.prod(state) for state in states}
            if signs := [sign for sign in (1, -1) if sign in products]:
                found[pauli_name(letter, mask)] = signs
    return found


def _shorten(masks: list[int]) -> list[tuple[int, int]]:
    """A basis of fewest bits for the XORs of some masks, each with a mask of which it combines."""
    basis, before = [(mask, 1 << index) for index, mask in enumerate(masks)], None
    while basis != before:
        sums = [(0, 0)]
        if len(basis) <= MOST_MULTIPLIED:
            for mask, factors in basis:
                sums += [(a ^ mask, b ^ factors) for a, b in sums]
        else:
            pairs = ((a, f, b, g) for (a, f), (b, g) in combinations(basis, 2) if a & b)
            sums = basis + [(a ^ b, f ^ g) for a, f, b, g in pairs]
        before, basis, pivots = basis, [], dict[int, int]()
        for mask, factors in sorted(sums, key=lambda s: (s[0].bit_count(), s[0], s[1].bit_count())):
            rest = mask
            while rest and rest.bit_length() in pivots:
                rest ^= pivots[rest.bit_length()]
            if rest:
                pivots[rest.bit_length()] = rest
                basis.append((mask, factors))
    return basis


def _values_in_words(name: str, value: Any) -> str:
    is_several = isinstance(value, list) and (name != "momentum" or not _is_number(value[0]))
    values = [one for one in (value if is_several else [value]) if one is not None]
    shown = list(dict.fromkeys(map(_format_value, values)))
    if name == "momentum" or len(shown) <= MOST_SHOWN:
        return _abridge_list(shown, " ", "momenta")
    return f"{min(values):g} to {max(values):g}"


def _abridge_list(words: list[str], separator: str, noun: str) -> str:
    if len(words) <= MOST_SHOWN:
        return separator.join(words)
    return f"{separator.join([*words[:2], '…', words[-1]])} ({len(words)} {noun})"


def _format_value(value: Any) -> str:
    if not isinstance(value, list):
        return f"{value:g}"
    return f"({','.join(map(str, value))})" if len(value) > 1 else str(value[0])


def _is_number(value: Any) -> bool:
    return (
        isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(float(value)) < 1e15
    )
