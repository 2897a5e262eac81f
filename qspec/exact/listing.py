"""The sectors of H, and the configurations of any one of them, without a list of all the others.

The qubits are added one by one. Configurations of the first few that have the same conserved
quantities so far form one node. The last nodes are the sectors, and each path to one is a member.
"""

from collections.abc import Iterator

import numpy as np

from qspec.core import checks
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.matrices import elements_of
from qspec.problem.symmetries import ConservedQuantities

MOST_QUBITS = 62
"""The most qubits for exact levels, because a configuration is held in one signed integer."""
BYTES_PER_NODE, AT_ONCE = 40, 2**18
REMEDY = "Choose a sector, or use Monte Carlo, which reaches larger systems."


class SectorListing:
    """Finds all sectors of H on n qubits, and lists the configurations of any sector on demand.

    It does so without going through all 2^n configurations.

    Attributes:
        sizes: The number of configurations in each sector. The methods name a sector by its index
            in this array.
    """

    def __init__(self, conserved: ConservedQuantities, n: int) -> None:
        steps, values = (
            np.vstack([conserved.parities, conserved.charges]).T,
            np.zeros((1, len(conserved)), int),
        )
        self._later: list[np.ndarray] = []
        self._earlier: list[np.ndarray] = []
        self.sizes = np.ones(1)
        for step in steps:
            need = BYTES_PER_NODE * len(values) * (4 + len(conserved))
            checks.require_memory(need, f"The list of the sectors of {n} qubits", REMEDY)
            both = np.vstack([values, values + step])
            both[:, : len(conserved.parities)] %= 2
            values, later = _distinct(both)
            earlier = np.full((len(values), 2), -1, np.int32)
            earlier[later.reshape(2, -1), [[0], [1]]] = np.arange(later.size // 2)
            self._later.append(later.reshape(2, -1))
            self._earlier.append(earlier)
            self.sizes = np.bincount(later, np.tile(self.sizes, 2)).astype(float)

    def members(self) -> np.ndarray:
        """The lowest configuration of each sector, as an integer."""
        nodes, members = np.arange(self.sizes.size), np.zeros(self.sizes.size, int)
        for earlier in reversed(self._earlier):
            bit = (earlier[nodes, 0] < 0).astype(int)
            nodes, members = earlier[nodes, bit], 2 * members + bit
        return members

    def configurations(self, sectors: np.ndarray) -> np.ndarray:
        """The configurations, as integers, of the sectors with these indices.

        They come sector by sector, and ascend within each.
        """
        nodes, found = sectors, np.zeros(sectors.size, int)
        for earlier in reversed(self._earlier):
            choices = earlier[nodes].ravel()
            taken = np.flatnonzero(choices >= 0)
            nodes, found = choices[taken], found[taken >> 1]
            found <<= 1
            found |= taken & 1
        return found

    def numbers(self) -> np.ndarray:
        """The index of the sector of each of the 2^n configurations."""
        numbers = np.zeros(1, int)
        for later in self._later:
            numbers = later[:, numbers].ravel()
        return numbers

    def floors(self, hamiltonian: Hamiltonian, sectors: np.ndarray) -> np.ndarray:
        """Gershgorin's lower bound on H, less its constant, in each sector with these indices."""
        found = []
        for own in self._batches(sectors):
            indices, sizes = self.configurations(own), self.sizes[own].astype(int)
            lows = np.zeros(indices.size)
            for part in (slice(first, first + AT_ONCE) for first in range(0, lows.size, AT_ONCE)):
                for mask in hamiltonian.flips:
                    elements = elements_of(hamiltonian, mask, indices[part])
                    lows[part] += -np.abs(elements) if mask else elements.real
            found.append(np.minimum.reduceat(lows, np.cumsum(sizes) - sizes))
        return np.concatenate(found)

    def _batches(self, sectors: np.ndarray) -> Iterator[np.ndarray]:
        batches = np.cumsum(self.sizes[sectors]) // AT_ONCE
        yield from np.split(sectors, np.flatnonzero(np.diff(batches)) + 1)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in sorted order, and the index among them of each given row."""
    numbers = np.zeros(len(rows), int)
    for column in rows.T:
        numbers = np.unique_inverse(numbers * (np.ptp(column) + 1) + column)[1]
    return rows[np.unique(numbers, return_index=True)[1]], numbers
