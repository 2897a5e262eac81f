"""H as the rates of graphs, which tie the world lines of its spins into clusters.

See Evertz, Adv. Phys. 52, 1 (2003), and Rieger and Kawashima, Eur. Phys. J. B 9, 233 (1999). Two
families have clusters that flip freely and do not span the system needlessly: exchange on a
bipartite graph, and unfrustrated Ising couplings in transverse fields.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from qspec.core.errors import NotApplicableError
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.signs import stoquastic_form
from qspec.problem.symmetries import TOLERANCE
from qspec.trial.frames import rotate_hamiltonian

TURN, CROSS, TIE, CUT = range(4)
"""The kinds of graph. A turn joins two opposite spins below it, and again above it. A cross
exchanges two lines, a tie binds two lines, and a cut ends one line and starts another."""
FAMILIES = (
    "World lines take XX + YY and ZZ on a bipartite graph, with halves of equal size; or "
    "unfrustrated ZZ, with a transverse field on every qubit."
)


@dataclass(frozen=True, eq=False)
class Graphs:
    """H as the rules by which a Monte Carlo sweep groups world lines into clusters to flip.

    The sweep places "graphs" on bonds and sites at random imaginary times. A graph is a local rule:
    it joins the world lines of two spins (TURN, CROSS or TIE), or cuts that of one (CUT).

    Attributes:
        axis: The frame, "X", "Y" or "Z", of the world lines.
        cured: The qubits that are conjugated by Z to make H stoquastic.
        table: A row for each graph: its two sites, which of those four kinds it is, and whether the
            two spins must differ. A graph on one site names that site twice.
        rates: How often each graph appears in unit time, where the spins allow it.
        offset: The energy, without H's constant term, is offset - (mean number of graphs) / β.
        signs: The spin ±1 of each site in the ordered state that the couplings favour.
        is_planar: Whether XX + YY is nowhere weaker than ZZ, so that every cluster is a loop.
    """

    axis: str
    cured: list[int]
    table: np.ndarray
    rates: np.ndarray
    offset: float
    signs: np.ndarray
    is_planar: bool

    @property
    def num_qubits(self) -> int:
        """The number of qubits of H."""
        return self.signs.size

    @property
    def is_exchange(self) -> bool:
        """Whether H is an exchange model, and not an Ising model in transverse fields."""
        return CUT not in self.table[:, 2]


def graphs_of(hamiltonian: Hamiltonian) -> Graphs:
    """Find from H the rates at which a cluster Monte Carlo joins and cuts the spins' world lines.

    Each way to join or cut them is called a graph. The first of the frames Z, X, Y to work is used.

    Raises:
        NotApplicableError: H is neither a bipartite exchange model nor an unfrustrated Ising model.
    """
    for axis in "ZXY":
        own = hamiltonian if axis == "Z" else rotate_hamiltonian(hamiltonian, axis)
        if (terms := _sorted_terms(own)) and (found := _graphs(own, axis, *terms)):
            return found
    raise NotApplicableError(FAMILIES)


Bonds = dict[tuple[int, ...], float]


def _sorted_terms(hamiltonian: Hamiltonian) -> tuple[Bonds, Bonds, Bonds] | None:
    """The coefficients of X, of XX + YY and of ZZ. None if H has any other term."""
    found: dict[str, Bonds] = {"X": {}, "XX": {}, "YY": {}, "ZZ": {}}
    for term, coeff in enumerate(hamiltonian.coeffs.tolist()):
        sites = tuple(bits.members(hamiltonian.x[term] | hamiltonian.z[term]))
        if (letters := "".join(hamiltonian.letter(term, site) for site in sites)) not in found:
            return None
        found[letters][sites] = coeff
    xx, yy = found["XX"], found["YY"]
    if xx.keys() != yy.keys() or any(abs(xx[b] - yy[b]) > 1e-12 * abs(xx[b]) for b in xx):
        return None
    return found["X"], xx, found["ZZ"]


def _graphs(h: Hamiltonian, axis: str, fields: Bonds, across: Bonds, along: Bonds) -> Graphs | None:
    n, rows, offset = h.num_qubits, [], 0.0
    for bond in across | along:
        a, j = abs(across.get(bond, 0.0)), along.get(bond, 0.0)
        loose = float(np.clip(j, -a, a))
        rows += [(*bond, TURN, 1, a + loose), (*bond, CROSS, 0, a - loose)]
        rows.append((*bond, TIE, j > 0, 2 * abs(j - loose)))
        offset += max(a, abs(j))
    rows += [(site, site, CUT, 0, abs(g)) for (site,), g in fields.items()]
    table = np.array([row for row in rows if row[4] > TOLERANCE**2 * h.norm / n]).reshape(-1, 5)
    kinds = set(table[:, 2])
    if fields:
        signs = _unfrustrated_spins(n, along) if len(fields) == n and not across else None
    else:
        favoured = dict.fromkeys(across, 1.0)
        signs = _unfrustrated_spins(n, favoured)
        # With ties, the lowest excitation is known only if all of them favour the Néel order.
        is_mixed = TIE in kinds and (
            CROSS in kinds or _unfrustrated_spins(n, favoured | along) is None
        )
        signs = None if signs is None or signs.sum() or is_mixed or TURN not in kinds else signs
    if signs is None:
        return None
    offset += sum(map(abs, fields.values()))
    cured, is_planar = stoquastic_form(h).cured, not kinds & {TIE, CUT}
    return Graphs(
        axis, cured, table[:, :4].astype(np.uint32), table[:, 4], offset, signs, is_planar
    )


def _unfrustrated_spins(n: int, couplings: Bonds) -> np.ndarray | None:
    """The spins that satisfy every ZZ coupling. None if none do, or the graph is in pieces."""
    pairs, wanted = (
        np.array(list(couplings), int).reshape(-1, 2).T,
        -np.sign(list(couplings.values())),
    )
    matrix = sparse.dok_array(sparse.coo_array((wanted, tuple(pairs)), (n, n)))
    order, parents = breadth_first_order(abs(matrix), 0, directed=False)
    signs = np.ones(n)
    for site in order[1:]:
        signs[site] = signs[parents[site]] * (
            matrix[site, parents[site]] + matrix[parents[site], site]
        )
    return signs if order.size == n > 1 and (signs[pairs].prod(axis=0) == wanted).all() else None
