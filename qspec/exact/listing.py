"""The sectors of H, and the configurations of any one of them, without a list of all the others.

The qubits are added one by one. Configurations of the first few that have the same conserved
quantities so far form one node. The last nodes are the sectors, and each path to one is a member.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qspec.core import checks
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.matrices import elements_of
from qspec.problem.symmetries import ConservedQuantities

INTEGER_QUBITS = 62
"""The most qubits whose configurations can be listed as integers."""
BYTES_PER_NODE, AT_ONCE = 40, 2**18
REMEDY = "Choose a sector with --sector, such as a magnetisation and a momentum."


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
            later = bits.row_numbers(both)
            values = both[np.unique(later, return_index=True)[1]]
            earlier = np.full((len(values), 2), -1, np.int32)
            earlier[later.reshape(2, -1), [[0], [1]]] = np.arange(later.size // 2)
            self._later.append(later.reshape(2, -1))
            self._earlier.append(earlier)
            self.sizes = np.bincount(later, np.tile(self.sizes, 2)).astype(float)

    def members(self) -> np.ndarray:
        """The lowest configuration of each sector, as a row of bits."""
        nodes, columns = np.arange(self.sizes.size), []
        for earlier in reversed(self._earlier):
            columns.append((earlier[nodes, 0] < 0).astype(np.uint8))
            nodes = earlier[nodes, columns[-1]]
        return np.stack(columns[::-1], axis=1)

    def graph(self, sector: int) -> tuple[np.ndarray, int]:
        """The nodes of all qubits as one array, and the node of the sector with this index.

        The array has the axes (node, bit), and gives the node of the qubit before, or -1.
        """
        return self._nodes, len(self._nodes) - self.sizes.size + int(sector)

    @cached_property
    def _nodes(self) -> np.ndarray:
        starts = np.cumsum([0, 0, *map(len, self._earlier)])
        shifted = zip(self._earlier, starts, strict=False)
        return np.vstack([np.where(own < 0, -1, own + start) for own, start in shifted])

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
