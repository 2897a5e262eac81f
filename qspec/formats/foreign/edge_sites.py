"""Turning the sites and couplings in a file of edges into a checked `Graph`."""

import re
from collections.abc import Hashable, Iterable

from qspec.core.errors import InputError
from qspec.formats.foreign.notes import list_a_few, note
from qspec.formats.foreign.text import excerpt, number
from qspec.problem.graphs import (
    Entry,
    Graph,
    build_graph,
    build_labelled_graph,
    check_site,
    order_labels,
)

_NAME = re.compile(r"(?!(?i:nan|none|null|na|inf)$)[^\W\d][\w .:-]*|\([\w ,'-]+\)")


def parse_value(where: str, text: str) -> float:
    """Parse a coupling or a field: a real number, with a decimal point or comma.

    `where` is its place in the file, such as "line 3", for error messages.
    """
    value = None if re.fullmatch(r"\([\d.,]+\)", text) else number(text.replace(",", "."))
    if value is None or value.imag:
        raise InputError(f"{where}: expected a real number; got {excerpt(text)}.")
    return value.real


def parse_site(where: str, text: str) -> int | str:
    """Parse one end of an edge, as a site's number or else its name.

    `where` is its place in the file, such as "line 3", for error messages.
    """
    if _NAME.fullmatch(text):
        return text
    if re.fullmatch(r"[1-9]\d{0,2}[.,]000", text):
        raise InputError(f"{where}: {excerpt(text)} is ambiguous. Write a site in digits alone.")
    value = number(text.replace(",", "."))
    if value is None or value.imag:
        raise InputError(f"{where}: expected the number or name of a site; got {excerpt(text)}.")
    return check_site(where, int(value.real) if value.real.is_integer() else value.real)


def number_sites(entries: list[Entry], sites: int = 0, first: int | None = None) -> Graph:
    """Build a `Graph` from a file's couplings J_ij and fields h_i, numbering the spins from 0.

    Gaps in the numbering are kept: the sites 1, 2 and 5 give five spins, two of them free. If the
    sites have names instead of numbers, each name becomes one spin.

    Args:
        entries: The file's couplings and fields, each with its two sites as the file writes them.
        sites: The number of sites that the file states, or 0 if it states none.
        first: The number of the file's first site. With None, the file is taken to count from 1
            unless it has a site 0.
    """
    if any(isinstance(end, str) for entry in entries for end in entry[1:3]):
        graph = label_sites(entries)
        if sites and sites != graph.sites:
            raise InputError(f"the file states {sites} sites, but names {graph.sites}.")
        return graph
    if first is None:
        first = int(all(0 not in entry[1:3] for entry in entries))
        if first and entries:
            note("found no site 0, and took the sites to be numbered from 1")
    for where, *ends, _ in entries:
        if min(ends) < first or (sites and max(ends) >= sites + first):
            raise InputError(
                f"{where}: the file's {sites} sites are numbered from {first} to "
                f"{sites + first - 1}; got {ends[0]} and {ends[1]}."
            )
    shifted = [Entry(where, i - first, j - first, value) for where, i, j, value in entries]
    graph = build_graph(shifted, sites)
    if lone := sorted(set(range(graph.sites)).difference(*(entry[1:3] for entry in shifted))):
        note(f"found no edge for qubit {list_a_few(lone)}, and kept each as a free spin")
    _note_values(entries)
    return graph


def label_sites(entries: list[Entry], nodes: Iterable[Hashable] = ()) -> Graph:
    """Build a `Graph` from a file's couplings J_ij and fields h_i, with one spin per distinct site.

    Gaps in the numbering are closed: the sites 2, 5 and 9 become the spins 0, 1 and 2.

    Args:
        entries: The file's couplings and fields, each with its two sites as names or numbers.
        nodes: The file's separate list of its sites, if it has one.
    """
    nodes = list(nodes)
    ends = [(e.where, end) for e in entries for end in e[1:3]]
    names, numbers = ([e for e in ends if isinstance(e[1], str) == is_name] for is_name in (1, 0))
    if names and numbers and not {end for _, end in ends} <= set(nodes):
        where, odd = min(names, numbers, key=len)[0]
        raise InputError(f"{where}: sites are either all numbers or all names; got {excerpt(odd)}.")
    labels = order_labels(entries, nodes)
    if labels != list(range(len(labels))):
        note(f"took the sites {list_a_few(labels)} for the qubits from 0 on")
    _note_values(entries)
    return build_labelled_graph(entries, nodes)


def merge_mirrors(entries: list[Entry]) -> list[Entry]:
    """Count each coupling once, if a file lists them all twice, as a symmetric matrix does.

    `entries` are the file's couplings and fields. If every (i, j, J) among them has its mirror
    (j, i, J), only those with i ≤ j are returned. If not, the list is returned unchanged.
    """
    edges = [entry[1:] for entry in entries if entry.first != entry.second]
    if not edges or {(j, i, value) for i, j, value in edges} != set(edges):
        return entries
    note("found every edge in both directions, and counted it once")
    return [entry for entry in entries if entry.first <= entry.second]


def _note_values(entries: list[Entry]) -> None:
    if any(entry.value is None for entry in entries):
        note("took a missing weight to be 1")
    if any(entry.first == entry.second and entry.value for entry in entries):
        note("took the values on single sites for fields along Z")
