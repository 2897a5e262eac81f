import numpy as np
import pytest

import qspec
from qspec import bounds
from qspec.models import ising
from tests import reference


def test_shots_suffice():
    shots = bounds.shots(0.1, 0.2)
    means = 2 * np.random.default_rng(0).binomial(shots, 0.5, (5000, 2)) / shots - 1
    assert shots == np.ceil(400 * np.log(20))
    assert np.mean(np.hypot(*means.T) > 0.1) < 0.2


def test_samples_suffice():
    problem, formula = (ising(4, 2), "optimal"), qspec.Trotter(1, 10, grouping="sites")
    epsilon, delta = 0.1, 0.05
    samples = bounds.samples(epsilon, delta)
    assert samples == np.ceil(32 * np.log(1 / delta) / epsilon**2)
    settings = {"trotter": formula, "samples": samples, "estimator": "median-of-means", "seed": 1}
    signal = qspec.imaginary_time_signal(*problem, dt=0.05, points=30, **settings)
    dense = qspec.exact_signal(
        *problem, "imaginary", times=signal.times, shift=signal.shift, trotter=formula
    )
    # The proof needs the mean of each of the 24 groups to have a deviation of at most ε / 2.
    # Their median then has √(π / 2 / 24) of that.
    promised = epsilon / 2 * np.sqrt(np.pi / 2 / 24)
    misses = signal.values - dense.values
    assert 0.2 * promised < np.sqrt(np.mean(misses**2)) < promised


@pytest.mark.parametrize("seed", range(8))
def test_real_time_trotter_bound(seed):
    hamiltonian = reference.random_operator(seed)
    factors = [term.to_matrix() for term in hamiltonian]
    commutators = sum(
        np.linalg.norm(a @ b - b @ a, 2) for i, a in enumerate(factors) for b in factors[:i]
    )
    guarantee = bounds.trotter_error(hamiltonian, 0.5, 20)
    assert guarantee.bound == pytest.approx(commutators * 0.25 / 40)
    product = np.linalg.matrix_power(reference.formula_step(factors, 0.025j, 1), 20)
    assert np.linalg.norm(product - reference.expm(-0.5j * sum(factors)), 2) <= guarantee.bound


@pytest.mark.parametrize("g", np.random.default_rng(0).uniform(0.2, 4, 4))
def test_imaginary_time_trotter_bound(g):
    factors = [site + np.hypot(1, g) * np.eye(16) for site in reference.ring_sites(4, g)]
    guarantee = bounds.trotter_error(ising(4, g), 1, 40, kind="imaginary", grouping="sites")
    product = np.linalg.matrix_power(reference.formula_step(factors, 1 / 40, 1), 40)
    assert guarantee.holds
    assert np.linalg.norm(product - reference.expm(-sum(factors)), 2) <= guarantee.bound
    assert "steps" in bounds.trotter_error(ising(4, g), 1, 2, kind="imaginary").unmet[0]


def test_trotter_bound_of_a_hundred_qubits():
    assert bounds.trotter_error(ising(100, 4), 3, 10).bound == pytest.approx(200 * 8 * 9 / 20)


def theorem(kind, energies, weights, k):
    """For two levels, the largest ‖H(η)‖ that the paper admits, and the bound over ‖H(η)‖."""
    gap, least = np.ptp(energies) / (2 * np.pi), min(weights)
    if kind == "real":
        c = k * min(gap, 1 - gap) / 2
        slack = 1 - 4 * c / ((c - 1) * k)
        h1, h2 = (c - 1) / (16 * c) * slack**0.5, 160 * 2**0.5 * (c / (c - 1)) ** 1.5 / slack
        return least * k * h1, h2 / least / k
    gap *= np.pi * np.exp(-2 * np.pi) if kind == "imaginary" else 1
    g2 = (np.exp(2 * np.pi) if kind == "imaginary" else 1) * 640 * 64 / gap**5
    return least / k**0.5 * gap**3 / 128, k**1.5 * g2 / least


def two_levels(seed, kind):
    """Their energies, weights and poles, and the number of points."""
    rng, top = np.random.default_rng(seed), 3 if kind == "polynomial" else 6
    energies, weights = top * (rng.uniform(0, 0.2, 2) + [0.05, 0.6]), rng.uniform(0.3, 0.5, 2)
    poles = {
        "real": np.exp(-1j * energies),
        "imaginary": np.exp(-energies),
        "polynomial": 1 - energies / (2 * np.pi),
    }
    return energies, weights, poles[kind], 61 if kind == "real" else 9


def noisy_poles(seed, poles, weights, points, noise):
    jitter = noise * np.random.default_rng(seed).choice([-1, 1], points)
    return qspec.esprit(poles ** np.arange(points)[:, None] @ weights + jitter, order=2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["real", "imaginary", "polynomial"])
def test_esprit_bounds_are_those_of_the_paper(seed, kind):
    energies, weights, _, points = two_levels(seed, kind)
    limit, gain = theorem(kind, energies, weights, points - 1)
    noise = limit / (points - 1)
    guarantee = bounds.esprit_error(kind, energies, weights, points, 0.99 * noise)
    assert guarantee.holds
    assert guarantee.noise_limit / noise == pytest.approx(1)
    assert guarantee.bound == pytest.approx(0.99 * limit * gain)
    assert "noise" in bounds.esprit_error(kind, energies, weights, points, 1.01 * noise).unmet[0]


@pytest.mark.parametrize("seed", range(6))
def test_the_real_time_bound_holds_where_it_says_something(seed):
    """No distance round the circle exceeds 1/2, so the noise is set for a bound far below that."""
    energies, weights, poles, points = two_levels(seed, "real")
    guarantee = bounds.esprit_error("real", energies, weights, points, 1e-7)
    estimates = -np.angle(noisy_poles(seed, poles, weights, points, 1e-7))
    distance = qspec.matching_distance(estimates, energies, period=2 * np.pi)
    assert guarantee.holds
    assert 1e-9 * guarantee.bound < distance <= guarantee.bound < 1e-3


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["real", "imaginary", "polynomial"])
def test_the_bound_on_poles_holds_where_it_says_something(seed, kind):
    _, weights, poles, points = two_levels(seed, kind)
    noise = 1e-3 / bounds.pole_error(poles, weights, points, 1).bound
    guarantee = bounds.pole_error(poles, weights, points, noise)
    found = noisy_poles(seed, poles, weights, points, noise)
    assert guarantee.holds
    assert 0 < np.abs(found[:, None] - poles).min(axis=0).max() <= guarantee.bound < 2e-3


@pytest.mark.parametrize(
    ("kind", "energies", "points", "unmet"),
    [
        ("real", [1, 1.1], 41, "gap"),
        ("imaginary", [1, 7], 41, "[0, 2π)"),
        ("imaginary", [1, 2], 40, "even"),
        ("imaginary", [1, 1], 41, "distinct"),
        ("polynomial", [1, 4], 41, "[0, π]"),
        ("polynomial", [1, 2], 3, "at least 4"),
    ],
)
def test_unmet_conditions_are_named(kind, energies, points, unmet):
    assert unmet in " ".join(bounds.esprit_error(kind, energies, [0.5, 0.5], points, 0).unmet)


def test_plan_forecasts_what_a_run_gives():
    problem, settings = (ising(5, 4), "optimal"), {"dt": 0.1, "points": 41}
    routes = qspec.plan(*problem, **settings, precision=0.001).routes
    signal = qspec.real_time_signal(*problem, **settings, shots=routes["quantum"]["count"], seed=1)
    assert qspec.estimate_spectrum(signal).errors[0] == pytest.approx(0.001, rel=0.3)
    assert set(routes) == {"quantum", "population", "paths", "polynomial"}


@pytest.mark.slow
def test_plan_says_which_routes_do_not_apply():
    result = qspec.plan(qspec.models.heisenberg(101))
    assert "paths" not in result.routes
    assert any(note.startswith("Skipped paths") for note in result.notes)
    assert result.to_dict()["routes"]["quantum"]["seconds"] is None
