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
    signal = qspec.imaginary_time_signal(
        *problem,
        dt=0.05,
        points=30,
        trotter=formula,
        samples=bounds.samples(0.1, 0.05),
        estimator="median-of-means",
        seed=1,
    )
    dense = qspec.exact_signal(
        *problem, "imaginary", times=signal.times, shift=signal.shift, trotter=formula
    )
    assert np.abs(signal.values - dense.values).max() < 0.1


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


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("kind", "top", "points"), [("real", 6, 61), ("imaginary", 6, 9), ("polynomial", 3, 9)]
)
def test_esprit_bounds_hold_at_the_edge_of_their_conditions(seed, kind, top, points):
    rng = np.random.default_rng(seed)
    energies, weights = top * (rng.uniform(0, 0.2, 2) + [0.05, 0.6]), rng.uniform(0.3, 0.5, 2)
    poles = {
        "real": np.exp(-1j * energies),
        "imaginary": np.exp(-energies),
        "polynomial": 1 - energies / (2 * np.pi),
    }[kind]

    def found(noise):
        return qspec.esprit(
            poles ** np.arange(points)[:, None] @ weights + noise * rng.choice([-1, 1], points),
            order=2,
        )

    noise = 0.99 * bounds.esprit_error(kind, energies, weights, points, 0).noise_limit
    guarantee, z = bounds.esprit_error(kind, energies, weights, points, noise), found(noise)
    estimates = {
        "real": -np.angle(z),
        "imaginary": -np.log(abs(z)),
        "polynomial": 2 * np.pi * (1 - z.real),
    }[kind]
    assert guarantee.holds
    assert (
        0
        < qspec.matching_distance(estimates, energies, period=2 * np.pi)
        <= guarantee.bound
        < np.inf
    )
    assert "noise" in bounds.esprit_error(kind, energies, weights, points, 2 * noise).unmet[0]

    noise = 0.99 * bounds.pole_error(poles, weights, points, 0).noise_limit
    general = bounds.pole_error(poles, weights, points, noise)
    assert general.holds
    assert np.abs(found(noise)[:, None] - poles).min(axis=0).max() <= general.bound < np.inf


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


def test_plan_says_which_routes_do_not_apply():
    result = qspec.plan(qspec.models.heisenberg(101))
    assert "paths" not in result.routes
    assert any(note.startswith("Skipped paths") for note in result.notes)
    assert result.to_dict()["routes"]["quantum"]["seconds"] is None
