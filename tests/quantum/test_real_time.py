import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import qspec
from qspec import Trotter, real_time_signal
from qspec.models import ising
from tests import reference
from tests.reference import (
    DATA,
    assert_agrees,
    assert_level,
    formula_value,
    needs_data,
    operator,
    pulls,
    random_operator,
    random_vector,
)


def spectrum(*problem, **settings):
    return qspec.estimate_spectrum(real_time_signal(*problem, seed=1, **settings))


def formula_signal(signal, factors, vector, order, steps):
    values = [formula_value(factors, vector, 1j * t, steps(t), order) for t in signal.times]
    return values * np.exp(1j * signal.shift * signal.times)


@pytest.mark.parametrize(
    "backend", ["aer", "mps", SamplerV2(seed=1), StatevectorSampler(seed=1), AerSimulator()]
)
@pytest.mark.parametrize("order", [1, 2])
def test_every_backend_measures_the_formula(backend, order):
    hamiltonian, vector = random_operator(order), random_vector(order)
    shots = 10**8 if isinstance(backend, str) else 4000
    signal = real_time_signal(
        hamiltonian,
        vector,
        dt=0.4,
        points=5,
        shots=shots,
        seed=1,
        trotter=Trotter(order, step_size=0.2),
        backend=backend,
    )
    steps = lambda t: max(round(t / 0.2), 1)  # noqa: E731
    assert_agrees(signal, formula_signal(signal, hamiltonian, vector, order, steps))


def test_many_qubits_go_gate_by_gate():
    formula = Trotter(2, step_size=0.1)
    signal = real_time_signal(
        ising(11, 2), "optimal", dt=0.2, points=6, shots=10**8, trotter=formula, seed=1
    )
    dense = qspec.exact_signal(
        ising(11, 2), "optimal", times=signal.times, shift=signal.shift, trotter=formula
    )
    assert_agrees(signal, dense.values)


def test_the_papers_settings():
    signal = real_time_signal(
        ising(7, 4),
        "optimal",
        dt=0.4,
        points=11,
        shots=4200,
        seed=1,
        trotter=Trotter(1, 100, grouping="sites"),
    )
    truth = formula_signal(
        signal, reference.ring_sites(7, 4), reference.optimal_vector(7), 1, lambda t: 100
    )
    assert 0.6 < np.std(pulls(signal, truth)) < 1.4


def test_point_four_is_the_fourth_power_of_the_step():
    hamiltonian = operator(X=1, Z=1)
    signal = real_time_signal(
        hamiltonian, "0", dt=0.5, points=5, shots=10**8, trotter=Trotter(1, step_size=0.5), seed=1
    )
    value = signal.with_shift(0).values[4]
    assert value == pytest.approx(formula_value(hamiltonian, [1, 0], 2j, 4, 1), abs=1e-3)
    assert abs(value - formula_value(hamiltonian, [1, 0], 2j, 4000, 2)) > 0.02


@pytest.mark.parametrize(
    ("terms", "state", "levels"),
    [
        ({"Z": 0.7}, "1", [-0.7]),
        ({"Z": 1, "I": 2}, "+", [1, 3]),
        ({"Z": 1, "I": 100}, "+", [99, 101]),
        ({"I": 2}, "+", [2]),
        ({"IIZ": 1, "IZI": 2, "IZZ": 0.5}, "001", [0.5]),
    ],
)
def test_small_cases_by_hand(terms, state, levels):
    result = qspec.compare(operator(**terms), state, seed=1)
    for name in ("exact", "quantum", "montecarlo"):
        assert len(result.spectra[name]) == len(levels)
        for index, level in enumerate(levels):
            assert_level(result.spectra[name], index, level, 0.03)


@pytest.mark.parametrize("backend", ["aer", SamplerV2(seed=7), StatevectorSampler(seed=7)])
def test_shot_noise_is_independent(backend):
    """At these times the signal vanishes, so what is measured is noise alone."""
    times = np.pi * (np.arange(60) + 0.5)
    first, second = (
        real_time_signal(
            operator(Z=1), "+", times=times, shots=200, seed=seed, backend=backend
        ).values
        for seed in (1, 2)
    )
    pairs = [(first.real[1:], first.real[:-1]), (first.real, first.imag), (first.real, second.real)]
    assert np.std(first.real) * np.sqrt(200) == pytest.approx(1, abs=0.3)
    for a, b in pairs:
        assert abs(np.corrcoef(a, b)[0, 1]) < 0.45
        assert abs(np.corrcoef(abs(a), abs(b))[0, 1]) < 0.45


@pytest.mark.parametrize("seed", range(4))
def test_levels_of_random_problems(seed):
    hamiltonian, vector = random_operator(seed), random_vector(seed)
    energies, weights = reference.levels(hamiltonian, vector)
    found = spectrum(hamiltonian, vector)
    assert np.all(np.abs(found.energies[:, None] - energies).min(axis=1) < 4 * found.errors)
    assert found.weights.sum() > 0.9


def test_trotter_error_is_removed():
    found = spectrum(ising(6, 2), "optimal", shots=10**7)
    assert_level(found, 0, reference.ising_levels(6, 2)[0], 1e-4)
    fixed = spectrum(ising(6, 2), "optimal", trotter=Trotter(step_size=0.1))
    assert "levels of the product formula" in fixed.warnings[-1]


def test_a_fixed_number_of_steps_draws_no_side_lobes():
    found = spectrum(
        ising(5, 7), "optimal", dt=0.1, points=41, trotter=Trotter(1, 100, grouping="sites")
    )
    np.testing.assert_allclose(found.energies[:2], reference.ising_levels(5, 7), atol=0.2)


def test_uneven_times_that_skip_zero():
    times = np.random.default_rng(0).uniform(0.5, 6, 40)
    found = spectrum(ising(4, 3), "optimal", times=times)
    for index, level in enumerate(reference.ising_levels(4, 3)):
        assert_level(found, index, level, 0.01)


def test_an_unknown_sampler_is_never_run_twice():
    class Metered:
        calls = 0

        def run(self, circuits, shots):
            self.calls += 1
            return SamplerV2(seed=1).run(circuits, shots=shots)

    sampler = Metered()
    found = spectrum(operator(Z=1), "0", points=9, precision=1e-4, backend=sampler)
    assert sampler.calls == 1
    assert "was not reached" in " ".join(found.warnings)


def test_aliasing_is_named():
    assert "Aliasing" in " ".join(spectrum(operator(Z=5), "+", dt=1).warnings)


def test_precision_is_reached():
    assert_level(spectrum(ising(4, 2), precision=1e-4), 0, reference.ising_levels(4, 2)[0], 1e-4)


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize(("name", "ground"), [("H2", -1.1372704221), ("H4", -1.9786006610)])
def test_molecules_to_chemical_accuracy(name, ground):
    molecule = qspec.read_hamiltonian(DATA / f"hamiltonians/openfermion_save_{name}.data")
    assert spectrum(molecule, precision=5e-4).energies[0] == pytest.approx(ground, abs=0.0016)


@pytest.mark.long
def test_a_long_chain_on_matrix_product_states():
    signal = real_time_signal(ising(40, 4, boundary="open"), "optimal", backend="mps", seed=1)
    assert signal.record["truncation_error"] < 1e-3
    for index, level in enumerate(reference.ising_levels(40, 4, "open")):
        assert_level(qspec.estimate_spectrum(signal), index, level, (0.01, 0.3)[index])


def test_truncation_is_measured_and_is_in_the_errors(monkeypatch):
    monkeypatch.setattr("qspec.quantum.simulators.mps.BOND", 4)
    problem, formula = (qspec.models.heisenberg(8, boundary="open"), "neel"), Trotter(step_size=0.1)
    signal = real_time_signal(
        *problem, dt=0.2, points=8, shots=10**9, backend="mps", trotter=formula, seed=1
    )
    dense = qspec.exact_signal(*problem, times=signal.times, shift=signal.shift, trotter=formula)
    assert 1e-3 < np.abs(signal.values - dense.values).max() < signal.record["truncation_error"]
    assert np.all(np.abs(signal.values - dense.values) < 3 * np.abs(signal.errors) + 1e-8)


@pytest.mark.parametrize(
    "settings",
    [
        {"shots": 0},
        {"dt": np.nan},
        {"points": -1},
        {"backend": "ibm_fez"},
        {"backend": "fake_x"},
        {"backend": 3},
        {"times": [-1]},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(qspec.InputError):
        real_time_signal(ising(2), **settings)
