"""From the measured overlaps between pairs of prepared states to the blocks of a matrix signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qspec.core.matrix_signal import Block, MatrixSignal, block_diagonal


@dataclass(frozen=True, eq=False)
class Assembly:
    """How to add up the results of Hadamard tests into the entries g_ab(t) of a matrix signal.

    Each test measures the overlap of one pair of states. Each entry is a linear combination of
    those overlaps, with the same coefficients at every time.

    Attributes:
        blocks: The symmetry blocks of the matrix signal.
        sums: For each block, the coefficients: a row for each entry (a, b) of the block, and a
            column for each measured overlap.
    """

    blocks: tuple[Block, ...]
    sums: tuple[sparse.csr_array, ...]

    @classmethod
    def joined(cls, parts: Sequence["Assembly"]) -> "Assembly":
        """One assembly for several independent ones, with their blocks and overlaps in order."""
        whole = sparse.csr_array(sparse.block_diag([sparse.vstack(part.sums) for part in parts]))
        blocks = tuple(block for part in parts for block in part.blocks)
        ends = np.cumsum([block.size**2 for block in blocks])
        return cls(
            blocks, tuple(whole[end - b.size**2 : end] for end, b in zip(ends, blocks, strict=True))
        )

    @classmethod
    def of_separate_states(cls, count: int) -> "Assembly":
        """The assembly in which each of `count` measured overlaps is a 1 × 1 block by itself."""
        rows = sparse.csr_array(sparse.eye_array(count, dtype=complex))
        return cls((Block(1),) * count, tuple(rows[[index]] for index in range(count)))

    @property
    def pairs(self) -> int:
        """The number of overlaps that are measured."""
        return int(self.sums[0].shape[1])

    def filled(self, blank: MatrixSignal, overlaps: np.ndarray, errors: np.ndarray) -> MatrixSignal:
        """A copy of the signal `blank`, with its values, errors and blocks made from overlaps.

        Args:
            blank: A signal that supplies the times and all other fields.
            overlaps: The measured overlaps, with the axes (pair of states, time).
            errors: Their independent standard errors, in the same shape. The real part is the error
                of the real part, and the imaginary part that of the imaginary part.
        """
        values, spreads = [], []
        re, im = errors.real**2, errors.imag**2
        for block, sums in zip(self.blocks, self.sums, strict=True):
            shape = -1, block.size, block.size
            straight, crossed = sums.real.power(2), sums.imag.power(2)
            spread = np.sqrt(straight @ re + crossed @ im) + 1j * np.sqrt(
                straight @ im + crossed @ re
            )
            values.append((sums @ overlaps).T.reshape(shape))
            spreads.append(spread.T.reshape(shape))
        return replace(
            blank, values=block_diagonal(values), errors=block_diagonal(spreads), blocks=self.blocks
        )
