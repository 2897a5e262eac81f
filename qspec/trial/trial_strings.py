"""Trial states for circuits: low bit strings, with their images under the symmetries.

Circuits prepare only the strings. The states of a symmetry block are sums of them, which are
formed from the measured numbers.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qspec.core.labels import Label, plain
from qspec.problem.classical_labels import label_classical_levels
from qspec.problem.search import Search
from qspec.problem.sectors import Move, Sector
from qspec.problem.spin import Spin, spin_of
from qspec.trial.frames import Frame
from qspec.trial.low_strings import LowStrings, promising_sectors

MOST_UNPAIRED = 8
"""The most unpaired electrons for which a determinant's spin partners are listed."""


@dataclass(frozen=True)
class Breadth:
    """Limits on how many trial states a search builds from bit strings of low energy.

    Strings are added in families. A family is one string with all its symmetry images.

    Attributes:
        sectors: How many of the sectors of lowest estimated energy are included for certain.
        fewest, most: The least and the greatest number of families to take in a sector.
        strings: A sector gets no more families once it has this many strings.
        states: The rough limit on the number of trial states in all sectors together.
    """

    sectors: int
    fewest: int
    most: int
    strings: int
    states: int


@dataclass(frozen=True, eq=False)
class TrialStrings:
    """The bit strings of one sector, and the symmetry-adapted trial states made from them.

    Attributes:
        rows: The bit strings, with the shape (strings, qubits).
        blocks: For each symmetry block, its orthonormal states as columns over those strings, and
            its labels.
    """

    sector: Sector
    rows: np.ndarray
    blocks: list[tuple[np.ndarray, list[Label]]]

    def images(self, move: Move) -> np.ndarray:
        """The index of the string to which a symmetry takes each string."""
        return _images(self.rows, move)


def trial_strings(
    search: Search, frame: Frame, breadth: Breadth
) -> tuple[list[TrialStrings], bool]:
    """Choose bit strings of low energy as trial states, in each sector that may hold a low level.

    Args:
        frame: The search's H and its symmetries, rotated to the basis that the strings are in.
        breadth: The limits on the numbers of sectors, strings and states.

    Returns:
        A list with an entry for each sector: its strings, and their combinations of definite
        symmetry. Then whether the list covers every sector that may hold a low level. If H is
        diagonal, the list may instead hold one string for each level.
    """
    if not search.periods and (known := label_classical_levels(frame.symmetries, search.levels)):
        pairs = zip(known.levels, known.labels, strict=True)
        return [_one_string(frame, one.rows[0], own) for one, own in pairs], known.is_certain
    promising, is_complete = promising_sectors(frame.symmetries, breadth.sectors)
    spin = search.electron_spin if frame.axis == "Z" else None
    found: list[TrialStrings] = []
    for low in promising:
        room = breadth.states - sum(states.shape[1] for one in found for states, _ in one.blocks)
        if room <= 0:
            break
        # The lowest sector may hold every wanted level, the next all but one, and so on.
        fewest = min(max(breadth.fewest, search.levels - len(found)), breadth.most)
        own = replace(breadth, fewest=fewest, strings=min(breadth.strings, room // 2))
        rows = _families(low, spin, own)
        found.append(TrialStrings(low.sector, rows, _blocks(low.sector, rows, spin, frame)))
    if not any(one.blocks for one in found):
        raise search.empty()
    return [one for one in found if one.blocks], is_complete and len(found) == len(promising)


def _one_string(frame: Frame, row: np.ndarray, labels: list[Label]) -> TrialStrings:
    """An eigenstate of a diagonal H, which stands for every state of its level."""
    sector = Sector(frame.symmetries, row)
    sector.moves = []  # They relate no pairs here, and would keep qubits from being tapered off.
    return TrialStrings(sector, row[None], [(np.ones((1, 1)), list(map(frame.label, labels)))])


def _families(low: LowStrings, spin: Spin | None, breadth: Breadth) -> np.ndarray:
    families: list[np.ndarray] = []
    scores, seen = [], set[bytes]()
    for row, score in zip(low.rows, low.scores, strict=True):
        if row.tobytes() in seen:
            continue
        scores.append(score)
        if len(families) == breadth.most or (len(seen) >= breadth.strings and families[1:]):
            break
        # Where H falls apart, a partner may lie in another sector, which has its own blocks.
        partners = _spin_partners(row, spin)
        images = low.sector.images(partners[low.sector.holds(partners)])
        families.append(np.array([image for image in images if image.tobytes() not in seen]))
        seen.update(image.tobytes() for image in images)
    # Cut at the widest gap between the families' scores, to keep close levels together.
    gaps = np.diff(scores, append=np.inf)[: len(families)]
    first = min(breadth.fewest, len(families))
    return np.vstack(families[: first + int(np.argmax(gaps[first - 1 :]))])


def _spin_partners(row: np.ndarray, spin: Spin | None) -> np.ndarray:
    """The determinants that differ from one only in which unpaired electrons have spin up."""
    unpaired = [(up, down) for up, down in spin.orbitals if row[up] != row[down]] if spin else []
    if not 0 < len(unpaired) <= MOST_UNPAIRED:
        return row[None]
    ups, downs = np.array(unpaired).T
    chosen = [np.isin(ups, some) for some in combinations(ups, int(row[ups].sum()))]
    partners = np.tile(row, (len(chosen), 1))
    partners[:, ups], partners[:, downs] = chosen, np.logical_not(chosen)
    return partners


def _images(rows: np.ndarray, move: Move) -> np.ndarray:
    places = {row.tobytes(): index for index, row in enumerate(rows)}
    return np.array([places[image.tobytes()] for image in move(rows)])


def _blocks(
    sector: Sector, rows: np.ndarray, spin: Spin | None, frame: Frame
) -> list[tuple[np.ndarray, list[Label]]]:
    found, spin = [], spin if sector.copies_keep_spin else None
    for states, labels in sector.block_states([_images(rows, m) for m in sector.moves], len(rows)):
        parts = _by_spin(states, rows, spin) if spin else [(states.toarray(), {})]
        found += [(part, [frame.label(label) | own for label in labels]) for part, own in parts]
    return found


def _by_spin(
    states: sparse.csc_array, rows: np.ndarray, spin: Spin
) -> list[tuple[np.ndarray, Label]]:
    """The combinations of the states that have each total spin, if they span such.

    Blocks of states with mixed spins would see the same level, and each would count it.
    """
    inner = (states.conj().T @ spin.squared_among(rows) @ states).toarray()
    values, vectors = np.zeros(len(inner)), np.zeros_like(inner)
    count, families = connected_components(np.abs(inner) > 1e-9, directed=False)
    for own in (np.flatnonzero(families == family) for family in range(count)):
        values[own], vectors[np.ix_(own, own)] = np.linalg.eigh(inner[np.ix_(own, own)])
    combined, spins = states @ vectors, np.array(list(map(spin_of, values)))
    if not spin.are_sharp(rows, combined).all():
        return [(states.toarray(), {})]
    return [(combined[:, spins == one], {"spin": plain(one)}) for one in np.unique(spins)]
