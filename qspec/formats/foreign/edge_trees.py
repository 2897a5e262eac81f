"""Graphs as JSON, or as Python prints the same: h and J, dimod's models, networkx's node-link."""

import re
from dataclasses import replace
from typing import Any

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.formats.foreign.edge_sites import (
    label_sites,
    merge_mirrors,
    number_sites,
    parse_site,
    parse_value,
)
from qspec.formats.foreign.notes import list_a_few, note
from qspec.formats.foreign.table import find_roles
from qspec.formats.foreign.text import excerpt
from qspec.formats.foreign.tree import items, load_literal, table_columns
from qspec.problem.graphs import FIELD, Entry, Graph, check_site, find_coupling, find_fields

_KEYS = {
    "h": rf"{FIELD}|biases|linearbiases",
    "J": r"j|jij|quadratic|couplings?|couplers|interactions",
    "edges": r"edges|links|bonds",
    "Q": r"q|qubo",
    "nodes": r"nodes|vertices",
    "offset": r"offset|const(ant)?|energyoffset",
    "vartype": r"vartype|variabletype",
    "sites": r"n|(n|num)(sites|spins|qubits|nodes|variables)",
}
_ENDS = (("source", "target"), ("i", "j"), ("u", "v"), ("from", "to"))


def is_tree(text: str) -> bool:
    """Whether the text of a graph file looks like JSON or a Python literal, and not like a table.

    Only its opening brackets are checked. The caller must first remove any comments.
    """
    return bool(re.match(r"\s*(\{|\[\s*[\[({]|\(\s*\{|BinaryQuadraticModel\()", text))


def parse_edge_tree(text: str, bare: str, stated: str) -> tuple[Graph, str]:
    """Parse the couplings and fields of an Ising model or a QUBO, from JSON or a Python literal.

    Args:
        text: The file's whole text.
        bare: The same text with its comments removed.
        stated: The type of variable that a comment in the file declares: "SPIN" for ±1, "BINARY"
            for 0 and 1, or "" if no comment does.

    Returns:
        The couplings and fields as a `Graph`, and the type of variable, or "" if that is unknown.
            The type is spelled as in the file, so the caller must check it.
    """
    tree = load_literal(text) or load_literal(bare.strip().removeprefix("BinaryQuadraticModel"))
    if not tree:
        raise InputError("this starts as JSON does, but it is empty or not valid JSON.")
    if isinstance(tree, list) and not re.match(r"\s*\[", bare):
        is_qubo = len(tree) == 2 and _is_vector(tree[1:])
        names = ("Q", "offset") if is_qubo else ("h", "J", "offset", "vartype")
        tree = dict(zip(names, tree, strict=False))
    if isinstance(tree, dict) and "quadratic_head" in tree:
        tree = _unpack_dimod(tree)
    if isinstance(tree, dict) and all(re.match(r"[\d(\[]", key) for key in tree):
        tree = _name_pairs(tree, stated)
    parts = _find_parts(tree)
    if len(keys := [key for key in ("J", "Q", "edges") if key in parts]) != 1:
        raise InputError('the couplings must be under one key, "J", as in {"J": {"(0, 1)": -1}}.')
    vartype = str(parts.get("vartype", "BINARY" if "Q" in parts else stated))
    if "vartype" in parts and not vartype:
        raise InputError("the variables must be SPIN or BINARY; got nothing.")
    if {"h", "Q"} <= parts.keys() and "vartype" not in parts and not stated:
        raise InputError('"h" belongs to spins, and "Q" to binary variables. Add a "vartype".')
    if stated and vartype.upper() != stated:
        raise InputError(f"the variables could be {stated}, as the comment says, or {vartype}.")
    nodes = [_parse_node(node) for node in _as_list("nodes", parts.get("nodes", []))]
    fields = _parse_fields(parts.get("h", {})) + find_fields(nodes)
    entries = fields + _parse_couplings(parts[keys[0]], keys[0])
    if nodes:
        graph = label_sites(entries, [node for node, _ in nodes])
        if graph.sites != len(nodes):
            raise InputError("an edge has a site that is not among the nodes, or a node repeats.")
    elif _has_labels(parts, keys[0]):
        graph = label_sites(entries)
    else:
        sites = parts.get("sites", len(fields) if _is_vector(parts.get("h")) else 0)
        graph = number_sites(entries, checks.whole("The number of sites", sites, 0))
    return replace(graph, constant=checks.finite("The offset", parts.get("offset", 0))), vartype


def _has_labels(parts: dict[str, Any], couplings: str) -> bool:
    """Whether the sites are labels, as the keys of dimod's mappings are if no count is given."""
    if "sites" in parts or _is_vector(parts.get("h")):
        return False
    return isinstance(parts[couplings], dict) or isinstance(parts.get("h"), dict)


def _name_pairs(pairs: dict[str, Any], vartype: str) -> dict[str, Any]:
    """Put a bare mapping of pairs under "J" or "Q". dimod writes a diagonal only in a QUBO."""
    if vartype == "BINARY":
        return {"Q": pairs}
    if not vartype and any(e.first == e.second for e in _parse_couplings(pairs, "J")):
        raise InputError(
            "the pairs (i, i) could be fields on spins, or the diagonal of a QUBO. Start the file "
            "with the line '# vartype=SPIN' or '# vartype=BINARY'."
        )
    return {"J": pairs}


def _find_parts(tree: Any) -> dict[str, Any]:
    """The values of the keys that matter, under their plain names."""
    if not isinstance(tree, dict):
        return {"J": tree}
    if {"source", "target"} <= tree.keys() or {"columns", "data"} <= tree.keys():
        columns = table_columns(tree) or {k: _as_list(k, column) for k, column in tree.items()}
        if len(set(map(len, columns.values()))) > 1:
            raise InputError("the columns must all have one length.")
        rows = zip(*columns.values(), strict=True)
        return {"J": [dict(zip(columns, row, strict=True)) for row in rows]}
    entries = items(tree)
    places = find_roles([key for key, _ in entries], _KEYS, "keys")
    parts = {name: entries[place][1] for name, place in places.items()}
    unused = [
        key
        for place, (key, value) in enumerate(entries)
        if place not in places.values() and value and key not in ("directed", "multigraph")
    ]
    for key in unused:
        values = list(tree[key].values()) if isinstance(tree[key], dict) else tree[key]
        is_described = key in ("graph", "info", "metadata", "meta")
        if "h" not in parts and not is_described and _is_vector(values):
            raise InputError(f'{excerpt(key)} could be the fields. Call them "h", or remove it.')
    if unused:
        note(f"did not use {list_a_few(unused)}")
    return parts


def _unpack_dimod(tree: dict[str, Any]) -> dict[str, Any]:
    """The parts of `BinaryQuadraticModel.to_serializable()`, whose edges index its labels."""
    names = [
        "variable_labels",
        "linear_biases",
        "quadratic_head",
        "quadratic_tail",
        "quadratic_biases",
    ]
    labels, fields, heads, tails, values = (_as_list(name, tree.get(name)) for name in names)
    if len(labels) != len(fields) or not len(heads) == len(tails) == len(values):
        raise InputError("the lists of this dimod model do not have matching lengths.")
    if any(check_site("an edge", end) >= len(labels) for end in heads + tails):
        raise InputError("an edge of this dimod model has a variable that is not listed.")
    edges = zip(heads, tails, values, strict=True)
    return {
        "nodes": [{"id": label, "h": field} for label, field in zip(labels, fields, strict=True)],
        "J": [{"u": labels[int(i)], "v": labels[int(j)], "weight": w} for i, j, w in edges],
        "offset": tree.get("offset"),
        "vartype": tree.get("variable_type"),
    }


def _as_list(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{name} must be a list; got {excerpt(value)}.")
    return value


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(one, int | float) for one in value)


def _parse_label(where: str, label: Any) -> int | str:
    if isinstance(label, list):  # JSON has no tuples.
        label = f"({', '.join(map(str, label))})"
    return parse_site(where, str(label).strip(" '\""))


def _parse_node(node: Any) -> tuple[int | str, Any]:
    return _parse_label("a node", node.get("id") if isinstance(node, dict) else node), node


def _make_entry(name: str, i: Any, j: Any, value: Any) -> Entry:
    where = f"{name} of {excerpt(i)}" + f" and {excerpt(j)}" * (name != "h")
    return Entry(where, _parse_label(where, i), _parse_label(where, j), _parse_number(where, value))


def _parse_number(where: str, value: Any) -> float:
    """A number, which may be in quotes."""
    is_text = isinstance(value, str) and "," not in value
    return checks.finite(where, parse_value(where, value) if is_text else value)


def _parse_fields(fields: Any) -> list[Entry]:
    """The fields h, from a mapping, a value for each site, or pairs of a site and its value."""
    pairs = items(fields) if isinstance(fields, dict) else _as_list("h", fields)
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        pairs = list(enumerate(pairs))
    return [_make_entry("h", site, site, value) for site, value in pairs]


def _parse_couplings(couplings: Any, name: str) -> list[Entry]:
    """The couplings in a mapping of pairs or of mappings, a list of edges, or a square matrix."""
    is_qubo = name == "Q"
    if isinstance(couplings, dict):
        if all(isinstance(inner, dict) for inner in couplings.values()):
            edges = [(i, j, w) for i, inner in items(couplings) for j, w in items(inner)]
        else:
            edges = [(*_split_pair(key), value) for key, value in items(couplings)]
        entries = [_make_entry("J", *edge) for edge in edges]
    elif (rows := _as_list(name, couplings)) and name != "edges" and _is_matrix(rows):
        cells = ((i, j, value) for i, row in enumerate(rows) for j, value in enumerate(row))
        entries = [_make_entry("J", *cell) for cell in cells if cell[2]]
        named = {end for entry in entries for end in entry[1:3]}
        entries += [Entry("J", site, site, 0.0) for site in range(len(rows)) if site not in named]
        entries = entries if is_qubo else merge_mirrors(entries)
    else:
        entries = [_parse_edge(index, edge) for index, edge in enumerate(rows)]
        if len({len(edge) for edge in rows if isinstance(edge, list)}) > 1:
            raise InputError("either every edge has a coupling, or none.")
    return _add_mirrors(entries) if is_qubo else entries


def _add_mirrors(entries: list[Entry]) -> list[Entry]:
    """The entries of a QUBO with Q_ij and Q_ji added into one, since both count in x'Qx."""
    sums: dict[tuple[Any, Any], Entry] = {}
    for entry in entries:
        if entry[1:3] in sums:
            raise InputError(f"{entry.where} is given twice.")
        sums[entry.first, entry.second] = entry
    for (i, j), entry in list(sums.items()):
        if str(i) < str(j) and (mirror := sums.pop((j, i), None)):
            sums[i, j] = entry._replace(value=(entry.value or 0) + (mirror.value or 0))
    return list(sums.values())


def _is_matrix(rows: list[Any]) -> bool:
    if not all(_is_vector(row) and len(row) == len(rows) for row in rows):
        return False
    if len(rows) > 3 or any(end < 0 or end % 1 for row in rows for end in row[:2]):
        return True
    is_symmetric = rows == [list(column) for column in zip(*rows, strict=True)]
    is_triangular = any(
        not any(value for i, row in enumerate(matrix) for value in row[:i])
        for matrix in (rows, list(zip(*rows, strict=True)))
    )
    if (is_symmetric or is_triangular) and not any(row[i] for i, row in enumerate(rows)):
        return True  # As rows, these would repeat an edge or couple nothing.
    if is_symmetric or is_triangular:
        raise InputError('J could be a matrix, or a list of edges. Write it as {"(0, 1)": …}.')
    return False


def _split_pair(key: str) -> tuple[str, str]:
    inner = key.strip()
    inner = inner[1:-1] if inner[:1] + inner[-1:] in ("()", "[]") else inner
    ends = re.findall(r"\([^()]*\)|[^\s,;]+", inner)
    if len(ends) == 1 and re.fullmatch(r"\d+[-_]\d+", inner):
        ends = re.split("[-_]", inner)
    if len(ends) != 2:
        raise InputError(f'a key of J must be two sites, as in "(0, 1)"; got {excerpt(key)}.')
    return ends[0], ends[1]


def _parse_edge(index: int, edge: Any) -> Entry:
    where = f"edge {index}"
    if isinstance(edge, dict) and (ends := next((e for e in _ENDS if set(e) <= set(edge)), None)):
        edge = [*(edge[end] for end in ends), {k: v for k, v in edge.items() if k not in ends}]
    if isinstance(edge, list) and len(edge) == 2 and _is_vector(edge[0]) and _is_vector(edge[1:]):
        edge = [*edge[0], edge[1]]
    if not isinstance(edge, list) or len(edge) not in (2, 3) or None in edge:
        raise InputError(f"{where}: expected two sites and a coupling; got {excerpt(edge)}.")
    value = find_coupling(where, edge[2]) if edge[2:] else None
    i, j = (_parse_label(where, end) for end in edge[:2])
    return Entry(where, i, j, None if value is None else _parse_number(where, value))
