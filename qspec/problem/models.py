"""Models of atoms and of electrons on lattices."""

from itertools import combinations

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qspec.core import checks
from qspec.problem.lattices import MAX_SITES, Shape, lattice_of, placed_on
from qspec.problem.magnets import BYTES_PER_LETTER, Term, sum_of
from qspec.problem.molecule import Molecule, hop


def rydberg(
    n: Shape,
    omega: float = 1.0,
    delta: float = 1.0,
    v: float = 7.0,
    *,
    boundary: str = "open",
    lattice: str | None = None,
) -> SparsePauliOp:
    """An array of Rydberg atoms, H = (omega / 2) Σ X_i - delta Σ n_i + Σ v n_i n_j / r_ij⁶.

    The last sum is over all pairs, and neighbours are 1 apart. n = (1 - Z) / 2, so a 1 is an
    excited atom.

    Args:
        n, lattice: As for `ising`.
        omega, delta, v: The Rabi frequency, the detuning, and the repulsion of two neighbours.
        boundary: "open"; or "periodic" or "cylinder", where r is the shortest way round.

    Returns:
        H, with a qubit for each atom.

    Raises:
        InputError: The lattice or a number is not valid, or the terms would not fit in memory.

    >>> qspec.models.rydberg((2, 2), omega=1, delta=1, v=7).num_qubits
    4
    """
    grid = lattice_of(n, lattice, boundary)
    omega, delta = checks.finite("omega", omega), checks.finite("delta", delta)
    checks.require_memory(
        BYTES_PER_LETTER * grid.size**3 / 2, f"An array of {grid.size:,} atoms", "Use fewer."
    )
    distances = grid.distances()
    np.fill_diagonal(distances, np.inf)
    repulsions = checks.finite("v", v) / distances**6
    fields = delta / 2 - repulsions.sum(axis=1) / 4
    terms: list[Term] = [("", [], repulsions.sum() / 8 - delta * grid.size / 2)]
    terms += [("X", [site], omega / 2) for site in range(grid.size)]
    terms += [("Z", [site], field) for site, field in enumerate(fields)]
    pairs = combinations(range(grid.size), 2)
    terms += [("ZZ", [i, j], repulsions[i, j] / 4) for i, j in pairs]
    return placed_on(grid, sum_of(terms, grid.size))


def hubbard(
    n: Shape, u: float = 4.0, *, boundary: str = "periodic", lattice: str | None = None
) -> Molecule:
    """The Fermi-Hubbard model at half filling, H = -Σ (c†_iσ c_jσ + c†_jσ c_iσ) + u Σ n_i↑ n_i↓.

    Only the open chain has no sign problem. For another filling, search with
    `sector={"electrons": N}`.

    Args:
        n, boundary, lattice: As for `ising`.
        u: The repulsion of two electrons on one site.

    Returns:
        H as a `Molecule`, with two qubits and one electron for each site.

    Raises:
        InputError: The lattice or a number is not valid.

    >>> qspec.models.hubbard(4, u=4).electrons
    4
    """
    grid, quarter = lattice_of(n, lattice, boundary), checks.finite("u", u) / 4
    sites = grid.size
    checks.whole("The number of qubits", 2 * sites, maximum=MAX_SITES)
    terms: list[Term] = [("", [], quarter * sites)]
    terms += [("Z", [qubit], -quarter) for qubit in range(2 * sites)]
    terms += [("ZZ", [site, sites + site], quarter) for site in range(sites)]
    parts = [sum_of(terms, 2 * sites)]
    parts += [-hop(min(bond), max(bond), sites) for bond in grid.bonds()]
    return Molecule(SparsePauliOp.sum(parts), sites, sites % 2)
