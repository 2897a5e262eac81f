"""Tables of text, with any usual delimiter, and their columns by name."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from qspec.errors import InputError
from qspec.formats.documents import PathLike, write_atomically
from qspec.formats.text import number, quoted, without_comments

MAX_TITLE_LINES = 200
Row = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclass(frozen=True)
class Table:
    """The rows under a header. `names` is empty if there is no header."""

    names: list[str]
    rows: list[Row]

    def find(self, pattern: str) -> int | None:
        """The one column whose simplified name matches."""
        found = [i for i, name in enumerate(self.names) if re.fullmatch(pattern, name)]
        if found[1:]:
            first, second = (quoted(self.names[i]) for i in found[:2])
            raise InputError(f"the columns {first} and {second} mean the same. Remove one.")
        return found[0] if found else None

    def numbers(self, column: int) -> np.ndarray:
        """A column as finite complex numbers."""
        values = []
        for line, cells in self.rows:
            value = number(cells[column].replace(",", "."))
            if value is None or not abs(value.real) + abs(value.imag) < np.inf:
                raise InputError(
                    f"line {line}: column {column + 1} should hold a finite number, but it has "
                    f"{quoted(cells[column])}."
                )
            values.append(value)
        return np.array(values, complex)


def simplified(name: str) -> str:
    """A column's name in lower-case letters and digits, without its unit."""
    name = name.lower().replace("τ", "tau").replace("σ", "sigma").replace("β", "beta")
    return re.sub(r"[^a-z0-9]", "", re.sub(r"(?<=\w) *[(\[][^()\[\]]*[)\]]\s*$", "", name))


def table_of(text: str, is_header: Callable[[list[str]], bool]) -> Table:
    """Split text into rows. Titles come before the header, which may itself be a comment."""
    lines = without_comments(text).split("\n")
    filled = [line for line in lines[-MAX_TITLE_LINES:] if line.strip(' \t,;"')][-5:]
    delimiter = next(
        (
            mark
            for mark in "\t;|,"
            if sum(mark in line.strip() for line in filled) * 2 > len(filled)
        ),
        None,
    )
    if delimiter == "," and all(
        re.fullmatch(r"[^,]*(\d,\d[^,\s]*(\s+[^,]*|$))+", line[:99]) for line in filled
    ):
        if all(re.search(r"[^\s,]\s+[^\s,]", line) and "." not in line for line in filled):
            delimiter = None  # The commas are decimal, and spaces part the cells.
    names: list[str] = []
    start = 0
    for index, line in enumerate(text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]):
        cells = _cells(line.lstrip("#%!/ "), delimiter)
        if _is_data(_cells(lines[index], delimiter)):
            break
        start = index + 1
        for split in (cells, re.split(r"[,;\s]+", line.lstrip("#%!/ ").strip())):
            if is_header(header := [simplified(cell) for cell in split]):
                names, first = header, start
                break
    if names:
        start = first
    rows = [(i + 1, _cells(lines[i], delimiter)) for i in range(start, len(lines)) if lines[i]]
    rows = [row for row in rows if any(row[1])]
    if names and rows and not any(re.search(r"\d", cell) for cell in rows[0][1][1:]):
        if all(re.fullmatch(r"[-=:+]*|[(\[].*[)\]]", cell) for cell in rows[0][1]):
            del rows[0]  # A rule or the units, under the header.
    while names and not names[-1]:
        names.pop()
    width = len(names) or max(
        (i + 1 for _, cells in rows[:1] for i, c in enumerate(cells) if c), default=0
    )
    for line_number, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"line {line_number}: there are {len(cells)} cells, but the table has {width} "
                "columns. Decimal commas need semicolons or tabs between the cells."
            )
        cells[:] = (cells + [""] * width)[:width]
    return Table(names, rows)


def write_table(path: PathLike, columns: Mapping[str, Iterable[object]]) -> None:
    """Write CSV that loses no digit."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    write_atomically(path, text.getvalue().encode())


def _cells(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        try:
            cells = next(
                csv.reader([line.strip(" ")], delimiter=delimiter or " ", skipinitialspace=True)
            )
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """Whether at least half of the cells are numbers, so that the line is no title."""
    filled = [cell for cell in cells if cell]
    count = sum(number(cell.replace(",", ".")) is not None for cell in filled)
    return count > 0 and 2 * count >= len(filled)
