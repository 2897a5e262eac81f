"""A guide with few factors at each qubit, under which a jump costs the same at any size.

The guide is log ψ(x) = Σ θ_f χ_f(x), where each feature χ_f = ±1 is a product of Z's. A walker
keeps the ratio ψ(x ⊕ m) / ψ(x) for each flip m, and a jump renews only those that it changes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.core.compiling import step
from qspec.montecarlo.projector.lists import (
    Lists,
    entries,
    incidence,
    lists_of,
    matrix_of,
    odd_overlaps,
)
from qspec.montecarlo.projector.terms import Terms, flips_of, tabulate_terms
from qspec.montecarlo.projector.walkers import Walkers, allocate_walkers
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.signs import Stoquastic

MAX_EXTRA_UPDATES = 100
"""Pairs beyond the diagonal terms of H join the guide only while a jump takes this few updates."""


class SparseProcess(NamedTuple):
    """The tables from which compiled loops compute walkers' jump rates, under a short-range guide.

    The guide is log ψ = Σ θ_f χ_f, where each feature χ_f is a product of Z's. A walker jumps from
    x to y at the rate |H(y, x)| ψ(y) / ψ(x).

    Attributes:
        terms: The terms of H.
        features: The qubits of each χ_f.
        theta: The parameters θ_f.
    """

    terms: Terms
    # The diagonal terms of H come first. Checkpoints store θ in this order.
    features: Lists
    # The features that each flip negates; and then the flips that negate each feature.
    toggled: Lists
    touching: Lists
    # The flips whose rates each flip changes.
    affected: Lists
    theta: np.ndarray
    # exp(±4 θ) for each feature, by which negating it changes the ratios of ψ.
    factors: np.ndarray
    is_local: bool = True

    @property
    def logs(self) -> np.ndarray:
        """The constant in log ψ for each part of the guide: a single 0."""
        return np.zeros(1)

    def with_guide(self, theta: np.ndarray) -> "SparseProcess":
        """A copy of this jump process, under the guide with the parameters θ."""
        return self._replace(theta=theta, factors=np.exp(4 * np.outer(theta, [1, -1])))

    def allocate(self, count: int) -> Walkers:
        """Allocate the arrays of `count` walkers."""
        return allocate_walkers(
            self.terms, count, ratios=self.terms.offsets.size, features=self.theta.size
        )


def sparse_process(form: Stoquastic) -> SparseProcess:
    """Build the tables of walkers' jump rates for a stoquastic H, under the constant guide 1."""
    terms, n = tabulate_terms(form.hamiltonian, flips_of(form)), form.hamiltonian.num_qubits
    flipped = matrix_of(terms.flipped, n)
    masks = _features(form.hamiltonian, flipped)
    features = incidence(map(bits.members, masks), n)
    toggled = odd_overlaps(flipped, features)
    checks.require_memory(
        40 * float(np.sum(toggled.sum(axis=0, dtype=float) ** 2)),
        "The table of jumps for this Hamiltonian",
        "Monte Carlo needs local terms.",
    )
    controlled = flipped @ matrix_of(terms.readers, terms.offsets.size)
    affected = sparse.csr_array(controlled + toggled @ toggled.T)
    affected.sort_indices()
    return SparseProcess(
        terms,
        lists_of(features),
        lists_of(toggled),
        lists_of(toggled.T.tocsr()),
        lists_of(affected),
        theta=np.zeros(len(masks)),
        factors=np.ones((len(masks), 2)),
    )


def _features(hamiltonian: Hamiltonian, flipped: sparse.csr_array) -> list[int]:
    """Masks of the guide's features: diagonal terms, any fields, and pairs within two bonds."""
    n = hamiltonian.num_qubits
    supports = sparse.csr_array(np.bitwise_or(*hamiltonian.bit_rows), dtype=np.int32)
    bonds = supports.T @ supports
    masks = [hamiltonian.z[term] for term in hamiltonian.flips.get(0, [])]
    if any(z.bit_count() & 1 for z in hamiltonian.z):
        masks += [1 << qubit for qubit in range(n)]
    reach, flips_per_qubit = bonds, flipped.nnz / n
    for _ in range(2):
        updates = 2 * (reach.nnz / n - 1) * flips_per_qubit * flipped.nnz / max(flipped.shape[0], 1)
        if updates > MAX_EXTRA_UPDATES:
            break
        pairs = sparse.triu(reach, 1).tocoo()
        masks += sorted(
            1 << a | 1 << b for a, b in zip(*(c.tolist() for c in pairs.coords), strict=True)
        )
        reach = reach @ bonds
    return list(dict.fromkeys(masks))


@step
def log_amplitude(theta: np.ndarray, negative: np.ndarray) -> float:
    """The log of the guide, Σ θ_f χ_f, at one walker, where each χ_f = ±1 is a product of Z's.

    Args:
        negative: For each f, 1 if χ_f is -1 at the walker, and else 0.
    """
    total = 0.0
    for feature in range(theta.size):
        total += (1.0 - 2.0 * negative[feature]) * theta[feature]
    return total


def start_rates(process: SparseProcess, walkers: Walkers, w: int) -> float:
    """Fill in the jump rates of walker w under a sparse guide, and return their sum."""
    spins, negative, total = walkers.spins[w], walkers.negative[w], 0.0
    for feature in range(negative.size):
        is_negative = False
        for at in entries(process.features, feature):
            is_negative ^= spins[process.features.items[at]] < 0
        negative[feature] = is_negative
    for flip in range(process.terms.offsets.size):
        exponent = 0.0
        for at in entries(process.toggled, flip):
            toggled = process.toggled.items[at]
            exponent += (4.0 * negative[toggled] - 2) * process.theta[toggled]
        walkers.ratios[w, flip] = np.exp(exponent)
        strength = process.terms.strengths[0, walkers.places[w, flip]]
        walkers.rates[w, flip] = strength * walkers.ratios[w, flip]
        total += walkers.rates[w, flip]
    return total


def update_rates(
    process: SparseProcess, walkers: Walkers, w: int, flip: np.uint32, total: float, bound: float
) -> tuple[float, float]:
    """Update the jump rates of walker w in place, after it jumped by off-diagonal term `flip` of H.

    Args:
        total: The sum of the walker's rates before the jump.
        bound: The upper bound that rejection sampling uses to draw the next jump.

    Returns:
        The new sum and bound.
    """
    # `bound` is at least each rate times its entry in `Terms.shares`.
    negative, ratios = walkers.negative[w], walkers.ratios[w]
    strengths, places, rates = process.terms.strengths[0], walkers.places[w], walkers.rates[w]
    toggled, touching, affected = process.toggled, process.touching, process.affected
    for at in entries(toggled, flip):
        feature = toggled.items[at]
        was = negative[feature]
        negative[feature] = was ^ 1
        factor = process.factors[feature, was]
        for inner in entries(touching, feature):
            ratios[touching.items[inner]] *= factor
    for at in entries(affected, flip):
        other = affected.items[at]
        rate = strengths[places[other]] * ratios[other]
        total += rate - rates[other]
        rates[other] = rate
        bound = max(bound, rate * process.terms.shares[other])
    return total, bound
