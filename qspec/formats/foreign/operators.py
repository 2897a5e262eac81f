"""Operators on the qubits of a known H: written out, or in a file."""

import os
from dataclasses import astuple, dataclass, replace
from typing import Any

from qspec.core.errors import InputError
from qspec.formats.foreign.hamiltonians import read_with_order
from qspec.formats.foreign.layouts import terms_of_text
from qspec.formats.foreign.text import decode_text


@dataclass(frozen=True)
class WrittenOperator:
    """An operator's text or the name of its file, and where qubit 0 is in its dense labels."""

    text: str
    qubit_order: str


def operator_of(given: Any, num_qubits: int, what: str) -> Any:
    """The operator that a text writes out or names as a file. Anything else is left as it is.

    Labels that number their qubits, such as Z0 Z3, need not reach the last one.

    Args:
        what: The words with which any error message starts.
    """
    given, qubit_order = astuple(given) if isinstance(given, WrittenOperator) else (given, "right")
    if not isinstance(given, str | os.PathLike):
        return given
    try:
        if isinstance(given, os.PathLike) or os.path.isfile(given):
            return read_with_order(given, qubit_order, None, num_qubits=num_qubits)[0]
        terms = terms_of_text(decode_text(given.encode(errors="replace")), None)
        return replace(terms, num_qubits=num_qubits).operator(qubit_order)
    except InputError as error:
        is_file = os.path.exists(given)
        opening = what if is_file else f"{what}, {str(given)[:60]!r}, is no file and no valid sum"
        raise InputError(f"{opening}: {error}") from None
