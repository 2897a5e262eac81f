"""The one walk under each kind of guide, against dense linear algebra."""

from itertools import combinations
from unittest.mock import patch

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse
from scipy.linalg import circulant, expm
from scipy.stats import chisquare

from qspec.models import ising
from qspec.montecarlo.projector.lists import matrix_of
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search.guide import drop_weak_pairs
from qspec.montecarlo.projector.sparse_guide import sparse_process
from qspec.montecarlo.projector.walk import (
    NO_JUMP_LIMIT,
    configurations,
    explore,
    local_energies,
    place_walkers,
    wander,
)
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.signs import stoquastic_form
from qspec.problem.states.base import configurations_of

N = 5
EVERY = configurations_of(np.arange(2**N), N)
SPINS, POWERS = 1.0 - 2.0 * EVERY, 2 ** np.arange(N)
GUIDES = pytest.mark.parametrize("kind", ["sparse", "pairs", "local", "one part", "equal parts"])
FIELDS = pytest.mark.parametrize("fields", [(0, 1, 2, 3, 4), (1, 4)])


def setting(kind, fields):
    """A process, and as dense arrays its H and its rates from x to y. Each kind has the same ψ.

    H has flips of one to three qubits, some of them controlled, and X on the qubits `fields`.
    """
    rng = np.random.default_rng(7)
    terms = [("X", [qubit], -rng.uniform(0.5, 2)) for qubit in fields]
    terms += [("XZ", [1, 3], 0.3), ("XX", [0, 2], -0.7), ("YY", [0, 2], -0.7), ("XX", [3, 4], -0.2)]
    terms += [("XXX", [1, 2, 3], -0.6), ("XXXZ", [1, 2, 3, 0], 0.4), ("ZZZ", [0, 1, 4], 0.8)]
    terms += [("ZZ", pair, rng.normal()) for pair in combinations(range(N), 2) if pair != (0, 3)]
    hamiltonian = SparsePauliOp.from_sparse_list([*terms, ("Z", [2], 0.5)], N)
    form, guide = stoquastic_form(as_hamiltonian(hamiltonian)), np.triu(rng.normal(0, 0.15, (N, N)))
    if kind == "sparse":
        process = sparse_process(form)
        qubits = sparse.lil_array(matrix_of(process.features, N)).rows
        process = process.with_guide(np.array([guide[q[0], q[-1]] * (len(q) < 3) for q in qubits]))
    elif kind == "local":
        with patch("qspec.montecarlo.projector.process.SCATTERED", 0):
            process = Dynamics(form).with_guide(sparse.coo_array(guide))
        assert process.is_local
    else:
        logs = {"pairs": [0.0], "one part": [1.3], "equal parts": [0.4, -0.9]}[kind]
        process = Dynamics(form).with_guide(*[sparse.coo_array(guide)] * len(logs), logs=logs)
    psi = np.exp(SPINS @ np.diag(guide) + np.vecdot(SPINS @ np.triu(guide, 1), SPINS))
    matrix = hamiltonian.to_matrix().real
    return process, matrix, (np.diag(np.diag(matrix)) - matrix) * psi / psi[:, None]


@GUIDES
@FIELDS
def test_rates_and_local_energies_are_exact_before_and_after_a_walk(kind, fields):
    process, matrix, rates = setting(kind, fields)
    masks = matrix_of(process.terms.flipped, N) @ POWERS
    fresh, moved = (
        place_walkers(process, EVERY),
        explore(process, EVERY, 20.0, np.random.default_rng(1)),
    )
    assert (configurations(moved) != EVERY).any(axis=1).mean() > 0.5
    for walkers in (fresh, moved):
        x = configurations(walkers) @ POWERS
        assert walkers.rates[:, : masks.size] == pytest.approx(
            rates[x[:, None], x[:, None] ^ masks]
        )
        assert local_energies(walkers) == pytest.approx((np.diag(matrix) - rates.sum(axis=1))[x])


@GUIDES
def test_walkers_spread_and_gain_weight_as_the_generator_says(kind):
    process, matrix, rates = setting(kind, range(N))
    start, span, count = 9, 0.4, 40_000
    walkers, logs = place_walkers(process, EVERY[[start] * count]), np.zeros(count)
    wander(process, walkers, logs, span, np.random.default_rng(2), NO_JUMP_LIMIT)
    counts = np.bincount(configurations(walkers) @ POWERS, minlength=2**N)
    chances = expm(span * (rates - np.diag(rates.sum(axis=1))))[start]
    assert chisquare(counts, count * chances).pvalue > 1e-3
    weights, truth = np.exp(logs), expm(span * (rates - np.diag(np.diag(matrix))))[start].sum()
    assert abs(weights.mean() - truth) < 4 * weights.std() / count**0.5 < 0.1 * truth


@pytest.mark.parametrize(("g", "is_cut"), [(3, True), (1, False)])
def test_the_tail_of_a_guide_is_cut_only_where_it_hardly_matters(g, is_cut):
    """Spin waves give the pairs of the Ising ring. At g = 1 they fall off as a power."""
    n, rng = 256, np.random.default_rng(1)
    waves = np.sqrt(1 - np.cos(2 * np.pi * np.arange(n) / n) / g)
    guide = sparse.coo_array(np.triu(circulant(-np.fft.ifft(waves).real / 2), 1))
    dynamics = Dynamics(stoquastic_form(as_hamiltonian(ising(n, g))))
    process = dynamics.with_guide(guide)
    samples = configurations(explore(process, rng.integers(2, size=(200, n)), 3.0, rng))
    kept = drop_weak_pairs(dynamics, guide, samples)
    assert dynamics.with_guide(kept).is_local == is_cut
    assert np.abs(kept - guide).max() < 1e-3
