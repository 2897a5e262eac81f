"""The plane waves of a periodic lattice."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from qspec.problem.labelling import Symmetries
from qspec.problem.search import Search

EVERYWHERE = {"electrons", "magnetisation", "ms2", "parity", "spin"}
"""Labels that no permutation of the qubits changes."""


@dataclass(frozen=True, eq=False)
class Waves:
    """exp(-iq·r_j) for each momentum and site.

    Attributes:
        periods: Those of the translations.
        cells: For each site, the steps along each axis that lead to it from the first cell. All
            sites of one cell have one phase.
        permutations: Generators of the symmetries that keep every level as it is.
    """

    periods: tuple[int, ...]
    cells: np.ndarray
    permutations: list[np.ndarray]

    @property
    def momenta(self) -> list[list[int]]:
        """The whole numbers m, for the wave numbers 2π m / period."""
        return list(map(list, product(*map(range, self.periods))))

    @property
    def first_cell(self) -> np.ndarray:
        """Its sites."""
        return np.flatnonzero(~self.cells.any(axis=1))

    @property
    def phases(self) -> np.ndarray:
        """With the axes (momentum, site)."""
        turns = np.divide(self.momenta, self.periods) @ self.cells.T
        return np.exp(-2j * np.pi * turns).round(14)


def waves_of(search: Search) -> Waves | None:
    """None unless translations keep H, and the sector that the user chose."""
    symmetries = Symmetries(search.hamiltonian)
    if not symmetries.has_momentum or search.sector.keys() - EVERYWHERE - {"momentum"}:
        return None
    axes, n = symmetries.translations, search.hamiltonian.num_qubits
    cells = np.full((n, len(axes)), -1)
    while (unplaced := np.flatnonzero(cells[:, 0] < 0)).size:
        sites = unplaced[:1]
        for axis in axes:
            rows = [sites]
            for _ in range(axis.period - 1):
                rows.append(axis.permutation[rows[-1]])
            sites = np.stack(rows, axis=-1)
        cells[sites.ravel()] = list(np.ndindex(sites.shape[1:]))
    permutations = [] if "momentum" in search.sector else list(symmetries.permutations)
    return Waves(tuple(axis.period for axis in axes), cells, permutations)
