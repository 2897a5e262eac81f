"""Ritz states at one imaginary time, for a signal that has its Hamiltonian matrix."""

from dataclasses import dataclass

import numpy as np

from qspec.spectral.blocks import BlockSignal, deviations_of
from qspec.spectral.chances import BEYOND_DOUBT
from qspec.spectral.subspace import Pencil


@dataclass(frozen=True, eq=False)
class Ritz:
    """The eigenstates of H within the span of the trial states, evolved to one imaginary time.

    These are called Ritz states. Their energies approach the levels as `time` grows.

    Attributes:
        energies: Their energies, ascending, less the signal's shift.
        noise: Each Monte Carlo sample's contribution to each energy's error, with the axes (state,
            sample). The norm over the samples is the error.
        imaginary_parts: |Im E| of each energy. Noise can turn two close ones into a complex pair.
        overlaps: The overlaps with the trial states, with a row for each Ritz state.
        values: The expectation values of any measured operators, at [state, operator, 0]. Each
            sample's contribution to their errors follows at [state, operator, 1:].
    """

    time: float
    energies: np.ndarray
    noise: np.ndarray
    imaginary_parts: np.ndarray
    overlaps: np.ndarray
    values: np.ndarray

    def __len__(self) -> int:
        return self.energies.size

    def spacing(self, state: int) -> float:
        """The distance from the Ritz energy of one state to that of the next."""
        return float(self.energies[state + 1] - self.energies[state])


def solve_at(block: BlockSignal, index: int, inserted: np.ndarray | None = None) -> Ritz:
    """Diagonalise H within the span of the trial states, evolved to one imaginary time τ.

    The result holds the variational energies and overlaps, with the energies' errors by the
    jackknife. Combinations of trial states whose signal is lost in the noise are left out.

    Args:
        block: It must hold the matrices <a|H exp(-Hτ)|b> as well as <a|exp(-Hτ)|b>.
        index: The index of τ in `block.times`.
        inserted: To get the expectation values of operators O too: samples of
            <a|exp(-Hτ/2) O exp(-Hτ/2)|b>, with the axes (sample, operator, a, b).
    """
    assert block.hamiltonian is not None and block.hamiltonian_deviations is not None
    assert block.deviations is not None
    # A noisy trial state is scaled down, so that it is the first to fall below the rank.
    spreads = np.linalg.norm(block.deviations, axis=0)
    diagonals = np.diagonal(np.abs(block.values) + BEYOND_DOUBT**2 * spreads, axis1=1, axis2=2)
    sizes = np.sqrt(diagonals.max(axis=0))
    sizes = np.where(sizes > 0, sizes, 1)
    arrays = block.values, block.hamiltonian, block.deviations, block.hamiltonian_deviations
    first, second, first_noise, second_noise = (
        array[..., index, :, :] / np.outer(sizes, sizes) for array in arrays
    )
    pencil = Pencil.of(first, second)
    rank = pencil.rank_within(first_noise)
    poles, left, right = pencil.solve(rank)
    order, time = np.argsort(poles.real), float(block.times[index])
    moved = np.linalg.solve(
        *(pencil.rotate(m)[:, :rank, :rank] for m in (first - first_noise, second - second_noise))
    )
    noise = poles.real[order] - np.sort(np.linalg.eigvals(moved).real, axis=1)
    left, right = left * sizes[:, None], right * sizes
    balance = np.sqrt(np.linalg.norm(right, axis=1) / np.linalg.norm(left, axis=0))
    overlaps = left * balance * np.exp(np.minimum(poles.real * time / 2, 300))
    values = np.zeros((rank, 0, 0))
    if inserted is not None and rank:
        inserted = inserted / np.outer(sizes, sizes)
        matrices = (
            (first, first_noise),
            (second, second_noise),
            (inserted.mean(axis=0), deviations_of(inserted)),
        )
        values = _values(
            *(pencil.rotate(np.array([m, *(m - d)]))[..., :rank, :rank] for m, d in matrices)
        )
    imaginary_parts = np.abs(poles.imag[order])
    return Ritz(time, poles.real[order], noise.T, imaginary_parts, overlaps.T[order], values)


def _values(first: np.ndarray, second: np.ndarray, inserted: np.ndarray) -> np.ndarray:
    """`Ritz.values`, from the matrices as they are and then as each sample moves them."""
    poles, rights = np.linalg.eig(np.linalg.solve(first, second))
    rights = np.take_along_axis(rights, np.argsort(poles.real, axis=1)[:, None], axis=2)
    values = np.einsum(
        "sna,soab,sbn->nos", np.linalg.pinv(first @ rights), inserted, rights, optimize=True
    ).real
    values[..., 1:] = values[..., :1] - values[..., 1:]
    return values
