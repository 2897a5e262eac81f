"""The independent entries of a matrix signal, as sums of levels with real weights.

A state with the overlaps v adds the Hermitian matrix v v† to the signal. So the half sums and half
differences of g_ab and g_ba, here called channels, hold it with real weights.

In imaginary time the states on the left may differ from those on the right. The signal is then the
upper right quarter of a Hermitian matrix twice its size, and v lists the left and right overlaps.
"""

from dataclasses import dataclass

import numpy as np

from qspec.spectral.blocks import BlockSignal
from qspec.spectral.chances import EVIDENT, ROUNDING, TINY

SAME = 1e-6
"""Two values that always agree to this share of their errors are copies of one measurement."""


@dataclass(frozen=True, eq=False)
class Channels:
    """A list of the independent time series, called channels, in a matrix signal g_ab(t).

    The fit reads these instead of the entries g_ab, some of which repeat each other. A channel is
    (g_ab + g_ba) / 2 or (g_ab - g_ba) / 2i, so that every level enters it with a real weight. If
    the signal's bras and kets are different states, a channel comes from a single g_ab.

    Attributes:
        size: The number of trial states.
        sides: 2 if the bras and the kets are different states, and else 1.
        a, b: The indices a and b of each channel. If `sides` is 2, the kets are numbered after the
            bras, so `b` starts at `size`.
        phases: For each channel, 1 if it is a sum and -i if it is a difference.
        is_copied: Whether g_ba is a copy of g_ab, and not a second measurement.
    """

    size: int
    sides: int
    a: np.ndarray
    b: np.ndarray
    phases: np.ndarray
    is_copied: bool

    def __len__(self) -> int:
        return self.a.size

    @property
    def is_complex(self) -> bool:
        """Whether the overlaps with the trial states are complex."""
        return np.iscomplexobj(self.phases)

    @property
    def freedoms(self) -> int:
        """The number of real parameters in the overlaps of one state, at a fixed weight."""
        return self.sides * (self.size - 1) * (1 + self.is_complex) + (
            self.sides == 2 and self.is_complex
        )

    def values(self, matrices: np.ndarray) -> np.ndarray:
        """The value of each independent channel, from matrices (..., a, b) to (..., channel).

        For a decaying signal, only the real part of the result counts.
        """
        if self.sides == 2:
            return self.phases * matrices[..., self.a, self.b - self.size]
        upper, lower = matrices[..., self.a, self.b], matrices[..., self.b, self.a]
        return (self.phases * upper + self.phases.conj() * lower) / 2

    def errors(self, errors: np.ndarray) -> np.ndarray:
        """The errors (..., channel) of the channels, from independent errors (..., a, b).

        In both arrays, the real and imaginary parts are the errors of the values' two parts.
        """
        squares = np.stack([errors.real, errors.imag]) ** 2
        if self.sides == 2:
            variances = squares[..., self.a, self.b - self.size]
        else:
            variances = squares[..., self.a, self.b] + squares[..., self.b, self.a]
            variances /= np.where(self.is_copied | (self.a == self.b), 2, 4)
        real, imaginary = np.sqrt(np.where(self.phases.imag != 0, variances[::-1], variances))
        return real + 1j * imaginary

    def weights(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The real weight that the matrix left_a right_b* has in each channel.

        `left` and `right` hold overlaps, with the trial state as the first axis. The result has the
        channel as its first axis, and keeps any further ones.
        """
        products = left[self.a] * right[self.b].conj()
        return (products.T * self.phases).T.real

    def matrices(self, weights: np.ndarray) -> np.ndarray:
        """Hermitian matrices (matrix, a, b), from their real weights (matrix, channel)."""
        upper = np.zeros((len(weights), *[self.sides * self.size] * 2), self.phases.dtype)
        entries = weights * self.phases.conj() / np.where(self.a == self.b, 2, 1)
        np.add.at(upper, (np.arange(len(weights))[:, None], self.a, self.b), entries)
        return upper + upper.conj().swapaxes(1, 2)

    def entries(self, values: np.ndarray) -> np.ndarray:
        """The signal's matrices (time, a, b), from its values (time, channel)."""
        whole = self.matrices(values.real)
        if np.iscomplexobj(values):
            whole = whole + 1j * self.matrices(values.imag)
        return whole[:, : self.size, -self.size :]

    def turns(self, directions: np.ndarray) -> np.ndarray:
        """The directions in which a fit may move each state's unit vector of overlaps.

        On each side the largest overlap is held, since its size and phase change nothing.

        Args:
            directions: The unit vectors, with the axes (trial state, fitted state).

        Returns:
            The changes, with the axes (trial state, change, fitted state).
        """
        count, others = directions.shape[1], np.arange(self.size - 1)[:, None]
        held = np.abs(directions).reshape(self.sides, self.size, count).argmax(axis=1)
        moved = [side * self.size + others + (others >= held[side]) for side in range(self.sides)]
        unit = np.eye(len(directions))
        changes = unit[:, np.vstack(moved)]
        if not self.is_complex:
            return changes
        between_sides = [1j * unit[:, held[:1]]] if self.sides == 2 else []
        return np.concatenate([changes, 1j * changes, *between_sides], axis=1)


def channels_of(block: BlockSignal) -> Channels:
    """Choose which combinations of a block's entries g_ab(t) to fit, so that none is redundant.

    The result lists them. For example, a symmetric matrix needs only (g_ab + g_ba) / 2 for a ≤ b.
    """
    size, values = block.size, block.values
    mirrored = values.swapaxes(1, 2) if block.oscillates else values.conj().swapaxes(1, 2)
    differences = np.abs(values - mirrored)
    sizes = np.broadcast_to(np.abs(values).max(axis=(1, 2), keepdims=True), values.shape)
    errors = SAME * sizes.max() if block.errors is None else np.abs(block.errors)
    errors = np.maximum(errors, ROUNDING / SAME * sizes) + TINY
    is_copied = bool(np.all(differences <= SAME * errors))
    asymmetry = np.mean((differences / np.hypot(errors, errors.swapaxes(1, 2))) ** 2)
    sides, (a, b) = 1, np.triu_indices(size)
    if asymmetry > EVIDENT and not block.oscillates:
        sides, (a, b) = 2, np.indices((size, size)).reshape(2, -1) + [[0], [size]]
    phases = np.ones(a.size)
    if not is_copied if block.oscillates else np.iscomplexobj(values):
        phases = np.repeat([1, -1j], [a.size, int(np.sum(a < b))])
        a, b = np.append(a, a[a < b]), np.append(b, b[a < b])
    return Channels(size, sides, a, b, phases, is_copied)
