"""Which symmetries of H are translations, and which momenta its other symmetries make equal.

A model's lattice has its own translations. For any other H they are told from rotations and
reflections by how far they carry each qubit, along the strongest couplings.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from qspec.core import checks
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.permutations import EQUAL, TermGraph, orbits, products

BYTES_PER_PAIR = 24


@dataclass(frozen=True, eq=False)
class Axis:
    """A symmetry of H that translates the qubits along one axis, or rotates them about one.

    Attributes:
        permutation: The qubit to which each qubit goes.
        period: The number of applications after which each qubit first returns to its place.
    """

    permutation: np.ndarray
    period: int


def qubit_distances(hamiltonian: Hamiltonian) -> np.ndarray:
    """The n × n matrix of distances between qubits, where two that share a term of H are 1 apart.

    Qubits that no chain of terms connects have the distance n.
    """
    return _distances(_couplings(hamiltonian))


def find_axes(
    hamiltonian: Hamiltonian, graph: TermGraph, symmetries: np.ndarray
) -> tuple[list[Axis], bool]:
    """Find the translations of H, which define momentum, or else its rotations or reflections.

    Args:
        graph: The graph of the terms of H, which tests whether a permutation is a symmetry.
        symmetries: A row for each permutation of the qubits that leaves H unchanged.

    Returns:
        Commuting permutations, each with its period; and whether they are translations.
    """
    lattice = hamiltonian.lattice
    steps = lattice.translations() if lattice else []
    if steps and all(map(graph.is_symmetry, steps)):
        return list(map(Axis, steps, _periods(np.array(steps)).tolist())), True
    distances = _distances(_strongest(_couplings(hamiltonian)))
    moves = _by_length(graph, symmetries, distances)
    found = _commuting(moves, lambda axis: _is_translation(axis, distances))
    # With no longer axis beside it, a step along a side of two is just a reflection.
    if not lattice and any(axis.period > 2 for axis in found):
        # A small cluster's rotation can pass for a step with detours, but has rivals on other axes.
        has_detours = np.ptp(distances[np.arange(graph.size), found[0].permutation])
        if len(found) > 1 or not has_detours or are_unique(found, symmetries):
            return found, True
    return _commuting(moves, lambda axis: True), False


def are_unique(axes: Sequence[Axis], symmetries: Iterable[np.ndarray]) -> bool:
    """Whether momentum is unambiguous: no symmetry of H turns the translations into other ones.

    That is so if p T p⁻¹ is a product of the given translations, for each T and symmetry p.

    Args:
        axes: The translations T, one for each axis.
        symmetries: The permutations p of the qubits that leave H unchanged.
    """
    size = axes[0].permutation.size
    group = {one.tobytes() for one in products([a.permutation for a in axes], size, size + 1)}
    turned = (p[axis.permutation[np.argsort(p)]] for p in symmetries for axis in axes)
    return all(one.tobytes() in group for one in turned)


def momentum_maps(axes: Sequence[Axis], symmetries: np.ndarray) -> list[np.ndarray]:
    """Find how the rotations and reflections of H change a momentum, such as k → -k.

    Momenta that are mapped to each other have the same energies.

    Args:
        axes: The translations, one for each axis of the lattice, with their periods L.
        symmetries: A row for each permutation of the qubits that leaves H unchanged. Those that do
            not map translations to translations are skipped.

    Returns:
        An integer matrix A for each distinct map. A momentum is a vector of whole numbers k, with
        the wave vector q = 2π k / L, and the map takes q to A @ q.
    """
    if not axes:
        return []
    group = {}
    for steps in product(*(range(axis.period) for axis in axes)):
        if not any(steps):
            group[steps] = np.arange(symmetries.shape[1])
            continue
        last = int(np.flatnonzero(steps)[-1])
        before = (*steps[:last], steps[last] - 1, *steps[last + 1 :])
        group[steps] = axes[last].permutation[group[before]]
    names = {element.tobytes(): steps for steps, element in group.items()}
    maps = {
        tuple(names.get(p[axis.permutation[np.argsort(p)]].tobytes(), ()) for axis in axes)
        for p in symmetries
    }
    return [np.array(rows) for rows in sorted(maps) if all(rows)]


def _couplings(hamiltonian: Hamiltonian) -> sparse.csr_array:
    """For each two qubits, the summed sizes of the terms that act on both."""
    supports = sparse.csr_array(np.bitwise_or(*hamiltonian.bit_rows), dtype=float)
    sizes = sparse.diags_array(np.abs(hamiltonian.coeffs))
    return sparse.csr_array(sparse.triu(supports.T @ sizes @ supports, 1))


def _strongest(couplings: sparse.csr_array) -> sparse.csr_array:
    """The couplings down to the weakest that it takes to connect the qubits."""
    needed = -minimum_spanning_tree(-couplings).data
    return couplings > (1 - EQUAL**0.5) * needed.min() if needed.size else couplings


def _distances(bonds: sparse.csr_array) -> np.ndarray:
    n = bonds.shape[0]
    checks.require_memory(BYTES_PER_PAIR * n**2, f"A search of {n:,} qubits", "Use fewer.")
    distances = shortest_path(bonds, unweighted=True, directed=False)
    return np.minimum(distances, n).astype(np.int32)


def _by_length(graph: TermGraph, symmetries: np.ndarray, distances: np.ndarray) -> list[Axis]:
    """The symmetries that take every qubit round a cycle of one length, the shortest steps first.

    Among equals, those that shift a numbering by rows come first, in the order of their axes.
    """
    shifts = list(filter(graph.is_symmetry, _shifts(graph.size)))
    moves = np.array([*shifts, *symmetries[np.lexsort(symmetries.T[::-1])]])
    lengths, periods = distances[np.arange(graph.size), moves], _periods(moves)
    is_other = np.arange(len(moves)) >= len(shifts)
    order = np.lexsort((-periods, lengths.sum(axis=1), is_other, lengths.max(axis=1)))
    return [Axis(moves[index], int(periods[index])) for index in order if periods[index] > 1]


def _commuting(candidates: list[Axis], is_allowed: Callable[[Axis], bool]) -> list[Axis]:
    """The first symmetries that commute, are independent, and have no product fixing a qubit."""
    chosen: list[Axis] = []
    order = 1
    for axis in candidates:
        move, others = axis.permutation, [other.permutation for other in chosen]
        if move.size % (order * axis.period) or any((move[p] != p[move]).any() for p in others):
            continue
        sizes = np.bincount(orbits([*others, move], move.size))
        if np.all(sizes == order * axis.period) and is_allowed(axis):
            chosen.append(axis)
            order *= axis.period
    # In a numbering by rows, the slowest axis then comes first.
    return sorted(chosen, key=lambda axis: -axis.permutation[0])


def _is_translation(axis: Axis, distances: np.ndarray) -> bool:
    """Whether a symmetry is a translation, judged by how far it carries each qubit.

    A rotation carries a qubit further, the further it is from the centre. A translation carries all
    equally far, except that some sites of a cell may need a detour. That is then the same for two
    steps as for one.
    """
    qubits, move = np.arange(axis.permutation.size), axis.permutation
    once, twice = distances[qubits, move], distances[qubits, move[move]]
    if not np.ptp(once):
        return True
    if axis.period <= 3:  # Two steps are then no longer than one.
        return bool(once.max() < 2 * once.min())
    return bool(not np.ptp(twice - once) and twice[0] > once[0])


def _shifts(n: int) -> Iterator[np.ndarray]:
    """One step along an axis of any rectangular numbering of the qubits, the slowest axis first."""
    divisors = [d for d in range(n, 0, -1) if n % d == 0]
    for stride, period in product(divisors, divisors):
        if period > 1 and n % (stride * period) == 0:
            yield np.roll(np.arange(n).reshape(-1, period, stride), -1, axis=1).ravel()


def _periods(moves: np.ndarray) -> np.ndarray:
    """The length of the cycles of each permutation, or 0 if they differ."""
    n = moves.shape[1]
    # Each cycle is named by its lowest qubit, found by doubling.
    lowest, power = np.broadcast_to(np.arange(n), moves.shape), moves
    for _ in range(n.bit_length()):
        lowest = np.minimum(lowest, np.take_along_axis(lowest, power, axis=1))
        power = np.take_along_axis(power, power, axis=1)
    sizes = np.array([np.bincount(row)[row] for row in lowest])
    return np.where(np.ptp(sizes, axis=1) == 0, sizes[:, 0], 0)
