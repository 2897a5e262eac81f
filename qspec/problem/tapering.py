"""Dropping the qubits whose values follow from conserved products of Z's.

See Bravyi, Gambetta, Mezzacapo and Temme, arXiv:1701.08213. Within a sector, such a product fixes
one of its qubits. No term needs to flip that qubit, and its Z is ± the product of the others.
"""

import numpy as np

from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian

Cuts = dict[int, int]
"""The qubits to taper off, each with a conserved product of Z's that holds it and no other such."""


def cheapest_cuts(hamiltonian: Hamiltonian, member: int) -> Cuts:
    """Choose qubits to remove from the circuits of one sector (tapering).

    Each conserved product of Z's fixes one of its qubits in terms of the others. That qubit is
    removed, unless a Trotter step would then need more two-qubit gates.

    Args:
        member: Any configuration of the sector, as an integer.

    Returns:
        A map from each removed qubit to the bit mask of the product of Z's that fixes its value.
    """
    products = bits.null_space(hamiltonian.flips, hamiltonian.num_qubits)
    cuts: Cuts = {}
    gates = two_qubit_gates(hamiltonian)
    for product in products[: hamiltonian.num_qubits - 1]:
        for qubit, other in cuts.items():
            product ^= other if product >> qubit & 1 else 0
        trials = [
            {q: p ^ product if p >> qubit & 1 else p for q, p in cuts.items()} | {qubit: product}
            for qubit in _ends(product)
        ]
        costs = [two_qubit_gates(taper_hamiltonian(hamiltonian, trial, member)) for trial in trials]
        if min(costs) <= gates:
            gates, cuts = min(costs), trials[int(np.argmin(costs))]
    return cuts


def kept_qubits(cuts: Cuts, num_qubits: int) -> list[int]:
    """The qubits that remain after tapering, ascending. The keys of `cuts` are those dropped."""
    return [qubit for qubit in range(num_qubits) if qubit not in cuts]


def taper_hamiltonian(hamiltonian: Hamiltonian, cuts: Cuts, member: int) -> Hamiltonian:
    """H within one sector, on the qubits that remain after tapering.

    Args:
        cuts: For each qubit to drop, the bit mask of the conserved product of Z's that fixes it.
        member: Any configuration of the sector, as an integer.
    """
    if not cuts:
        return hamiltonian
    kept = kept_qubits(cuts, hamiltonian.num_qubits)
    sums: dict[tuple[int, int], float] = {}
    for x, z, coeff in zip(hamiltonian.x, hamiltonian.z, hamiltonian.coeffs, strict=True):
        x, z, sign = tapered_string(x, z, cuts, member, kept)
        sums[x, z] = sums.get((x, z), 0) + sign * coeff
    constant = hamiltonian.constant + float(sums.pop((0, 0), 0))
    keys = [key for key, total in sums.items() if abs(total) > ROUNDING * hamiltonian.norm]
    xs, zs = (tuple(key[side] for key in keys) for side in (0, 1))
    return Hamiltonian(len(kept), xs, zs, np.array([sums[key] for key in keys]), constant)


def tapered_string(
    x: int, z: int, cuts: Cuts, member: int, kept: list[int]
) -> tuple[int, int, int]:
    """Restrict a Pauli string to the qubits that remain after tapering.

    Args:
        x, z: The bit masks of the string, which must commute with the conserved products of Z's.
        cuts: For each qubit to drop, the bit mask of the conserved product that fixes it.
        member: Any configuration of the sector, as an integer.
        kept: The remaining qubits, in ascending order.

    Returns:
        The masks x and z on the remaining qubits, and the sign ±1 that the string gains.
    """
    quarters = (x & z).bit_count()
    for qubit, product in cuts.items():
        if z >> qubit & 1:
            z, quarters = z ^ product, quarters + 2 * (product & member).bit_count()
    x, z = bits.restrict(x, kept), bits.restrict(z, kept)
    return x, z, 1 - (quarters - (x & z).bit_count()) % 4


def _ends(product: int) -> list[int]:
    """A product's last and first qubit. In a chain or a molecule, the fewest terms reach them."""
    members = bits.members(product)
    return sorted({members[0], members[-1]}, reverse=True)


def two_qubit_gates(hamiltonian: Hamiltonian) -> int:
    """Count the two-qubit gates of a first-order Trotter step: 2 (w - 1) per term on w qubits."""
    weights = ((x | z).bit_count() for x, z in zip(hamiltonian.x, hamiltonian.z, strict=True))
    return sum(2 * weight - 2 for weight in weights)
