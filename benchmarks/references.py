"""The lowest levels of models that are too large to diagonalise, with a repeat for each state."""

from itertools import combinations

import numpy as np
from qiskit.quantum_info import SparsePauliOp

HEISENBERG = {6: (-97.757590, 1.1734), 10: (-268.62106, 0.4812), 16: (-686.05604, 0.2042)}
"""By the side of the lattice: E0, and a bound on the gap. From Sandvik, arXiv:2601.20189."""


def _filled(vacuum, modes, counts):
    """The energies with so many of the lowest modes filled."""
    low = np.sort(modes)[:12]
    return [vacuum + sum(chosen) for count in counts for chosen in combinations(low, count)]


def ising_ring(n, g):
    """By free fermions: an even number of them is antiperiodic, and an odd number periodic."""
    even, odd = (
        2 * np.sqrt(1 + g**2 - 2 * g * np.cos(np.pi * (2 * np.arange(n) + half) / n))
        for half in (1, 0)
    )
    odd[0] = 2 * (g - 1)
    return np.sort(_filled(-even.sum() / 2, even, (0, 2, 4)) + _filled(-odd.sum() / 2, odd, (1, 3)))


def disordered_ring(fields, couplings):
    """The levels of -Σ g X - Σ J ZZ on a ring. The fermions' last bond has the sign of -parity."""
    levels = []
    for parity in (1, -1):
        matrix = np.diag(fields) - np.diag(couplings[:-1], 1)
        matrix[-1, 0] = parity * couplings[-1]
        modes = 2 * np.linalg.svd(matrix, compute_uv=False)
        is_vacuum_allowed = np.linalg.slogdet(matrix)[0] == parity
        levels += _filled(-modes.sum() / 2, modes, (0, 2, 4) if is_vacuum_allowed else (1, 3))
    return np.sort(levels)


def disordered_chain(n, seed, fields=(1.0, 2.0), couplings=(0.5, 1.5)):
    """An open Ising chain with random fields and couplings, and its levels by free fermions."""
    rng = np.random.default_rng(seed)
    g, j = rng.uniform(*fields, n), rng.uniform(*couplings, n - 1)
    terms = [("X", [q], -g[q]) for q in range(n)] + [
        ("ZZ", [q, q + 1], -j[q]) for q in range(n - 1)
    ]
    modes = 2 * np.linalg.svd(np.diag(g) + np.diag(j, 1), compute_uv=False)
    levels = np.sort(_filled(-modes.sum() / 2, modes, range(5)))
    return SparsePauliOp.from_sparse_list(terms, n), levels
