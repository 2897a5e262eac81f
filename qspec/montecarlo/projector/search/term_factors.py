"""A factor exp(θ Z…Z) in the guide for each diagonal term of H on three qubits or more.

Factors for pairs cannot say that a plaquette should be +1. Under them, the walkers of a gauge
theory would roam among excitations, and their local energy would spread widely. These factors are
the same in every sector and valley, so they are taken into the strengths of the flips at the start.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from qspec.core.search_plan import Features
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search.guide import LARGEST_STEP, find_change
from qspec.montecarlo.projector.search.readings import functions_of, readings
from qspec.montecarlo.projector.walk import configurations, local_energies, mix, place_walkers
from qspec.problem import bits
from qspec.problem.permutations import ranks
from qspec.problem.signs import Flip, Stoquastic

MOST_READ = 12
"""The most qubits that a flip may read or change, since its strength is tabulated over them."""
WALKERS, ROUNDS, DAMPING = 1024, 10, 0.25
CONCENTRATED = 0.02
"""If so large a share of the walkers meet in one configuration, H is nearly classical. Its excited
states then lie where these factors would keep the walkers from going."""


def with_term_factors(form: Stoquastic, factors: Sequence[float]) -> Stoquastic:
    """Build the guide's many-qubit factors exp(θ Z…Z) into a copy of the stoquastic H, `form`.

    With f the product of those factors, each off-diagonal element H(y, x) is multiplied by
    f(y) / f(x). Walkers that use the copy with a guide ψ are then in effect guided by f ψ.

    Args:
        factors: θ for each diagonal term Z…Z of H that has three or more qubits and does not
            commute with H, in ascending order of their bit masks. If empty, H is unchanged.
    """
    if not len(factors):
        return form
    terms = dict(zip(find_terms(form), factors, strict=True))
    flips = []
    for flip in form.flips:
        read = _read_by(flip, list(terms))
        index = np.arange(2 ** len(read))
        own = sum(
            ((index >> read.index(q) & 1) << j for j, q in enumerate(flip.controls)), 0 * index
        )
        logs = np.zeros(index.size)
        for term in _negated_by(flip, list(terms)):
            logs -= 2 * terms[term] * bits.signs(bits.restrict(term, read), index)
        flips.append(Flip(flip.mask, read, flip.strengths[own] * np.exp(logs)))
    return replace(form, flips=flips, factors=terms)


def tune_term_factors(
    form: Stoquastic, spread: Callable[..., Iterator[Any]], rng: np.random.Generator
) -> tuple[float, ...]:
    """Tune a guide factor exp(θ Z…Z) for each diagonal term of H on three qubits or more.

    Args:
        form: The stoquastic H. Terms that it conserves get no factor.
        spread: A function like `map`, which may use several threads.

    Returns:
        θ for each term, in order of their bit masks. Empty if such factors would not help.
    """
    terms, n = find_terms(form), form.hamiltonian.num_qubits
    if not terms or any(
        len({*_read_by(flip, terms), *bits.members(flip.mask)}) > MOST_READ for flip in form.flips
    ):
        return ()
    classes = _classify(form, terms)
    members = sparse.csr_array((np.ones(len(terms)), (classes, np.arange(len(terms)))))
    features = Features(tuple(tuple(bits.members(term)) for term in terms))
    theta, starts = np.zeros(classes.max() + 1), rng.integers(2, size=(WALKERS, n), dtype=np.uint8)
    for _ in range(ROUNDS):
        dynamics = Dynamics(with_term_factors(form, theta[classes].tolist()), spread)
        walkers = place_walkers(dynamics.unguided, starts)
        mix(dynamics, dynamics.unguided, walkers, 3 * n, rng)
        starts, rate = configurations(walkers), walkers.totals.mean() / n
        counts = np.unique(starts, axis=0, return_counts=True)[1]
        if not rate or counts.max() > CONCENTRATED * WALKERS:
            return ()
        functions = functions_of(dynamics, features, members)
        values, kinetic = readings(dynamics.unguided, functions, walkers)
        change = find_change(values, kinetic / rate, local_energies(walkers) / rate, DAMPING, False)
        theta += change / max(np.abs(change).max() / LARGEST_STEP, 1)
    return tuple(theta[classes].tolist())


def find_terms(form: Stoquastic) -> list[int]:
    """List the diagonal terms Z…Z of H that act on three or more qubits and do not commute with H.

    Each term is given as a bit mask of its qubits, in ascending order.
    """
    hamiltonian = form.hamiltonian
    masks = sorted(hamiltonian.z[term] for term in hamiltonian.flips.get(0, []))
    masks = [mask for mask in masks if mask.bit_count() > 2]
    return sorted({term for flip in form.flips for term in _negated_by(flip, masks)})


def _negated_by(flip: Flip, terms: list[int]) -> list[int]:
    return [term for term in terms if (term & flip.mask).bit_count() & 1]


def _read_by(flip: Flip, terms: list[int]) -> list[int]:
    negated = _negated_by(flip, terms)
    return sorted({*flip.controls, *(qubit for term in negated for qubit in bits.members(term))})


def _classify(form: Stoquastic, terms: list[int]) -> np.ndarray:
    """The index of each term's θ. Terms share one if they are as strong and as strongly flipped.

    Terms that a symmetry maps onto each other therefore share one too.
    """
    hamiltonian = form.hamiltonian
    sizes = {hamiltonian.z[term]: hamiltonian.coeffs[term] for term in hamiltonian.flips[0]}
    flipping = dict.fromkeys(terms, 0.0)
    for flip in form.flips:
        for term in _negated_by(flip, terms):
            flipping[term] += flip.strengths.mean()
    columns = np.array([[sizes[term] for term in terms], list(flipping.values())])
    keys = np.column_stack([ranks(column) for column in columns])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
