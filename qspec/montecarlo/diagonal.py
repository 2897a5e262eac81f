"""Reading diagonal operators off configurations, and the correlators that they make."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from qspec.problem import bits
from qspec.problem.pauli_sums import PauliSums

DEPENDENT = 1e-9


class DiagonalReader:
    """Evaluates diagonal operators, which are sums of products of Z's, on configurations.

    Call it on spins ±1 with the axes (walker, qubit). It returns values as (operator, walker).

    Args:
        sums: The operators. Any X in their Pauli strings is ignored, and any Y counts as Z.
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
    """Rewrite complex operators O in terms of real ones R, which Monte Carlo can correlate.

    The mean of <O†(τ) O> over one set of operators is a weighted sum of the <R(τ) R>.

    Args:
        stars: The operators O, in sets. The members of a set have equal correlators by symmetry.

    Returns:
        The real operators R; and the weight of each R in each set's mean, with the axes (R, set).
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
    """The connected correlators <O(τ) O> - <O>² of some operators O, in each bin of samples.

    The formula is linearised about the mean of all bins, so that their scatter gives its error.

    Args:
        bins: Sums over each bin's samples, with the axes (bin, row, operator). Row 0 sums the
            samples' weights, and row 1 sums weight × O. Each further row sums weight × O(τ) O at
            one time τ.

    Returns:
        The correlators, with the axes (bin, time, operator).
    """
    mean = bins.mean(axis=0)
    ratios = mean[1:] / mean[0]
    moves = (bins[:, 1:] - ratios * bins[:, :1]) / mean[0]
    return ratios[1:] - ratios[0] ** 2 + moves[:, 1:] - 2 * ratios[0] * moves[:, :1]
