"""Reading diagonal operators off configurations, and the correlators that they make."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from qspec.problem import bits
from qspec.problem.pauli_sums import PauliSums

DEPENDENT = 1e-9


class DiagonalReader:
    """Evaluates sums of products of Z's on configurations.

    Args:
        sums: The operators. Each of their Pauli strings is read as its Z's alone.
        kind: The floating-point type of the results.
    """

    def __init__(self, sums: PauliSums, kind: type = float) -> None:
        n, members = sums.strings.num_qubits, list(map(bits.members, sums.strings.z))
        width = max(map(len, members), default=0) or 1
        # A short string is padded with a further spin, which is always 1.
        self._qubits = np.array([own + [n] * (width - len(own)) for own in members], int)
        self._qubits = self._qubits.reshape(-1, width).T
        is_dense = sums.factors.nnz > 0.1 * np.prod(sums.factors.shape)
        self._factors = (sums.factors.toarray() if is_dense else sums.factors).astype(kind)

    def __call__(self, spins: np.ndarray) -> np.ndarray:
        """The value of each sum, as (sum, walker), on spins ±1 with the axes (walker, qubit)."""
        rows = np.ones((spins.shape[1] + 1, len(spins)), np.int8)
        rows[:-1] = spins.T
        products = rows[self._qubits[0]]
        for qubits in self._qubits[1:]:
            products *= rows[qubits]
        return self._factors @ products.astype(self._factors.dtype)


def real_parts(stars: Sequence[PauliSums], num_qubits: int) -> tuple[PauliSums, np.ndarray]:
    """Split sets of operators into real operators, whose correlators add up to each set's mean.

    Args:
        stars: The sets. Symmetry gives all the operators of one set the same response.

    Returns:
        The real operators; and the weights, with the axes (real operator, set), that add their
        correlators up to the mean correlator of each set.
    """
    rows, owners = [], [np.zeros((0, 0))]
    for star in stars:
        factors, strings = star.factors.toarray(), star.strings
        _, sizes, axes = np.linalg.svd(np.vstack([factors.real, factors.imag]), full_matrices=False)
        kept = sizes > DEPENDENT * sizes.max(initial=0)
        rows += [list(zip(strings.x, strings.z, row.tolist(), strict=True)) for row in axes[kept]]
        owners.append(sizes[kept, None] ** 2 / len(star))
    return PauliSums.of(num_qubits, rows), linalg.block_diag(*owners)


def connected_correlation(bins: np.ndarray) -> np.ndarray:
    """The connected correlator <O(τ) O> - <O>² for each bin, linearised about the mean.

    Args:
        bins: With the axes (bin, row, operator), weighted sums over a share of the samples. The
            rows are the sums of 1, of O, and then of O(τ) O at each time τ.

    Returns:
        The correlators, with the axes (bin, time, operator).
    """
    mean = bins.mean(axis=0)
    ratios = mean[1:] / mean[0]
    moves = (bins[:, 1:] - ratios * bins[:, :1]) / mean[0]
    return ratios[1:] - ratios[0] ** 2 + moves[:, 1:] - 2 * ratios[0] * moves[:, :1]
