"""Graphs in the formats of DIMACS and of Matrix Market, which state their own sizes."""

import re

from qspec.core.errors import InputError
from qspec.formats.foreign.edge_sites import merge_mirrors, number_sites, parse_value
from qspec.formats.foreign.text import excerpt, without_comments
from qspec.problem.graphs import Entry, Graph

_PROBLEM = re.compile(
    r"^[ \t]*p([ \t]+[a-z]+){1,2}([ \t]+\d+){2,4}[ \t]*$", re.IGNORECASE | re.MULTILINE
)
_BANNER = re.compile(r"^[ \t]*%+[ \t]*MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
Line = tuple[str, list[str]]
"""The place of a line in its file, as text for messages, and its words."""


def is_dimacs(text: str) -> bool:
    """Whether a text is DIMACS: it has a line such as "p edge 4 5", or an edge such as "e 1 2"."""
    return bool(_PROBLEM.search(text) or re.search(r"^e \d+ \d+\b", text, re.MULTILINE))


def is_matrix_market(text: str) -> bool:
    """Whether a text has the banner of a Matrix Market file."""
    return bool(_BANNER.search(text[:10_000]))


def parse_dimacs(text: str) -> tuple[Graph, bool]:
    """Parse a DIMACS file into a `Graph`: the couplings J_ij and fields h_i of an Ising energy.

    The second result is True for a QUBO file ("p qubo"), whose variables are 0 and 1 and not ±1.
    """
    (where, problem), *lines = [line for line in _split(text.lower()) if line[1][0] != "c"]
    is_binary = problem[:2] == ["p", "qubo"] and len(problem) == 6
    if is_binary:
        sites, fields, edges = _parse_counts(where, problem[3:])  # The topology comes first.
        entries = [_parse_entry(*line, width=3) for line in lines]
        _require_count(where, fields + edges, len(entries))
        return number_sites(entries, sites, first=0), True
    if len(problem) != 4 or problem[0] != "p" or problem[1] in ("cnf", "wcnf", "qubo"):
        raise InputError(f"{where}: expected 'p edge SITES EDGES'; got {_show(problem)}.")
    sites, edges = _parse_counts(where, problem[2:])
    for place, words in lines:
        if words[0] not in ("e", "a", "n") or (words[0] == "n" and len(words) != 3):
            raise InputError(
                f"{place}: expected 'e i j', 'e i j J' or 'n i h'; got {_show(words)}."
            )
    nodes = [_parse_entry(place, w[1:2] + w[1:], 3) for place, w in lines if w[0] == "n"]
    lines = [line for line in lines if line[1][0] != "n"]
    width = 3 if any(len(words) > 3 for _, words in lines) else 2
    entries = [_parse_entry(place, words[1:], width) for place, words in lines]
    merged = merge_mirrors(entries)
    if edges != len(merged):
        _require_count(where, edges, len(entries))
    return number_sites(merged + nodes, sites), False


def parse_matrix_market(text: str) -> Graph:
    """Parse a square matrix in Matrix Market format into the `Graph` of an Ising energy.

    The entries off the diagonal are the couplings J_ij, and those on it are the fields h_i.
    """
    banner = " ".join(found[1].lower().split()) if (found := _BANNER.search(text)) else ""
    kind = re.fullmatch(
        "matrix (coordinate|array) (real|double|integer|pattern) (general|symmetric)", banner
    )
    if not kind:
        raise InputError(
            "a Matrix Market file must be a coordinate or array matrix, real, integer or pattern, "
            f"and general or symmetric; got {excerpt(banner)}."
        )
    (where, words), *lines = _split(without_comments(text)) or [("the end", [])]
    counts = _parse_counts(where, words)
    if len(counts) != (2 if kind[1] == "array" else 3) or counts[0] != counts[1]:
        raise InputError(f"{where}: expected the size of a square matrix; got {_show(words)}.")
    size, is_general = counts[0], kind[3] == "general"
    if kind[1] == "coordinate":
        _require_count(where, counts[2], len(lines))
        entries = [_parse_entry(*line, 2 if kind[2] == "pattern" else 3) for line in lines]
    else:
        _require_count(where, size**2 if is_general else size * (size + 1) // 2, len(lines))
        places = ((i, j) for j in range(size) for i in range(0 if is_general else j, size))
        entries = [
            Entry(place, i + 1, j + 1, value)
            for (i, j), (place, words) in zip(places, lines, strict=True)
            if (value := parse_value(place, " ".join(words)))
        ]
    return number_sites(merge_mirrors(entries) if is_general else entries, size, first=1)


def _split(text: str) -> list[Line]:
    lines = enumerate(text.split("\n"), 1)
    return [(f"line {place}", line.split()) for place, line in lines if line.strip(" \t,;")]


def _show(words: list[str]) -> str:
    return excerpt(" ".join(words))


def _parse_counts(where: str, words: list[str]) -> list[int]:
    if not all(re.fullmatch(r"\d{1,12}", word, re.ASCII) for word in words):
        raise InputError(f"{where}: expected whole numbers; got {_show(words)}.")
    return list(map(int, words))


def _parse_entry(where: str, words: list[str], width: int) -> Entry:
    if len(words) != width:
        wanted = "two sites" + " and a value" * (width == 3)
        raise InputError(f"{where}: expected {wanted}; got {_show(words)}.")
    i, j = _parse_counts(where, words[:2])
    return Entry(where, i, j, parse_value(where, words[2]) if words[2:] else None)


def _require_count(where: str, stated: int, found: int) -> None:
    if stated != found:
        raise InputError(
            f"{where} announces {stated} entries, but {found} follow."
            + " Is the file cut short?" * (found < stated)
        )
