"""The lowest levels of H with their multiplicities and labels, block by block."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from qspec.core import checks, progress
from qspec.core.eigenpairs import Eigenpair
from qspec.core.labels import Label
from qspec.core.matrix_signal import Scope
from qspec.core.multiplets import spectrum_of
from qspec.core.spectrum import Spectrum
from qspec.core.wanted import wanted_groups
from qspec.problem import bits
from qspec.problem.classical_labels import label_classical_levels
from qspec.problem.labelling import Symmetries
from qspec.problem.matrices import elements_of, sector_matrix
from qspec.problem.search import Search
from qspec.problem.sectors import Move, Sector
from qspec.problem.spin import Spin, spin_of
from qspec.problem.states.base import configurations_of
from qspec.problem.symmetries import Conserved

MAX_DENSE = 500
"""Beyond this many states, Lanczos is faster than a dense solver."""
RESOLUTION = 1e-12
"""What rounding moves a level by, as a share of Σ |coefficients|."""
BYTES_PER_CONFIGURATION = 200


@dataclass(frozen=True, eq=False)
class Eigenstate:
    """The amplitudes of a state on the configurations of its sector, and its labels."""

    sector: Sector
    indices: np.ndarray
    vector: np.ndarray
    labels: Sequence[Label]


def lowest_levels(
    search: Search, before_diagonalising: Callable[[], None], needs_states: bool = False
) -> tuple[Spectrum, list[list[Eigenstate]]]:
    """The levels of a search, without error; and if they are needed, the states of each.

    Args:
        before_diagonalising: May refuse that work, which a diagonal H seldom needs.
    """
    started, hamiltonian, states = time.perf_counter(), search.hamiltonian, list[list[Eigenstate]]()
    if needs_states or (spectrum := _list_strings(search)) is None:
        before_diagonalising()
        spectrum, states = _diagonalise(search, needs_states)
    record = search.record() | {"method": "exact"}
    record["cost"] = {"seconds": time.perf_counter() - started}
    energies, zeros = spectrum.energies + hamiltonian.constant, np.zeros(len(spectrum))
    spectrum = replace(spectrum, record=record, periods=search.periods)
    return replace(spectrum, energies=energies, errors=zeros, gap_errors=zeros), states


def _list_strings(search: Search) -> Spectrum | None:
    """The levels of a diagonal H, if they can be found for certain without trying every string."""
    if not search.hamiltonian.is_diagonal or search.periods or search.spin is not None:
        return None
    symmetries = Symmetries(search.hamiltonian, wanted=search.sector)
    found = label_classical_levels(symmetries, search.levels)
    if not found or not found.is_certain:
        return None
    pairs = zip(found.levels, found.labels, strict=True)
    spectrum = spectrum_of([[Eigenpair(one.energy, np.zeros(0), 0.0, own)] for one, own in pairs])
    most = np.iinfo(int).max
    warnings = [
        f"Level {index} has {level.count:,} states, more than its multiplicity can hold."
        for index, level in enumerate(found.levels)
        if level.count > most
    ]
    counts = np.array([min(level.count, most) for level in found.levels])
    return replace(spectrum, multiplicities=counts, warnings=tuple(warnings))


def _diagonalise(search: Search, needs_states: bool) -> tuple[Spectrum, list[list[Eigenstate]]]:
    """Diagonalise each block of each sector that can hold one of the levels."""
    hamiltonian = search.hamiltonian
    checks.require_memory(
        BYTES_PER_CONFIGURATION * 2 ** min(hamiltonian.num_qubits, 200),
        f"The list of the configurations of {hamiltonian.num_qubits} qubits",
        "Monte Carlo reaches larger systems.",
    )
    symmetries = Symmetries(hamiltonian, wanted=search.sector)
    rounding = RESOLUTION * hamiltonian.norm
    scope = Scope(search.levels, periods=search.periods)
    states: list[Eigenpair] = []
    groups: list[list[Eigenpair]] = []
    kept: list[Any] = []
    ceiling, unsorted, done = np.inf, np.inf, 0
    for floor, sector, indices in _sectors(symmetries):
        if floor > ceiling:
            break
        matrix = sector_matrix(hamiltonian, indices)
        if "momentum" in search.sector and not sector.has_momentum:
            unsorted = _lowest(matrix, 1, ceiling, rounding)[0].min(initial=unsorted)
        steps = [np.searchsorted(indices, _moved(move, indices)) for move in sector.moves]
        spin = search.electron_spin if sector.copies_keep_spin else None
        excess = None if search.spin is None else _excess_spin(search, indices)
        for block, labels in sector.block_states(steps, indices.size):
            inner = block.conj().T @ matrix @ block if sector.moves else matrix
            if excess is None:
                energies, vectors = _lowest(inner, search.levels, ceiling, rounding)
                spins = _spins(spin, indices, energies, block @ vectors, rounding)
                named = [[label | own for label in labels] for own in spins]
            else:
                within = block.conj().T @ excess @ block
                energies, vectors = _lowest_within(inner, within, search.levels, ceiling, rounding)
                named = [search.with_spin(labels)] * energies.size
            states = [state for state in states if state.energy <= ceiling] + [
                Eigenpair(energy, np.zeros(0), rounding, own, len(kept), vector.copy())
                for energy, own, vector in zip(energies, named, vectors.T, strict=True)
            ]
            kept.append((sector, indices, block) if needs_states and energies.size else None)
            if len(groups := wanted_groups(states, scope)) == scope.count:
                ceiling = groups[-1][0].energy + 10 * rounding
        done += indices.size * len(sector.copies)
        progress.report("Diagonalising", done / 2**hamiltonian.num_qubits)
    progress.report("Diagonalising", 1)
    # A lower state whose momentum is not known may have the wanted one.
    last = groups[-1][0].energy - 10 * rounding if len(groups) == scope.count else np.inf
    if not groups or unsorted < last:
        raise search.empty(is_listed=True)
    eigenstates = [
        [_eigenstate(pair, *kept[pair.block]) for pair in group] for group in groups * needs_states
    ]
    return spectrum_of(groups, search.has_spin), eigenstates


def _eigenstate(
    pair: Eigenpair, sector: Sector, indices: np.ndarray, block: sparse.csc_array
) -> Eigenstate:
    return Eigenstate(sector, indices, block @ pair.overlaps, pair.labels)


def sector_numbers(conserved: Conserved, n: int) -> np.ndarray:
    """For each configuration, a number that it shares with those of its sector."""
    everything = np.arange(2**n)
    numbers = np.zeros(everything.size, int)
    for row in conserved.parities:
        numbers = 2 * numbers + (np.bitwise_count(everything & bits.masks_of(row[None])[0]) & 1)
    for row in conserved.charges:
        values = sum(row[qubit] * (everything >> qubit & 1) for qubit in np.flatnonzero(row))
        numbers = np.unique(numbers * (np.abs(row).sum() + 1) + values, return_inverse=True)[1]
    return numbers


def _sectors(symmetries: Symmetries) -> Iterator[tuple[float, Sector, np.ndarray]]:
    """One of each set of copies, with its configurations, by ascending Gershgorin floor."""
    hamiltonian, n = symmetries.hamiltonian, symmetries.hamiltonian.num_qubits
    numbers = sector_numbers(symmetries.conserved, n)
    order = np.argsort(numbers, kind="stable")
    starts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
    sizes = np.diff(starts, append=order.size)
    members = configurations_of(order[starts], n)
    # A flip may take a sector to the one that is wanted; without flips, only that one is needed.
    if symmetries.wanted and not symmetries.flips.size:
        kept = np.array([not symmetries.mismatch(member) for member in members])
        order, sizes, members = order[np.repeat(kept, sizes)], sizes[kept], members[kept]
        starts = np.cumsum(sizes) - sizes
    floors = np.full(starts.size, -np.inf)
    if starts.size > 1:
        lows = np.zeros(order.size)
        for mask in hamiltonian.flips:
            elements = elements_of(hamiltonian, mask, order)
            lows += -np.abs(elements) if mask else elements.real
        floors = np.minimum.reduceat(lows, starts)
    seen: set[bytes] = set()
    for index in np.argsort(floors, kind="stable"):
        if symmetries.key(members[index]) not in seen:
            sector = Sector(symmetries, members[index])
            seen.update(sector.copies)
            if sector.is_wanted:
                yield floors[index], sector, order[starts[index] :][: sizes[index]]


def _moved(move: Move, indices: np.ndarray) -> np.ndarray:
    moved = np.zeros_like(indices)
    for qubit, target in enumerate(move.permutation):
        moved |= (indices >> qubit & 1) << target
    return moved ^ bits.masks_of(move.flipped[None])[0]


def _spins(
    spin: Spin | None,
    indices: np.ndarray,
    energies: np.ndarray,
    vectors: np.ndarray,
    rounding: float,
) -> list[Label]:
    """A label for each of the ascending states: the spin of its electrons, if it has one."""
    if not spin or not energies.size:
        return [{}] * energies.size
    configurations = configurations_of(indices, spin.num_qubits)
    squared = vectors.conj().T @ (spin.squared_among(configurations) @ vectors)
    starts = np.flatnonzero(np.diff(energies) > 10 * rounding) + 1
    levels = np.split(np.arange(energies.size), starts)
    values, turns = zip(*(np.linalg.eigh(squared[np.ix_(k, k)]) for k in levels), strict=True)
    sharp = spin.are_sharp(configurations, vectors @ linalg.block_diag(*turns))
    pairs = zip(np.concatenate(values), sharp, strict=True)
    return [{"spin": spin_of(value)} if is_sharp else {} for value, is_sharp in pairs]


def _excess_spin(search: Search, indices: np.ndarray) -> sparse.csr_array:
    """S² less its wanted value. Among these configurations no spin is lower."""
    assert search.total_spin and search.spin is not None
    squared = search.total_spin.squared_terms
    rest = squared.constant - search.spin * (search.spin + 1)
    return sector_matrix(squared, indices) + rest * sparse.eye_array(indices.size)


def _lowest_within(
    matrix: sparse.csr_array, excess: sparse.csr_array, levels: int, ceiling: float, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """The same among the states of no excess. The others are lifted until none is in the way."""
    width = abs(matrix).sum(axis=1).max() or 1.0
    for lift in width * np.array([0.02, 0.2, 1.1]):  # An excess is 2 or more.
        energies, vectors = _lowest(matrix + lift * excess, levels, ceiling, rounding)
        is_within = np.linalg.norm(excess @ vectors, axis=0) < 1e-3
        if is_within.all():
            break
    return energies[is_within], vectors[:, is_within]


def _lowest(
    matrix: sparse.csr_array, levels: int, ceiling: float, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """Every eigenvalue and its vector, up to the ceiling and the last of so many levels."""

    def wanted(energies: np.ndarray) -> np.ndarray:
        order = np.argsort(energies, kind="stable")
        ranks = np.cumsum(np.diff(energies[order], prepend=-np.inf) > 10 * rounding)
        return order[(ranks <= levels) & (energies[order] <= ceiling)]

    # Lanczos can miss a repeat, so what it found is lifted away until nothing wanted is left.
    size = matrix.shape[0]
    energies, vectors = np.zeros(0), np.zeros((size, 0), matrix.dtype)
    lift, rng = 2 * abs(matrix).sum(axis=1).max() + 1, checks.stream(0)

    def lifted(vector: np.ndarray) -> np.ndarray:
        return matrix @ vector + lift * (vectors @ (vectors.conj().T @ vector))

    operator = LinearOperator(matrix.shape, lifted, dtype=matrix.dtype)
    while size > MAX_DENSE and energies.size < size / 2:
        count = levels if not energies.size and np.isinf(ceiling) else 1 + energies.size // 4
        start = rng.normal(size=size)
        more, columns = eigsh(operator, count, which="SA", v0=start, tol=np.sqrt(RESOLUTION) / 1e3)
        before, energies = wanted(energies), np.append(energies, more)
        if np.array_equal(wanted(energies), before):
            return energies[before], vectors[:, before]
        vectors = linalg.qr(np.hstack([vectors, columns]), mode="economic")[0]
    energies, vectors = linalg.eigh(matrix.toarray())
    return energies[wanted(energies)], vectors[:, wanted(energies)]
