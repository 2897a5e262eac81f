"""Configurations from which the search for low sectors sets out."""

import numpy as np

from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.walk import anneal, placed
from qspec.problem.bits import distinct
from qspec.problem.classical_labels import find_wanted_strings
from qspec.problem.labelling import Symmetries
from qspec.problem.states.base import configurations_of
from qspec.problem.states.guesses import Guesses

LISTED = 16
"""Up to so many qubits, every configuration is a seed, so that no sector is overlooked."""
CHAINS, SWEEPS, COLDEST = 32, 200, 1e-2
"""Of annealing, which starts at the energy scale of the diagonal and ends at this share of it."""
DRAWS = 256
"""From a mean field, to find one whose conserved quantities are nearest to their means."""
SECTORS = 4
"""Of those that annealing finds, so many of the lowest are looked at."""
PARENTS = 8
"""Configurations of a sector whose neighbours are tried."""


def seeds(dynamics: Dynamics, symmetries: Symmetries, rng: np.random.Generator) -> np.ndarray:
    """Every configuration of a small H. Otherwise, those of its mean field and classical minima."""
    n = dynamics.num_qubits
    if n <= LISTED:
        return configurations_of(np.arange(2**n), n)
    order = Guesses(symmetries.hamiltonian).minima[0, :, 2]
    drawn = (rng.random((DRAWS, n)) > (1 + order) / 2).astype(np.uint8)
    charges = symmetries.conserved.charges
    misses = np.abs((drawn - (1 - order) / 2) @ charges.T).sum(axis=1)
    numbers = symmetries.conserved.sectors(drawn)
    likely = drawn[numbers == numbers[np.lexsort((-np.bincount(numbers)[numbers], misses))[0]]]
    annealed = annealed_minima(dynamics, CHAINS, SWEEPS, rng)
    numbers = symmetries.conserved.sectors(annealed)
    annealed = annealed[np.isin(numbers, list(dict.fromkeys(numbers))[:SECTORS])]
    found = np.vstack([likely, annealed])
    if any(symmetries.mismatch(row) for row in found):
        found = np.array([_steered(symmetries, row, rng) for row in (*likely[:2], *annealed[:2])])
    return distinct(np.vstack([find_wanted_strings(symmetries, SECTORS)[:SECTORS], found]))


def neighbours(dynamics: Dynamics, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some configurations with each qubit flipped in turn.

    Returns:
        Those, the rise of the diagonal of H, and the most that the flips could gain against that.
    """
    n, parents = dynamics.num_qubits, distinct(starts)
    potentials = placed(dynamics.unguided, parents).potentials
    best = np.argsort(potentials, kind="stable")[:PARENTS]
    children = [parent ^ np.eye(n, dtype=np.uint8) for parent in parents[best]]
    rises = [placed(dynamics.unguided, rows).potentials for rows in children] - potentials[
        best, None
    ]
    slack = 2 * dynamics.peaks @ dynamics.flipped
    return np.vstack(children), rises.ravel(), np.tile(slack, best.size)


def annealed_minima(
    dynamics: Dynamics, chains: int, sweeps: int, rng: np.random.Generator
) -> np.ndarray:
    """Minima of the diagonal of H, the lowest first."""
    process, n = dynamics.unguided, dynamics.num_qubits
    spins = 1.0 - 2.0 * rng.integers(2, size=(chains, n))
    hottest = 2 * np.abs(process.terms.potential).sum() / n
    anneal(process, spins, hottest * np.geomspace(1, COLDEST, sweeps), rng)
    found = (spins < 0).astype(np.uint8)
    return found[np.argsort(placed(process, found).potentials, kind="stable")]


def _steered(symmetries: Symmetries, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Flip qubits for as long as that comes no further from the sector that the user wants."""
    row, mismatch = start.copy(), symmetries.mismatch(start)
    for qubit in np.concatenate([rng.permutation(row.size) for _ in range(PARENTS)]):
        if not mismatch:
            break
        row[qubit] ^= 1
        if (after := symmetries.mismatch(row)) <= mismatch:
            mismatch = after
        else:
            row[qubit] ^= 1
    return row
