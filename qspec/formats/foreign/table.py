"""Tables of text, with any usual delimiter, and the meaning of each column by its heading."""

import csv
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qspec.core.errors import InputError
from qspec.formats.foreign.notes import list_a_few, note
from qspec.formats.foreign.text import excerpt, number, with_plain_complex, without_comments

MAX_TITLE_LINES = 200
RULE_OR_UNIT = re.compile(r"[-=:+]*|[(\[]\D+[)\]]")
_BRACKETED, _GROUPED = re.compile(r"\([\d.,]+\)"), re.compile(r"\d{1,3}[.,]\d{3}")
Row = tuple[int, list[str]]
"""A line's number and its cells."""
Roles = Mapping[str, str]
"""For each thing that a reader looks for, the pattern of the simplified headings that name it."""


@dataclass(frozen=True)
class Table:
    """A table of text, split into cells.

    Attributes:
        headings: The heading of each column. The list is empty if the table has no header.
        rows: For each row of data, the number of its line in the file and its cells.
    """

    headings: list[str]
    rows: list[Row]

    def has_numbers(self, column: int) -> bool:
        """Whether some cell of a column is a number."""
        return any(is_number(cells[column]) for _, cells in self.rows)

    def numbers(self, column: int, counts: bool = False) -> np.ndarray:
        """Parse the column of this index as finite complex numbers, one for each row.

        Args:
            counts: Whether it holds counts, such as shots. A cell like 4,200 is then refused, since
                its comma could mark thousands or decimals.
        """
        values = []
        for line, cells in self.rows:
            if _BRACKETED.fullmatch(cells[column]) or (
                counts and _GROUPED.fullmatch(cells[column])
            ):
                raise InputError(
                    f"line {line}: {excerpt(cells[column])} is ambiguous. Write numbers with a "
                    "minus sign rather than brackets, and with no mark between the thousands."
                )
            value = number(cells[column].replace(",", "."))
            if value is None or not abs(value.real) + abs(value.imag) < np.inf:
                raise InputError(
                    f"line {line}: column {column + 1} should hold a finite number, but it has "
                    f"{excerpt(cells[column])}."
                )
            values.append(value)
        return np.array(values, complex)


def role_of(heading: str, roles: Roles) -> str | None:
    """Look up the meaning of a column's heading or a JSON key, such as "error" for "Std. err".

    Args:
        roles: For each meaning, a regular expression. It must match the whole heading, once that is
            reduced to lower-case letters and digits and has lost any unit.

    Returns:
        The first meaning that matches, or None.
    """
    name = simplify_heading(heading)
    return next((role for role, pattern in roles.items() if re.fullmatch(pattern, name)), None)


def find_roles(headings: Sequence[str], roles: Roles, things: str = "columns") -> dict[str, int]:
    """Find which column of a table holds which quantity, as in {"t": 0, "re": 1}.

    A quantity with no column is left out. Two columns for one quantity raise `InputError`.

    Args:
        headings: The headings of the columns, or the keys of a JSON object.
        roles: For each quantity, such as "t", a regular expression that matches its headings.
        things: What an error message calls the `headings`, such as "columns" or "keys".
    """
    places: dict[str, int] = {}
    for index, heading in enumerate(headings):
        role = role_of(heading, roles)
        if role in places:
            first, second = excerpt(headings[places[role]]), excerpt(heading)
            raise InputError(f"the {things} {first} and {second} mean the same. Remove one.")
        if role:
            places[role] = index
    return places


def note_unused(headings: Sequence[str], used: Collection[int]) -> None:
    """Tell the user which columns were ignored: the `headings` at indices not in `used`."""
    if unused := [excerpt(heading) for index, heading in enumerate(headings) if index not in used]:
        note(f"ignored the column {list_a_few(unused)}")


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or comma."""
    return number(cell.replace(",", ".")) is not None


def simplify_heading(name: str) -> str:
    """A column's name in lower-case letters and digits, without its unit."""
    name = name.lower().replace("τ", "tau").replace("σ", "sigma").replace("β", "beta")
    name = re.sub(r"^\W*[<⟨]\s*(?:sigma)?_?([xy])\s*[>⟩]", r"mean\1", name)
    name = re.sub(r"^\|.+\|$", "abs", name)
    return re.sub(r"[^a-z0-9]", "", re.sub(r"(?<=\w) *[(\[][^()\[\]]*[)\]]\s*$", "", name))


def table_of(text: str, is_header: Callable[[list[str]], bool]) -> Table:
    """Split a text into headings and rows of cells. Any prose above the table is skipped.

    The delimiter is detected. The header may be in a comment, or be missing.

    Args:
        is_header: A function that says whether a line is the header. It gets the line's cells,
            reduced to lower-case letters and digits and without units.
    """
    lines = without_comments(text).split("\n")
    if any("." in line for line in lines):  # Otherwise (1,5) may have a decimal comma.
        lines = list(map(with_plain_complex, lines))
    delimiter = find_delimiter(lines)
    names, start = _header(text, lines, delimiter, is_header)
    rows = [(i + 1, split_cells(lines[i], delimiter)) for i in range(start, len(lines)) if lines[i]]
    rows = [row for row in rows if any(row[1])]
    if names and rows and all(RULE_OR_UNIT.fullmatch(cell) for cell in rows[0][1]):
        if any(cell.strip("-=:+") for cell in rows[0][1]):
            note(f"took line {rows[0][0]} for units")
        del rows[0]
    if not names and len(rows) > 1 and _counts_rows(rows):
        note(f"took line {rows.pop(0)[0]} for the number of rows and other parameters")
    if rows and _is_numbered(names, rows, delimiter):
        note("took the first column for the numbers of the rows")
        rows = [(line, cells[1:]) for line, cells in rows]
    width = max(
        (i + 1 for i, c in enumerate(names or (rows[0][1] if rows else [])) if c), default=0
    )
    return table_of_width(names[:width], rows, width)


def table_of_width(headings: list[str], rows: list[Row], width: int) -> Table:
    """Build a `Table` in which every row has exactly `width` cells.

    Short rows are padded with empty cells. A row with text beyond `width` raises `InputError`.

    Args:
        rows: For each row, its line number in the file and its cells. These are changed in place.
    """
    for line_number, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"line {line_number}: there are {len(cells)} cells, but the table has {width} "
                "columns. Decimal commas need semicolons or tabs between the cells."
            )
        cells[:] = (cells + [""] * width)[:width]
    return Table(headings, rows)


def _counts_rows(rows: list[Row]) -> bool:
    """Whether the first row has another width than the rest, and holds their number."""
    first, second = ([cell for cell in cells if cell] for _, cells in rows[:2])
    return len(first) != len(second) and str(len(rows) - 1) in first


def _is_numbered(names: list[str], rows: list[Row], delimiter: str | None) -> bool:
    """Whether the rows start with an index that the header lacks, as pandas writes a table."""
    if not names and rows[0][1][:2] == ["", "0"]:
        rows = rows[1:]
    elif not names or delimiter or any(len(cells) != len(names) + 1 for _, cells in rows):
        return False
    return all(cells[0].isdecimal() for _, cells in rows)


def find_delimiter(lines: list[str]) -> str | None:
    """A table's delimiter, judged by its last lines: a tab, ";", "|" or ","; or None for spaces."""
    last = [line.strip() for line in lines[-MAX_TITLE_LINES:] if line.strip(' \t,;"')][-5:]
    marks = (mark for mark in "\t;|," if 2 * sum(mark in line for line in last) > len(last))
    mark = next(marks, None)
    spaced = all(
        re.search(r"[^\s,]\s+[^\s,]", line) and not re.search(r'[."]', line) for line in last
    )
    is_decimal = spaced and not any(re.search(r"\D,|,\D", line) for line in last)
    return None if mark == "," and is_decimal else mark


def _header(
    text: str, lines: list[str], delimiter: str | None, is_header: Callable[[list[str]], bool]
) -> tuple[list[str], int]:
    """The headings of the columns, and the index of the line at which the rows start."""
    names: list[str] = []
    start, skipped = min(len(lines), MAX_TITLE_LINES), []
    for index, line in enumerate(text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]):
        splits = split_header(line, delimiter)
        found = [split for split in splits if is_header(list(map(simplify_heading, split)))]
        cells = split_cells(lines[index], delimiter)
        if _is_data(cells) or (names and not found and any(cells)):
            start = index
            break
        if found:
            names = found[0]
        elif any(cells):
            skipped.append(index + 1)
    if skipped:
        note(f"skipped the title in line {list_a_few(skipped)}")
    return names, start


def split_header(line: str, delimiter: str | None) -> tuple[list[str], list[str]]:
    """Split a table's header line in two ways, since it may not be delimited as the rows are.

    Args:
        line: The header. A leading comment mark such as # is dropped.
        delimiter: The character between the cells of the rows, or None for spaces.

    Returns:
        Two candidate lists of headings: the line split at `delimiter`, and the line split at every
            comma, semicolon or space.
    """
    bare = re.sub(r"(?<=\w) +(?=[(\[])", "", line.lstrip("#%!/ "))  # A unit joins its name.
    return split_cells(bare, delimiter), re.split(r"[,;\s]+", bare.strip())


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """The cells of a table's line, without their quotes. A `delimiter` of None means spaces."""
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
    """Whether a line has too many numbers to be a title."""
    filled = [cell for cell in cells if cell]
    count = sum(map(is_number, filled))
    return count > 0 and 2 * count >= len(filled) + (
        not re.match(r"[-+.\d]|[IXYZ]+\d*\b", filled[0])
    )
