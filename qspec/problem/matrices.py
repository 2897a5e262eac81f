"""The matrix of H within one sector."""

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian

BYTES_PER_ELEMENT = 45


def elements_of(hamiltonian: Hamiltonian, mask: int, indices: np.ndarray) -> np.ndarray:
    """The matrix element <x ⊕ mask|H|x> for each configuration x in `indices`.

    The configurations are integers, and `mask` is the bit mask of the qubits that some term flips.
    """
    amplitudes = hamiltonian.amplitudes
    amplitudes = amplitudes if amplitudes.imag.any() else amplitudes.real
    terms = hamiltonian.flips[mask]
    return sum((amplitudes[t] * bits.signs(hamiltonian.z[t], indices) for t in terms), np.zeros(1))


def sector_matrix(hamiltonian: Hamiltonian, indices: np.ndarray) -> sparse.csr_array:
    """The sparse matrix of H, without its constant, among the configurations of one sector.

    Args:
        indices: The sector's configurations as integers, in the order of the matrix's rows.
    """
    places = np.full(2**hamiltonian.num_qubits, -1, np.int32)
    places[indices] = np.arange(indices.size)
    checks.require_memory(
        BYTES_PER_ELEMENT * sum(np.sum(places[indices ^ mask] >= 0) for mask in hamiltonian.flips),
        f"The matrix of a sector of {indices.size:,} configurations",
        "Use fewer qubits.",
    )
    rows, columns, values = [places[:0]], [places[:0]], [np.zeros(0)]
    for mask, terms in hamiltonian.flips.items():
        sources = indices[places[indices ^ mask] >= 0]
        elements = elements_of(hamiltonian, mask, sources)
        kept = np.abs(elements) > ROUNDING * np.abs(hamiltonian.coeffs[terms]).max()
        rows.append(places[sources[kept] ^ mask])
        columns.append(places[sources[kept]])
        values.append(elements[kept])
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(indices.size, indices.size))
