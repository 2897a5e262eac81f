"""Rewriting Pauli terms as other libraries print them, so that qspec's one parser reads them."""

import re

from qspec.core.errors import InputError
from qspec.formats.foreign.notes import note
from qspec.formats.foreign.text import with_plain_complex

_QUBITS = r"\[\s*+((?:\d++\s*+,?\s*+)*+)\]"
_WIDE_IDENTITY = re.compile(rf"\b(?:qml\.)?I(?:dentity)?\((?:wires=)?{_QUBITS}\)", re.I)
_CIRQ = re.compile(
    r"(?:cirq\.)?\b([IXYZ])\((?:q|(?:cirq\.)?LineQubit)(?:\((\d++)\)|(\d++))\)", re.I
)
_TKET = re.compile(r"\(((?:\s*+[IXYZ]q\[\d++\]\s*+,?)++)\s*+\)", re.I)
_FACTOR = r"\(\s*+(\d++)\s*+,\s*+['\"]([IXYZ])['\"]\s*+\)"
_OPENFERMION = re.compile(rf"\((?:\s*+{_FACTOR}\s*+,?)++\s*+\)", re.I)
_SPARSE_LIST = re.compile(
    r"['\"]([IXYZ]*+)['\"]\s*+,\s*+[\[(]\s*+((?:\d++\s*+,?\s*+)*+)[\])](?=\s*+,)", re.I
)
_OBSERVABLE = re.compile(
    r"\s*<SparseObservable with (\d+) terms? on (\d+) qubits?:(.*)>\s*", re.I | re.S
)


def respell_labels(text: str) -> str:
    """Rewrite the Pauli labels of PennyLane, Cirq, tket, OpenFermion and Qiskit like X0 Z2."""
    # Each search for a mark is far quicker than its pattern, and few files have any.
    if "([" in text or "=[" in text:
        text = _WIDE_IDENTITY.sub(lambda m: _label(m, "I" * len(_numbers(m[1])), m[1]), text)
    if "(q" in text or "(Q" in text or "ubit(" in text:
        text = _CIRQ.sub(lambda m: m[1] + (m[2] or m[3]), text)
    if "q[" in text:
        text = _TKET.sub(lambda m: _label(m, re.sub("[^IXYZ]", "", m[1].upper()), m[1]), text)
    if "'" in text or '"' in text:
        text = _OPENFERMION.sub(
            lambda m: _label(m, re.sub("[^IXYZ]", "", m[0].upper()), m[0]), text
        )
        text = _SPARSE_LIST.sub(lambda m: _label(m, m[1], m[2]), text)
    if "()" in text:  # A constant, as a key or after its coefficient.
        text = re.sub(r"(?<!\w)\(\)", "[]", text)
    return text


def split_sparse_observable(text: str) -> tuple[str, int, int] | None:
    """Take apart a printed Qiskit `SparseObservable`; None if the text is not one.

    Returns:
        The text of its sum, and the numbers of terms and of qubits that it states.
    """
    if match := _OBSERVABLE.fullmatch(text):
        return "\n" * text.count("\n", 0, match.start(3)) + match[3], int(match[1]), int(match[2])
    return None


def with_plain_numbers(text: str) -> str:
    """Rewrite the numbers in a text in Python's notation: 0,5 as 0.5, and (re,im) as complex.

    A comma that may be a separator is left alone. No comma is taken for a decimal point in a text
    that contains a ".".
    """
    if "," not in text:
        return text
    if "." not in text:
        changed = re.sub(r"(?<![\w,])(\d++),(?=\d)", r"\1.", text)
        if "," in changed:  # Some commas are separators, so change only numbers in quotes.
            changed = re.sub(r'"([+-]?\d++),(\d[^",]*+)"', r"\1.\2", text)
        if changed != text:
            note("took commas between digits for decimal points")
        text = changed
    return with_plain_complex(text)


def _numbers(text: str) -> list[str]:
    return re.findall(r"\d+", text)


def _label(match: re.Match[str], letters: str, qubits: str) -> str:
    if len(letters) != len(_numbers(qubits)):
        line = match.string.count("\n", 0, match.start()) + 1
        raise InputError(f"line {line}: each letter of {letters!r} needs one qubit.")
    factors = " ".join(map(str.__add__, letters, _numbers(qubits)))
    return "\n" * match[0].count("\n") + f"[{factors}]"
