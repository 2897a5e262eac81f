"""The bit strings from which every search for low states sets out."""

import numpy as np

from qspec.problem.annealing import anneal
from qspec.problem.bits import distinct
from qspec.problem.classical_labels import find_wanted_strings
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.labelling import Symmetries
from qspec.problem.states.guesses import MeanFields

SWEEPS = (3, 10, 40, 200)
"""The sweeps of each annealing run. Quick runs end in many minima, and slow ones in the lowest."""
CHAINS = 32
"""The number of annealing chains for each entry of `SWEEPS`."""
DRAWS = 256
"""The draws from the mean field, to find strings whose conserved quantities are near average."""
WANTED = 4
"""The number of starting strings that are brought into the sector that the user wants."""
PASSES = 8
"""The most passes over all qubits that bring one string into the wanted sector."""


def find_starts(symmetries: Symmetries, rng: np.random.Generator) -> np.ndarray:
    """Bit strings of low energy, as rows, from which to start a search for the low states of H.

    They come from the mean-field solutions of H and from simulated annealing. If the user chose a
    sector, strings that were steered towards that sector come first.

    Args:
        symmetries: H and its symmetries, with the quantum numbers that the user chose.
    """
    hamiltonian = symmetries.hamiltonian
    fields = MeanFields(hamiltonian).minima[:, :, 2]
    likely = _draw_likely(symmetries, fields[0], rng)
    annealed = annealed_strings(hamiltonian, CHAINS, rng)
    found = np.vstack([likely, fields < 0, annealed]).astype(np.uint8)
    if symmetries.mismatch(found[0]):
        chosen = (*likely[: WANTED // 2], *annealed[: WANTED // 2])
        found = np.vstack([*(_steer(symmetries, row, rng) for row in chosen), found])
    return distinct(np.vstack([find_wanted_strings(symmetries, WANTED)[:WANTED], found]))


def annealed_strings(hamiltonian: Hamiltonian, chains: int, rng: np.random.Generator) -> np.ndarray:
    """Distinct bit strings of low diagonal energy, as rows, by simulated annealing.

    The annealing is repeated at several cooling rates. Strings from the slowest come first.

    Args:
        chains: The number of independent Markov chains at each rate.
    """
    runs = [anneal(hamiltonian, chains, sweeps, rng)[0] for sweeps in SWEEPS]
    return distinct(np.vstack(runs[::-1]))


def _draw_likely(symmetries: Symmetries, means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws from a product state with these mean spins, all in its likeliest sector."""
    drawn = (rng.random((DRAWS, means.size)) > (1 + means) / 2).astype(np.uint8)
    misses = np.abs((drawn - (1 - means) / 2) @ symmetries.conserved.charges.T).sum(axis=1)
    numbers = symmetries.conserved.sectors(drawn)
    best = np.lexsort((-np.bincount(numbers)[numbers], misses))[0]
    return drawn[numbers == numbers[best]]


def _steer(symmetries: Symmetries, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Flip qubits for as long as that comes no further from the sector that the user wants."""
    row, mismatch = start.copy(), symmetries.mismatch(start)
    for qubit in np.concatenate([rng.permutation(row.size) for _ in range(PASSES)]):
        if not mismatch:
            break
        row[qubit] ^= 1
        if (after := symmetries.mismatch(row)) <= mismatch:
            mismatch = after
        else:
            row[qubit] ^= 1
    return row
