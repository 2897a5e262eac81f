"""Splitting a Hamiltonian into the factors of a product formula."""

from itertools import combinations

import numpy as np
from scipy import sparse

from qspec.core.errors import TooLargeError
from qspec.problem.hamiltonian import Hamiltonian

MAX_FACTOR_QUBITS = 10
Factor = list[int]
"""One factor of a product formula: the indices of terms that are exponentiated together."""
Layer = list[Factor]
"""One layer of a product formula: factors that commute with each other."""


def layers(
    hamiltonian: Hamiltonian, grouping: str | None, whole_flips: bool = False
) -> list[Layer]:
    """Split the terms of H into the layers of a Trotter formula.

    A factor is a list of terms, by index, that are exponentiated together. A layer is a list of
    factors that commute with each other. The layers are returned in the order in which they act.

    Args:
        grouping: "terms" or None keeps the order of the terms. "groups" reorders them into few
            layers. "sites" makes one factor for each site i, such as Z_i Z_i+1 + g X_i.
        whole_flips: Whether terms that flip the same qubits, such as XX and YY, share a factor.
    """
    # Imaginary time needs whole flips: -XX - YY has a non-negative propagator, and -YY has not.
    # With them, the formula also conserves every sum of Z's that H does.
    factors = _factors(hamiltonian, grouping, whole_flips)
    if whole_flips and grouping != "sites":
        factors = [part for factor in factors for part in _by_phase(hamiltonian, factor)]
    if not factors:
        return []
    terms = np.concatenate(factors)
    owners = np.repeat(np.arange(len(factors)), list(map(len, factors)))
    membership = sparse.csr_array((np.ones(terms.size), (owners, terms)))
    clashes = sparse.csr_array(membership @ hamiltonian.anticommuting @ membership.T)
    # This is a greedy colouring in the user's order. rustworkx colours by degree, which gave other
    # layers for 72 of 100 random problems, and so other formulas than those of stored runs.
    result: list[Layer] = []
    placed = np.full(len(factors), -1)
    for index, factor in enumerate(factors):
        taken = set(placed[clashes.indices[clashes.indptr[index] : clashes.indptr[index + 1]]])
        if grouping == "groups":
            layer = min(set(range(len(taken) + 1)) - taken)
        else:  # Moving a factor past those it commutes with leaves the product as it was.
            layer = max(taken, default=-1) + 1
        if layer == len(result):
            result.append([])
        result[layer].append(factor)
        placed[index] = layer
    return result


def _by_phase(hamiltonian: Hamiltonian, factor: Factor) -> list[Factor]:
    """Split terms that flip the same qubits into those with real and with imaginary elements.

    Within each part they commute, and each part conserves whatever sums of Z's the flip does.
    """
    is_real = hamiltonian.amplitudes.imag == 0
    parts = ([term for term in factor if is_real[term] == wanted] for wanted in (True, False))
    return [part for part in parts if part]


def commutes(hamiltonian: Hamiltonian, factor: Factor) -> bool:
    """Whether the terms of H whose indices are in `factor` all commute with each other."""
    return all(hamiltonian.commute(a, b) for a, b in combinations(factor, 2))


def local_form(hamiltonian: Hamiltonian, factor: Factor) -> tuple[list[int], np.ndarray]:
    """Write one factor of a Trotter formula as a dense matrix on only the qubits that it acts on.

    Args:
        factor: The indices of the terms of H to add up.

    Returns:
        Those qubits, and the matrix of the sum. The first qubit is the lowest bit of its index.
    """
    qubits = hamiltonian.support(factor)
    if len(qubits) > MAX_FACTOR_QUBITS:
        raise TooLargeError(
            f"The factor {hamiltonian.describe(factor)} acts on {len(qubits)} qubits; a local "
            f'propagator may act on {MAX_FACTOR_QUBITS}. Use grouping="terms" in real time, or '
            'method="population" in imaginary time.'
        )
    return qubits, hamiltonian.local_matrix(factor, qubits)


def _factors(hamiltonian: Hamiltonian, grouping: str | None, whole_flips: bool) -> list[Factor]:
    units = [[term] for term in range(len(hamiltonian))]
    if whole_flips or grouping == "sites":
        units = [[term] for term in hamiltonian.flips.get(0, [])]
        units = sorted(units + [terms for mask, terms in hamiltonian.flips.items() if mask])
    if grouping != "sites":
        return units
    sites: dict[int, Factor] = {}
    for unit in units:
        # A term starts after the widest gap in its support, taken round the ring.
        qubits = hamiltonian.support(unit)
        gaps = np.diff(qubits, prepend=qubits[-1] - hamiltonian.num_qubits)
        sites.setdefault(qubits[int(gaps.argmax())], []).extend(unit)
    return [sites[site] for site in sorted(sites)]
