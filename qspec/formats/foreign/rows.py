"""Rows of one Pauli label and several numbers, with no header that names them.

The numbers may be the two parts of a coefficient, or begin with the number of the row. Every such
reading is tried, and the rows are taken only if exactly one fits them all.
"""

import re

import numpy as np

from qspec.core.errors import InputError
from qspec.formats.foreign.notes import note
from qspec.formats.foreign.terms import DENSE, IMAGINARY_NOISE, SPARSE, Terms
from qspec.formats.foreign.text import REAL, number

_NUMBER = rf"(?:[+-]?{REAL}|\([+-]?{REAL}[+-]{REAL}j\)|[+-]?{REAL}[+-]{REAL}j)"
_GAP = r"[ \t,;|\"']"
_ROW = re.compile(
    rf"{_GAP}*+((?:{_NUMBER}{_GAP}++)*+)(\[(?:{SPARSE})?\]|{SPARSE}|{DENSE})((?:{_GAP}++{_NUMBER})*+){_GAP}*+",
    re.IGNORECASE | re.ASCII,
)
_CELL = re.compile(_NUMBER, re.IGNORECASE | re.ASCII)
_READINGS: dict[int, list[tuple[str, ...]]] = {
    2: [("real part", "imaginary part"), ("row number", "coefficient")],
    3: [("row number", "real part", "imaginary part")],
}


def has_several_numbers(text: str) -> bool:
    """Whether a text's first row is one Pauli label with two or more numbers, as in "XZ 0.5 0"."""
    first = re.search(r"[^\s,;].*", text)
    row = _ROW.fullmatch(first[0]) if first and len(first[0]) < 10**6 else None
    return row is not None and len(_CELL.findall(f"{row[1]} {row[3]}")) > 1


def parse_rows(text: str) -> Terms:
    """Parse Pauli labels and their coefficients from rows such as "XZ 0.5 0" or "3 XZ 0.5".

    The numbers in a row are (re, im), (row number, coefficient) or (row number, re, im). Unless
    exactly one of these readings fits all rows, `InputError` is raised.
    """
    lines, labels, cells = [], [], []
    layout: tuple[int, int] | None = None
    for index, line in enumerate(text.split("\n"), 1):
        if not line.strip(' \t,;"'):
            continue
        row = _ROW.fullmatch(line)
        before, after = (_CELL.findall(row[side] if row else "") for side in (1, 3))
        layout = layout or (len(before), len(after))
        if row is None or layout != (len(before), len(after)):
            raise InputError(
                f"line {index}: like the first row, this should have a label with {layout[0]} "
                f"numbers before it and {layout[1]} after."
            )
        lines.append(index)
        labels.append(row[2])
        cells.append([number(cell) for cell in before + after])
    assert layout is not None
    table = np.array(cells, complex)
    readings = _READINGS.get(table.shape[1], [])
    fitting = [reading for reading in readings if _fits(reading, table, layout[0])]
    if len(fitting) != 1:
        ways = " or ".join(f"({', '.join(reading)})" for reading in readings) or "anything"
        verdict = "both fit" if fitting else "the rows do not fit that"
        raise InputError(
            f"line {lines[0]}: the numbers beside each label could be {ways}, and {verdict}. "
            "Rows are numbered from 0 or 1, and imaginary parts are 0. Add a header such as "
            "label,real,imag, or write a sum with spaces around its signs."
        )
    note(f"took the numbers of each row for the {' and the '.join(fitting[0])}")
    columns = dict(zip(fitting[0], table.T, strict=True))
    coeffs = columns.get("coefficient", columns.get("real part", 0))
    coeffs = coeffs + 1j * columns.get("imaginary part", 0)
    return Terms(labels, coeffs, lambda index: f"line {lines[index]}")


def _fits(reading: tuple[str, ...], table: np.ndarray, before: int) -> bool:
    is_numbered = before > 0 and table[0, 0] in (0, 1) and np.all(np.diff(table[:, 0]) == 1)
    if "row number" in reading and not is_numbered:
        return False
    if "imaginary part" not in reading:
        return True
    # Small coefficients beside the numbers of their rows must not pass for rounding noise.
    noise = 0.0 if is_numbered and "row number" not in reading else IMAGINARY_NOISE
    together = before != table.shape[1] - 1  # The label does not stand between the two parts.
    return together and bool(np.abs(table[:, -1]).max() <= noise * np.abs(table[:, -2]).max())
