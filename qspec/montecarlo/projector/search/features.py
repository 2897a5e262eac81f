"""Features, the functions of the spins that trial states are expanded in, and their symmetries."""

import math
from collections.abc import Sequence
from itertools import chain, combinations, combinations_with_replacement, product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qspec.core import checks
from qspec.core.search_plan import Features
from qspec.problem.labelling import Symmetries
from qspec.problem.permutations import ranks
from qspec.problem.sectors import Character, Move

SMALL, LARGE = 180, 1100
"""Limits on the number of spin products. All of two and of three spins are taken while they fit in
SMALL. Beyond that the closest pairs are, up to LARGE, which can be sampled in seconds."""
ONE_MOMENTUM, PER_QUBIT, MOST_PAIRED = 4096, 32, 160
"""Limits on the spin products at one momentum, where only their sums over all cells count: the most
local products in all and per qubit, and the most that are multiplied in pairs."""
PAIRS_PER_QUBIT = 2.5
"""Pair features per qubit: enough for a square lattice's bonds, or two neighbours in a chain."""
MAX_POWER = 6
"""The highest power of the softest mode. At a critical point, six powers hold the first six
levels."""
ROUNDING = 1e-9


def pairs_by_closeness(symmetries: Symmetries, most: float) -> np.ndarray:
    """List up to `most` pairs of qubits, the closest first, as rows (i, j) with i < j.

    `symmetries` supplies H. Qubits that share a term are one step apart. At equal distance, strong
    couplings come first. Ties are all kept or all dropped, so the list has the symmetries of H.
    """
    hamiltonian, n = symmetries.hamiltonian, symmetries.hamiltonian.num_qubits
    supports = sparse.csr_array(np.bitwise_or(*hamiltonian.bit_rows), dtype=float)
    couplings = (supports.T @ sparse.diags_array(np.abs(hamiltonian.coeffs)) @ supports).toarray()
    rows, columns = np.nonzero(np.triu(symmetries.hops < n, 1))
    weakness = ranks(-couplings[rows, columns])
    distances = symmetries.hops[rows, columns].astype(int) * rows.size + weakness
    order = np.argsort(distances, kind="stable")
    if order.size > most:
        order = order[distances[order] < distances[order[int(most)]]]
    return np.column_stack([rows, columns])[order]


def spin_products(n: int, symmetries: Symmetries | None = None) -> tuple[tuple[int, ...], ...]:
    """Choose short products of Z's on n qubits, as basis functions for trial states.

    Each product is a tuple of its qubits. The constant () and every single Z are always included.
    All pairs, and then all triples, are added if n is small enough. For larger n only the pairs
    closest in H are added, and only if `symmetries` is given to supply the distances.
    """
    counts = np.cumsum([math.comb(n, size) for size in range(4)])
    sizes = range(max(int(np.sum(counts <= SMALL)), 2))
    found = [group for size in sizes for group in combinations(range(n), size)]
    if len(sizes) == 2 and symmetries:
        most = max(min(PAIRS_PER_QUBIT * n, LARGE - n), SMALL - n, 0)
        found += map(tuple, pairs_by_closeness(symmetries, most).tolist())
    return tuple(found)


def local_products(symmetries: Symmetries) -> list[tuple[int, ...]]:
    """List all products of Z's on qubits that lie close together, each as a tuple of its qubits.

    Trial states need them to describe a whole flipped domain. `symmetries` supplies the distances:
    qubits that share a term of H are one step apart. The allowed distance is the largest that
    gives at most 32 products per qubit, and 4096 in all.
    """
    n, found = len(symmetries.hops), list[tuple[int, ...]]()
    for reach in range(1, n):
        is_near = symmetries.hops <= reach
        groups: list[tuple[int, ...]] = [(qubit,) for qubit in range(n)]
        for group in groups:
            later = np.flatnonzero(is_near[list(group)].all(axis=0))
            groups += [(*group, qubit) for qubit in later[later > group[-1]].tolist()]
            if len(groups) > min(ONE_MOMENTUM, PER_QUBIT * n):
                return found
        found = groups
    return found


def paired_products(features: Features, state: np.ndarray) -> list[tuple[int, ...]]:
    """Choose products of Z's as basis functions for trial states with two quasiparticles.

    The products of Z's that dominate a state with one quasiparticle are multiplied two at a time.

    Args:
        features: The basis functions in which `state` is expanded.
        state: The coefficients of the state with one quasiparticle.

    Returns:
        Each new product, as a tuple of its qubits.
    """
    sizes = np.abs(state[: len(features.products)]) * list(map(bool, features.products))
    order = np.argsort(-sizes, kind="stable")
    # Images under a symmetry are equally large, and are taken or left together.
    least = sizes[order[min(MOST_PAIRED, order.size - 1)]] * (1 + 1e-6)
    largest = [set(features.products[index]) for index in order if sizes[index] > least]
    return [tuple(sorted(a ^ b)) for a, b in combinations(largest, 2)]


def monomials_of(multiplets: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
    """Choose the products of soft modes that serve as basis functions for trial states.

    A soft mode is a linear combination of the spins that makes an excitation of low energy.

    Args:
        multiplets: The indices of the modes, grouped into symmetry multiplets by ascending energy.

    Returns:
        Each product, as a tuple of its modes' indices. Included are all pairs, all triples that
        contain a mode of the lowest multiplet, and some longer products within that multiplet.
    """
    if not multiplets:
        return ()
    softest, everything = multiplets[0], list(chain(*multiplets))
    degrees = range(2, MAX_POWER // len(softest) + 2 - (len(softest) == 1))
    powers = chain(*(combinations_with_replacement(softest, degree) for degree in degrees))
    pairs = list(combinations_with_replacement(everything, 2))
    triples = ((first, *pair) for first, pair in product(softest, pairs))
    return tuple(sorted({tuple(sorted(one)) for one in chain(powers, pairs, triples)}))


def by_character(
    features: Features, moves: Sequence[Move], images: np.ndarray
) -> dict[Character, sparse.csc_array]:
    """Combine the basis functions of the trial states into eigenfunctions of H's symmetries.

    A guide may be a sum of parts, one for each mean-field minimum. Each part then has its own copy
    of every basis function.

    Args:
        features: The basis functions.
        moves: Commuting symmetries of H, such as translations.
        images: images[g, i] is the part to which symmetry g maps part i. With one part it is all 0.

    Returns:
        A dict from each block's quantum numbers, one for each symmetry, to a matrix. Each column of
        the matrix is an eigenfunction, with a coefficient for each (part, basis function).
    """
    parts = images.shape[1]
    if not moves:
        return {(): sparse.eye_array(parts * len(features), format="csc")}
    matrices = [
        sparse.csr_array(sparse.kron(np.eye(parts)[:, row], _matrix(features, move), format="coo"))
        for move, row in zip(moves, images, strict=True)
    ]
    periods = np.array([move.period for move in moves])
    # The moves commute, so the eigenvectors of a generic sum are those of each.
    mixture = checks.stream(0).normal(size=(len(moves), 2)) @ [1, 1j]
    generic = sparse.csr_array(sum(c * m for c, m in zip(mixture, matrices, strict=True)))
    count, families = connected_components(abs(generic), directed=False)
    found: dict[Character, list[tuple[np.ndarray, np.ndarray]]] = {}
    for family in range(count):
        rows = np.flatnonzero(families == family)
        vectors = np.linalg.eig(generic[rows][:, rows].toarray())[1]
        phases = [np.vecdot(vectors.T, (m[rows][:, rows] @ vectors).T) for m in matrices]
        characters = np.round(-np.angle(phases).T * periods / (2 * np.pi)).astype(int) % periods
        for character in np.unique(characters, axis=0):
            own = vectors[:, (characters == character).all(axis=1)]
            size = own.shape[1]
            if not np.any(2 * character % periods):
                own = np.hstack([own.real, own.imag])
            own = np.linalg.svd(own, full_matrices=False)[0][:, :size]
            found.setdefault(tuple(character.tolist()), []).append((rows, own))
    return {character: _join_columns(own, generic.shape[0]) for character, own in found.items()}


def _join_columns(parts: list[tuple[np.ndarray, np.ndarray]], size: int) -> sparse.csc_array:
    stacked = sparse.coo_array(sparse.block_diag([own for _, own in parts]))
    rows = np.concatenate([rows for rows, _ in parts])[stacked.coords[0]]
    kept = np.abs(stacked.data) > ROUNDING
    entries = stacked.data[kept], (rows[kept], stacked.coords[1][kept])
    return sparse.csc_array(entries, shape=(size, stacked.shape[1]))


def _matrix(features: Features, move: Move) -> sparse.csr_array:
    """A symmetry's matrix on the features: column f is the image of feature f."""
    places = {group: index for index, group in enumerate(features.products)}
    images = [places[tuple(sorted(move.permutation[list(g)].tolist()))] for g in places]
    signs = [(-1.0) ** move.flipped[list(group)].sum() for group in places]
    parts = [
        sparse.coo_array((signs, (images, range(len(places)))), shape=(len(places),) * 2),
        sparse.coo_array(_monomial_matrix(features, move)),
    ]
    return sparse.csr_array(sparse.block_diag(parts))


def _monomial_matrix(features: Features, move: Move) -> np.ndarray:
    """A symmetry's matrix on the monomials, fitted at random values of the modes."""
    if not features.monomials:
        return np.zeros((0, 0))
    modes = features.modes[:, :-1]
    images = modes[:, np.argsort(move.permutation)] * (1.0 - 2.0 * move.flipped)
    mixing = np.linalg.lstsq(modes.T, images.T)[0]
    points = checks.stream(0).uniform(-1.5, 1.5, size=(3 * len(features.monomials), len(modes)))
    before, after = (
        np.column_stack([at[:, list(monomial)].prod(axis=1) for monomial in features.monomials])
        for at in (points, points @ mixing)
    )
    matrix = np.linalg.lstsq(before, after)[0]
    return np.where(np.abs(matrix) > ROUNDING, matrix, 0)
