"""Models of spins, on a lattice or on a user's graph."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.problem.graphs import Graph, as_graph
from qspec.problem.lattices import MAX_SITES, Shape, lattice_of, lattice_of_edges, placed_on

Term = tuple[str, list[int], float]
BYTES_PER_LETTER = 8
"""The memory that Qiskit needs for each term and qubit while it builds an operator."""


def ising(
    n: Shape | None = None,
    g: float = 1.0,
    *,
    boundary: str = "periodic",
    lattice: str | None = None,
    graph: Any = None,
    j: float = 1.0,
    h: float = 0.0,
) -> SparsePauliOp:
    """The Ising model, H = -j Σ Z_i Z_j - g Σ X_i - h Σ Z_i, over pairs of neighbours.

    Args:
        n: The length of a chain or a ladder; or for a lattice, its cells along each axis.
        g: The transverse field.
        boundary: "periodic"; "open"; or "cylinder", which is open along the first axis only.
        lattice: "ladder", "triangular", "honeycomb", "kagome" or "heavy-hex". By default it is a
            "chain", or "square" or "cubic", as `n` has one, two or three sizes.
        graph: Instead of `n`, your own couplings: rows (i, j, J) and fields (i, i, h_i), with sites
            numbered from 0, as `read_edges` gives them; or a graph of networkx or rustworkx, with
            J as an edge's "weight" and h_i as a node's "h". A missing weight is 1. Then
            H = +j Σ J Z_i Z_j + Σ h_i Z_i - g Σ X_i - h Σ Z_i.
        j: The coupling. On a lattice, a negative one gives an antiferromagnet.
        h: The longitudinal field.

    Returns:
        H, with a qubit for each site.

    Raises:
        InputError: The lattice, the graph or a number is not valid.

    >>> qspec.models.ising((2, 3), g=2, lattice="honeycomb").num_qubits
    12
    """
    bonds = _choose_graph("ising", n, lattice, boundary, graph)
    coupling = checks.finite("j", j) * (-1 if graph is None else 1)
    field = -checks.finite("g", g)
    terms: list[Term] = [("X", [site], field) for site in range(bonds.sites)]
    return _add_fields(terms + _couple(bonds.couplings, {"ZZ": coupling}), bonds, h)


def xxz(
    n: Shape | None = None,
    delta: float = 1.0,
    *,
    boundary: str = "periodic",
    lattice: str | None = None,
    graph: Any = None,
    j2: float = 0.0,
    h: float = 0.0,
) -> SparsePauliOp:
    """The XXZ model, H = Σ J (X_i X_j + Y_i Y_j + delta Z_i Z_j) - h Σ Z_i.

    J is 1 between neighbours, and j2 between second neighbours.

    Args:
        n, boundary, lattice, h: As for `ising`.
        delta: The anisotropy.
        graph: Instead of `n`, your own J, as for `ising`. Its fields add Σ h_i Z_i.
        j2: The coupling of second neighbours, such as the diagonals of a square lattice.

    Returns:
        H, with a qubit for each site.

    Raises:
        InputError: The lattice, the graph or a number is not valid.

    >>> len(qspec.models.xxz(4, delta=0.5, boundary="open"))
    9
    """
    bonds = _choose_graph("The model", n, lattice, boundary, graph)
    exchange = {"XX": 1.0, "YY": 1.0, "ZZ": checks.finite("delta", delta)}
    terms = _couple(bonds.couplings, exchange)
    if j2 := checks.finite("j2", j2):
        if n is None:
            raise InputError("A graph has no second neighbours: give them as edges, and no j2.")
        second = lattice_of(n, lattice, boundary).second_bonds()
        terms += _couple(dict.fromkeys(second, j2), exchange)
    return _add_fields(terms, bonds, h)


def heisenberg(
    n: Shape | None = None,
    *,
    boundary: str = "periodic",
    lattice: str | None = None,
    graph: Any = None,
    j2: float = 0.0,
    h: float = 0.0,
) -> SparsePauliOp:
    """The Heisenberg antiferromagnet, H = Σ J (X_i X_j + Y_i Y_j + Z_i Z_j) - h Σ Z_i.

    A bond is 4 J S_i · S_j. There is a sign problem wherever positive bonds form a loop of odd
    length, as on the triangular and kagome lattices, or with j2 > 0.

    Args:
        n, boundary, lattice, graph, j2, h: As for `xxz`.

    Returns:
        H, with a qubit for each site.

    Raises:
        InputError: The lattice, the graph or a number is not valid.

    >>> qspec.models.heisenberg(6, lattice="ladder").num_qubits
    12
    """
    return xxz(n, 1.0, boundary=boundary, lattice=lattice, graph=graph, j2=j2, h=h)


def xy(
    n: Shape,
    gamma: float = 0.0,
    h: float = 0.0,
    *,
    boundary: str = "periodic",
    lattice: str | None = None,
) -> SparsePauliOp:
    """The XY model, H = -Σ ((1 + gamma) X_i X_j + (1 - gamma) Y_i Y_j) / 2 - h Σ Z_i.

    Args:
        n, boundary, lattice: As for `ising`.
        gamma: The anisotropy. At 0 the magnetisation is conserved, and 1 is the Ising model.
        h: The transverse field.

    Returns:
        H, with a qubit for each site.

    Raises:
        InputError: The lattice or a number is not valid.

    >>> len(qspec.models.xy(4, gamma=0.5, h=0.5))
    12
    """
    bonds, gamma = _build_lattice(n, lattice, boundary), checks.finite("gamma", gamma)
    exchange = {"XX": -(1 + gamma) / 2, "YY": -(1 - gamma) / 2}
    return _add_fields(_couple(bonds.couplings, exchange), bonds, h)


def toric(n: Shape, hx: float = 0.0, hz: float = 0.0) -> SparsePauliOp:
    """Kitaev's toric code in a field, H = -Σ XXXX - Σ ZZZZ - hx Σ X_i - hz Σ Z_i.

    The qubits are the edges of a periodic square lattice. X acts on the four that meet at a vertex,
    and Z on the four around a face. With vertices numbered by rows, qubit 2 v leads from vertex v
    to the next row, and qubit 2 v + 1 to the next column.

    Args:
        n: The numbers of rows and of columns, each at least 2.
        hx, hz: The fields.

    Returns:
        H, with two qubits for each vertex.

    Raises:
        InputError: The shape or a number is not valid.

    >>> qspec.models.toric((4, 4), hx=0.2).num_qubits
    32
    """
    if not isinstance(n, Sequence) or len(n) != 2:
        raise InputError(f"For toric, n counts the rows and the columns, as in n=4x4; got {n!r}.")
    rows, columns = (checks.whole("Each side of n", side, 2) for side in n)
    size = checks.whole("The number of qubits", 2 * rows * columns, maximum=MAX_SITES)
    down = np.arange(0, size, 2).reshape(rows, columns)
    right = down + 1
    stars = np.stack([down, np.roll(down, 1, 0), right, np.roll(right, 1, 1)], axis=-1)
    faces = np.stack([down, np.roll(down, -1, 1), right, np.roll(right, -1, 0)], axis=-1)
    terms: list[Term] = [("XXXX", star, -1.0) for star in stars.reshape(-1, 4).tolist()]
    terms += [("ZZZZ", face, -1.0) for face in faces.reshape(-1, 4).tolist()]
    for letter, field in (("X", checks.finite("hx", hx)), ("Z", checks.finite("hz", hz))):
        terms += [(letter, [qubit], -field) for qubit in range(size) if field]
    return placed_on(lattice_of_edges(rows, columns), sum_of(terms, size))


def _choose_graph(
    model: str, n: Shape | None, lattice: str | None, boundary: str, graph: Any
) -> Graph:
    """The user's graph, or else the lattice with a coupling of 1 between neighbours."""
    if graph is not None:
        if (n, lattice, boundary) != (None, None, "periodic"):
            raise InputError("A graph has its own sites and bonds: give no n, lattice or boundary.")
        return as_graph(graph)
    if n is None:
        raise InputError(f"{model} needs a size n, or a graph.")
    return _build_lattice(n, lattice, boundary)


def _build_lattice(n: Shape, lattice: str | None, boundary: str) -> Graph:
    grid = lattice_of(n, lattice, boundary)
    return Graph(grid.size, dict.fromkeys(grid.bonds(), 1.0), {}, lattice=grid)


def _couple(bonds: Mapping[tuple[int, int], float], factors: dict[str, float]) -> list[Term]:
    return [
        (letters, list(pair), coupling * factor)
        for pair, coupling in bonds.items()
        for letters, factor in factors.items()
    ]


def _add_fields(terms: list[Term], graph: Graph, h: float) -> SparsePauliOp:
    """The sum of these terms, the graph's own fields and constant, and -h Σ Z_i."""
    h = checks.finite("h", h)
    fields = (graph.fields.get(site, 0.0) - h for site in range(graph.sites))
    terms = terms + [("Z", [site], field) for site, field in enumerate(fields) if field]
    if graph.constant:
        terms.append(("", [], graph.constant))
    return placed_on(graph.lattice, sum_of(terms, graph.sites))


def sum_of(terms: list[Term], qubits: int) -> SparsePauliOp:
    """Build the sum of Pauli terms on so many qubits, or refuse if it would not fit in memory.

    Args:
        terms: Each is (letters, their qubits, coefficient), as in ("ZZ", [0, 1], -1.0).
    """
    what = f"A model of {qubits:,} qubits"
    checks.require_memory(BYTES_PER_LETTER * len(terms) * qubits, what, "Use fewer.")
    return SparsePauliOp.from_sparse_list(terms, qubits)
