"""The operators to measure in one state, to get an operator's mean over a degenerate level.

A route finds one state of each set that symmetry makes equal. The mean of an operator over those
states is the value, in that one, of its mean over the symmetries.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qspec.core.eigenpairs import Eigenpair, gap_error
from qspec.core.labels import Label
from qspec.core.multiplets import AGREEMENT
from qspec.core.spectrum import Spectrum
from qspec.problem import bits
from qspec.problem.pauli_sums import (
    WIDEST_TURNED,
    PauliSums,
    over_permutations,
    over_rotations,
)
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.problem.signs import conjugate_by_z
from qspec.problem.spin import commutes_with
from qspec.trial.frames import rotate_hamiltonian

UNTURNED = (
    "A value is missing if it differs among the states of a multiplet, of which only the most "
    "magnetised was found. Choose a magnetisation or ms2, and no spin."
)


@dataclass(frozen=True, eq=False)
class Representative:
    """An eigenstate in which observables are measured, on behalf of its symmetry partners too.

    The partners are the states of the same level to which the symmetries of H map this one.

    Attributes:
        block: The index of the state's block in the matrix signal.
        rank: The state's position in that block by energy, from 0 for the lowest.
        pair, others: The state's fitted eigenpair, and the other eigenpairs of the block.
        labels: The quantum numbers that the fit gave the eigenpair.
        count: The number of states that it stands for, itself included.
        spin: Its total spin S, if it stands for all 2S + 1 states of a multiplet; else None.
    """

    block: int
    rank: int
    pair: Eigenpair
    others: Sequence[Eigenpair]
    labels: Sequence[Label]
    count: float
    spin: float | None = None

    @property
    def coefficients(self) -> np.ndarray:
        """The combination of the block's trial states that is nearest to this state."""
        return _nearest(self.pair, self.others)


@dataclass(frozen=True, eq=False)
class Readings:
    """The operators to measure in one state, and how to get the user's observables from them.

    Attributes:
        sums: The operators to measure, in the same basis as the state, without constant terms.
        weights, constants: The user's values are weights @ (measured values) + constants. A
            constant is NaN for an observable that this state cannot give.
    """

    sums: PauliSums
    weights: sparse.csr_array
    constants: np.ndarray


def representatives(
    search: Search,
    groups: Sequence[Sequence[Eigenpair]],
    pairs: Sequence[Eigenpair],
    spectrum: Spectrum,
) -> list[list[Representative]]:
    """Choose the eigenstates in which to measure observables, to get each level's mean values.

    Of the states that symmetry maps to each other, only one needs to be measured.

    Args:
        search, spectrum: The user's request for levels, and the levels that were found.
        groups, pairs: The fitted eigenpairs of each of those levels, and all those of the fit.

    Returns:
        For each level its chosen states, each with the number of states that it accounts for.
    """

    def standing_for(state: Eigenpair, count: float, spin: float | None = None) -> Representative:
        own = [pair for pair in pairs if pair.block == state.block]
        rank = [id(pair.overlaps) for pair in own].index(id(state.overlaps))
        others = own[:rank] + own[rank + 1 :]
        return Representative(state.block, rank, state, others, state.labels, count, spin)

    if not has_multiplets(search):
        return [[standing_for(state, len(state.labels)) for state in group] for group in groups]
    levels: list[list[Representative]] = []
    for group, label in zip(groups, spectrum.labels or (), strict=True):
        levels.append([])
        for top in ((state.members or [state])[0] for state in group):
            sizes = [abs(own["magnetisation"]) for own in top.labels]
            if (spin := max(sizes)) in np.ravel(label["spin"]):
                count = (2 * spin + 1) * sizes.count(spin) / (1 + (spin > 0))
                levels[-1].append(standing_for(top, count, spin))
    return levels


def _nearest(state: Eigenpair, block: Sequence[Eigenpair]) -> np.ndarray:
    """An eigenpair's normalised overlaps, without any mixing that noise alone could have made."""
    overlaps = state.overlaps / np.linalg.norm(state.overlaps)
    kept = np.arange(overlaps.size) == np.abs(overlaps).argmax()
    for other in block:
        place, distance = np.abs(other.overlaps).argmax(), abs(other.energy - state.energy)
        doubt = max(gap_error(state, other) / (distance or 1e-300), state.weight_error)
        kept[place : place + 1] |= np.abs(overlaps[place : place + 1]) > AGREEMENT * doubt
    return kept * overlaps / np.linalg.norm(overlaps[kept])


def has_multiplets(search: Search) -> bool:
    """Whether the levels of this search are whole spin multiplets, of 2S + 1 states each.

    That needs a magnet with SU(2) symmetry, not electrons. The user must also have given no trial
    states, and no sector that could exclude part of a multiplet.
    """
    is_chosen = search.spin is not None and not (search.electron_spin or search.projection)
    return search.has_spin or is_chosen


def readings_in(
    sector: Sector, axis: str, search: Search, sums: PauliSums, spin: float | None
) -> Readings:
    """What to measure in one eigenstate, to get operators' means over all its symmetry partners.

    Each operator is averaged over the symmetries of H, so that the one state is enough.

    Args:
        sector, axis: The state's sector, and its frame: the axis, X, Y or Z, that is taken as Z.
        search: The user's request for levels, which may ask for a total spin and an S_z.
        sums: The user's operators, in the user's basis.
        spin: The state's total spin, to average over its whole multiplet too; else None.

    Returns:
        The operators to measure, and the linear map from their values to the wanted means.
    """
    unknown = _unknown(search, sums, spin)
    if spin is not None:
        # Even in a singlet: a scalar does not see the higher spins that a guide has mixed in.
        sums = sums.map_strings(over_rotations)
    if axis != "Z":
        sums = sums.with_strings(rotate_hamiltonian(sums.strings, axis))
    sums = sums.map_strings(lambda x, z: _with_wanted_flips(sector, x, z))
    sums = sums.with_strings(
        conjugate_by_z(sums.strings, np.flatnonzero(sector.symmetries.cured).tolist())
    )
    is_identity = _are_identities(sums)
    constants = np.where(unknown, np.nan, sums.factors @ is_identity)
    sums = sums.scaled(_surviving(sector, sums) * (1 - is_identity))
    means, weights = over_permutations(sums, _permutations(sector))
    if len(sums) < len(means):
        kept = np.flatnonzero(sums.norms)
        means, weights = means.times(weights[kept]), sparse.eye_array(len(sums)).tocsr()[:, kept]
    return Readings(means, sparse.csr_array(weights), constants)


def plain_readings(sums: PauliSums) -> Readings:
    """What to measure to get the values of the operators `sums`, in a state of no known symmetry.

    Returns:
        The same operators without their constant terms, and those constants to add afterwards.
    """
    is_identity = _are_identities(sums)
    weights = sparse.csr_array(sparse.eye_array(len(sums)))
    return Readings(sums.scaled(1.0 - is_identity), weights, sums.factors @ is_identity)


def _are_identities(sums: PauliSums) -> np.ndarray:
    return np.array([not x | z for x, z in zip(sums.strings.x, sums.strings.z, strict=True)])


def wanted_copies(sector: Sector) -> np.ndarray:
    """The spin-flip symmetries that take a sector to each copy that the user's choice allows.

    A copy is allowed if its products and sums of Z's have the values that the user chose.

    Returns:
        A row for each allowed copy, with a 1 for each qubit to flip. A row of zeros stands for the
        sector itself.
    """
    flips, mismatch = sector.copies.values(), sector.symmetries.mismatch
    return np.array([flip for flip in flips if not mismatch(sector.member ^ flip)])


def has_mirror_states(sector: Sector) -> bool:
    """Whether complex conjugation is a symmetry of the search to which this sector belongs.

    If so, the conjugate of an eigenstate belongs to the same level. That needs a real H. The user
    must also have chosen no momentum or rotation, since conjugation takes k to -k.
    """
    symmetries = sector.symmetries
    is_chosen = "momentum" in symmetries.wanted or "rotation" in symmetries.wanted_points
    return not (symmetries.hamiltonian.amplitudes.imag.any() or is_chosen)


def wants_other_projection(search: Search) -> bool:
    """Whether the user asked for states of total spin S with an S_z other than S.

    A search for spin S always runs at S_z = S, so it then finds only partners of the wanted states.
    """
    return any(search.sector[name] != value for name, value in search.projection.items())


def _unknown(search: Search, sums: PauliSums, spin: float | None) -> np.ndarray:
    """Which sums take other values in the states of a multiplet that were not found."""
    x, z = sums.strings.bit_rows
    doubtful = np.full(len(x), wants_other_projection(search))
    if spin:
        doubtful |= (x | z).sum(axis=1) > WIDEST_TURNED
    unknown = abs(sums.factors) @ doubtful > 0
    for row in np.flatnonzero(unknown).tolist():
        assert search.total_spin
        unknown[row] = not commutes_with(sums.operator(row), search.total_spin)
    return unknown


def _with_wanted_flips(sector: Sector, x: int, z: int) -> list[tuple[int, int, complex]]:
    """A Pauli string's terms in a state that wanted X products spread over copies of its sector."""
    wanted = sector.symmetries.wanted_flips.values()
    if any((z & mask).bit_count() & 1 for flip in wanted for mask in bits.masks_of(flip[None])):
        return []
    masks = [(bits.masks_of(flip[None])[0], value) for flip, value in sector.mixing]
    turns = [((x & z).bit_count() - ((x ^ mask) & z).bit_count()) % 4 for mask, _ in masks]
    return [
        (x ^ mask, z, value * (1 - turn)) for (mask, value), turn in zip(masks, turns, strict=True)
    ]


def _surviving(sector: Sector, sums: PauliSums) -> np.ndarray:
    """The mean sign that the flips, the parities and complex conjugation give each string."""
    n, parities = sector.member.size, sector.symmetries.conserved.parities
    exchanged = PauliSums(replace(sums.strings, z=sums.strings.x), sums.factors)
    signs = sums.signs_under(np.reshape(sector.flips, (-1, n))), exchanged.signs_under(parities)
    is_kept = (np.vstack(signs) > 0).all(axis=0) & (sums.are_real | (not has_mirror_states(sector)))
    return is_kept * sums.signs_under(wanted_copies(sector)).mean(axis=0)


def _permutations(sector: Sector) -> list[np.ndarray]:
    """The permutation symmetries of a sector that keep every label that the user chose."""
    symmetries = sector.symmetries
    if "momentum" in symmetries.wanted or symmetries.wanted_points:
        return [move.permutation for move in sector.moves]
    flips = symmetries.wanted_flips.values()
    return [p for p in sector.permutations if all((flip[p] == flip).all() for flip in flips)]
