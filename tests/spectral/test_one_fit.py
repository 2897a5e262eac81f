"""One fit serves every shape of signal, and gives eigenpairs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qspec
from benchmarks import correlators
from qspec import MatrixSignal, Signal, estimate_spectrum
from qspec.core.matrix_signal import Block
from tests.reference import ROOT
from tests.spectral.test_matrix import noisy


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(["real", "damped", "imaginary", "periodic"]),
    noise=st.sampled_from(["stated", "unknown", "samples"]),
    seed=st.integers(0, 10**6),
    shift=st.floats(-100, 100),
)
@pytest.mark.slow
def test_a_signal_is_a_matrix_of_one_entry(kind, noise, seed, shift):
    rng, times = np.random.default_rng(seed), 0.25 * np.arange(24)
    energies, weights = np.cumsum(rng.uniform(0.4, 2.5, 3)), rng.dirichlet([4, 3, 2])
    rates = {"real": 1j * energies, "damped": 1j * energies + 0.1}.get(kind, energies)
    values, period = np.exp(-np.outer(times, rates)) @ weights, None
    if kind == "periodic":
        values, period = values + np.exp(-np.outer(6 - times, rates)) @ weights, 6.0
    kind = "real" if np.iscomplexobj(values) else "imaginary"
    samples = noisy(values, 0.01, seed, count=60)
    mean, errors = samples.mean(axis=0), 0.01 / 60**0.5 if noise == "stated" else None
    scalar = Signal(kind, times, mean, errors, shift=shift)
    matrix = MatrixSignal(kind, times, mean[:, None, None], errors, shift=shift)
    if noise == "samples":
        parts = np.hstack([samples.real, samples.imag]) if kind == "real" else samples
        covariance, replicas = np.cov(parts.T) / 60, qspec.Noise(60)
        scalar = Signal(kind, times, mean, None, covariance, shift=shift, noise=replicas)
        matrix = MatrixSignal.from_samples(kind, times, samples[..., None, None], shift=shift)
    one, other = (estimate_spectrum(signal, period=period) for signal in (scalar, matrix))
    assert len(one) == len(other) > 0
    assert np.all(np.abs(one.energies - other.energies) < 0.01 * one.errors)
    assert other.errors == pytest.approx(one.errors, rel=0.01)
    assert other.multiplicities.tolist() == [1] * len(one)


def signal_with(vectors, energies, kind, has_slopes=False):
    times = 0.2 * np.arange(20)
    waves = np.exp(-(1j if kind == "real" else 1) * np.outer(times, energies))[:, None]
    samples, slopes = (
        noisy(waves * factor * vectors @ vectors.conj().T, 1e-3, seed, 40)
        for seed, factor in enumerate([1, energies])
    )
    return MatrixSignal.from_samples(kind, times, samples, slopes=slopes if has_slopes else None)


@pytest.mark.parametrize(
    ("kind", "has_slopes"), [("real", False), ("imaginary", False), ("imaginary", True)]
)
def test_the_overlaps_are_those_of_the_eigenstates(kind, has_slopes, tmp_path):
    vectors = np.array([[0.8, 0.3j, 0.1], [0.2, -0.7, 0.4j], [0.1j, 0.2, 0.9]])
    spectrum = estimate_spectrum(signal_with(vectors, np.array([0.1, 0.7, 1.5]), kind, has_slopes))
    qspec.write_spectrum(spectrum, tmp_path / "s.json")
    stored = qspec.read_spectrum(tmp_path / "s.json")
    assert len(stored) >= 2
    for [found], truth in zip(stored.overlaps, vectors.T, strict=False):
        assert np.outer(found, found.conj()) == pytest.approx(
            np.outer(truth, truth.conj()), abs=0.01
        )
    assert np.hypot(stored.statistical_errors, stored.systematic_errors) == pytest.approx(
        spectrum.errors
    )
    assert stored.chi2 == spectrum.chi2 < 3 * stored.dof + 5


def test_the_trotter_remainder_is_systematic():
    model, shots = qspec.models.ising(3, 1.5), 10**9
    spectrum = estimate_spectrum(qspec.real_time_signal(model, "000", shots=shots, seed=1))
    assert spectrum.systematic_errors[0] >= spectrum.record["trotter_error"] > 0
    exact = estimate_spectrum(Signal("real", t := np.arange(40), np.exp(-1j * t), 0.01))
    assert exact.systematic_errors[0] < 1e-12 < exact.statistical_errors[0]


def test_the_sample_of_a_spectrum_with_overlaps_opens():
    spectrum = qspec.read_spectrum(ROOT / "tests/samples/3/montecarlo.spectrum.json")
    assert [rows.shape[0] for rows in spectrum.overlaps] == [1, 1]
    assert np.all(spectrum.statistical_errors <= spectrum.errors)
    assert (
        qspec.read_spectrum(ROOT / "tests/samples/2/search/montecarlo.spectrum.json").overlaps
        is None
    )


@pytest.mark.parametrize("kind", ["real", "imaginary"])
def test_a_matrix_may_have_negative_weights(kind):
    times, vectors = 0.2 * np.arange(30), np.array([[0.9, 0.2], [0.3, -0.8]])
    waves = np.exp(-(1j if kind == "real" else 1) * np.outer(times, [0.3, 1.4])) * [1, -1]
    values = noisy(waves[:, None] * vectors @ vectors.T, 1e-3, 1)
    spectrum = estimate_spectrum(MatrixSignal(kind, times, values, 1e-3))
    assert np.all(np.abs(spectrum.energies - [0.3, 1.4]) < 3 * spectrum.errors)
    assert spectrum.weights == pytest.approx([0.9, -0.68], abs=0.02)


def test_a_matrix_may_be_damped_and_have_an_offset():
    times, vectors = 0.3 * np.arange(50), np.array([[0.9, 0.2], [0.3, -0.8]])
    waves = np.exp(-np.outer(times, 1j * np.array([-1, 1.4]) + 0.1))
    values = noisy(waves[:, None] * vectors @ vectors.T + 0.03 - 0.02j, 3e-3, 1)
    spectrum = estimate_spectrum(MatrixSignal("real", times, values, 3e-3))
    assert np.all(np.abs(spectrum.energies - [-1, 1.4]) < 3 * spectrum.errors)
    assert spectrum.record["damping"] == pytest.approx(0.1, abs=0.003)


@pytest.mark.parametrize("count", [6, pytest.param(60, marks=pytest.mark.long)])
def test_sampled_correlators_are_fitted_near_their_bound(count):
    pulls = np.array([correlators.outcome(seed) for seed in range(5000, 5000 + count)])
    assert np.mean(np.abs(pulls[:, :2]) <= 2) >= 0.9
    assert np.sqrt(np.mean(pulls[:, 2] ** 2)) < 1.5


def test_the_figure_shows_each_effective_energy_and_its_window():
    energies = np.array([0.1, 0.7, 1.5, 4])
    vectors = np.random.default_rng(0).normal(size=(3, 4)) / 4 + np.eye(3, 4)
    for has_slopes in (False, True):
        signal = signal_with(vectors, energies, "imaginary", has_slopes)
        spectrum = estimate_spectrum(signal)
        for energy, curve in zip(energies, spectrum.record["effective_energies"][:2], strict=False):
            late = np.array(curve["times"]) > 1.5
            misses = (np.array(curve["energies"]) - energy) / curve["errors"]
            assert 0.3 < np.sqrt(np.mean(misses[late] ** 2)) < 2
            assert 0 <= curve["window"][0] < curve["window"][1] <= 3.8 + 1e-9
        axes = qspec.plot_fit(signal, spectrum).axes
        assert [len(ax.containers) for ax in axes] == [1] * len(spectrum)


def test_the_figure_shows_the_lines_of_each_sector():
    times, blocks = 0.3 * np.arange(60), (Block(1, [{"parity": 1}]), Block(1, [{"parity": -1}]))
    values = noisy(0.6 * np.exp(-1j * np.outer(times, [-1, 2]))[:, None] * np.eye(2), 3e-3, 1)
    signal = MatrixSignal("real", times, values, 3e-3, blocks=blocks)
    [ax] = qspec.plot_fit(signal, estimate_spectrum(signal)).axes
    peaks = {line.get_label(): line.get_xydata()[line.get_ydata().argmax()] for line in ax.lines}
    assert peaks["parity 1"] == pytest.approx([-1, 0.6], abs=0.02)
    assert peaks["parity -1"] == pytest.approx([2, 0.6], abs=0.02)
    assert qspec.plot_signal(signal).get_legend_handles_labels()[1] == list(peaks)
