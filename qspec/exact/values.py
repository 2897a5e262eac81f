"""The exact values of operators in each level."""

from collections.abc import Sequence

import numpy as np

from qspec.core.observed import Values
from qspec.exact.states import Eigenstate
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.pauli_sums import PauliSums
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
        return own.weights @ (own.sums.factors @ _means(own.sums.strings, state)) + own.constants

    values = [
        np.average(list(map(values_in, level)), axis=0, weights=[len(s.labels) for s in level])
        for level in levels
    ]
    return Values(np.array(values), 0 * np.abs(values))


def _means(strings: Hamiltonian, state: Eigenstate) -> np.ndarray:
    means, indices = np.zeros(len(strings)), state.indices
    for mask, terms in strings.flips.items():
        places = np.searchsorted(indices, indices ^ mask).clip(max=indices.size - 1)
        products = state.vector[places].conj() * state.vector * (indices[places] == indices ^ mask)
        for term in terms:
            total = products @ bits.signs(strings.z[term], indices)
            means[term] = (strings.amplitudes[term] * total).real
    return means
