"""H as a matrix product operator, and an order of its qubits that keeps the bonds small."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian

from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.spin import Spin
from qspec.problem.states.family import Layout

NEGLIGIBLE = 1e-9
"""The share of the largest singular value below which a state of the operator's bond is dropped."""
_LETTERS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1], [1, 0]]])
"""The matrices I, X, Z and XZ, indexed by x + 2 z."""
Operator = list[np.ndarray]
"""A matrix product operator: tensors with axes (left bond, right bond, bit after, bit before)."""


def choose_layout(hamiltonian: Hamiltonian, electrons: Spin | None) -> Layout:
    """Choose the order of the qubits along DMRG's chain, so that coupled qubits lie close.

    Args:
        electrons: If the qubits are spin orbitals, their total spin, which says which two qubits
            form each orbital. Those two are then placed side by side.

    Returns:
        The qubit at each site, and the fermionic signs that the reordering brings.
    """
    n = hamiltonian.num_qubits
    if electrons:
        qubits = np.ravel(electrons.orbitals)
        sites = np.argsort(qubits)
        return Layout(qubits, np.argwhere(np.triu(sites[:, None] > sites)))
    supports = sparse.csr_array(np.bitwise_or(*hamiltonian.bit_rows), dtype=float)
    couplings = (supports.T @ sparse.diags_array(np.abs(hamiltonian.coeffs)) @ supports).toarray()

    def length(qubits: np.ndarray) -> float:
        sites = np.argsort(qubits)
        return float(np.sum(couplings * np.abs(sites[:, None] - sites)))

    own, spectral = np.arange(n), _spectral_order(couplings)
    return Layout(spectral if length(spectral) < 0.9 * length(own) else own, np.zeros((0, 2), int))


def _spectral_order(couplings: np.ndarray) -> np.ndarray:
    """Order the qubits of each connected component by the Fiedler vector of its couplings."""
    count, pieces = connected_components(couplings > 0, directed=False)
    order = []
    for own in (np.flatnonzero(pieces == piece) for piece in range(count)):
        modes = np.linalg.eigh(laplacian(couplings[np.ix_(own, own)]))[1]
        order.append(own[np.argsort(modes[:, min(1, own.size - 1)].round(9), kind="stable")])
    return np.concatenate(order)


def product_operator(hamiltonian: Hamiltonian, layout: Layout) -> Operator:
    """H as a matrix product operator (MPO), without its constant, and compressed by SVDs.

    Args:
        layout: The order of the qubits along the chain, and any fermionic signs.

    Returns:
        A tensor for each site, with the axes (left bond, right bond, bra bit, ket bit).
    """
    n = hamiltonian.num_qubits
    if not len(hamiltonian):
        return [np.zeros((1, 1, 2, 2))] * n
    letters, amplitudes = letters_on_chain(hamiltonian, layout)
    # Terms that end alike share a column. For each site, an ending is a letter and a later ending.
    endings, columns = [], np.zeros(len(hamiltonian), int)
    for site in reversed(range(n)):
        distinct, columns = np.unique(4 * columns + letters[:, site], return_inverse=True)
        endings.append(np.divmod(distinct, 4))
    carried = np.zeros((1, columns.max() + 1), amplitudes.dtype)
    np.add.at(carried[0], columns, amplitudes)
    tensors = []
    for later, letter in reversed(endings):
        whole = np.zeros((len(carried), 4, later.max() + 1), carried.dtype)
        whole[:, letter, later] = carried
        whole = whole.reshape(4 * len(carried), -1)
        used = np.flatnonzero(np.abs(whole).max(axis=1))
        left, sizes, right = np.linalg.svd(whole[used], full_matrices=False)
        kept = sizes > NEGLIGIBLE * sizes[0]
        channels = np.zeros((len(whole), kept.sum()), left.dtype)
        channels[used] = left[:, kept]
        tensors.append(np.einsum("wlv,lst->wvst", channels.reshape(len(carried), 4, -1), _LETTERS))
        carried = sizes[kept, None] * right[kept]
    tensors[-1] = tensors[-1] * carried[0, 0]
    return tensors


def letters_on_chain(hamiltonian: Hamiltonian, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Each term of H as it acts on the sites of a chain, with any fermionic signs.

    Returns:
        A row for each term, with 0 to 3 for the matrices I, X, Z and XZ; and the term's factor.
    """
    x, z = (rows.astype(int) for rows in hamiltonian.bit_rows)
    amplitudes = hamiltonian.amplitudes
    amplitudes = (amplitudes if amplitudes.imag.any() else amplitudes.real) * layout.signs(
        hamiltonian.bit_rows[0]
    )
    for first, second in layout.crossings:  # A CZ turns an X on either qubit into XZ.
        z[:, first] ^= x[:, second]
        z[:, second] ^= x[:, first]
    return (x + 2 * z)[:, layout.qubits], amplitudes


def mirror_operator(operator: Operator) -> Operator:
    """The same matrix product operator, on the chain with its sites reversed."""
    return [tensor.swapaxes(0, 1) for tensor in operator[::-1]]
