"""How strongly a level is ordered, whatever the pattern."""

import numpy as np
from scipy import linalg

from qspec.core.observed import Values
from qspec.problem.waves import Waves


def find_order(
    one_site: Values, two_site: Values, waves: Waves | None
) -> tuple[Values, list[list[int] | None]]:
    """The strength of the order in each level, and the momentum at which it is strongest.

    The strength is the largest eigenvalue of <(P_i - m_i)(P_j - m_j)>, divided by n. m_i is <P_i>,
    on a lattice averaged over all cells. The error is a bound, since it takes the errors of all
    pairs to add up.
    """
    n = one_site.values.shape[1]
    found = np.full((2, len(one_site.values)), np.nan)
    momenta: list[list[int] | None] = []
    for level, (spins, pairs) in enumerate(zip(one_site.values, two_site.values, strict=True)):
        means = spins.copy()
        if waves:
            means[waves.sublattices] = spins[waves.sublattices].mean(axis=1, keepdims=True)
        matrix = pairs - np.outer(spins, spins) + np.outer(spins - means, spins - means)
        if not np.isfinite(matrix).all():
            momenta.append(None)
            continue
        [value], vectors = linalg.eigh(matrix, subset_by_index=[n - 1, n - 1])
        sizes, uniform = np.abs(vectors[:, 0]), abs(means @ vectors[:, 0])
        error = sizes @ (two_site.errors[level] @ sizes + 2 * uniform * one_site.errors[level])
        found[:, level] = value / n, error / n
        momenta.append(_strongest_momentum(matrix, waves) if waves else None)
    return Values(*found), momenta


def _strongest_momentum(matrix: np.ndarray, waves: Waves) -> list[int]:
    """The momentum at which a wave, with any amplitude on each sublattice, fluctuates most."""
    rows = waves.sublattices
    phases = waves.phases[:, rows].swapaxes(0, 1)
    blocks = [
        [
            np.vecdot(phases[b], phases[a] @ matrix[np.ix_(own, other)])
            for b, other in enumerate(rows)
        ]
        for a, own in enumerate(rows)
    ]
    largest = np.linalg.eigvalsh(np.transpose(blocks))[:, -1] / matrix.size
    return waves.momenta[int(largest.round(9).argmax())]
