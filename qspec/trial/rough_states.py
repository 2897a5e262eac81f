"""A rough eigenstate for each wanted level, by Rayleigh-Ritz among low bit strings."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from qspec.core.labels import Label
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.trial.frames import Frame
from qspec.trial.trial_strings import Breadth, trial_strings

STRINGS = 256
SAME_LEVEL = 1e-7
"""The share of Σ |coefficients| within which two rough energies are one."""


@dataclass(frozen=True, eq=False)
class RoughState:
    """An approximate eigenstate of H, as a superposition of a few bit strings of one sector.

    Attributes:
        energy: Its variational energy, without the constant of H.
        rows, amplitudes: The bit strings as rows, and the amplitude of each.
        labels: The quantum numbers of this state, and of each degenerate symmetry partner.
    """

    energy: float
    rows: np.ndarray
    amplitudes: np.ndarray
    labels: list[Label]
    sector: Sector


def rough_states(search: Search, frame: Frame) -> tuple[list[RoughState], int, bool]:
    """Approximate the states of the wanted levels, by diagonalising H among low bit strings.

    `frame` holds H with one axis, X, Y or Z, rotated to Z. The bit strings are in that basis.

    Returns:
        The Ritz states in ascending energy; the number of sectors that were searched; and whether
        those were all the sectors that may hold a wanted level.
    """
    hamiltonian, levels = frame.symmetries.hamiltonian, search.levels
    breadth = Breadth(2 * levels + 2, STRINGS, STRINGS, STRINGS, states=64 * STRINGS)
    sectors, is_complete = trial_strings(search, frame, breadth)
    found = []
    for sector in sectors:
        matrix = _among(hamiltonian, bits.masks_of(sector.rows))
        for columns, labels in sector.blocks:
            energies, vectors = np.linalg.eigh(columns.conj().T @ matrix @ columns)
            own = (
                RoughState(float(energy), sector.rows, columns @ vector, labels, sector.sector)
                for energy, vector in zip(energies[: 2 * levels], vectors.T, strict=False)
            )
            found += [state for state in own if not search.has_spin or _ends_multiplet(state)]
    found.sort(key=lambda state: state.energy)
    rises = np.diff([s.energy for s in found], prepend=-np.inf) > SAME_LEVEL * hamiltonian.norm
    return found[: int(np.sum(np.cumsum(rises) <= levels))], len(sectors), is_complete


def _among(hamiltonian: Hamiltonian, strings: tuple[int, ...]) -> np.ndarray:
    places = {string: place for place, string in enumerate(strings)}
    matrix = np.zeros((len(strings),) * 2, complex)
    for flip, terms in hamiltonian.flips.items():
        for string in (string for string in strings if string ^ flip in places):
            signs = [(-1) ** (hamiltonian.z[term] & string).bit_count() for term in terms]
            matrix[places[string ^ flip], places[string]] = hamiltonian.amplitudes[terms] @ signs
    return matrix if matrix.imag.any() else matrix.real


def _ends_multiplet(state: RoughState) -> bool:
    """Whether a state's spin is its |magnetisation|. It then stands for its whole multiplet."""
    rarer = int(2 * state.rows[0].sum() <= state.rows.shape[1])
    raised: dict[int, complex] = defaultdict(complex)
    strings = bits.masks_of(state.rows == rarer)
    for string, amplitude in zip(strings, state.amplitudes, strict=True):
        for qubit in bits.members(string):
            raised[string ^ 1 << qubit] += amplitude
    # The squared length is S (S + 1) - |M| (|M| + 1): 0, or else 2 and more.
    return sum(abs(amplitude) ** 2 for amplitude in raised.values()) < 1
