"""The parts of the correlation method, each against dense algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from benchmarks.families import random_problem
from qspec.core.search_plan import Features
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search.correlate import Schedule, correlate
from qspec.montecarlo.projector.search.readings import functions_of, readings, tile_for
from qspec.montecarlo.projector.walk import (
    NO_JUMP_LIMIT,
    configurations,
    local_energies,
    place_walkers,
    wander,
)
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.signs import stoquastic_form
from qspec.problem.states.base import configurations_of

N = 5
EVERY = configurations_of(np.arange(2**N), N)
SPINS = 1.0 - 2.0 * EVERY
FAMILIES = pytest.mark.parametrize("seed", [0, 3, 4, 6, 11])


def setting(seed):
    """A process under a random guide, some features, and the same as dense arrays."""
    rng, hamiltonian = np.random.default_rng(seed), random_problem(seed, sizes=[N])[1]
    dynamics = Dynamics(stoquastic_form(as_hamiltonian(hamiltonian)))
    guide, modes = np.triu(0.15 * rng.normal(size=(N, N))), 0.4 * rng.normal(size=(2, N + 1))
    psi = np.exp(SPINS @ np.diag(guide) + np.vecdot(SPINS @ np.triu(guide, 1), SPINS))
    matrix = hamiltonian.to_matrix().real
    matrix = np.diag(np.diag(matrix)) - np.abs(matrix - np.diag(np.diag(matrix)))
    features = Features(((), (1,), (0, 2, 3)), ((0, 0, 1),), modes)
    m = SPINS @ modes[:, :N].T + modes[:, N]
    products = [np.ones(2**N), SPINS[:, 1], SPINS[:, [0, 2, 3]].prod(axis=1)]
    chi = np.array([*products, m[:, 0] ** 2 * m[:, 1]])
    functions = functions_of(dynamics, features, np.eye(len(features)))
    return dynamics.with_guide(sparse.coo_array(guide)), functions, matrix, psi, chi


@FAMILIES
def test_readings_are_h_applied_to_the_trial_states(seed):
    process, functions, matrix, psi, chi = setting(seed)
    walkers = place_walkers(process, EVERY)
    values, kinetic = readings(process, functions, walkers)
    assert values == pytest.approx(chi)
    assert kinetic + local_energies(walkers) * values == pytest.approx((psi * chi) @ matrix / psi)


@FAMILIES
def test_a_walker_that_has_moved_is_like_one_placed_there(seed):
    process = setting(seed)[0]
    walkers = place_walkers(process, EVERY)
    rng = np.random.default_rng(1)
    assert wander(process, walkers, np.zeros(2**N), 100.0, rng, NO_JUMP_LIMIT) > 1000
    assert (configurations(walkers) != EVERY).any()
    for moved, fresh in zip(walkers, place_walkers(process, configurations(walkers)), strict=True):
        assert moved == pytest.approx(fresh, abs=1e-9)


@FAMILIES
def test_even_a_tiny_population_has_the_exact_mean(seed):
    process, functions, matrix, psi, chi = setting(seed)
    rng, starts, lags = np.random.default_rng(2), [0, 0, 5, 16], np.array([0, 1, 4])
    schedule = Schedule(0.05, 0, 1, lags, np.array([0, len(chi)]), -1.0)
    tile = tile_for(process, functions)
    sums = np.array(
        [
            correlate(
                process, functions, place_walkers(process, EVERY[starts]), tile, schedule, rng
            )[0]
            for _ in range(3000)
        ]
    )
    shifted, right = matrix + np.eye(2**N), (chi * np.bincount(starts, minlength=2**N) / 4 / psi).T
    truth = [
        [((psi * chi) @ power @ expm(-0.05 * lag * shifted) @ right).ravel() for lag in lags]
        for power in (np.eye(2**N), shifted)
    ]
    errors = sums.std(axis=0) / len(sums) ** 0.5
    assert np.all(np.abs(sums.mean(axis=0) - truth) < 4.5 * errors + 1e-3)
    assert np.median(errors[0, -1]) < 0.1 * np.abs(truth[0][-1]).max()
