"""Which columns of a table of edges hold the two sites and the coupling, by their headings."""

import re
from typing import NamedTuple

from qspec.core.errors import InputError
from qspec.formats.foreign.notes import list_a_few, note
from qspec.formats.foreign.table import Table, simplify_heading
from qspec.formats.foreign.text import excerpt
from qspec.problem.graphs import COUPLING, FIELD

_SITE = r"(site|node|qubit|spin|vertex|atom|var|variable|index|id|[vqnsi])"
_FIRST = rf"i|u|a|source|src|from|row|head|start|(from|source){_SITE}(id)?|{_SITE}[0ai]"
_SECOND = rf"j|v|b|target|dst|dest|to|col|column|tail|end|(to|target){_SITE}(id)?|{_SITE}[2bj]"
_EITHER = rf"{_SITE}1"
_PHYSICAL = rf"{FIELD}|h[jxy12]|j[xy]+|j[12]|g|gamma|delta|sign|offset|constant"
"""The titles of columns, such as of fields, that cannot be skipped without changing H."""
_BOOKKEEPING = r"|(edge)?(id|index|idx|key|label|name|no|number)|edge|unnamed0"


class Columns(NamedTuple):
    """The indices of the columns i, j and J in a table of edges. An unweighted graph has no J."""

    first: int
    second: int
    coupling: int | None


def find_named_sites(headings: list[str]) -> tuple[int, int] | None:
    """Find the two columns that hold the ends of each edge, and return their indices; or None.

    They have headings such as "i" and "j", or "source" and "target". Case tells the site "j" from
    the coupling "J": the headings "i", "J", "j" give (0, 2).
    """
    names = [simplify_heading(heading) for heading in headings]

    def find(pattern: str) -> list[int]:
        return [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]

    either = find(_EITHER)
    firsts = find(_FIRST) or either[:1]
    seconds = [column for column in find(_SECOND) + either if column not in firsts]
    if not firsts or not seconds:
        return None
    if others := [column for column in seconds if names[column] != "j"]:
        seconds = others
    elif seconds[1:] or not set(find(COUPLING)) - set(seconds):
        is_upper = headings[firsts[0]][0].isupper()
        seconds = [column for column in seconds if headings[column][0].isupper() == is_upper][:1]
    if len(firsts) > 1 or len(seconds) > 1:
        both = " and ".join(excerpt(headings[c]) for c in max(firsts, seconds, key=len)[:2])
        raise InputError(f"the columns {both} mean the same. Remove one.")
    return (firsts[0], seconds[0]) if seconds else None


def is_site_heading(heading: str) -> bool:
    """Whether a column's heading names one end of an edge, as "i", "source" and "node2" do."""
    return bool(re.fullmatch(f"{_FIRST}|{_SECOND}|{_EITHER}", simplify_heading(heading)))


def find_couplings(headings: list[str]) -> list[int]:
    """The indices of the columns whose headings, `headings`, name a coupling, as "J" does."""
    names = map(simplify_heading, headings)
    return [column for column, name in enumerate(names) if re.fullmatch(f"{COUPLING}|bias", name)]


def choose_columns(table: Table) -> Columns:
    """Find the indices of the columns for the sites i and j and the coupling J, by their headings.

    If no headings name the sites, the sites are the two columns that remain without J and without
    any column such as "id" or "name". An ambiguous header raises `InputError`.
    """
    headings, rows = table.headings, table.rows
    sites = find_named_sites(headings)
    couplings = [column for column in find_couplings(headings) if column not in (sites or ())]
    if couplings[1:]:
        both = " and ".join(excerpt(headings[column]) for column in couplings[:2])
        raise InputError(f"the columns {both} could each be the coupling. Remove one.")
    rest = [c for c in range(len(headings)) if c not in (*couplings, *(sites or ()))]
    if sites is None:
        named = [c for c in rest if not re.fullmatch(_BOOKKEEPING, simplify_heading(headings[c]))]
        if len(named) != 2:
            raise InputError(
                f"which of {list_a_few(headings, 8)} are the sites? Title them i and j."
            )
        sites, rest = (named[0], named[1]), [column for column in rest if column not in named]
    for column in [*sites, *rest]:
        name, heading = simplify_heading(headings[column]), headings[column]
        if re.fullmatch(_PHYSICAL, name):
            raise InputError(
                f"the columns must be i, j and J; qspec has no use for {heading}. Write a field as "
                "a row 'i i h'."
            )
        has_numbers = table.has_numbers(column)
        is_index = [cells[column] for _, cells in rows] == [str(k) for k in range(len(rows))]
        is_harmless = re.fullmatch(_BOOKKEEPING, name) and (name or is_index)
        if column in rest and not couplings and has_numbers and not is_harmless:
            raise InputError(
                f"column {column + 1}, {excerpt(heading)}, could be the coupling, or every "
                "coupling could be 1. Title it J, or remove it."
            )
    if skipped := [headings[c] or "that has no name" for c in rest if any(r[c] for _, r in rows)]:
        note(f"skipped the column {list_a_few(skipped)}")
    return Columns(*sites, couplings[0] if couplings else None)
