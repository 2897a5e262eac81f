"""No confident wrong level: small problems that each broke a route, and a sample of random ones."""

import json

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from benchmarks.families import FAMILIES, STOQUASTIC, random_problem
from benchmarks.hydrogen import molecule
from benchmarks.random_problems import solve
from qspec.models import ising, xxz
from tests.reference import ROOT

FAULTS = ROOT / "tests/faults/levels"
RUNS = {
    "sectors": ("ring4.txt", None, "montecarlo", 2),
    "a state that spans sectors": (xxz(6, 0), "+-+-+-", "montecarlo", 1),
    "a weak field": (ising(6, 0.001), None, "montecarlo", 3),
    "one qubit in a weak field": ("weak_one_qubit.txt", None, "montecarlo", 1),
    "weak hopping": ("pair.txt", None, "montecarlo", 4),
    "weak hopping from a state that spans sectors": ("pair.txt", "plus", "montecarlo", 4),
    "a triplet beside the singlet": ("stretched_h2.txt", None, "quantum", 1),
}


def assert_right(hamiltonian, spectrum, errors=3):
    """The first level is the ground level, and every level is an eigenvalue."""
    eigenvalues = np.linalg.eigvalsh(hamiltonian.to_matrix())
    reach = errors * spectrum.errors + 1e-13
    assert abs(spectrum.energies[0] - eigenvalues[0]) <= reach[0]
    assert np.all(np.abs(spectrum.energies[:, None] - eigenvalues).min(axis=1) <= reach)


def check_run(name, seed):
    source, state, route, _ = RUNS[name]
    hamiltonian = qspec.read_hamiltonian(FAULTS / source) if isinstance(source, str) else source
    spectrum = qspec.compare(hamiltonian, state, routes=[route], seed=seed).spectra[route]
    assert_right(hamiltonian, spectrum)
    assert spectrum.errors[0] < 1e-3 * abs(spectrum.energies[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_was_wrong(name):
    check_run(name, RUNS[name][-1])


@pytest.mark.long
@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_was_wrong_over_ten_seeds(name):
    for seed in range(1, 11):
        check_run(name, seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "truth", "largest_error", "seen"),
    [
        ("powers_of_two.csv", [0.9], 1e-4, ""),
        ("below_a_band.csv", [-2.5], 0.005, "band"),
        ("negative_weight.csv", [0.25], 0.002, "negative"),
        ("periodic.csv --period 32", [0.4, 0.9], 0.1, ""),
        ("two_widths.csv", [-2, 3], 0.1, "decay faster"),
    ],
)
def test_a_signal_that_was_misread(command, arguments, truth, largest_error, seen):
    name, *options = arguments.split()
    spectrum = json.loads(command("fit --json", FAULTS / name, *options)[1])["spectra"]["fit"]
    assert len(spectrum["levels"]) == len(truth) or seen == "band"
    for level, energy in zip(spectrum["levels"], truth, strict=False):
        assert abs(level["energy"] - energy) < 3 * level["error"] < 3 * largest_error
    assert seen in " ".join(spectrum["warnings"])
    assert "device" not in " ".join(spectrum["warnings"])


def test_a_periodic_signal_is_withheld_and_names_its_option(command):
    spectrum = json.loads(command("fit --json", FAULTS / "periodic.csv")[1])["spectra"]["fit"]
    assert not spectrum["levels"]
    assert "--period 32 " in spectrum["warnings"][0]


@pytest.mark.long
@pytest.mark.parametrize(
    ("route", "count", "settings"),
    [
        ("quantum", len(FAMILIES), {}),
        ("montecarlo", len(STOQUASTIC), {"samples": 20_000}),
        ("paths", len(STOQUASTIC), {}),
    ],
)
def test_one_random_problem_of_each_family(route, count, settings):
    outcomes = [solve(route, seed, range(3, 6), **settings) for seed in range(count)]
    assert all(outcome.levels and not outcome.ghosts for outcome in outcomes)
    assert all(abs(outcome.miss) < 4 * outcome.error for outcome in outcomes)
    assert sum(outcome.within for outcome in outcomes) >= count - 2
    assert np.median([abs(outcome.miss) / outcome.error for outcome in outcomes]) > 0.2


def test_the_generator_repeats_and_its_molecule_is_hydrogen():
    assert random_problem(5)[1] == random_problem(5)[1] != random_problem(5 + len(FAMILIES))[1]
    hydrogen = molecule([[0, 0, 0], [0, 0, 0.735 / 0.52917721]])
    assert np.linalg.eigvalsh(hydrogen.to_matrix())[0] == pytest.approx(-1.1373060, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("route", "settings"), [("quantum", {}), ("montecarlo", {"samples": 8000})]
)
def test_the_error_covers_a_doublet_that_the_record_cannot_split(route, settings):
    """All up holds both levels of the tunnelling doublet, which are 0.002 apart."""
    hamiltonian = ising(5, 0.29)
    result = qspec.compare(hamiltonian, "00000", routes=[route], points=21, seed=1, **settings)
    assert_right(hamiltonian, result.spectra[route], errors=4)
    assert result.spectra[route].errors[0] < 0.005


@pytest.mark.slow
def test_a_guide_that_would_set_traps_is_weakened():
    """The guide of lowest energy is eight times too small where two distant spins are flipped."""
    ring = [[q, (q + 1) % 5] for q in range(5)]
    terms = [
        (letters, bond, size) for bond in ring for letters, size in (("XX", -0.74), ("ZZ", -1))
    ]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, 5)
    for seed in (1, 2):
        signal = qspec.imaginary_time_signal(hamiltonian, samples=50_000, seed=seed)
        assert_right(hamiltonian, qspec.estimate_spectrum(signal))
        assert signal.record["walkers"] <= 256
        assert np.max(signal.errors / signal.values) < 0.02


@pytest.mark.slow
def test_a_guide_is_dropped_if_it_is_measured_to_harm(monkeypatch):
    monkeypatch.setattr(
        "qspec.montecarlo.projector.one_state.guide.weaken_guide", lambda jumps, *_: -jumps.theta
    )
    signal = qspec.imaginary_time_signal(ising(6, 1), samples=4000, seed=1)
    assert signal.record["guide"] is False
    monkeypatch.undo()
    assert qspec.imaginary_time_signal(ising(6, 1), samples=4000, seed=1).record["guide"] is True


def test_times_with_a_heavy_tail_are_left_out():
    hamiltonian = ising(8, 1)
    for seed in range(3):
        settings = {"method": "paths", "dt": 0.25, "points": 41, "seed": seed}
        signal = qspec.imaginary_time_signal(hamiltonian, "plus", **settings)
        spectrum = qspec.estimate_spectrum(signal)
        assert signal.record["supported_until"] < 6 < signal.times[-1]
        assert "heavy samples" in " ".join(spectrum.warnings)
        assert spectrum.fitted[0].shape == signal.times.shape
        if len(spectrum):
            assert_right(hamiltonian, spectrum)
