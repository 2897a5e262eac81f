"""Accuracy at the sizes that the README claims, against closed forms and published values."""

import numpy as np
import pytest

import qspec
from benchmarks.worldlines import PUBLISHED
from qspec.models import heisenberg, ising
from tests import reference

pytestmark = pytest.mark.slow


def test_monte_carlo_finds_the_gap_of_a_ring_of_forty():
    signal = qspec.imaginary_time_signal(ising(40, 2), levels=2, samples=50_000, seed=1)
    spectrum = qspec.estimate_spectrum(signal)
    misses = spectrum.energies - reference.ising_levels(40, 2)[:2]
    assert np.all(np.abs(misses) < 3 * spectrum.errors)
    assert spectrum.gap_errors[1] < 0.01 * spectrum.gaps[1]


def test_world_lines_find_the_published_levels_of_16_by_16():
    energy, bound_on_gap, _ = PUBLISHED[16]
    magnet = heisenberg((16, 16))
    signal = qspec.imaginary_time_signal(magnet, levels=2, precision=0.08, seed=1)
    spectrum = qspec.estimate_spectrum(signal)
    assert signal.origin.method == "worldlines"
    assert abs(spectrum.energies[0] - energy) < 3 * spectrum.errors[0] < 0.3
    assert 0.96 * bound_on_gap < spectrum.gaps[1] < bound_on_gap + 3 * spectrum.gap_errors[1]


def test_a_rehearsal_on_48_qubits_gives_the_dispersion_of_free_fermions(tmp_path):
    qspec.submit(ising(48, 2), probe="Z", backend="fake_kingston", out=tmp_path, seed=1)
    lines = qspec.estimate_response(qspec.fetch(tmp_path)).lines["quantum"]
    closed_form = 2 * np.sqrt(5 - 4 * np.cos(2 * np.pi * np.arange(48) / 48))
    assert [one.gaps[0] for one in lines] == pytest.approx(closed_form, rel=0.03)


def test_circuits_on_a_long_chain_with_a_sign_problem_agree_with_its_closed_form():
    chain = heisenberg(32, j2=0.5, boundary="open")
    settings = {"backend": "mps", "bond": 4, "precision": 0.05, "seed": 1}
    spectrum = qspec.compare(chain, levels=1, routes=["quantum"], **settings).spectra["quantum"]
    assert abs(spectrum.energies[0] + 48) < 3 * spectrum.errors[0] < 0.15
