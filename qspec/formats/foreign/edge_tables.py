"""Graphs as tables, with a row for each edge: CSV, Gset, dimod's COO and networkx's edge lists."""

import re

from qspec.core.errors import InputError
from qspec.formats.foreign.edge_columns import (
    Columns,
    choose_columns,
    find_couplings,
    find_named_sites,
    is_site_heading,
)
from qspec.formats.foreign.edge_sites import label_sites, number_sites, parse_site, parse_value
from qspec.formats.foreign.notes import list_a_few, note
from qspec.formats.foreign.table import (
    MAX_TITLE_LINES,
    RULE_OR_UNIT,
    Row,
    Table,
    find_delimiter,
    is_number,
    split_cells,
    split_header,
    table_of_width,
)
from qspec.formats.foreign.text import excerpt, without_comments
from qspec.formats.foreign.tree import load_literal
from qspec.problem.graphs import Entry, Graph, find_coupling

_ATTRIBUTES = re.compile(r"\s*(\(.*?\)|[^\s,;]+)[\s,;]+(\(.*?\)|[^\s,;]+)[\s,;]+(\{.*\})\s*")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def parse_edge_table(text: str, has_labels: bool) -> Graph:
    """Parse rows "i j J" into a `Graph`: the couplings and fields of an Ising energy.

    Args:
        has_labels: Whether to close gaps in the numbering of the sites. The sites 0, 1 and 5 give
            three spins if True, and six if False. It is ignored if the file states its size.
    """
    lines = without_comments(text).split("\n")
    if any(_ATTRIBUTES.fullmatch(line) for line in lines[-MAX_TITLE_LINES:]):
        return number_sites(_parse_attributes(text))
    delimiter = find_delimiter(lines)
    rows = [(place, split_cells(line, delimiter)) for place, line in enumerate(lines, 1)]
    rows = [(place, _trim(cells)) for place, cells in rows]
    rows = [row for row in rows if not all(re.fullmatch("[-=:+]*", cell) for cell in row[1])]
    start = _find_start(rows)
    above, rows = rows[:start], rows[start:]
    if not rows:
        raise InputError("there is no row with two sites.")
    has_header = any(
        find_named_sites(cells) for _, cells in above if not any(map(is_number, cells))
    )
    counts = [] if has_header else _pop_counts(rows)
    headings = _find_headings(text, above, rows, delimiter)
    if not headings and _has_numbered_columns(rows, delimiter):
        note(f"took line {rows[0][0]} for the numbers of the columns, as pandas writes them")
        skip = int(rows[0][1][0] == "")
        rows = [(place, cells[skip:]) for place, cells in rows[1:]]
    if headings and all(len(cells) == len(headings) + 1 for _, cells in rows) and not delimiter:
        headings = ["", *headings] if _is_index([cells[0] for _, cells in rows]) else headings
    columns = _find_columns(_table(headings, rows))
    entries = [_parse_row(place, cells, columns) for place, cells in rows]
    if columns.coupling is not None:
        _refuse_thousands([(place, cells[columns.coupling]) for place, cells in rows], delimiter)
    sites = _check_counts(counts + [row for row in above if _is_counts(row[1])], entries)
    return label_sites(entries) if has_labels and not sites else number_sites(entries, sites)


def _parse_attributes(text: str) -> list[Entry]:
    """The edges in lines like 0 1 {'weight': 1.5}. A # in braces, as of a colour, is no comment."""
    entries = []
    for place, line in enumerate(text.split("\n"), 1):
        if not without_comments(line).strip():
            continue
        where = f"line {place}"
        parts = _ATTRIBUTES.fullmatch(without_comments(line)) or _ATTRIBUTES.fullmatch(line)
        if not parts or not isinstance(attributes := load_literal(parts[3]), dict):
            raise InputError(f"{where}: expected two sites and their {{…}}; got {excerpt(line)}.")
        i, j = (parse_site(where, site) for site in parts.group(1, 2))
        entries.append(Entry(where, i, j, find_coupling(where, attributes)))
    return entries


def _trim(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_counts(cells: list[str]) -> bool:
    return len(cells) <= 2 and all(re.fullmatch(r"\d{1,12}", cell, re.ASCII) for cell in cells)


def _is_index(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _find_start(rows: list[Row]) -> int:
    """The first row that is no title and no header. One that may be a damaged edge is neither."""
    width = len(rows[-1][1]) if rows else 0
    has_names = bool(rows) and sum(map(is_number, rows[-1][1])) < 2
    for index, (_, cells) in enumerate(rows[:MAX_TITLE_LINES]):
        numbers, below = sum(map(is_number, cells)), rows[index + 1 :]
        if not numbers and (find_named_sites(cells) or find_couplings(cells)):
            is_edge = has_names and any(set(cells) & set(other) for _, other in below)
            if len(cells) >= width - 1 and not is_edge and find_named_sites(cells):
                has_units = below and all(map(RULE_OR_UNIT.fullmatch, below[0][1]))
                return index + 1 + bool(has_units)
            if not is_edge:
                continue
        if _is_counts(cells) and below and not any(map(is_number, below[0][1])) and width > 2:
            continue
        is_named = has_names and len(cells) == width
        if 2 * numbers >= sum(map(bool, cells)) + (width > 2 and not is_number(cells[0])):
            return index
        if is_named and (numbers or not any(map(is_number, rows[-1][1]))):
            return index
        if numbers and (is_number(cells[0]) or has_names and len(cells) <= width + 1):
            return index
        if numbers >= 2 and len(cells) >= width and is_number(cells[1]) and width > 3:
            return index
    return len(rows)


def _pop_counts(rows: list[Row]) -> list[Row]:
    """Take away a first row that counts the edges, or as in Gset the sites and the edges."""
    (place, cells), ends = rows[0], [row[:2] for _, row in rows[1:]]
    if not all(_is_counts([cell]) for cell in cells):
        return []
    if ends and len(cells) < len(rows[1][1]):
        return [rows.pop(0)] if _is_counts(cells) else []
    sites, edges = int(cells[0]), int(cells[-1])
    others = {int(end) for pair in ends for end in pair if _is_counts([end])}
    is_square = len(cells) == 3 and cells[0] == cells[1] and len(ends) > 0
    could_count = edges == len(ends) if ends else edges > 0
    if not could_count or sites < max({2, *others}) or not (len(cells) == 2 or is_square):
        return []
    is_repeated = sites == edges or cells in ends or cells[::-1] in ends
    if ends and not is_square and (is_repeated or max(sites, edges) > max(others, default=0) + 1):
        note(f"took line {place} for the numbers of sites and edges, and not for an edge")
        return [rows.pop(0)]
    raise InputError(
        f"line {place} could count the sites and the edges, or be one of the rows. If it counts "
        f"them, remove it; if not, put the header '{'i j J' if is_square else 'i j'}' above it."
    )


def _find_headings(
    text: str, above: list[Row], rows: list[Row], delimiter: str | None
) -> list[str]:
    """The header, which may be a comment; or none. Other lines above the rows are titles."""
    width, headings, header = len(rows[-1][1]), [], 0
    shown = dict(above)
    for place, line in enumerate(text.split("\n", rows[0][0])[: rows[0][0] - 1], 1):
        bare = without_comments(line.lstrip("#%!/ "))
        bare = re.sub(r"^\w+:", "", bare)  # As in "# columns: i j J".
        for cells in map(_trim, split_header(bare, delimiter)):
            is_wide = len(cells) == width
            is_close = place in shown or len(cells) in (width - 1, width)
            if any(map(is_number, cells)) or not is_close:
                continue
            if find_named_sites(cells) or (is_wide and _names_coupling(cells, rows, delimiter)):
                headings, header = cells, place
                break
    skipped = [(p, cells) for p, cells in above if p != header and not _is_counts(cells)]
    if skipped and not headings and width > 2:
        place, cells = skipped[-1]
        is_prose = not delimiter and max(map(len, cells)) > 3 and "_" not in "".join(cells)
        has_names = any(map(is_site_heading, cells)) and (delimiter or find_couplings(cells))
        is_header = len(cells) <= width and has_names or len(cells) == width and not is_prose
        if is_header and _could_be_sites([row[-1] for _, row in rows if row]):
            raise InputError(
                f"line {place} could be a title above the columns i, j and J, or a header with "
                f"another order. Title the columns i, j and J; got {list_a_few(cells)}."
            )
    if skipped:
        note(f"skipped the title in line {list_a_few([place for place, _ in skipped])}")
    return headings


def _could_be_sites(cells: list[str]) -> bool:
    return all(re.fullmatch(r"\d+(\.0)?", cell) for cell in cells)


def _names_coupling(cells: list[str], rows: list[Row], delimiter: str | None) -> bool:
    """Whether a line that does not name the sites is still a header, and not a few words."""
    if not (couplings := find_couplings(cells)) or len(cells) < 3:
        return False
    is_prose = not delimiter and bool({"of", "the", "and", "with", "for", "in", "on"} & set(cells))
    return not is_prose or couplings == [2]


def _has_numbered_columns(rows: list[Row], delimiter: str | None) -> bool:
    """Whether the first row is 0,1,2 because pandas had no names, and not because it is an edge."""
    place, cells = rows[0]
    if not rows[1:] or cells not in (["0", "1"], ["0", "1", "2"], ["", "0", "1"], ["", *"012"]):
        return False
    ends = [row[:2] for _, row in rows[1:]]
    if not cells[0] or all("." in pair[0] for pair in ends):
        return True
    if delimiter and (["0", "1"] in ends or ["1", "0"] in ends):
        return True
    edge = "the edge from 0 to 1" + " with J = 2" * (len(cells) == 3)
    if delimiter and len(cells) == 3:
        raise InputError(
            f"line {place} could be the header that pandas gives to columns without names, or "
            f"{edge}. For a header, write i,j,J in its place; for an edge, write i,j,J above it."
        )
    if delimiter:
        note(f"took line {place} for {edge} (if it is pandas' header, write i,j in its place)")
    return False


def _table(headings: list[str], rows: list[Row]) -> Table:
    """The rows as a table. With no header, no cell may be missing."""
    width = len(headings) or max(len(cells) for _, cells in rows[-2:])
    if width < 2:
        raise InputError(f"line {rows[-1][0]}: expected two sites, and perhaps their coupling.")
    for place, cells in rows:
        if len(cells) < width and not headings:
            raise InputError(
                f"line {place}: expected {width} cells, as in the other rows; got {len(cells)}."
            )
    return table_of_width(headings, rows, width)


def _find_columns(table: Table) -> Columns:
    """The columns i, j and J of a table of edges."""
    if table.headings:
        return choose_columns(table)
    rows, width = table.rows, len(table.rows[0][1])
    if extra := [place for place, cells in rows if any(map(is_number, cells[3:]))]:
        raise InputError(
            f"line {extra[0]}: of {width} columns, any could be the coupling. Add a header that "
            "names i, j and J."
        )
    if width > 3:
        note("skipped the words after the third column")
    return Columns(0, 1, 2 if width > 2 else None)


def _parse_row(place: int, cells: list[str], columns: Columns) -> Entry:
    where = f"line {place}"
    value = None if columns.coupling is None else parse_value(where, cells[columns.coupling])
    i, j = (parse_site(where, cells[column]) for column in columns[:2])
    return Entry(where, i, j, value)


def _refuse_thousands(values: list[tuple[int, str]], delimiter: str | None) -> None:
    """Refuse 1,200 or 1.200 unless the other values, or the delimiter, show it to be a decimal."""
    grouped = {place: cell for place, cell in values if _GROUPED.fullmatch(cell)}
    marks = {
        mark for place, cell in values for mark in ".," if mark in cell and place not in grouped
    }
    marks = marks or ({".", ","} if delimiter == ";" else {"."})
    for place, cell in grouped.items():
        if cell[-4] not in marks:
            raise InputError(
                f"line {place}: {excerpt(cell)} could be {cell.replace(',', '.')} or "
                f"{cell[:-4]}{cell[-3:]}. Write decimal points, and no mark between the thousands."
            )


def _check_counts(counts: list[Row], entries: list[Entry]) -> int:
    """The number of sites that the file states, or 0."""
    edges, sites = sum(entry.first != entry.second for entry in entries), 0
    for place, cells in counts:
        if int(cells[-1]) not in (edges, len(entries)) or sites or cells[0] == "0":
            raise InputError(
                f"line {place} is neither an edge nor the counts of the sites and of the "
                f"{len(entries)} rows below. Is the file cut short?"
            )
        sites = int(cells[0]) if cells[1:] else 0
    return sites
