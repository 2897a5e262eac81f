"""The exact response of the ground level, by Lanczos from O|0>."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from qspec.core import progress
from qspec.core.lines import Lines
from qspec.exact.eigensolver import MAX_DENSE, RESOLUTION
from qspec.exact.eigenstate import Eigenstate, indices_of
from qspec.exact.listing import SectorListing
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.lanczos import lanczos, ritz_pairs
from qspec.problem.matrices import elements_of, sector_matrix
from qspec.problem.probes import Probe
from qspec.problem.search import Search
from qspec.problem.states.base import require_vector
from qspec.trial.probe_images import probe_images

FAINTEST = 1e-9
"""A spectral line with less than this share of the total weight is dropped as rounding error."""
CONVERGED = 1e-7
"""A Ritz value is a line if its residual is below this share of the norm of H."""
UNPLACED, FIRST_STEPS = 1e-4, 50
"""Lanczos ends when under UNPLACED of the weight lies in unconverged Ritz values. That is tested
after FIRST_STEPS steps, and again each time that the steps have grown by half."""
STRONG, USUAL_STEPS, MOST_STEPS = 0.01, 400, 12_000
"""After USUAL_STEPS, Lanczos goes on only while a Ritz value with STRONG of the weight has not
converged. It always ends at MOST_STEPS."""


def exact_lines(
    search: Search, ground: Sequence[Eigenstate], energy: float, probe: Probe
) -> list[Lines]:
    """The exact gaps and weights |<n|O|0>|² of the ground level's response to a probe.

    Args:
        ground: The eigenstates of the ground level, over which the response is averaged.
        energy: The ground energy, from which the gaps are counted.

    Returns:
        The lines for each of the probe's operators O, such as one for each momentum. Operators that
        symmetry gives the same response share one entry.
    """
    hamiltonian, count = search.hamiltonian, sum(len(state.labels) for state in ground)
    require_vector(hamiltonian.num_qubits + 1)
    numbers = SectorListing(ground[0].sector.symmetries.conserved, hamiltonian.num_qubits).numbers()
    images = [probe_images(s.sector, "Z", search, probe, s.labels) for s in ground]
    listed = {s: (indices_of(rows), own) for s in ground for rows, own in [s.expand()]}
    matrices: dict[int, Any] = {}
    is_degenerate = any(len(state.labels) > 1 for state in ground)
    found = []
    for star in range(len(images[0])):
        progress.report("Exact response", star / len(images[0]))
        parts = [np.zeros((3, 0))]
        for state, own in zip(ground, (own[star] for own in images), strict=True):
            for vector in (
                _apply_probe(own.operator(row), *listed[state]) for row in range(len(own))
            ):
                for number in np.unique(numbers[np.abs(vector) > RESOLUTION * own.norms.max()]):
                    indices = np.flatnonzero(numbers == number)
                    if number not in matrices:
                        matrices[number] = sector_matrix(hamiltonian, indices)
                    part = _spectrum(matrices[number], vector[indices], hamiltonian.norm)
                    parts.append(part * [[1], [len(state.labels) / count / len(own)], [1]])
        spectrum = np.hstack(parts) - [[energy - hamiltonian.constant], [0], [0]]
        found.append(_lines(spectrum, hamiltonian.norm, is_degenerate))
    progress.report("Exact response", 1)
    return found


def _apply_probe(operator: Hamiltonian, indices: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The vector (O - <O>)|state> on all configurations, for a state on those with `indices`."""
    vector = np.zeros(2**operator.num_qubits, complex)
    for mask in operator.flips:
        vector[indices ^ mask] += elements_of(operator, mask, indices) * state
    vector[indices] -= np.vdot(state, vector[indices]) * state
    return vector


def _spectrum(matrix: Any, vector: np.ndarray, norm: float) -> np.ndarray:
    """Three rows: energies, their weights in a vector, and whether each has converged."""
    if vector.size <= MAX_DENSE:
        energies, axes = linalg.eigh(matrix.toarray())
        return np.array([energies, np.abs(axes.conj().T @ vector) ** 2, np.ones(vector.size)])
    for found in _ritz_spectra(matrix, vector / np.linalg.norm(vector), norm):
        unplaced = found[1] * (1 - found[2])
        if unplaced.sum() < UNPLACED or (unplaced.size >= USUAL_STEPS and unplaced.max() < STRONG):
            break
    return found * [[1], [np.vdot(vector, vector).real], [1]]


def _ritz_spectra(matrix: Any, start: np.ndarray, norm: float) -> Iterator[np.ndarray]:
    """Yield rows of Ritz values, weights and convergence flags, after ever more Lanczos steps.

    Rounding makes copies of a level, which share its weight.
    """

    def applied(vector: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(matrix) or np.isrealobj(vector):
            return matrix @ vector
        return (matrix @ vector.view(float).reshape(-1, 2)).ravel().view(complex)

    diagonal, couplings, next_test = list[float](), list[float](), FIRST_STEPS
    is_real = np.isrealobj(matrix) and not start.imag.any()
    for entry, coupling in lanczos(applied, start.real.copy() if is_real else start):
        diagonal.append(entry)
        couplings.append(coupling)
        is_last = coupling <= CONVERGED * norm or len(diagonal) == MOST_STEPS
        if is_last or len(diagonal) == next_test:
            next_test += next_test // 2
            energies, modes = ritz_pairs(diagonal, couplings)
            yield np.array([energies, modes[0] ** 2, coupling * abs(modes[-1]) <= CONVERGED * norm])
        if is_last:
            return


def _lines(spectrum: np.ndarray, norm: float, is_degenerate: bool) -> Lines:
    """Merge equal gaps into spectral lines. Unconverged Ritz values form the remainder.

    Args:
        is_degenerate: Whether the ground level has several states, so that weight at no gap is
            dropped.
    """
    gaps, weights, are_levels = spectrum[:, np.argsort(spectrum[0])]
    close = 1000 * RESOLUTION * norm
    if is_degenerate:
        weights = weights * (np.abs(gaps) > close)
    total = float(weights.sum()) if weights.sum() > FAINTEST**2 * spectrum[1].sum() else 0.0
    owners = np.cumsum(np.diff(gaps, prepend=-np.inf) > close) - 1
    sums = np.bincount(owners, weights)
    kept = (sums > FAINTEST * total) & (total > 0)
    centres, zeros = np.bincount(owners, weights * gaps)[kept] / sums[kept], np.zeros(kept.sum())
    rows = np.transpose([centres, zeros, sums[kept], zeros, zeros])
    are_lines = np.bincount(owners, are_levels)[kept] > 0
    return Lines.of(total, 0.0, rows[are_lines], rows[~are_lines])
