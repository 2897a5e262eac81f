"""Simulated annealing of the diagonal terms of H."""

import numpy as np
from scipy import sparse

from qspec.problem.hamiltonian import Hamiltonian

COLDEST = 0.01
"""The last temperature of annealing, as a share of the first: the mean field on a qubit."""


def anneal(
    hamiltonian: Hamiltonian, chains: int, sweeps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Cool random bit strings by heat-bath sweeps, under the diagonal terms of H.

    Args:
        chains, sweeps: The number of independent Markov chains, and of sweeps in each.

    Returns:
        The last string of each chain, and the lowest that it passed through. Both arrays have the
        shape (chains, qubits), and are in order of ascending energy.
    """
    diagonal = hamiltonian.only(hamiltonian.flips.get(0, []))
    n, z = diagonal.num_qubits, diagonal.bit_rows[1]
    touching = [np.flatnonzero(column) for column in z.T]
    rows = rng.integers(2, size=(n, chains), dtype=np.uint8)
    values = diagonal.coeffs[:, None] * (1 - 2 * (sparse.csr_array(z, dtype=int) @ rows % 2))
    best, lowest = rows.copy(), values.sum(axis=0)
    hottest = np.mean([np.abs(diagonal.coeffs[terms]).sum() for terms in touching])
    for temperature in hottest * np.geomspace(1, COLDEST, sweeps):
        allowed = temperature * rng.logistic(size=(n, chains))
        # In a fixed order, every domain wall would be swept towards one end.
        for qubit in rng.permutation(n):
            own = values[touching[qubit]]
            flipped = -2 * own.sum(axis=0) < allowed[qubit]
            values[touching[qubit]] = np.where(flipped, -own, own)
            rows[qubit] ^= flipped
        lower = (energies := values.sum(axis=0)) < lowest
        best[:, lower], lowest[lower] = rows[:, lower], energies[lower]
    last_order = np.argsort(values.sum(axis=0), kind="stable")
    return rows.T[last_order], best.T[np.argsort(lowest, kind="stable")]
