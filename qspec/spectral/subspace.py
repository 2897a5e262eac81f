"""The subspace step: ESPRIT for a matrix signal, in the form of a pencil.

Two matrices A = L R and B = L Z R share their factors, and the diagonal of Z holds the poles. So
the poles are the eigenvalues of B against A, within the leading singular vectors of A (Hua and
Sarkar, IEEE Trans. ASSP 38, 814, 1990). A is the block Hankel matrix of the signal. B is the same
one step later; or the Hamiltonian matrix, if the signal has one, and Z then holds the energies.
A level appears as often as it has independent states.
"""

from dataclasses import dataclass

import numpy as np

from qspec.spectral.chances import BEYOND_DOUBT

MOST_ROWS, MOST_COLUMNS = 200, 1000
"""The largest Hankel matrix that is built. Its SVD takes a few hundredths of a second."""
SHORTEST_RUN = 4
"""The fewest even times that give a pole, and leave the Hankel matrix a direction for the noise."""
LEAST_SHARE = 1e-11
"""A singular value below this share of the largest is what rounding left."""


@dataclass(frozen=True, eq=False)
class Pencil:
    """ESPRIT's generalised eigenproblem B v = z A v, whose eigenvalues z ("poles") give energies.

    If A is the signal's Hankel matrix and B is the same a step dt later, z is exp(-iE dt), or
    exp(-E dt) in imaginary time. If A is <a|exp(-Hτ)|b> and B is <a|H exp(-Hτ)|b>, z is E.

    Attributes:
        left, sizes, right: The SVD of A, which is left @ diag(sizes) @ right.
        second: B.
    """

    left: np.ndarray
    sizes: np.ndarray
    right: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray) -> "Pencil":
        """The pencil of two matrices, A = `first` and B = `second`."""
        return cls(*np.linalg.svd(first, full_matrices=False), second)

    @classmethod
    def of_steps(cls, values: np.ndarray, most_rows: int = MOST_ROWS) -> "Pencil":
        """The pencil of the Hankel matrices of evenly spaced values with the axes (time, a, b)."""
        size = values.shape[1]
        rows = max(min(len(values) // 2, most_rows // size), 1)
        columns = max(
            min(len(values) - rows, MOST_COLUMNS // size**2), min(rows, len(values) - rows)
        )
        return cls.of(hankel(values, rows, columns), hankel(values[1:], rows, columns))

    def rotate(self, matrices: np.ndarray) -> np.ndarray:
        """Matrices of the shape of A, in their last two axes, as U† M V for A = U S V†."""
        return self.left.conj().T @ matrices @ self.right.conj().T

    def rank_above(self, floor: float) -> int:
        """The number of singular values of A above `floor`, and above rounding error."""
        return int(np.sum(self.sizes > max(floor, LEAST_SHARE * self.sizes[0])))

    def rank_within(self, deviations: np.ndarray) -> int:
        """The number of leading singular values of A that stand clear of its noise.

        Args:
            deviations: How each independent source of noise moves A, as (source, row, column).
        """
        variances = np.sum(np.abs(self.rotate(deviations)) ** 2, axis=0)
        # What could mimic a direction is the noise in its row and column, from there on.
        noise = np.sqrt(np.maximum(np.triu(variances).sum(axis=1), np.tril(variances).sum(axis=0)))
        is_clear = np.logical_and.accumulate(self.sizes > BEYOND_DOUBT * noise)
        return min(int(is_clear.sum()), self.rank_above(0))

    def solve(self, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The poles, from the `rank` leading singular vectors of A, and their factors L and R.

        Returns:
            The diagonal of Z, then L with a column for each pole, and R with a row for each, such
            that A = L R and B = L Z R at that rank.
        """
        left, sizes, right = self.left[:, :rank], self.sizes[:rank], self.right[:rank]
        poles, vectors = np.linalg.eig(left.conj().T @ self.second @ right.conj().T / sizes)
        return poles.astype(complex), left @ vectors, np.linalg.pinv(vectors) * sizes @ right


def hankel(values: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The block Hankel matrix of `rows` by `columns` blocks, whose block (i, j) is g(i + j).

    `values` holds the matrices g(k), with (k, a, b) as its last three axes.
    """
    blocks = values[..., np.add.outer(np.arange(rows), np.arange(columns)), :, :]
    size = values.shape[-1]
    return blocks.swapaxes(-3, -2).reshape(*values.shape[:-3], rows * size, columns * size)


def even_step(times: np.ndarray) -> float | None:
    """The spacing of times that are ascending and evenly spaced, else None."""
    if times.size < 2:
        return None
    step = float(times[-1] - times[0]) / (times.size - 1)
    return step if step > 0 and np.allclose(np.diff(times), step, rtol=1e-4, atol=0) else None


def even_start(times: np.ndarray) -> int:
    """How many of the first times are evenly spaced."""
    gaps = np.diff(times)
    is_even = np.isclose(gaps, gaps[:1], rtol=1e-4, atol=0) & (gaps > 0)
    return 1 + int(np.logical_and.accumulate(is_even).sum())
