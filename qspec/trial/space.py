"""The trial space: a DMRG state for each low state of H, in every sector that may hold one.

Every route draws on it. Circuits prepare its states, Monte Carlo is checked against them and may
start from them, and a run from one state takes the lowest. `low_states` finds it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qspec.core.labels import Label
from qspec.core.wanted import MomentumSector, momentum_sectors
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.problem.states.family import Layout
from qspec.trial.chains import SectorMps
from qspec.trial.dmrg import SHARE_OF_SPACING, DmrgSolution
from qspec.trial.frames import Frame
from qspec.trial.low_strings import MOST_SECTORS, STRING_WORK, LowStrings
from qspec.trial.product_operators import Operator

QUICK_BOND, FIRST_BOND, LARGEST_BOND = 8, 16, 64
"""DMRG's bond dimensions: for the quick run that ranks a sector, and the first and the largest for
its states. The last two are raised to twice the number of states, if that is more."""
SPARE, MOST_STATES = 2, 128
"""The states with which a sector starts beyond the number of wanted levels, and its most states."""
DISTINCT = 8.0
"""Energies count as two levels if they are so many errors apart. A fit may join closer ones."""
DOUBTS = 2.0
"""A state is kept if it lies within so many truncation errors of the wanted levels."""
SHARE_OF_NORM, CHEMICAL = 5e-4, 4e-4
"""The default error, as a share of Σ |coefficients| per qubit; and its most for a molecule, in
hartree, which is a quarter of chemical accuracy."""
SHARE_OF_SPREAD, CLOSEST = 0.005, 4
"""The default error falls to the first share of the range of the low energies, but by no more than
the second factor."""


@dataclass(frozen=True)
class DmrgLimits:
    """The settings that limit the accuracy and the cost of DMRG, when it makes a trial space.

    Attributes:
        precision: The energy error that the user asked for, if any.
        deadline: The time on the clock `time.monotonic` after which the sweeps are cut short.
        seconds: The most time that DMRG may take, as estimated from its work and not by a clock.
        bond: The bond dimension that the user chose, if any.
        state_bond: If `bond` is that of the tensors which several states share, the bond dimension
            to which each state is to be cut.
        first_bond: The bond dimension to start from, if the user chose none.
        most_states, most_sectors: The most states to find in one sector, and the most sectors.
        string_work: A limit on the search for the bit strings that DMRG starts from.
        may_be_rough: Whether inaccurate states may be left without a momentum, parity or spin. If
            false, the states are always sorted by those.
        share_of_spacing: The sweeps may end once the error of the energies is below this share of
            their mean spacing.
    """

    precision: float | None = None
    deadline: float = math.inf
    seconds: float = math.inf
    bond: int | None = None
    first_bond: int = FIRST_BOND
    most_states: int = MOST_STATES
    may_be_rough: bool = True
    share_of_spacing: float = SHARE_OF_SPACING
    state_bond: int | None = None
    most_sectors: int = MOST_SECTORS
    string_work: float = STRING_WORK


@dataclass(frozen=True, eq=False)
class Tower:
    """The DMRG states of one sector that share their quantum numbers, in ascending energy.

    If the states are too inaccurate to have a momentum, parity or spin, the sector is one tower.

    Attributes:
        chain: The states, as matrix product states with shared tensors.
        labels: The tower's quantum numbers, and those of each symmetry partner of the tower. The
            partners have the same energies, and are not stored.
        energies: The energies of the states, without the constant of H.
        doubt: About how far the energies may be too high.
        discarded: The weight that DMRG's truncation discarded.
    """

    sector: Sector
    chain: SectorMps
    labels: list[Label]
    energies: np.ndarray
    doubt: float
    discarded: float


@dataclass(frozen=True, eq=False)
class SolvedSector:
    """The states that DMRG found in one sector.

    Attributes:
        solution: All the states and their energies, as DMRG returned them.
        count: How many states DMRG was asked for.
        towers: The states with quantum numbers that the user wants, grouped by those numbers.
        ceiling: `towers` holds every wanted state of the sector below this energy.
    """

    solution: DmrgSolution
    count: int
    towers: list[Tower]
    ceiling: float


@dataclass(frozen=True, eq=False)
class TrialSpace:
    """DMRG's approximations to the low eigenstates of H, sector by sector.

    All energies here omit the constant of H.

    Attributes:
        frame: H in the basis that DMRG works in, with its symmetries.
        layout, operator: The order of the qubits on the chain, and H as a matrix product operator.
        candidates: The sectors that may hold a low level, with bit strings to start DMRG in each.
        is_complete: False if there were too many such sectors, so that some were left out.
        solved: The states that DMRG has found, by sector.
        rough_count: 0 if the states are sorted by momentum, parity and spin. If they are too
            inaccurate for that, it is the number of states to find in each sector.
        seconds: The time that DMRG has taken, as estimated from its work and not by a clock.
    """

    search: Search
    frame: Frame
    layout: Layout
    operator: Operator
    limits: DmrgLimits
    candidates: Mapping[Sector, LowStrings]
    is_complete: bool
    solved: Mapping[Sector, SolvedSector] = field(default_factory=dict)
    rough_count: int = 0
    seconds: float = 0.0

    @property
    def is_rough(self) -> bool:
        """Whether the states are too inaccurate to be sorted by their labels."""
        return self.rough_count > 0

    @property
    def towers(self) -> list[Tower]:
        """All the wanted states, grouped by sector and labels."""
        return [tower for sector in self.solved.values() for tower in sector.towers]

    @property
    def state_energies(self) -> np.ndarray:
        """The energies of all states, ascending, each repeated for its symmetry partners."""
        states = [np.repeat(tower.energies, len(tower.labels)) for tower in self.towers]
        return np.sort(np.concatenate([[], *states]))

    @property
    def ceiling(self) -> float:
        """The energy below which no state of a searched sector is missing from the towers."""
        return min((sector.ceiling for sector in self.solved.values()), default=math.inf)

    @property
    def precision(self) -> float:
        """The energy error to aim at: the user's, or else a default from H and its low energies."""
        if self.limits.precision:
            return self.limits.precision
        hamiltonian = self.search.hamiltonian
        usual = SHARE_OF_NORM * (hamiltonian.norm or 1) / hamiltonian.num_qubits
        usual = min(usual, CHEMICAL) if hamiltonian.filling else usual
        lowest = self.state_energies[: self.search.levels + 3]
        spread = np.ptp(lowest) if lowest.size else 0.0
        if spread < usual:  # They are one level, which takes no more to place than any other.
            return usual
        return float(np.clip(SHARE_OF_SPREAD * spread, usual / CLOSEST, usual))

    @property
    def has_every_level(self) -> bool:
        """Whether DMRG has found each wanted level, and no state below it is missing."""
        width = DISTINCT * self.precision
        lasts = [_last_level(energies, count, width) for energies, count in self._rankings.values()]
        return max(lasts) <= self.ceiling

    @property
    def top(self) -> float:
        """The highest energy at which a state may belong to a wanted level."""
        return max(self._tops.values())

    def top_of(self, tower: Tower) -> float:
        """The highest energy at which a state of this tower may belong to a wanted level."""
        own = momentum_sectors(tower.labels, bool(self.search.periods))
        return max(self._tops[momentum] for momentum in own)

    @cached_property
    def _rankings(self) -> dict[MomentumSector, tuple[np.ndarray, int]]:
        """The ascending energies that compete with each other, and how many levels are wanted.

        A dispersion wants one level at each momentum, and one more beside the ground level.
        """
        search, towers = self.search, self.towers
        if not search.periods or self.is_rough:
            return {(): (_energies_of(towers), search.levels)}
        ground = min((tower.energies[0] for tower in towers), default=-math.inf)
        rankings = {}
        for momentum in np.ndindex(search.periods):
            own = [one for one in towers if momentum in momentum_sectors(one.labels, True)]
            energies = _energies_of(own)
            has_ground = np.any(energies <= ground + DISTINCT * self.precision)
            rankings[momentum] = energies, 2 if has_ground else 1
        return rankings

    @cached_property
    def _tops(self) -> dict[MomentumSector, float]:
        return {key: self._top_among(*ranking) for key, ranking in self._rankings.items()}

    def _top_among(self, energies: np.ndarray, levels: int) -> float:
        """The highest of some ascending energies that may belong to their lowest `levels`."""
        if self.is_rough and energies.size:
            # The order of rough states says little, so the lower half of them all get a test.
            return float(energies[: max(self.rough_count // 2, levels)][-1])
        width = DISTINCT * self.precision
        doubt = max((tower.doubt for tower in self.towers), default=0.0)
        least = _last_level(energies, levels, width) + width
        safe = _last_level(energies, levels, width + doubt) + width + DOUBTS * doubt
        # Close states are too high by much the same, so the margin need not cover ever more.
        most = energies[2 * np.sum(energies <= least) + SPARE :].min(initial=math.inf)
        return float(max(least, min(safe, most)))


def _energies_of(towers: list[Tower]) -> np.ndarray:
    return np.sort(np.concatenate([[], *(tower.energies for tower in towers)]))


def _last_level(energies: np.ndarray, levels: int, width: float) -> float:
    """Where the last of so many levels begins, if each takes in the states within this width."""
    last = -np.inf
    for _ in range(levels):
        last = energies[energies > last + width].min(initial=np.inf)
    return float(last)
