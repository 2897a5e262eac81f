"""Building and checking a user's graph of couplings and fields, from a file or a Python object."""

import numbers
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.problem.lattices import MAX_SITES, Lattice

COUPLING = r"j|jij|jz|jzz|w|wij|(edge)?weights?|couplings?|strength|value|val|coeff?(icient)?"
FIELD = r"h|hi|hz|fields?|bias|linear"
"""`COUPLING` and `FIELD` match the names of those two numbers, in lower case and unpunctuated."""
NO_SITE = -1
"""The site index that stands for both i and j in the row of a graph's constant."""


class Entry(NamedTuple):
    """One coupling or field of a user's graph, before it is checked.

    Attributes:
        where: Its place in the input, such as "row 3", for error messages.
        first, second: The two sites of a coupling. For a field, they are the same.
        value: The coupling or field, or None if the input gives no number.
    """

    where: str
    first: Any
    second: Any
    value: Any


@dataclass(frozen=True)
class Graph:
    """An Ising energy, constant + Σ J_ij s_i s_j + Σ h_i s_i, of spins numbered from 0.

    Attributes:
        sites: The number of spins.
        couplings, fields: J by pair of sites, and h by site.
        lattice: The built-in lattice that the graph was made from, if any.
    """

    sites: int
    couplings: dict[tuple[int, int], float]
    fields: dict[int, float]
    constant: float = 0.0
    lattice: Lattice | None = None

    def to_rows(self) -> np.ndarray:
        """Rows (i, j, J) and (i, i, h), from which `as_graph` makes this graph again."""
        rows = [(*pair, value) for pair, value in self.couplings.items()]
        rows += [(site, site, value) for site, value in self.fields.items()]
        if not any(self.sites - 1 in row[:2] for row in rows):
            rows.append((self.sites - 1, self.sites - 1, 0.0))
        if self.constant:
            rows.append((NO_SITE, NO_SITE, self.constant))
        return np.array(rows, float)


def build_graph(entries: Iterable[Entry], sites: int = 0, constant: float = 0.0) -> Graph:
    """Check couplings and fields whose sites are numbered from 0, and collect them in a `Graph`.

    Args:
        sites: The least number of sites. There are more if an entry names a higher one.
        constant: The constant term of the energy.
    """
    couplings, fields = {}, {}
    seen: dict[frozenset[int], str] = {}
    for where, *ends, value in entries:
        i, j = (check_site(where, end) for end in ends)
        if (pair := frozenset((i, j))) in seen:
            kind = "field" if i == j else "edge"
            raise InputError(
                f"{where}: {seen[pair]} has this {kind} too, so it could count once or twice. "
                f"Give each {kind} once."
            )
        seen[pair] = where
        if i != j:
            couplings[i, j] = 1.0 if value is None else checks.finite(f"{where}: J", value)
        elif value is None:
            raise InputError(f"{where}: an edge needs two different sites, and a field a value.")
        else:
            fields[i] = checks.finite(f"{where}: h", value)
        sites = max(sites, i + 1, j + 1)
    if not sites:
        raise InputError("the graph has no site.")
    sites = checks.whole("The number of sites", sites, maximum=MAX_SITES)
    return Graph(sites, couplings, fields, checks.finite("The constant", constant))


def check_site(where: str, site: Any) -> int:
    """Check a user's site number and return it as an int. An error starts with the text `where`."""
    if not _is_number(site) or not 0 <= site <= MAX_SITES or site % 1:
        raise InputError(
            f"{where}: a site must be a whole number from 0 to {MAX_SITES:,}; got {site!r}."
        )
    return int(site)


def build_labelled_graph(
    entries: Sequence[Entry], nodes: Iterable[Hashable] = (), constant: float = 0.0
) -> Graph:
    """Build an Ising energy from couplings and fields whose sites have names, such as strings.

    The sites are numbered from 0: in sorted order if all the names are numbers, and otherwise in
    order of first occurrence.

    Args:
        entries: The couplings and fields.
        nodes: Names of sites to include even if no entry mentions them.
        constant: The constant term of the energy.
    """
    sites = {label: site for site, label in enumerate(order_labels(entries, nodes))}
    numbered = (Entry(where, sites[i], sites[j], value) for where, i, j, value in entries)
    return build_graph(numbered, len(sites), constant)


def order_labels(entries: Sequence[Entry], nodes: Iterable[Hashable] = ()) -> list[Any]:
    """The user's names for the sites of a graph, in the order in which they become qubits.

    They are sorted if all are numbers. Otherwise they come in order of first occurrence: in
    `nodes`, which lists names of sites, and then in the couplings and fields `entries`.
    """
    labels: list[Any] = list(dict.fromkeys([*nodes, *(end for e in entries for end in e[1:3])]))
    return sorted(labels) if all(map(_is_number, labels)) else labels


def convert_binary(graph: Graph) -> Graph:
    """Convert a QUBO energy, of variables x = 0 or 1, to an Ising energy of spins s = 1 - 2x."""
    fields = {site: -value / 2 for site, value in graph.fields.items()}
    for pair, value in graph.couplings.items():
        for site in pair:
            fields[site] = fields.get(site, 0.0) - value / 4
    couplings = {pair: value / 4 for pair, value in graph.couplings.items()}
    constant = graph.constant + sum(graph.fields.values()) / 2 + sum(couplings.values())
    return Graph(graph.sites, couplings, fields, constant)


def find_coupling(where: str, attributes: Any) -> Any:
    """The coupling J of an edge of a user's graph, or None if the edge gives none.

    Args:
        where: The edge's place in the input, for error messages.
        attributes: The edge's data. In a mapping, J is the value under a key such as "weight" or
            "J". Anything else is taken to be J itself, and is returned unchecked.
    """
    if not isinstance(attributes, Mapping):
        return attributes
    found = _find_attribute(where, attributes, f"{COUPLING}|bias")
    others = [name for name, value in attributes.items() if _is_number(value)]
    if found is None and (others := [name for name in others if name not in ("id", "key")]):
        raise InputError(
            f"{where}: {others[0]!r} could be the coupling, or the coupling could be 1. "
            "Give the edge a 'weight'."
        )
    return found


def find_fields(nodes: Iterable[tuple[Any, Any]]) -> list[Entry]:
    """An `Entry` for each node of a user's graph that has a field, under a key such as "h".

    Args:
        nodes: Pairs of a node's name and its mapping of attributes.
    """
    entries = []
    for node, attributes in nodes:
        where = f"node {node!r}"
        if isinstance(attributes, Mapping):
            field = _find_attribute(where, attributes, FIELD)
            if field is None and _find_attribute(where, attributes, "weight") is not None:
                raise InputError(f"{where}: its weight may or may not be a field. Name a field h.")
            entries += [] if field is None else [Entry(where, node, node, field)]
    return entries


def as_graph(graph: Any) -> Graph:
    """Convert a user's couplings and fields to a checked `Graph`.

    Args:
        graph: Rows (i, j, J) or (i, j), a mapping from pairs of sites to J, a graph of networkx or
            rustworkx, or a binary quadratic model of dimod.
    """
    if isinstance(graph, str) or hasattr(graph, "read_text"):
        raise InputError("graph takes rows (i, j, J). For a file, give qspec.read_edges(path).")
    if hasattr(graph, "weighted_edge_list"):
        nodes = [(node, graph[node]) for node in graph.node_indices()]
        return _from_nodes_and_edges(nodes, graph.weighted_edge_list())
    if hasattr(graph, "nodes") and hasattr(graph, "is_multigraph"):
        return _from_nodes_and_edges(list(graph.nodes(data=True)), graph.edges(data=True))
    if hasattr(graph, "quadratic") and hasattr(graph, "vartype"):
        nodes = [(node, {"h": field}) for node, field in graph.linear.items()]
        found = _from_nodes_and_edges(nodes, [(*p, j) for p, j in graph.quadratic.items()])
        found = replace(found, constant=checks.finite("The offset", graph.offset))
        return convert_binary(found) if graph.vartype.name == "BINARY" else found
    if isinstance(graph, Mapping) and all(isinstance(pair, tuple) for pair in graph):
        graph = [(*pair, value) for pair, value in graph.items()]
    if isinstance(graph, Iterable) and not hasattr(graph, "__array__"):
        graph = [_with_plain_coupling(f"row {index}", row) for index, row in enumerate(graph)]
    return _from_rows(checks.array("graph", graph))


def _with_plain_coupling(where: str, row: Any) -> Any:
    """Convert an edge (i, j, attributes), as networkx and rustworkx list them, to (i, j, J)."""
    if not isinstance(row, tuple | list) or len(row) != 3:
        return row
    value = find_coupling(where, row[2])
    return (*row[:2], 1.0 if value is None and row[0] != row[1] else value)


def _from_nodes_and_edges(nodes: list[tuple[Any, Any]], edges: Iterable[Any]) -> Graph:
    entries = find_fields(nodes)
    for i, j, attributes in edges:
        where = f"edge ({i!r}, {j!r})"
        entries.append(Entry(where, i, j, find_coupling(where, attributes)))
    return build_labelled_graph(entries, [node for node, _ in nodes])


def _from_rows(rows: np.ndarray) -> Graph:
    if rows.ndim != 2 or rows.shape[1] not in (2, 3) or not len(rows):
        raise InputError(f"graph must be rows (i, j, J) or (i, j); got the shape {rows.shape}.")
    entries, constant = [], 0.0
    for index, (i, j, *value) in enumerate(rows.tolist()):
        if i == j == NO_SITE and value:
            constant += value[0]
        else:
            entries.append(Entry(f"row {index}", i, j, value[0] if value else None))
    return build_graph(entries, constant=constant)


def _find_attribute(where: str, attributes: Mapping[Any, Any], pattern: str) -> Any:
    names = [n for n in attributes if re.fullmatch(pattern, str(n).lower().replace("_", ""))]
    if names[1:]:
        raise InputError(f"{where}: {names[0]!r} and {names[1]!r} mean the same. Remove one.")
    return checks.finite(f"{where}: {names[0]}", attributes[names[0]]) if names else None


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
