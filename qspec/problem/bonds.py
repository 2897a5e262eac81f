"""A Hamiltonian of one- and two-site terms, as fields on sites and couplings on bonds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import rustworkx

from qspec.core.errors import NotApplicableError
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.lattices import in_rounds

Pair = tuple[int, int]
Gate = tuple[tuple[int, ...], np.ndarray]
"""Some sites and a matrix on them, in which the first site is the highest bit."""
SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass(frozen=True, eq=False)
class Bonds:
    """A Hamiltonian H = Σ_i fields[i]·σ_i + Σ_ij σ_i·couplings[i, j]·σ_j, with i < j.

    Attributes:
        fields: The field on each site, with the shape (sites, 3).
        couplings: A 3 × 3 matrix for each pair of sites that has a bond.
    """

    fields: np.ndarray
    couplings: dict[Pair, np.ndarray]

    def __len__(self) -> int:
        return len(self.fields)

    @cached_property
    def graph(self) -> rustworkx.PyGraph:
        """The graph of the sites, with an edge for each bond."""
        graph = rustworkx.PyGraph()
        graph.add_nodes_from(range(len(self)))
        graph.add_edges_from_no_data(list(self.couplings))
        return graph

    @cached_property
    def rounds(self) -> list[list[Pair]]:
        """The bonds, in few sets within which no two share a site."""
        return in_rounds(self.graph)

    @cached_property
    def distances(self) -> np.ndarray:
        """The matrix of the fewest bonds that lead from one site to another; inf if none do."""
        return rustworkx.distance_matrix(self.graph, null_value=np.inf) * 1.0

    @property
    def speed(self) -> float:
        """About the most bonds that a disturbance crosses in unit time."""
        sums = np.zeros(len(self))
        for pair, coupling in self.couplings.items():
            sums[list(pair)] += np.linalg.norm(coupling, "nuc")
        return float(sums.max())

    def among(self, sites: list[int]) -> "Bonds":
        """The terms that lie within some ascending sites, which are renumbered from 0."""
        new = {site: number for number, site in enumerate(sites)}
        inside = ((a, b) for a, b in self.couplings if a in new and b in new)
        return Bonds(
            self.fields[sites], {(new[a], new[b]): self.couplings[a, b] for a, b in inside}
        )


def bonds_of(hamiltonian: Hamiltonian) -> Bonds:
    """Split H into fields on sites and couplings on bonds. Refuse a term on over two sites."""
    fields, couplings = np.zeros((hamiltonian.num_qubits, 3)), dict[Pair, np.ndarray]()
    for term, coefficient in enumerate(hamiltonian.coeffs):
        sites = hamiltonian.support([term])
        axes = tuple("XYZ".index(hamiltonian.letter(term, site)) for site in sites)
        if len(sites) > 2:
            raise NotApplicableError(
                "A local response needs terms on one or two qubits, and H has "
                f"{hamiltonian.describe([term])}. The simulator aer takes any terms."
            )
        if len(sites) == 1:
            fields[sites[0], axes[0]] = coefficient
        else:
            couplings.setdefault((sites[0], sites[1]), np.zeros((3, 3)))[axes] = coefficient
    return Bonds(fields, couplings)


def along(vector: np.ndarray) -> np.ndarray:
    """The 2 × 2 matrix vector·σ, for a vector (x, y, z) on the last axis. Other axes are kept."""
    return np.einsum("...a,apq->...pq", vector, SIGMA)


def coupling_matrix(
    coupling: np.ndarray, first: np.ndarray = SIGMA, second: np.ndarray = SIGMA
) -> np.ndarray:
    """The 4 × 4 matrix Σ_ab coupling[a, b] first[a] ⊗ second[b] of a bond between two sites.

    Args:
        coupling: A 3 × 3 matrix.
        first, second: Three 2 × 2 matrices for each site, by default the Pauli matrices. Any
            leading axes are kept.
    """
    product = np.einsum("ab,...apq,...brs->...prqs", coupling, first, second)
    return product.reshape(*product.shape[:-4], 4, 4)


def time_evolution(matrix: np.ndarray, time: np.ndarray | float) -> np.ndarray:
    """The propagator exp(-i matrix time) of a Hermitian matrix. Any leading axes are kept."""
    values, vectors = np.linalg.eigh(matrix)
    phases = np.exp(-1j * values * np.asarray(time)[..., None])
    return (vectors * phases[..., None, :]) @ vectors.conj().mT
