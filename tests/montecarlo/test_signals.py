import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from qspec import Trotter, imaginary_time_signal
from qspec.models import heisenberg, ising
from tests import reference
from tests.reference import (
    assert_agrees,
    assert_level,
    operator,
    random_stoquastic,
    random_vector,
    signal_like,
)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"guide": False},
        {"estimator": "median-of-means"},
        {"trotter": Trotter(2, step_size=0.02)},
    ],
)
def test_random_problems_with_complex_states(seed, settings):
    hamiltonian, vector = random_stoquastic(seed), random_vector(seed, 4)
    signal = imaginary_time_signal(
        hamiltonian, vector, times=[0, 0.1, 0.2, 0.5], samples=40_000, seed=seed, **settings
    )
    assert_agrees(signal, signal_like(signal, hamiltonian, vector))
    assert np.all(signal.errors < 0.1 * signal.values)


@pytest.mark.parametrize(
    "estimator", ["mean", pytest.param("median-of-means", marks=pytest.mark.slow)]
)
def test_the_papers_settings(estimator):
    signal = imaginary_time_signal(
        ising(7, 4),
        "optimal",
        dt=0.2,
        points=21,
        samples=4200,
        seed=1,
        estimator=estimator,
        trotter=Trotter(1, 100, grouping="sites"),
    )
    assert signal.shift == pytest.approx(-7 * np.sqrt(17))
    factors, vector = reference.ring_sites(7, 4), reference.optimal_vector(7)
    truth = [reference.formula_value(factors, vector, t, 100, 1).real for t in signal.times]
    assert 0.6 < np.std(reference.pulls(signal, truth * np.exp(signal.shift * signal.times))) < 1.4
    if estimator == "mean":
        assert np.median(signal.errors) < 1 / np.sqrt(4200)


@pytest.mark.parametrize("order", [1, 2])
def test_paths_follow_the_formula_and_not_the_exponential(order):
    hamiltonian, vector = operator(IX=-1, ZZ=0.9, XI=-0.6, ZI=0.5), np.array([1, 2, 3, 4]) / 30**0.5
    signal = imaginary_time_signal(
        hamiltonian, vector, times=[1.5], samples=10**6, trotter=Trotter(order, 2), seed=1
    )
    truth = reference.formula_value(hamiltonian, vector, 1.5, 2, order).real * np.exp(
        1.5 * signal.shift
    )
    assert_agrees(signal, truth)
    assert abs(signal.values - signal_like(signal, hamiltonian, vector)) > 10 * signal.errors


@pytest.mark.parametrize("method", ["paths", "population"])
def test_free_spins_beyond_64_qubits(method):
    fields = np.linspace(0.2, 1, 150)
    hamiltonian = SparsePauliOp.from_sparse_list(
        [(p, [q], c) for q, h in enumerate(fields) for p, c in (("X", -h), ("Z", 0.1))], 150
    )
    signal = imaginary_time_signal(
        hamiltonian, "plus", dt=0.25, points=4, samples=4000, method=method, seed=1
    )
    e, t = np.hypot(fields, 0.1), signal.times[:, None]
    logs = np.log(np.cosh(e * t) + fields / e * np.sinh(e * t)).sum(axis=1)
    assert_agrees(signal, np.exp(logs + signal.shift * signal.times))


@pytest.mark.parametrize("walkers", [1, 8, 1024])
def test_no_bias_at_any_size_of_population(walkers):
    signal = imaginary_time_signal(
        ising(5, 1),
        "optimal",
        dt=0.4,
        points=5,
        samples=400_000,
        walkers=walkers,
        guide=False,
        seed=1,
    )
    assert_agrees(signal, signal_like(signal, ising(5, 1), reference.optimal_vector(5)))
    assert (signal.errors / signal.values).max() < (0.15 if walkers == 1 else 0.015)


@pytest.mark.long
def test_levels_of_a_ring_of_sixty():
    signal = imaginary_time_signal(ising(60, 4), "optimal", samples=20_000, seed=1)
    assert_level(qspec.estimate_spectrum(signal), 0, reference.ising_levels(60, 4)[0], 0.03)


@pytest.mark.parametrize("method", ["paths", "population"])
def test_an_antiferromagnet_is_cured(method):
    signal = imaginary_time_signal(heisenberg(6), method=method, samples=50_000, seed=1)
    ground = np.linalg.eigvalsh(heisenberg(6).to_matrix())[0]
    assert_level(qspec.estimate_spectrum(signal), 0, ground, 0.3)


def test_stoquasticity_is_decided_on_sums():
    hamiltonian = operator(XX=-1, YY=-1)
    signal = imaginary_time_signal(hamiltonian, "01", dt=0.2, points=4, samples=4000, seed=1)
    assert_agrees(signal, signal_like(signal, hamiltonian, np.eye(4)[1]))


@pytest.mark.parametrize(
    ("hamiltonian", "term"),
    [(heisenberg(3), "X0 X1"), (operator(YY=-1), "Y0 Y1"), (operator(Y=1), "Y0")],
)
def test_a_sign_problem_names_its_terms(hamiltonian, term):
    with pytest.raises(qspec.SignProblemError, match=term):
        imaginary_time_signal(hamiltonian)


def test_collapse_and_signs_are_named():
    lonely = imaginary_time_signal(
        ising(30, 1), "plus", dt=1, points=4, walkers=1, guide=False, samples=500, seed=1
    )
    assert "collapsed" in " ".join(lonely.record["warnings"])
    signed = imaginary_time_signal(ising(4, 2), "+++-", dt=1, points=4, samples=4000, seed=1)
    assert "signs swamp" in " ".join(signed.record["warnings"])


def test_precision_is_reached():
    signal = imaginary_time_signal(ising(5, 2), precision=2e-3, seed=1)
    assert_level(qspec.estimate_spectrum(signal), 0, reference.ising_levels(5, 2)[0], 2e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"samples": 0},
        {"method": "x"},
        {"trotter": Trotter(4)},
        {"threads": 0},
        {"max_time": -1},
        {"executor": 3},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(qspec.InputError):
        imaginary_time_signal(ising(2), **settings)


def test_few_samples_are_raised_to_fill_enough_populations():
    settings = {"dt": 0.2, "points": 11, "samples": 40, "seed": 1}
    chosen = imaginary_time_signal(ising(4, 2), "plus", **settings).record
    assert chosen["replicas"] == 50
    assert "instead of 40" in chosen["warnings"][-1]
    assert imaginary_time_signal(ising(4, 2), "plus", walkers=4, **settings).record["samples"] == 40
