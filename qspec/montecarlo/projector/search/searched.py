"""What is known of the sectors of a plan without measuring them, for the checks of the fit."""

import math
from collections.abc import Iterator

import numpy as np

from qspec.core.matrix_signal import SearchedSector
from qspec.core.search_plan import SearchPlan
from qspec.problem.labelling import Symmetries
from qspec.problem.sectors import Sector
from qspec.problem.symmetries import ConservedQuantities
from qspec.trial.frames import rename_label

LARGEST_SIZE = 2**30
"""The largest size of a sector that is stored. No search finds so many states."""


def describe_sectors(
    plan: SearchPlan, symmetries: Symmetries, names: dict[str, str] | None, is_dispersion: bool
) -> Iterator[SearchedSector]:
    """Yield facts about each sector in a search's plan, by which the fit checks for missed levels.

    They are its blocks, the fully symmetric ones among those (where its lowest state must lie), and
    a bound on its number of states. Nothing is yielded if H is diagonal.

    Args:
        symmetries: H in the walkers' frame, with its symmetries.
        names: Maps each label's name in that frame to its name for the user's H. None for frame Z.
        is_dispersion: Whether the search wants the lowest levels at every momentum.
    """
    if not any(symmetries.hamiltonian.x):
        return
    first = 0
    for trial in plan.sectors:
        sector = Sector(symmetries, trial.starts[0])
        character, labels = next(sector.blocks(), ((1,), []))
        wanted = [rename_label(label, names) for label in labels]
        blocks = dict(enumerate(trial.blocks, first))
        symmetric = tuple(index for index, block in blocks.items() if block.labels == wanted)
        # A dispersion wants the symmetric block only if it may be the lowest of its momentum.
        is_known = not any(character) and (symmetric or not (is_dispersion or plan.is_from_dmrg))
        size = len(sector.copies) * most_configurations(symmetries.conserved, sector.member)
        yield SearchedSector(
            tuple(blocks), symmetric if is_known else None, size if size <= LARGEST_SIZE else None
        )
        first += len(blocks)


def most_configurations(conserved: ConservedQuantities, member: np.ndarray) -> int:
    """An upper bound on the number of configurations in the sector of the bit string `member`.

    It is exact if H conserves only parities, or only one count of ones.
    """
    n = member.size
    bounds = [2 ** (n - len(conserved.parities))]
    for row in conserved.charges:
        if np.abs(row).max() == 1:
            counted, ones = np.count_nonzero(row), int(row @ member + np.sum(row < 0))
            bounds.append(math.comb(counted, ones) * 2 ** int(n - counted))
    return min(bounds)
