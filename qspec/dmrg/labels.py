"""The quantum numbers that a matrix product state does not build in: spin, momentum and parity.

They are measured in the states that DMRG has found.
"""

from dataclasses import dataclass

import numpy as np

from qspec.core import checks
from qspec.core.labels import Label
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.trial.chains import SectorMps
from qspec.trial.sorting import sort_states, spin_matrix, wanted_labels
from qspec.trial.space import TrialSpace
from qspec.trial.sweeps import compress

SAMPLED_BOND = 32
"""The bond dimension to which each state is cut, to sample how translations and flips act on it."""


@dataclass(frozen=True, eq=False)
class LevelState:
    """One DMRG state of a level.

    Attributes:
        chain: The state, alone.
        labels: Its quantum numbers, and those of each state that symmetry makes degenerate with it.
        spin: Its total spin, if H conserves that and the state is accurate enough to have one.
    """

    sector: Sector
    chain: SectorMps
    labels: list[Label]
    spin: float | None


def is_by_spin(search: Search) -> bool:
    """Whether each sector keeps to the total spin that equals its magnetisation.

    A singlet and a triplet may lie so close that DMRG finds only one, if both are in one sector.
    For the ground level alone that hardly matters, and the least magnetisation serves for all.
    """
    return search.spin is not None or (search.has_spin and search.levels > 1)


def is_selective(search: Search, sector: Sector) -> bool:
    """Whether DMRG may find states in a sector that are not wanted there."""
    return is_by_spin(search) or bool(sector.required_flips)


def wanted_projector(
    space: TrialSpace, sector: Sector, chain: SectorMps, energies: np.ndarray
) -> np.ndarray:
    """The projector on the wanted combinations of a sector's states.

    Args:
        energies: Those of the states, with the penalty on any parity that is not wanted.
    """
    projector, hamiltonian = np.eye(len(chain)), space.search.hamiltonian
    if is_by_spin(space.search) and (spin := spin_matrix(space, sector, chain)):
        values, turns = np.linalg.eigh(spin[0])
        # The next spin has S² larger by 2 S + 2.
        own = turns[:, values < (spin[1] + 1) ** 2]
        projector = own @ own.conj().T
    if sector.required_flips:
        penalties = energies - chain.matrix(space.operator).diagonal().real
        is_kept = penalties < (hamiltonian.frequency or hamiltonian.norm)
        projector = projector * np.outer(is_kept, is_kept)
    return projector


def level_states(space: TrialSpace, sector: Sector, chain: SectorMps) -> list[LevelState]:
    """Recombine the states that one level has in a sector, so that each has a total spin.

    Their labels leave out the momentum and parities, which `sharper_labels` adds.
    """
    plain, count = sector.plain_labels(), len(chain)
    spin, rng = spin_matrix(space, sector, chain), checks.stream(0)
    kinds, unsorted = sort_states(chain.family(space.layout), np.zeros(count), [], spin, rng)
    parts = [(kind.spin, column) for kind in kinds for column in kind.columns.T]
    if unsorted < np.inf:
        parts = [(space.search.spin, column) for column in np.eye(count)]
    return [
        LevelState(sector, chain.combine(column[:, None]), wanted_labels(space, plain, own), own)
        for own, column in parts
    ]


def sharper_labels(space: TrialSpace, sector: Sector, chain: SectorMps) -> list[Label]:
    """The labels of the states that one level has in a sector, with their momenta and parities.

    The list is short of any state that is too inaccurate to have those.
    """
    if not sector.moves:
        return []
    family = compress(chain, SAMPLED_BOND * len(chain)).family(space.layout)
    spin, rng = spin_matrix(space, sector, chain), checks.stream(0)
    kinds = sort_states(family, np.zeros(len(chain)), sector.moves, spin, rng)[0]
    blocks = dict(sector.blocks())
    return [
        label
        for kind in kinds
        for label in wanted_labels(space, blocks.get(kind.character, []), kind.spin)
        * kind.energies.size
    ]
