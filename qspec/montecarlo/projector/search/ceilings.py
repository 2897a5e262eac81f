"""The rough energy above which a trial state cannot belong to a wanted level."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qspec.core.search_plan import TrialBlock, TrialSector
from qspec.core.wanted import MomentumSector, momentum_sectors
from qspec.problem.search import Search

SAME_SHARE, SAME_SCALE, SAME_NOISE = 0.15, 0.02, 6.0
"""Rough levels may be one level if they are within SAME_SHARE of their gap, plus SAME_SCALE of the
energy scale, plus SAME_NOISE errors of the mean local energy of independent walkers."""
MARGIN = 0.35
"""A rough level may be too high by this share of its gap, and still belong to a wanted level."""
FEWEST_SPARE, MOST_SPARE = 2, 5
"""The range of the number of spare trial states above the wanted ones, which take the next levels
out of their bias. The spare states end at the widest gap within this range."""


@dataclass(frozen=True)
class Ceilings:
    """Energy cutoffs for a search's trial states: a state above its cutoff holds no wanted level.

    Attributes:
        tops: Maps each momentum to its cutoff. It is empty if no cutoffs have been chosen yet.
        is_dispersion: Whether the search wants the lowest levels at every momentum. If not, one
            cutoff, under the key (), serves all momenta.
    """

    tops: dict[MomentumSector, float] = field(default_factory=dict)
    is_dispersion: bool = False

    @property
    def highest(self) -> float:
        """The highest ceiling. A sector whose levels all lie above it is of no use."""
        return max(self.tops.values(), default=np.inf)

    def of(self, block: TrialBlock) -> float:
        """The rough energy above which no state of this block is wanted."""
        return max(self.tops[one] for one in momentum_sectors(block.labels, self.is_dispersion))

    def cut(self, sector: TrialSector) -> TrialSector:
        """The sector with just the blocks that reach below their ceiling.

        Each keeps its trial states below the ceiling, and a few spare ones above.
        """
        low = (block for block in sector.blocks if block.energies[0] <= self.of(block))
        return replace(sector, blocks=tuple(_cut_block(block, self.of(block)) for block in low))


def find_ceilings(
    sectors: Sequence[TrialSector], search: Search, samples: int, last_level: float, reach: float
) -> Ceilings:
    """Choose the energy cutoff above which a search can discard its trial states.

    The highest wanted level is estimated from the variational energies in `sectors`, and a margin
    is added. A search for the lowest levels at every momentum gets a cutoff for each momentum.

    Args:
        samples: The number of samples behind the variational energies, which sets their noise.
        last_level: A known upper bound on that level, or ∞. It replaces the estimate if lower.
        reach: The largest gap at which a level may be reported. No cutoff lies higher.
    """
    ground, is_dispersion = min(sector.lowest for sector in sectors), bool(search.periods)
    energies: dict[MomentumSector, list[float]] = {}
    for block in (block for sector in sectors for block in sector.blocks):
        for momentum in momentum_sectors(block.labels, is_dispersion):
            energies.setdefault(momentum, [ground]).extend(block.energies)
    spread = max((sector.spread for sector in sectors if sector.is_steady), default=0.0)
    scale = search.hamiltonian.norm / search.hamiltonian.num_qubits
    blur = SAME_SCALE * scale + SAME_NOISE * spread / samples**0.5
    tops = {
        momentum: min(_above(np.sort(own), search.levels, blur, last_level), ground + reach)
        for momentum, own in energies.items()
    }
    return Ceilings(tops, is_dispersion)


def _above(energies: np.ndarray, levels: int, blur: float, last_level: float) -> float:
    """An energy safely above the last wanted level among these ascending rough energies."""
    level = energies[0]
    for _ in range(levels - 1):
        above = energies[energies > level + blur + SAME_SHARE * (level - energies[0])]
        if not above.size:
            return np.inf
        level = above[0]
    level = min(level, last_level)
    return float(level + blur + MARGIN * (level - energies[0]))


def _cut_block(block: TrialBlock, ceiling: float) -> TrialBlock:
    """The trial states below the ceiling, and some spare ones. The energies keep one more."""
    wanted, size = int(np.sum(block.energies <= ceiling)), len(block.coefficients)
    gaps = np.diff(block.energies, append=np.inf)[:size]
    first = min(wanted + FEWEST_SPARE, size) - 1
    count = first + 1 + int(np.argmax(gaps[first : wanted + MOST_SPARE]))
    return replace(
        block, coefficients=block.coefficients[:count], energies=block.energies[: count + 1]
    )
