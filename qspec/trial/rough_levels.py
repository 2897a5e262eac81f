"""Rough levels of H in a given state Φ, by a short run of DMRG in the sectors where Φ lies.

They are never reported, and move no estimate. They tell a run from one state how long to measure,
and its fit where levels crowd so closely that one line may stand for several.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qspec.core import checks
from qspec.core.blas import single_threaded
from qspec.core.conditions import Prior, RoughLevels
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING
from qspec.problem.problem import Problem
from qspec.problem.states.base import State
from qspec.problem.states.family import MpsFamily, MpsMember
from qspec.problem.symmetries import conserved_quantities
from qspec.trial.chains import SectorMps
from qspec.trial.cheap_dmrg import AID_SECONDS, WIDTH, is_cheap
from qspec.trial.dmrg import solve
from qspec.trial.product_operators import choose_layout, product_operator
from qspec.trial.space import FIRST_BOND

SECTORS, FEWEST_STATES, MOST_STATES, WORK = 3, 4, 24, 400
"""The most sectors that are looked at; the fewest and the most states in each; and the limit on
sectors × states × qubits, which takes about a second."""
SAMPLES = 4096
"""The configurations that are drawn from the DMRG states of a sector, to find their overlaps."""
FAINT = 1e-6
"""The least weight of a rough level that could shift a fitted line by more than rounding."""
MOST_DISCARDED = 0.2
"""DMRG states that have lost more of their weight tell nothing of the levels."""


@dataclass(frozen=True, eq=False)
class RoughSector:
    """The low states ψ that DMRG found in one sector, and how much of a state Φ lies on each.

    The overlaps are estimated from a random sample of bit strings, drawn from the ψ and from Φ.

    Attributes:
        energies, weights: The ascending energies of the states ψ, and |<ψ|Φ>|² for each.
        configurations: The distinct bit strings of the sample.
        chances: For each of those strings, the probability that such a sample includes it.
        ground: The amplitude of the lowest ψ on each of those strings.
    """

    energies: np.ndarray
    weights: np.ndarray
    configurations: np.ndarray
    chances: np.ndarray
    ground: np.ndarray


def prior_of(problem: Problem, with_band: bool = False) -> Prior:
    """Estimate by DMRG the gaps and weights of the levels in Φ, before any signal is measured.

    A fit uses these estimates to judge whether its signal leaves levels unresolved.

    Args:
        with_band: Whether the result also holds the range of energies in which Φ has weight.
    """
    rough = rough_levels(problem)
    band = problem.absolute_band if with_band else None
    return Prior(band, rough if rough.gaps.size > 1 else RoughLevels())


def rough_levels(problem: Problem) -> RoughLevels:
    """Estimate by DMRG the gaps and weights |<E|Φ>|² of the lowest few levels that Φ overlaps.

    Any remaining weight of Φ is lumped into one last, higher level. The result is empty if DMRG
    would be too slow, if H is diagonal, or if the norm of Φ is not known.
    """
    sectors = rough_sectors(problem)
    if not sectors:
        return RoughLevels()
    energies = np.concatenate([sector.energies for sector in sectors])
    order = np.argsort(energies)
    energies, weights = energies[order], np.concatenate([s.weights for s in sectors])[order]
    is_new = np.diff(energies, prepend=-np.inf) > ROUNDING * problem.hamiltonian.norm
    highest, firsts = energies[-1], np.flatnonzero(is_new)
    energies, weights = energies[firsts], np.add.reduceat(weights, firsts)
    energies, weights = energies[weights > FAINT], weights[weights > FAINT]
    rest = 1 - weights.sum()
    if energies.size and rest > FAINT:
        mean_of_rest = (problem.moments[0] - weights @ energies) / rest
        top = np.clip(mean_of_rest, highest, problem.hamiltonian.norm)
        energies, weights = np.append(energies, top), np.append(weights, rest)
    return RoughLevels(energies - energies[:1], weights)


@lru_cache(maxsize=1)  # Each round of a run asks again.
def rough_sectors(problem: Problem) -> list[RoughSector]:
    """Run a short DMRG in the few sectors that hold most of Φ, to see which levels Φ overlaps.

    Returns:
        For each sector, the energies of its low states and their weights in Φ. The lowest sector
        comes first. The list is empty if DMRG would be too slow, if H is diagonal, or if the norm
        of Φ is not known.
    """
    hamiltonian, n, rng = problem.hamiltonian, problem.hamiltonian.num_qubits, checks.stream(0)
    is_weighable = problem.state.is_normalised and not hamiltonian.is_diagonal
    if not (is_weighable and is_cheap(hamiltonian, AID_SECONDS)):
        return []
    conserved, layout = conserved_quantities(hamiltonian), choose_layout(hamiltonian, None)
    from_state = problem.state.sample(SAMPLES, rng)
    numbers = conserved.sectors(from_state)
    likeliest = np.argsort(-np.bincount(numbers), kind="stable")[:SECTORS]
    count = int(np.clip(WORK // (n * likeliest.size), FEWEST_STATES, MOST_STATES))
    bonds, tolerance = (FIRST_BOND, FIRST_BOND), WIDTH * hamiltonian.norm / n
    found = []
    with single_threaded():
        operator = product_operator(hamiltonian, layout)
        for number in likeliest:
            strings = bits.distinct(from_state[numbers == number])[:FIRST_BOND]
            start = SectorMps.of_strings(strings, conserved, layout)
            solution = solve(start, operator, count, bonds, tolerance, rng)
            if solution.discarded < MOST_DISCARDED:
                family = solution.chain.family(layout)
                found.append(_weigh(family, solution.energies, problem.state, from_state, rng))
    return sorted(found, key=lambda sector: sector.energies[0])


def _weigh(
    family: MpsFamily,
    energies: np.ndarray,
    state: State,
    from_state: np.ndarray,
    rng: np.random.Generator,
) -> RoughSector:
    """The weight |<ψ|Φ>|² of a state Φ in each state ψ of a family.

    The overlap is a sum over the distinct configurations that were drawn, each divided by its
    chance of being among them (Horvitz and Thompson, J. Am. Stat. Assoc. 47, 663, 1952). Its noise
    vanishes as the draws come to cover the states.
    """
    each = SAMPLES // len(family)
    drawn = [MpsMember(family, index).sample(each, rng) for index in range(len(family))]
    rows = bits.distinct(np.vstack([*drawn, from_state]))
    amplitudes, values = family.amplitudes(rows), np.exp(state.log_amplitudes(rows))
    misses = np.log1p(-(np.abs(amplitudes) ** 2).clip(max=1 - ROUNDING)).sum(axis=1) * each
    misses += np.log1p(-(np.abs(values) ** 2).clip(max=1 - ROUNDING)) * len(from_state)
    chances = -np.expm1(misses)
    weights = np.abs((values / chances) @ amplitudes.conj()) ** 2
    return RoughSector(energies, weights, rows, chances, amplitudes[:, 0])
