"""Block ESPRIT on matrix signals whose levels and ranks are known, and their files."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import qspec
from qspec import MatrixSignal, estimate_spectrum
from qspec.core.matrix_signal import Block, Scope
from tests.reference import ROOT, assert_level

ENERGIES = np.array([-1.0, 0.2, 0.2, 1.1, 2.5])


def exact(kind, times, seed=0, is_complex=False, energies=ENERGIES):
    parts = np.random.default_rng(seed).normal(size=(2, 4, energies.size))
    vectors = (parts[0] + 1j * parts[1] if is_complex else parts[0]) / 4
    waves = np.exp(-(1j if kind == "real" else 1) * np.outer(times, energies))
    return (waves[:, None] * vectors) @ vectors.conj().T


def noisy(values, size, seed, count=None):
    shape = values.shape if count is None else (count, *values.shape)
    re, im = size * np.random.default_rng(seed).normal(size=(2, *shape))
    return values + (re + 1j * im if np.iscomplexobj(values) else re)


@pytest.mark.parametrize("kind", ["real", "imaginary"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_noiseless_signal_gives_levels_and_ranks(kind, is_complex):
    times = 0.2 * np.arange(20)
    spectrum = estimate_spectrum(
        MatrixSignal(kind, times, exact(kind, times, 1, is_complex), shift=10)
    )
    assert spectrum.energies == pytest.approx([9, 10.2, 11.1, 12.5], abs=1e-6)
    assert spectrum.multiplicities.tolist() == [1, 2, 1, 1]
    assert spectrum.gaps == pytest.approx([0, 1.2, 2.1, 3.5], abs=1e-6)


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_the_edge_of_a_dense_band_is_within_the_error(power):
    """The band starts at 1, with the density (E - 1)^power. The states are polynomials in E."""
    above, times = np.linspace(0, 30, 3000)[1:], np.array([0, 0.5, 1, 1.5])
    band = np.vander(above, 3, True).T * np.sqrt(above**power * np.exp(-above / 2))
    vectors = block_diag([[1.0]], np.linalg.qr(band.T)[0].T)
    energies = np.append(0, 1 + above)
    waves = np.exp(-np.outer(times, energies))[:, None]
    samples, slopes = (
        noisy(waves * factor * vectors @ vectors.T, 3e-3, seed, 32)
        for seed, factor in enumerate([1, energies])
    )
    signal = MatrixSignal.from_samples("imaginary", times, samples, slopes=slopes)
    assert_level(estimate_spectrum(signal), 0, 0, 0.003)
    assert_level(estimate_spectrum(signal), 1, 1, 0.4)


@pytest.mark.long
@pytest.mark.parametrize(
    "times", [0.5 * np.arange(30), np.random.default_rng(0).uniform(0, 15, 40)]
)
def test_errors_hold_in_real_time(times):
    pulls = []
    for seed in range(12):
        values = noisy(exact("real", times, seed, seed % 2), 0.01, seed)
        spectrum = estimate_spectrum(MatrixSignal("real", times, values, errors=0.01))
        assert spectrum.multiplicities.tolist() == [1, 2, 1, 1]
        pulls.append((spectrum.energies - np.unique(ENERGIES)) / spectrum.errors)
    assert 0.6 < np.std(pulls) < 1.25


@pytest.mark.long
def test_errors_cover_the_levels_that_a_decay_hides():
    times, energies, pulls = 0.15 * np.arange(24), np.append([0, 0.8], np.linspace(2.5, 9, 14)), []
    for seed in range(20):
        samples = noisy(exact("imaginary", times, seed, energies=energies), 1e-3, seed, count=40)
        spectrum = estimate_spectrum(MatrixSignal.from_samples("imaginary", times, samples))
        if len(spectrum) > 1:  # A level that is too blurred to place is withheld.
            assert spectrum.errors[1] < 0.15
            pulls.append((spectrum.energies[:2] - energies[:2]) / spectrum.errors[:2])
    assert len(pulls) >= 19
    assert np.mean(np.abs(pulls) < 2) >= 0.9
    assert np.std(pulls) > 0.3


@pytest.mark.parametrize("kind", ["real", "imaginary"])
def test_noise_alone_gives_no_level(kind):
    values = noisy(np.zeros((20, 3, 3), complex), 0.01, 1)
    spectrum = estimate_spectrum(MatrixSignal(kind, np.arange(20), values, 0.01))
    assert len(spectrum) == 0
    assert "lost in its noise" in spectrum.warnings[0]


@pytest.mark.parametrize("kind", ["real", "imaginary"])
@pytest.mark.parametrize("name", ["s.json", "s.csv", "s.npz"])
def test_files(kind, name, tmp_path):
    times = 0.2 * np.arange(12)
    samples = noisy(exact(kind, times), 1e-3, 1, count=8)
    signal = MatrixSignal.from_samples(kind, times, samples, shift=2.5)
    if name == "s.npz":
        np.savez(tmp_path / name, times=times, correlators=samples, shift=2.5)
    else:
        qspec.write_signal(signal, tmp_path / name)
    stored = qspec.read_signal(tmp_path / name)
    assert (stored.kind, stored.shift, stored.samples is None) == (kind, 2.5, name == "s.csv")
    for field in ("times", "values", "errors"):
        assert np.array_equal(getattr(stored, field), getattr(signal, field))
    if name == "s.csv":
        assert len(qspec.plot_signal(stored, estimate_spectrum(stored)).containers) >= 3


@pytest.mark.parametrize(
    "rows",
    [
        "tau,a,b,value\n0,0,0,1\n0,0,0,1",
        "tau,a,b,value\n0,0,0,1\n0,0,1,1\n0,1,1,1",
        "tau,a,b,value\n0,0.5,0,1",
        "tau,a,b,value\n0,0,0,(0.12)",
        "tau,a,b,value\n0,0,0",
        "a,b,value\n0,0,1",
    ],
)
def test_a_table_with_a_doubt_is_refused(rows, tmp_path):
    (tmp_path / "s.csv").write_text(rows)
    with pytest.raises(qspec.InputError):
        qspec.read_signal(tmp_path / "s.csv")


def test_a_table_from_a_spreadsheet(tmp_path):
    (tmp_path / "s.csv").write_text(
        'My run\n"tau";"a";"b";"value";"colour"\n0;0;0;1;red\n0,5;0;0;-0,25;red'
    )
    signal = qspec.read_signal(tmp_path / "s.csv")
    assert (signal.times.tolist(), signal.values.tolist()) == ([0, 0.5], [[[1]], [[-0.25]]])
    assert "colour" in signal.record["reading"][-1]


def test_bad_shapes_are_refused():
    with pytest.raises(qspec.InputError, match="square matrix for each time"):
        MatrixSignal("real", [0, 1], np.ones((2, 2, 3)))
    with pytest.raises(qspec.InputError, match="at least two samples"):
        MatrixSignal.from_samples("real", [0, 1], np.ones((2, 2, 2)))


def test_the_stored_samples_open_and_resume(tmp_path):
    folder = ROOT / "tests/samples/2/search"
    signal = qspec.read_signal(folder / "montecarlo.signal.json")
    stored = qspec.read_spectrum(folder / "montecarlo.spectrum.json")
    assert estimate_spectrum(signal).energies == pytest.approx(
        stored.energies, abs=stored.errors.max()
    )
    assert stored.labels == [{"parity": 1, "momentum": [0]}, {"parity": -1, "momentum": [0]}]
    table = qspec.read_signal(folder / "montecarlo.signal.csv")
    assert np.array_equal(table.values, signal.values)
    for name in ("checkpoint.json", "problem.json"):
        (tmp_path / name).write_bytes((folder / name).read_bytes())
    again = qspec.imaginary_time_signal(
        qspec.models.ising(13, 2), levels=2, walkers=32, samples=2, checkpoint=tmp_path
    )
    assert np.array_equal(again.slopes, signal.slopes)


def two_blocks_with_slopes(wild):
    """Levels 0 and 3 in one block, and 1 and 4 in another. Some states are huge in one sample."""
    times, energies = 0.2 * np.arange(8), np.array([0, 3, 1, 4])
    values = np.exp(-np.outer(times, energies))[:, None] * np.eye(4)
    samples, slopes = noisy(values, 1e-3, 1, count=32), noisy(values * energies, 1e-3, 2, count=32)
    samples[0, :, wild, wild] = 1e4
    blocks = Block(2, [{"parity": 1}]), Block(2, [{"parity": -1}])
    more = {"slopes": slopes, "blocks": blocks, "scope": Scope(2)}
    return estimate_spectrum(MatrixSignal.from_samples("imaginary", times, samples, **more))


def test_one_wild_trial_state_does_not_hide_its_block():
    assert two_blocks_with_slopes([3]).energies == pytest.approx([0, 1], abs=0.01)


def test_a_block_that_is_lost_in_noise_is_not_passed_over():
    assert len(two_blocks_with_slopes([2, 3])) == 0
