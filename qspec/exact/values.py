"""The exact values of operators in each level."""

from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from qspec.core import checks
from qspec.core.observed import Values
from qspec.exact.eigenstate import Eigenstate
from qspec.problem.pauli_sums import PauliSums, over_permutations
from qspec.problem.search import Search
from qspec.trial.level_means import has_multiplets, readings_in


def exact_values(search: Search, levels: Sequence[Sequence[Eigenstate]], sums: PauliSums) -> Values:
    """The exact expectation value of each Pauli sum in each level, with the axes (level, sum).

    Args:
        levels: The eigenstates of each level, over which its values are averaged.
    """
    # Unless a spin was chosen, every magnetisation was diagonalised.
    spin = search.spin if has_multiplets(search) else None
    sectors = {state.sector for level in levels for state in level}
    read = {sector: readings_in(sector, "Z", search, sums, spin) for sector in sectors}

    def values_in(state: Eigenstate) -> np.ndarray:
        own = read[state.sector]
        return own.weights @ _means(own.sums, state, pool) + own.constants

    with ThreadPoolExecutor(checks.thread_count(None)) as pool:
        values = [
            np.average(
                [values_in(s) for s in level], axis=0, weights=[len(s.labels) for s in level]
            )
            for level in levels
        ]
    return Values(np.array(values), 0 * np.abs(values))


def _means(sums: PauliSums, state: Eigenstate, pool: Executor) -> np.ndarray:
    """The values of operators that commute with a sector's spin flips, found within one block."""
    if not len(sums.strings):
        return np.zeros(len(sums))
    # The state has a phase under each permutation, so their mean has the same value.
    means, weights = over_permutations(sums, state.basis.block.generators)
    images = (
        state.basis.matrix(means.operator(row), pool) @ state.vector for row in range(len(means))
    )
    return weights @ np.array([np.vdot(state.vector, image).real for image in images])
