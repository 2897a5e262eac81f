"""The lowest levels of H with their multiplicities and labels, block by block."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from qspec.core import checks, progress
from qspec.core.blas import single_threaded
from qspec.core.eigenpairs import Eigenpair
from qspec.core.errors import TooLargeError
from qspec.core.multiplets import spectrum_of
from qspec.core.spectrum import Spectrum
from qspec.exact.blocks import BYTES_PER_CONFIGURATION, require_room_for
from qspec.exact.eigensolver import RESOLUTION
from qspec.exact.listing import MOST_QUBITS, REMEDY, SectorListing
from qspec.exact.states import Eigenstate, LowestEigenstates
from qspec.problem.classical_labels import label_classical_levels
from qspec.problem.labelling import Symmetries
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.problem.states.base import configurations_of

LISTED_IN_TURN = 64
"""Sectors are listed one by one. Their total size may be this many times what memory holds."""


def lowest_levels(
    search: Search, before_diagonalising: Callable[[], None], needs_states: bool = False
) -> tuple[Spectrum, list[list[Eigenstate]]]:
    """The exact levels that a search asks for, and the eigenstates of each level.

    Args:
        before_diagonalising: Called before any matrix is built, and may raise to refuse. It is not
            called if the levels of a diagonal H can be listed directly.
        needs_states: Whether to find the eigenstates. If not, their list is empty.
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
    hamiltonian, n = search.hamiltonian, search.hamiltonian.num_qubits
    if n > MOST_QUBITS:
        raise TooLargeError(f"The exact route ends at {MOST_QUBITS} qubits. Use Monte Carlo.")
    symmetries = Symmetries(hamiltonian, wanted=search.sector)
    listing, seen = SectorListing(symmetries.conserved, n), set[bytes]()
    members = configurations_of(listing.members(), n)
    numbers, floors = _in_order(search, symmetries, listing, members)
    with single_threaded(), ThreadPoolExecutor(checks.thread_count(None)) as pool:
        found, done = LowestEigenstates(search, needs_states, pool), 0.0
        for number, floor in zip(numbers, floors, strict=True):
            member = members[number]
            if floor > found.ceiling or symmetries.key(member) in seen:
                continue
            if found.may_lie_in([symmetries.diagonal_label(member)]):
                progress.report("Diagonalising", done / listing.sizes.sum())
                sector = Sector(symmetries, member)
                seen.update(sector.copies)
                require_room_for(listing.sizes[number], sector.moves)
                found.add(sector, listing.configurations(np.array([number])))
                done += listing.sizes[number] * len(sector.copies)
    progress.report("Diagonalising", 1)
    # A lower state whose momentum is not known may have the wanted one.
    if not found.groups or found.unsorted < found.ceiling - 20 * RESOLUTION * hamiltonian.norm:
        raise search.empty(is_listed=True)
    states = [list(map(found.eigenstate, group)) for group in found.groups * needs_states]
    return spectrum_of(found.groups, search.has_spin), states


def _in_order(
    search: Search, symmetries: Symmetries, listing: SectorListing, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the wanted sectors, and a lower bound on the levels of each.

    The lowest bounds come first, or if H conserves the spin, the least magnetised.
    """
    n, numbers = search.hamiltonian.num_qubits, np.arange(len(members))
    if symmetries.wanted:
        numbers = numbers[[not symmetries.mismatch(member) for member in members]]
    sizes, floors = listing.sizes[numbers], np.full(numbers.size, -np.inf)
    if numbers.size > (n + 1 if search.has_spin else 1):
        need = BYTES_PER_CONFIGURATION * max(sizes.max(), sizes.sum() / LISTED_IN_TURN)
        checks.require_memory(need, f"The list of the configurations of {n} qubits", REMEDY)
        floors = listing.floors(search.hamiltonian, numbers)
    magnetisations = np.abs(2 * members[numbers].sum(axis=1, dtype=int) - n) * search.has_spin
    order = np.lexsort((floors, magnetisations))
    return numbers[order], floors[order]
