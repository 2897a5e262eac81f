"""The products of Z's that change most slowly under the flips of H, and so excite low states.

A product S of spins, applied to the ground state, makes a state whose gap is

    2 Σ rate_k / Var(S),

where the sum is over the flips k that negate S (Feynman, Phys. Rev. 94, 262, 1954). In most magnets
no long product does better than one spin. But the string that ends on a domain wall or a fermion,
and the loop around a torus, are long and slow, and no product of a few spins can stand in for them.
"""

import numpy as np
from scipy import sparse

from qspec.problem import bits
from qspec.problem.sectors import Sector

SAMPLES = 1024
ROUNDS = 3
"""The rounds of the search, each of which multiplies the slowest strings by every generator."""
SLOW = 1.25
"""A string is slow if its gap is within this factor of a typical spin's."""


def find_slow_products(
    sector: Sector, flipped: sparse.csr_array, rates: np.ndarray, spins: np.ndarray, most: int
) -> list[tuple[int, ...]]:
    """Find products of two or more Z's that, applied to the ground state, give low excitations.

    Each product's gap is estimated by Feynman's single-mode formula, from Monte Carlo samples.

    Args:
        sector: The sector of the ground state.
        flipped: A row of bits for each set of qubits that a term of H flips.
        rates: The mean rate at which the Monte Carlo's walkers make each of those flips.
        spins: Configurations as rows of ±1, drawn from |ψ|² for a guess ψ at the ground state.
        most: The most products to return.

    Returns:
        The qubits of each product, the lowest gap first. A product is followed in the list by its
        translated or rotated copies.
    """
    if not most:
        return []
    n, spins = sector.member.size, spins[:SAMPLES]
    order = np.argsort(-rates, kind="stable")
    flips = bits.masks_of(flipped.toarray().astype(np.uint8)[order[rates[order] > 0]])
    singles = [1 << qubit for qubit in range(n)]
    terms = sector.symmetries.hamiltonian.z
    generators = list(dict.fromkeys([*singles, *bits.dual_basis(flips), *filter(None, terms)]))
    gaps = _Gaps(flipped, rates, spins < 0, generators)
    own = gaps.of_products([0])[0]
    limit = SLOW * np.median(own[:n])
    found = {mask: gap for mask, gap in zip(generators, own, strict=True) if gap < limit}
    for _ in range(ROUNDS):
        parents = sorted(found, key=found.__getitem__)[:most]
        table = gaps.of_products(parents)
        best = np.argsort(table, axis=None, kind="stable")[: 4 * most]
        for row, column in zip(*np.unravel_index(best, table.shape), strict=True):
            if table[row, column] < limit:
                found.setdefault(parents[row] ^ generators[column], table[row, column])
    return _with_images(sorted(found, key=found.__getitem__), sector, most)


class _Gaps:
    """Feynman's single-mode gap for each product of a string of spins with a generator."""

    def __init__(
        self, flipped: sparse.csr_array, rates: np.ndarray, rows: np.ndarray, generators: list[int]
    ) -> None:
        self._flipped, self._rates, self._rows = flipped, rates, rows.astype(np.float32)
        self._values, self._changes = self._signs(generators)

    def of_products(self, strings: list[int]) -> np.ndarray:
        values, changes = self._signs(strings)
        variances = 1 - (values @ self._values.T / len(self._rows)) ** 2
        slopes = self._rates.sum() - (changes * self._rates) @ self._changes.T
        return np.divide(slopes, variances, np.full(slopes.shape, np.inf), where=variances > 0)

    def _signs(self, strings: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The value of each string in each configuration, and its factor under each flip."""
        rows = bits.rows_of(strings, self._rows.shape[1]).astype(np.float32)
        return 1 - 2 * (rows @ self._rows.T % 2), 1 - 2 * (rows @ self._flipped.T % 2)


def _with_images(strings: list[int], sector: Sector, most: int) -> list[tuple[int, ...]]:
    """The first strings, each in its shortest form and with its images, while there is room."""
    n, kept = sector.member.size, dict[int, None]()
    conserved = bits.masks_of(sector.symmetries.conserved.parities.astype(np.uint8))
    for string in strings:
        for other in conserved:
            string = min(string, string ^ other, key=lambda mask: (mask.bit_count(), mask))
        if string.bit_count() < 2 or string in kept:
            continue
        rows = bits.rows_of([string], n)
        for move in sector.moves:
            powers = [rows]
            for _ in range(move.period - 1):
                powers.append(powers[-1][:, move.permutation])
            rows = bits.distinct(np.vstack(powers))
        if len(kept) + len(rows) > most:
            break
        kept |= dict.fromkeys(bits.masks_of(rows))
    return [tuple(bits.members(string)) for string in kept]
