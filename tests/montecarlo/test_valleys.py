"""Searches where H has several valleys, and the checks by which a search knows that it failed."""

import shutil
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

import qspec
from benchmarks import annealing_path, large_net, net, references
from benchmarks.families import STOQUASTIC, random_problem
from qspec.core.search_plan import Features, TrialBlock, TrialSector
from qspec.models import ising
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search import basis, trial_states, witness
from qspec.montecarlo.projector.search.correlate import Schedule, correlate
from qspec.montecarlo.projector.search.readings import functions_of, readings, tile_for
from qspec.montecarlo.projector.search.ritz import Ritz, SampledSector
from qspec.montecarlo.projector.search.term_factors import with_term_factors
from qspec.montecarlo.projector.search.trial_states import Effort, TrialStates
from qspec.montecarlo.projector.walk import (
    NO_JUMP_LIMIT,
    configurations,
    local_energies,
    place_walkers,
    wander,
)
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.signs import stoquastic_form
from qspec.trial.valleys import low_valleys
from tests.montecarlo.test_correlation import EVERY, FAMILIES, SPINS, N
from tests.montecarlo.test_lowest import search
from tests.reference import DATA, ROOT, assert_states, needs_data

TILTED = ising(13, 0.3, h=0.02)


def mixture(seed):
    """A guide of three random parts, two trial states, and the same as dense arrays."""
    rng, hamiltonian = np.random.default_rng(seed), random_problem(seed, sizes=[N])[1]
    dynamics = Dynamics(stoquastic_form(as_hamiltonian(hamiltonian)))
    guides, logs = np.triu(0.2 * rng.normal(size=(3, N, N))), rng.normal(size=3)
    parts = np.exp(
        [
            c + SPINS @ np.diag(g) + np.vecdot(SPINS @ np.triu(g, 1), SPINS)
            for g, c in zip(guides, logs, strict=True)
        ]
    )
    chi, coefficients = [np.ones(2**N), SPINS[:, 1] * SPINS[:, 3]], rng.normal(size=(2, 3, 2))
    functions = functions_of(dynamics, Features(((), (1, 3))), coefficients.reshape(2, 6))
    matrix = hamiltonian.to_matrix().real
    matrix = np.diag(np.diag(matrix)) - np.abs(matrix - np.diag(np.diag(matrix)))
    states = np.einsum("avf,vx,fx->ax", coefficients, parts, chi)
    process = dynamics.with_guide(*map(sparse.coo_array, guides), logs=logs)
    return process, functions, matrix, parts.sum(axis=0), states


@FAMILIES
def test_a_mixture_is_read_as_h_applied_to_its_states(seed):
    process, functions, matrix, guide, states = mixture(seed)
    walkers = place_walkers(process, EVERY)
    values, kinetic = readings(process, functions, walkers)
    assert values == pytest.approx(states / guide)
    assert kinetic + local_energies(walkers) * values == pytest.approx(states @ matrix / guide)
    rng = np.random.default_rng(1)
    assert wander(process, walkers, np.zeros(2**N), 100.0, rng, NO_JUMP_LIMIT) > 1000
    for moved, fresh in zip(walkers, place_walkers(process, configurations(walkers)), strict=True):
        assert moved == pytest.approx(fresh, abs=1e-8)


@pytest.mark.parametrize("seed", [0, 4])
def test_a_population_under_a_mixture_has_the_exact_mean(seed):
    process, functions, matrix, guide, states = mixture(seed)
    rng, starts, tile = np.random.default_rng(2), [0, 0, 5, 16], tile_for(process, functions)
    schedule = Schedule(0.05, 0, 1, np.array([0, 4]), np.array([0, 2]), 0.0, True)
    sums = [
        correlate(process, functions, place_walkers(process, EVERY[starts]), tile, schedule, rng)[
            0
        ][0, 1]
        for _ in range(2000)
    ]
    shares = (
        np.bincount(starts, minlength=2**N) / 4 / (np.mean((states / guide) ** 2, axis=0) + 0.1)
    )
    truth = states @ expm(-0.2 * matrix) @ (shares * states / guide**2).T
    assert np.all(abs(np.mean(sums, axis=0) - truth.ravel()) < 4 * np.std(sums, axis=0) / 2000**0.5)


@pytest.mark.slow
def test_both_valleys_of_a_magnet_in_a_small_field():
    spectrum = search(TILTED, 2, samples=30_000)
    assert spectrum.multiplicities.tolist() == [1, 1]
    assert_states(spectrum, net.lowest_energies(TILTED), 0.002, levels=2)


@pytest.mark.parametrize("seed", [260051, 260063, 260115])
def test_small_problems_in_which_one_population_loses_states(seed):
    """A magnet whose valleys differ a little, and two sectors that H leaves in pieces."""
    hamiltonian = random_problem(seed, STOQUASTIC)[1]
    spectrum = search(hamiltonian, 3, samples=20_000)
    assert len(spectrum) == 3
    assert_states(spectrum, np.linalg.eigvalsh(hamiltonian.to_matrix()), 0.05, levels=3)


@pytest.mark.slow
def test_the_edge_of_a_band_of_domain_walls():
    spectrum = search(ising(14, 0.01), 2, samples=10_000)
    assert spectrum.multiplicities.tolist() == [2, 1]
    assert_states(spectrum, references.ising_ring(14, 0.01), 0.01, levels=2)


@pytest.mark.slow
def test_in_the_basis_of_z_that_band_is_withheld(monkeypatch):
    monkeypatch.setattr(basis, "ORDERED", 2)
    spectrum = search(ising(14, 0.01), 2, samples=10_000)
    assert spectrum.multiplicities.tolist() == [2]
    assert_states(spectrum, references.ising_ring(14, 0.01), 0.01, levels=1)
    assert "more low valleys" in spectrum.warnings[-1]


@pytest.mark.slow
def test_searches_for_valleys_that_disagree_are_named(monkeypatch):
    monkeypatch.setattr(witness, "cheap_trial_space", lambda *_: None)  # As if DMRG were costly.
    searches = iter([slice(None), slice(1)])
    monkeypatch.setattr(
        trial_states, "low_valleys", lambda *given: low_valleys(*given)[next(searches)]
    )
    spectrum = search(TILTED, 2, samples=10_000)
    assert_states(spectrum, net.lowest_energies(TILTED), 0.01, levels=2)
    assert "searches for the valleys of H disagree" in spectrum.warnings[-1]


def test_factors_for_longer_terms_leave_the_levels_alone():
    hamiltonian = as_hamiltonian(qspec.models.toric((2, 2), hx=0.3, hz=0.2))
    form = with_term_factors(stoquastic_form(hamiltonian), [0.1, 0.2, -0.3, 0.4])
    dynamics, index = Dynamics(form), np.arange(2**8)
    walkers = place_walkers(
        dynamics.unguided, (index[:, None] >> np.arange(8) & 1).astype(np.uint8)
    )
    matrix = np.diag(walkers.potentials)
    for flip, mask in enumerate(dynamics.flipped @ 2 ** np.arange(8)):
        matrix[index, index ^ int(mask)] -= walkers.rates[:, flip]
    truth = np.linalg.eigvalsh(qspec.models.toric((2, 2), hx=0.3, hz=0.2).to_matrix())
    assert not np.allclose(matrix, matrix.T)
    assert np.sort(np.linalg.eigvals(matrix).real) == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("family", [large_net.xy_chain, large_net.dual_chain])
def test_the_answers_of_the_large_net(family):
    hamiltonian, truth = family(np.random.default_rng(1), 8)
    assert truth[:5] == pytest.approx(np.linalg.eigvalsh(hamiltonian.to_matrix())[:5])


def test_the_answers_along_the_annealing_path():
    hamiltonian, truth = annealing_path.frustrated_ring(0.6, 7)
    assert truth[:6] == pytest.approx(np.linalg.eigvalsh(hamiltonian.to_matrix())[:6])


@pytest.mark.long
def test_the_gap_above_the_doublet_of_an_ordered_chain():
    hamiltonian, truth = references.disordered_chain(26, 1, (0.3, 0.6), (0.8, 1.2))
    assert_states(search(hamiltonian, 2, samples=100_000), truth, 0.02, levels=2)


def test_no_level_lies_above_a_product_state():
    signal = qspec.read_signal(ROOT / "tests/samples/3/search/montecarlo.signal.json")
    ground = qspec.estimate_spectrum(signal).energies[0]
    assert 0 < signal.scope.ground_bound - ground < 0.05
    missed = replace(signal, scope=replace(signal.scope, ground_bound=ground - 0.1))
    spectrum = qspec.estimate_spectrum(missed)
    assert len(spectrum) == 0 and "missed the ground level" in spectrum.warnings[-1]


def test_a_checkpoint_with_valleys_goes_on(tmp_path):
    for name in ("checkpoint.json", "problem.json"):
        shutil.copy(ROOT / "tests/samples/3/search" / name, tmp_path)
    signal = qspec.imaginary_time_signal(TILTED, levels=2, samples=50_000, checkpoint=tmp_path)
    assert signal.record["valleys"] == 2 and signal.record["samples"] >= 50_000
    assert_states(qspec.estimate_spectrum(signal), net.lowest_energies(TILTED), 0.002, levels=2)


@pytest.mark.long
def test_a_lattice_of_36_in_a_small_field():
    hamiltonian = ising((6, 6), 2, h=0.01)
    spectrum = search(hamiltonian, 2, samples=100_000)
    # To first order the valleys differ by 2 h n m, and the series in g gives m = 0.85.
    assert spectrum.multiplicities.tolist() == [1, 1]
    assert spectrum.gaps[1] == pytest.approx(2 * 0.01 * 36 * 0.85, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("seed", [12, 13, 14])
def test_a_sample_of_the_net(seed):
    name, hamiltonian = net.problem(seed, ["glass", "annealing", "ordered"])
    assert net.solve(
        name, hamiltonian, net.lowest_energies(hamiltonian), seed, samples=2e5
    ).is_sharp


@pytest.mark.long
def test_a_collective_spin_beyond_diagonalisation():
    hamiltonian, truth = large_net.collective(np.random.default_rng(1))
    assert_states(search(hamiltonian, 2, samples=100_000), truth, 0.02, levels=2)


@needs_data
@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("tilted15", [-28.268852, -27.035261]),
        ("toric16", [-16.916271, -16.769627]),
        ("anneal31_s0.7", [-21.310331] * 2 + [-21.210716] * 2),
        ("tilted_collective40", [-25.154402, -24.126421]),
    ],
)
def test_searches_that_once_went_wrong(name, truth):
    hamiltonian = qspec.read_hamiltonian(DATA / f"faults/search/{name}.txt")
    spectrum = search(hamiltonian, 2, samples=200_000)
    assert spectrum.multiplicities.sum() == len(truth)
    assert_states(spectrum, np.array(truth), 0.005, levels=2)


@pytest.mark.slow
def test_planning_that_cannot_fit_is_refused_before_it_starts():
    with pytest.raises(qspec.InputError, match="Choosing trial states"):
        qspec.imaginary_time_signal(ising(1000, 2), levels=2, max_time=5)


@pytest.mark.long
def test_the_toric_code_is_walked_in_the_basis_of_x():
    """The field splits its four ground states. The duality to an Ising model gives the gap."""
    spectrum = search(qspec.models.toric((4, 4), hx=0.2), 2, samples=1_000_000)
    assert spectrum.multiplicities.tolist() == [1, 2]
    assert abs(spectrum.gaps[1] - 0.006553) < 3 * spectrum.gap_errors[1] < 0.003


def test_a_state_that_rests_on_one_sample_is_not_taken_for_the_lowest():
    """Every product of spins is a feature, so each configuration can be a state."""
    dynamics = Dynamics(stoquastic_form(as_hamiltonian(ising(N, 1))))
    samples = np.vstack([EVERY[:1], np.repeat(EVERY[1:], 20, axis=0)])
    sampled = SampledSector(dynamics, dynamics.unguided, (), samples, scale=2.0)
    products = tuple(group for size in range(N + 1) for group in combinations(range(N), size))
    peak = [SPINS[0, list(group)].prod() for group in products]
    states = Ritz(np.array([-1.0, 0.0]), np.array([peak, np.eye(2**N)[0]]))
    [found] = sampled.with_thin_states_raised(Features(products), {(): states}).values()
    assert found.energies[0] < 1 and np.array_equal(found.coefficients[1], peak)


def test_a_state_that_grows_huge_beyond_the_samples_is_not_taken_for_the_lowest():
    """It is 1 on every sample, but its neighbours see a peak on a string that was never drawn."""
    dynamics = Dynamics(stoquastic_form(as_hamiltonian(ising(N, 1))))
    sampled = SampledSector(
        dynamics, dynamics.unguided, (), np.repeat(EVERY[1:], 2, axis=0), scale=2.0
    )
    products = tuple(group for size in range(N + 1) for group in combinations(range(N), size))
    flat = np.eye(2**N)[0]
    peaked = flat + 200 / 2**N * np.array([SPINS[0, list(group)].prod() for group in products])
    states = Ritz(np.array([-N - 200 * N / (2**N - 1), -N]), np.array([peaked, flat]))
    [found] = sampled.with_thin_states_raised(Features(products), {(): states}).values()
    assert found.energies[0] == pytest.approx(-N, abs=0.2)
    assert np.array_equal(found.coefficients[1], peaked)


@pytest.mark.parametrize(("spread", "is_believed"), [(4.35, False), (0.1, True)])
def test_a_steady_population_wins_only_by_more_than_its_noise_could_feign(spread, is_believed):
    """The energies are those of a collective spin, whose mixture was right."""

    def sector(energies, spread, is_steady):
        block = TrialBlock(np.zeros((0, 0)), np.array(energies), [])
        return TrialSector((), np.zeros(0), is_steady, 1, spread, Features(((),) * 74), (block,))

    mixture = sector([-25.155, -24.127, -23.456, -23.186], 0.01, False)
    steady = sector([-25.158, -24.417, -24.417, -23.521], spread, True)
    maker = TrialStates.__new__(TrialStates)
    maker._levels, maker._effort, maker.scale = 2, Effort(8192, 65536, 6), 1.0
    assert (maker._better(mixture, steady) is steady) == is_believed
