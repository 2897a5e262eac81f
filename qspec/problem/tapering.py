"""Dropping the qubits whose values follow from conserved products of Z's.

See Bravyi, Gambetta, Mezzacapo and Temme, arXiv:1701.08213. Within a sector, such a product fixes
one of its qubits. No term needs to flip that qubit, and its Z is ± the product of the others.
"""

import numpy as np

from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian

Cuts = dict[int, int]
"""For each qubit to drop, a conserved product that holds it and no other such qubit."""


def cheapest_cuts(hamiltonian: Hamiltonian, member: int) -> Cuts:
    """The qubits whose loss adds no two-qubit gate, in the sector of the string `member`."""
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
        costs = [two_qubit_gates(tapered(hamiltonian, trial, member)) for trial in trials]
        if min(costs) <= gates:
            gates, cuts = min(costs), trials[int(np.argmin(costs))]
    return cuts


def kept_qubits(cuts: Cuts, num_qubits: int) -> list[int]:
    """Those that remain, in order."""
    return [qubit for qubit in range(num_qubits) if qubit not in cuts]


def tapered(hamiltonian: Hamiltonian, cuts: Cuts, member: int) -> Hamiltonian:
    """H on the remaining qubits, in the sector of the string `member`."""
    if not cuts:
        return hamiltonian
    kept = kept_qubits(cuts, hamiltonian.num_qubits)
    sums: dict[tuple[int, int], complex] = {}
    for x, z, amplitude in zip(hamiltonian.x, hamiltonian.z, hamiltonian.amplitudes, strict=True):
        for qubit, product in cuts.items():
            if z >> qubit & 1:
                z, amplitude = z ^ product, amplitude * (-1) ** (product & member).bit_count()
        key = bits.restrict(x, kept), bits.restrict(z, kept)
        sums[key] = sums.get(key, 0) + amplitude
    constant = hamiltonian.constant + complex(sums.pop((0, 0), 0)).real
    keys = [key for key, total in sums.items() if abs(total) > ROUNDING * hamiltonian.norm]
    coeffs = np.array([(sums[x, z] / 1j ** (x & z).bit_count()).real for x, z in keys])
    xs, zs = (tuple(key[side] for key in keys) for side in (0, 1))
    return Hamiltonian(len(kept), xs, zs, coeffs, constant)


def _ends(product: int) -> list[int]:
    """The qubits that are tried. In a chain or a molecule, the fewest terms reach the ends."""
    members = bits.members(product)
    return sorted({members[0], members[-1]}, reverse=True)


def two_qubit_gates(hamiltonian: Hamiltonian) -> int:
    """The two-qubit gates of one rotation for each term."""
    weights = ((x | z).bit_count() for x, z in zip(hamiltonian.x, hamiltonian.z, strict=True))
    return sum(2 * weight - 2 for weight in weights)
