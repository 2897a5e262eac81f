import numpy as np
import pytest

import qspec
from benchmarks.problems import disordered
from qspec import imaginary_time_signal
from qspec.models import heisenberg, ising
from tests.reference import assert_level, ising_levels, operator, optimal_vector

QUICK = {"dt": 0.1, "points": 5, "samples": 200, "walkers": 4, "seed": 1}


@pytest.mark.parametrize(
    ("hamiltonian", "vector"),
    [
        (ising(7, 2), optimal_vector(7)),
        (disordered(8, 7), np.full(256, 1 / 16)),
        (heisenberg(6, boundary="open"), np.eye(64)[0b010101]),
    ],
)
def test_the_forecast_is_near_the_dense_spectrum(hamiltonian, vector):
    energies, states = np.linalg.eigh(hamiltonian.to_matrix())
    weights = np.abs(vector @ states) ** 2
    same = np.isclose(energies, energies[weights > 0.01][1])
    forecast = imaginary_time_signal(hamiltonian, vector, **QUICK | {"dt": 0.5}).record["forecast"]
    assert forecast["gap"] == pytest.approx(energies[same][0] - energies[0], rel=0.1)
    assert forecast["ratio"] == pytest.approx(weights[same].sum() / weights[0], rel=0.2)


@pytest.mark.parametrize(
    ("hamiltonian", "settings"),
    [
        (operator(IX=-1, XI=-2), {}),
        (operator(ZZ=-1, IZ=0.3), {}),
        (ising(4, 2), {"guide": False}),
        (ising(1000, 8), {}),
    ],
    ids=["an eigenstate", "no flips", "no guide", "too large"],
)
def test_no_forecast(hamiltonian, settings):
    assert "forecast" not in imaginary_time_signal(hamiltonian, "plus", **QUICK, **settings).record


@pytest.mark.parametrize("method", ["population", "paths"])
def test_a_resumed_run_keeps_its_forecast(tmp_path, method):
    settings = {"samples": 1000, "seed": 1, "method": method, "checkpoint": tmp_path}
    first, again = (imaginary_time_signal(ising(4, 2), "optimal", **settings) for _ in "12")
    assert first.record["forecast"] == again.record["forecast"]


def test_both_step_sizes_have_the_forecast():
    signal = imaginary_time_signal(ising(4, 2), "optimal", method="paths", samples=100, seed=1)
    assert signal.coarse.record["forecast"] == signal.record["forecast"]


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_saved_signal_gives_the_same_second_level(tmp_path, suffix):
    signal = imaginary_time_signal(ising(4, 2), "optimal", samples=20_000, seed=1)
    qspec.write_signal(signal, tmp_path / f"signal.{suffix}")
    read = qspec.read_signal(tmp_path / f"signal.{suffix}")
    assert qspec.estimate_spectrum(read).errors[1] == qspec.estimate_spectrum(signal).errors[1]


@pytest.mark.long
def test_the_second_level_of_a_ring_of_forty():
    signal = imaginary_time_signal(ising(40, 4), "optimal", samples=100_000, seed=1)
    assert_level(qspec.estimate_spectrum(signal), 1, ising_levels(40, 4)[1], 0.3)
