"""The quantum numbers that a matrix product state does not build in: spin, momentum and parity.

Those that the user chose are enforced by a penalty. The others are measured in each level.
"""

from dataclasses import dataclass

import numpy as np

from qspec.core import checks
from qspec.core.labels import Label
from qspec.dmrg.stages import Stage
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.sectors import Sector
from qspec.trial.chains import SectorMps
from qspec.trial.low_states import flip_penalty
from qspec.trial.product_operators import Operator, product_operator
from qspec.trial.sorting import sort_states, spin_matrix, wanted_labels
from qspec.trial.space import TrialSpace
from qspec.trial.sweeps import compress

SPIN_PENALTY = 0.23
"""The factor on S² that lifts higher spins than the chosen one, in units of the fastest frequency
of H over its qubits. A larger one would slow the sweeps."""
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


def operator_for(space: TrialSpace, sector: Sector) -> Operator:
    """H as a matrix product operator, with a penalty on quantum numbers that are not wanted."""
    search, hamiltonian = space.search, space.frame.symmetries.hamiltonian
    if search.spin is None and not sector.required_flips:
        return space.operator
    penalised = hamiltonian.plus(flip_penalty(hamiltonian, sector))
    if search.spin is not None and search.total_spin:
        wanted = search.spin * (search.spin + 1)
        excess = search.total_spin.squared_terms.with_constant_as_term(-wanted)
        penalised = penalised.plus(excess, _lift(hamiltonian))
    return product_operator(penalised, space.layout)


def are_wanted(space: TrialSpace, sector: Sector, stage: Stage) -> np.ndarray:
    """Whether each state of a stage has escaped the penalty of `operator_for`."""
    if space.search.spin is None and not sector.required_flips:
        return np.ones(stage.energies.size, bool)
    chain = stage.states()
    penalties = chain.matrix(operator_for(space, sector)) - chain.matrix(space.operator)
    # The next spin has S² larger by 2 S + 2.
    half_step = _lift(space.search.hamiltonian) * ((space.search.spin or 0) + 1)
    return penalties.diagonal().real < half_step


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


def _lift(hamiltonian: Hamiltonian) -> float:
    return SPIN_PENALTY * (hamiltonian.frequency or hamiltonian.norm) / hamiltonian.num_qubits
