"""Reading a user's observable or probe, which is written out as text or is in a file."""

import os
from dataclasses import astuple, dataclass, replace
from typing import Any

from qspec.core.errors import InputError
from qspec.formats.foreign.hamiltonians import read_with_order
from qspec.formats.foreign.layouts import terms_of_text
from qspec.formats.foreign.text import decode_text


@dataclass(frozen=True)
class WrittenOperator:
    """An operator that is not yet parsed, with the convention for its dense labels such as XIZ.

    Attributes:
        text: A sum of Pauli terms, or the name of a file that holds one.
        qubit_order: Where qubit 0 is in a dense label: "right" or "left".
    """

    text: str
    qubit_order: str


def operator_of(given: Any, num_qubits: int, what: str) -> Any:
    """Read a user's operator as a `SparsePauliOp` on the `num_qubits` qubits of H.

    Labels that number their qubits, such as Z0 Z3, need not reach the last one.

    Args:
        given: A sum of Pauli terms as text, the path of a file, or a `WrittenOperator`. Anything
            else is returned as it is.
        what: The words with which any error message starts, such as "The probe".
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
