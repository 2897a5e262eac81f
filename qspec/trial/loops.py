"""The Pauli strings that commute with the strongest terms of H, and are no product of them.

The loops round the torus of a toric code are such strings. Each takes a low state to another that
no local change reaches, so DMRG would never come upon it.
"""

from itertools import product

import numpy as np

from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian

MOST_GENERATORS = 6
"""The most independent loop operators. With more, the strongest terms of H leave so much open that
they say nothing of the low states."""


def loops_of(hamiltonian: Hamiltonian) -> list[tuple[int, int]]:
    """Find Pauli strings that connect nearly degenerate low states, like a toric code's loops.

    The strongest terms of H, as far as they commute, are taken as a stabiliser code. The strings
    are its logical operators: they commute with those terms, but are not products of them.

    Returns:
        Each string as two bit masks: of its qubits with X or Y, and of those with Z or Y. The list
        is empty if there would be too many.
    """
    n, strongest = hamiltonian.num_qubits, list[int]()
    for term in np.argsort(-np.abs(hamiltonian.coeffs), kind="stable").tolist():
        if not all(hamiltonian.commute(term, other) for other in strongest):
            break
        strongest.append(term)
    pairs = [(hamiltonian.x[term], hamiltonian.z[term]) for term in strongest]
    own = bits.independent(x | z << n for x, z in pairs)
    if 2 * (n - len(own)) > MOST_GENERATORS:
        return []
    commuting = bits.null_space((z | x << n for x, z in pairs), 2 * n)
    strings = [0]
    for generator in bits.independent([*own, *commuting])[len(own) :]:
        strings = [string ^ factor for factor, string in product((0, generator), strings)]
    return [(string % (1 << n), string >> n) for string in strings[1:]]
