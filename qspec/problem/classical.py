"""The lowest levels of a diagonal H, whose eigenstates are bit strings.

Eliminating one qubit after another (Dechter, Artificial Intelligence 113, 41 (1999)) finds them
for certain, at a cost that is exponential only in the width of the graph of couplings. Where that
is too wide, simulated annealing looks for them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.problem import bits
from qspec.problem.annealing import anneal
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian

MAX_ENTRIES = 2**25
"""The most entries in all the tables of a variable elimination: a second's work and 300 MB."""
MAX_BITS = 2**20
"""The most bits (strings times qubits) that are stored for each level."""
CHAINS, SWEEPS = 256, 400
"""The numbers of independent chains and of sweeps in simulated annealing."""
PARENTS = 64
"""The most bit strings of a level whose neighbours are tried in one round of local search."""


@dataclass(frozen=True, eq=False)
class ClassicalLevel:
    """One energy level of a diagonal H, and the bit strings that have that energy.

    Attributes:
        energy: The energy, without the constant of H.
        count: The number of such bit strings that were found.
        rows: Those bit strings, with the shape (strings, qubits); only some if there are very many.
    """

    energy: float
    count: int
    rows: np.ndarray


def find_classical_levels(
    hamiltonian: Hamiltonian, count: int, parities: dict[int, int]
) -> tuple[list[ClassicalLevel], bool]:
    """Find the `count` lowest levels of the diagonal terms of H.

    Args:
        parities: Restricts the bit strings. For each bit mask of qubits, the value ±1 that the
            product of their Z's must have.

    Returns:
        The levels in ascending order, and whether it is certain that no level or string was missed.
    """
    diagonal = hamiltonian.only(hamiltonian.flips.get(0, []))
    terms = dict(zip(diagonal.z, diagonal.coeffs.tolist(), strict=True))
    scopes = [*terms, *parities]
    orders = (_order_qubits(scopes, diagonal.num_qubits, by_degree) for by_degree in (False, True))
    entries, order = min(orders)
    if entries > MAX_ENTRIES:
        annealed = np.vstack(anneal(diagonal, CHAINS, SWEEPS, checks.stream(0)))
        rows = _descend(diagonal, annealed, count, parities)
        counts, is_certain = np.ones(len(rows), object), False
    else:
        tables = _eliminate(terms, parities, order)
        rows, counts, is_certain = _assign(tables, order, count, ROUNDING * diagonal.norm)
    energies = _energies(diagonal, rows)
    ranks = _rank(energies, ROUNDING * diagonal.norm)
    levels = (ranks == rank for rank in np.unique(ranks)[:count])
    return [ClassicalLevel(energies[k].min(), counts[k].sum(), rows[k]) for k in levels], is_certain


@dataclass(frozen=True, eq=False)
class _Table:
    """A table of energies, with an axis for the bit of each of some ascending qubits."""

    qubits: list[int]
    values: np.ndarray

    def at(self, rows: np.ndarray) -> np.ndarray:
        return self.values[tuple(rows[:, self.qubits].T)]


def _order_qubits(scopes: list[int], n: int, by_degree: bool) -> tuple[int, list[int]]:
    """The table entries needed to eliminate all qubits, and their order: by index or by degree."""
    links = {qubit: 1 << qubit for qubit in range(n)}
    for scope in scopes:
        for qubit in bits.members(scope):
            links[qubit] |= scope
    entries, order = 0, []
    while links and entries <= MAX_ENTRIES:
        order.append(min(links, key=lambda q: links[q].bit_count() if by_degree else q))
        others = links.pop(order[-1]) ^ 1 << order[-1]
        entries += 2 << others.bit_count()
        for qubit in bits.members(others):
            links[qubit] = (links[qubit] | others) ^ 1 << order[-1]
    return entries, order


def _eliminate(terms: dict[int, float], parities: dict[int, int], order: list[int]) -> list[_Table]:
    """Eliminate qubits in order. Each gets a table of its excess energy, given the later qubits."""
    place = {qubit: index for index, qubit in enumerate(order)}
    buckets: list[list[_Table]] = [[] for _ in order]
    pairs = [(mask, [coeff, -coeff]) for mask, coeff in terms.items()]
    pairs += [(mask, [0, np.inf][::value]) for mask, value in parities.items()]
    for mask, pair in pairs:
        qubits = bits.members(mask)
        values = np.array(pair)[np.bitwise_count(np.arange(2 ** len(qubits))) & 1]
        table = _Table(qubits, values.reshape([2] * len(qubits)))
        buckets[min(map(place.__getitem__, qubits))].append(table)
    costs = []
    for qubit, bucket in zip(order, buckets, strict=True):
        qubits = sorted({qubit}.union(*(table.qubits for table in bucket)))
        total = np.zeros([2] * len(qubits))
        for table in bucket:
            total += table.values.reshape([1 + (q in table.qubits) for q in qubits])
        bucket.clear()
        axis = qubits.index(qubit)
        best = total.min(axis, keepdims=True)
        costs.append(_Table(qubits, total - np.where(np.isinf(best), 0, best)))
        if others := [q for q in qubits if q != qubit]:
            buckets[min(map(place.__getitem__, others))].append(_Table(others, best.squeeze(axis)))
    return costs


def _assign(
    costs: list[_Table], order: list[int], count: int, rounding: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The strings of the lowest levels, how many each stands for, and whether none was dropped.

    Qubits are set in reverse order. The costs so far add up to the gap of the best completion,
    which is a level of H, so only the lowest `count` sums need to be followed.
    """
    n = len(order)
    rows, gaps, counts = np.zeros((1, n), np.uint8), np.zeros(1), np.ones(1, object)
    most, is_complete = max(MAX_BITS // n, 2), True
    for step in reversed(range(n)):
        rows, gaps, counts = np.tile(rows, (2, 1)), np.tile(gaps, 2), np.tile(counts, 2)
        rows[len(rows) // 2 :, order[step]] = 1
        gaps += costs[step].at(rows)
        kept = np.flatnonzero(np.isfinite(gaps))
        ranks = _rank(gaps[kept], rounding)
        kept, ranks = kept[ranks < count], ranks[ranks < count]
        if (crowded := np.bincount(ranks)[ranks] > most).any():
            # Strings that agree on every qubit that is still to be read have the same future.
            read = sorted({qubit for table in costs[:step] for qubit in table.qubits})
            own = np.where(crowded, -1, kept)
            keys = np.column_stack([ranks, own, np.packbits(rows[kept][:, read], axis=1)])
            _, firsts, owners = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            sums = np.zeros(firsts.size, object)
            np.add.at(sums, owners.ravel(), counts[kept])
            kept, ranks = kept[firsts], ranks[firsts]
            counts[kept] = sums
            fitting = np.arange(kept.size) - np.searchsorted(ranks, ranks) < most
            kept, is_complete = kept[fitting], is_complete and bool(fitting.all())
        rows, gaps, counts = rows[kept], gaps[kept], counts[kept]
    return rows, counts, is_complete


def _descend(
    diagonal: Hamiltonian, rows: np.ndarray, count: int, parities: dict[int, int]
) -> np.ndarray:
    """The lowest strings with these parities that steps from low strings lead to.

    A step flips one qubit, or a set of qubits that leaves H as it is.
    """
    n, rounding = diagonal.num_qubits, ROUNDING * diagonal.norm
    steps = np.vstack([np.eye(n, dtype=np.uint8), bits.rows_of(bits.null_space(diagonal.z, n), n)])
    signs = np.array(list(parities.values()), float)
    wanted = replace(diagonal, x=(0,) * len(parities), z=tuple(parities), coeffs=signs)
    rows, tried = bits.distinct(rows), set[bytes]()
    for _ in range(n):
        energies, fits = _energies(diagonal, rows), _energies(wanted, rows) == len(parities)
        ranks = np.zeros(len(rows), int)
        for side in (fits, ~fits):  # A step from a string of other parities may lead to these.
            ranks[side] = 2 * _rank(energies[side], rounding) + ~fits[side]
        # A level can lie one step from a string that is itself a little too high.
        levels = [rows[ranks == rank][: MAX_BITS // n + 1] for rank in range(2 * (count + 8))]
        fresh = ([row for row in level if row.tobytes() not in tried] for level in levels)
        found = np.vstack(levels[: 2 * count : 2])
        parents = [row for rank, own in enumerate(fresh) for row in own[: PARENTS // (1 + rank)]]
        if not parents or len(tried) * n > MAX_BITS // 2:
            break
        tried.update(row.tobytes() for row in parents)
        rows = bits.distinct(np.vstack([*levels, *(parent ^ steps for parent in parents)]))
    return found


def _energies(diagonal: Hamiltonian, rows: np.ndarray) -> np.ndarray:
    z = sparse.csr_array(diagonal.bit_rows[1])
    parts = np.array_split(rows, 1 + len(rows) * len(diagonal) // MAX_BITS)
    return np.concatenate([diagonal.coeffs @ (1.0 - 2.0 * (z @ part.T & 1)) for part in parts])


def _rank(energies: np.ndarray, rounding: float) -> np.ndarray:
    """For each energy, how many distinct ones lie below it."""
    ordered = np.sort(energies)
    firsts = ordered[np.diff(ordered, prepend=-np.inf) > rounding]
    return np.searchsorted(firsts, energies, side="right") - 1
