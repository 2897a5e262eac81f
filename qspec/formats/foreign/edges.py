"""Files of graphs, recognised by their content."""

import re

import numpy as np

from qspec.core.errors import InputError
from qspec.formats.foreign.edge_formats import (
    is_dimacs,
    is_matrix_market,
    parse_dimacs,
    parse_matrix_market,
)
from qspec.formats.foreign.edge_tables import parse_edge_table
from qspec.formats.foreign.edge_trees import is_tree, parse_edge_tree
from qspec.formats.foreign.notes import note
from qspec.formats.foreign.source import open_source
from qspec.formats.foreign.text import excerpt, without_comments
from qspec.formats.stored.documents import PathLike
from qspec.problem.graphs import Graph, convert_binary

_VARTYPE = re.compile(
    r"^\W*vartype\b[ \t]*[=:]?[ \t]*(.*?)[\s,;\"]*$", re.IGNORECASE | re.MULTILINE
)
_OTHER_FORMATS = re.compile(
    r"^[ \t]*(?:(?P<GraphML><graphml\b)|(?P<GEXF><gexf\b)|(?P<GML>graph\s*\[$)|"
    r"(?P<Pajek>\*vertices\b))",
    re.IGNORECASE | re.MULTILINE,
)


def read_edges(path: PathLike) -> np.ndarray:
    """Read couplings and fields, for the `graph` of `models.ising`, `heisenberg` or `xxz`.

    What had to be skipped, assumed or converted goes to the logger "qspec", at the level INFO.

    Args:
        path: A table with a row "i j J" for each edge and "i i h" for each field; or a file of
            Gset, DIMACS, Matrix Market, networkx or dimod; or h and J as JSON.

    Returns:
        Rows (i, j, J) and (i, i, h), with the sites numbered from 0. A constant energy, as from
        converting 0/1 variables to spins, is a row (-1, -1, constant).

    Raises:
        InputError: The file cannot be read, or could mean two things.
    """
    with open_source(path) as source:
        graph, vartype = _parse_graph(source.text)
        if vartype.upper() not in ("", "SPIN", "BINARY"):
            raise InputError(f"the variables must be SPIN or BINARY; got {excerpt(vartype)}.")
        if vartype.upper() == "BINARY":
            note("converted the binary variables to spins, by x = (1 - Z) / 2")
            graph = convert_binary(graph)
        return graph.to_rows()


def _parse_graph(text: str) -> tuple[Graph, str]:
    """The graph as it is written, and the kind of its variables if the file states that."""
    if is_tree(bare := without_comments(text)):
        comments = re.findall(r"^[ \t]*[#%/!].*", text, re.MULTILINE)
        graph, vartype = parse_edge_tree(text, bare, _list_vartypes("\n".join(comments)))
        return graph, vartype or _find_vartype(text)
    if other := _OTHER_FORMATS.search(bare[:10_000]):
        raise InputError(
            f"this is a {other.lastgroup} file. Read it with networkx, and give the graph to "
            "models.ising(graph=...), or save it with networkx.write_edgelist."
        )
    if is_dimacs(bare):
        graph, is_binary = parse_dimacs(bare)
        return graph, "BINARY" if is_binary else _find_vartype(text)
    vartype = _find_vartype(text)
    if is_matrix_market(text):
        return parse_matrix_market(text), vartype
    return parse_edge_table(text, has_labels=bool(vartype)), vartype  # As dimod writes them.


def _find_vartype(text: str) -> str:
    """The stated kind of variables. A text that only hints at binary ones is refused."""
    stated = _list_vartypes(text)
    if not stated and (hint := re.search(r"\b(?:qubo\b|binary(?! +tree)\b)", text, re.IGNORECASE)):
        raise InputError(
            f"the file says {hint[0]!r}, so its variables could be 0 and 1, or spins. Start it "
            "with the line '# vartype=BINARY' or '# vartype=SPIN'."
        )
    return stated


def _list_vartypes(text: str) -> str:
    """The kinds of variables that comments such as dimod's "# vartype=BINARY" state, as text."""
    return " and ".join(sorted({word.upper() or "nothing" for word in _VARTYPE.findall(text)}))
