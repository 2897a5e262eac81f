"""Splitting DMRG's matrices into blocks, by the conserved quantities of their rows and columns.

H takes a basis state of one charge to only a few others, so most blocks are zero and are skipped.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

Charge = tuple[int, ...]
"""The values of some conserved quantities."""
Groups = dict[Charge, np.ndarray]
"""For each charge, the ascending indices of the basis states that have it."""

BLOCKS_OF_A_SUM = 5
"""About how many values of a conserved sum matter on one bond. A parity has two."""
SECONDS_PER_BLOCK, PRODUCTS_PER_SECOND = 3e-5, 1.5e10
"""The forecast time of a product of two blocks: a fixed part, and the rate of multiplications."""


@dataclass(frozen=True, eq=False)
class Blocking:
    """The conserved quantities by which matrices are split into blocks.

    Small blocks cost more to handle than they save, so these may be only some of the quantities
    that H conserves, or none. The states keep to their sector all the same.

    Attributes:
        quantities: The indices of the chosen quantities.
        moduli: The modulus of each of those.
    """

    quantities: np.ndarray
    moduli: Charge

    @classmethod
    def fastest(cls, moduli: np.ndarray, bond: int, operators: int) -> "Blocking":
        """The blocking with the least forecast time for a step of DMRG.

        Args:
            moduli: The modulus of every conserved quantity: 2 for a parity, and more for a sum.
            bond: The bond dimension of the states.
            operators: The bond dimension of H as an operator, times the number of states.
        """
        sums_first = np.argsort(moduli == 2, kind="stable")
        blocks = np.cumprod([1.0, *np.where(moduli[sums_first] == 2, 2, BLOCKS_OF_A_SUM)[:16]])
        multiplying = 2 * operators * (2 * bond) ** 3 / PRODUCTS_PER_SECOND
        seconds = multiplying / blocks**1.7 + SECONDS_PER_BLOCK * blocks**1.7
        chosen = sums_first[: int(seconds.argmin())]
        return cls(chosen, tuple(moduli[chosen].tolist()))

    @property
    def zero(self) -> Charge:
        """The charge of no sites."""
        return (0,) * len(self.moduli)

    def charge_of(self, values: np.ndarray) -> Charge:
        """The charge that goes with the values of all conserved quantities."""
        return tuple((values[self.quantities] % np.array(self.moduli, int)).tolist())

    def groups(self, values: np.ndarray) -> Groups:
        """Sort basis states by charge. `values` has a row of all conserved quantities for each."""
        return group_by_charge(values[:, self.quantities])

    def add(self, first: Charge, second: Charge, factor: int = 1) -> Charge:
        """The charge first + factor × second."""
        return _add(first, second, factor, self.moduli)


def group_by_charge(charges: np.ndarray) -> Groups:
    """The indices of the equal rows of `charges`, for each distinct row."""
    if not charges.shape[1]:
        return {(): np.arange(len(charges))}
    found: dict[Charge, list[int]] = {}
    for index, charge in enumerate(map(tuple, charges.tolist())):
        found.setdefault(charge, []).append(index)
    return {charge: np.array(indices) for charge, indices in found.items()}


@cache
def _add(first: Charge, second: Charge, factor: int, moduli: Charge) -> Charge:
    return tuple((a + factor * b) % m for a, b, m in zip(first, second, moduli, strict=True))
