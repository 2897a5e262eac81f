"""The values of operators in each level, against dense linear algebra."""

import csv
import json

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit_aer import AerSimulator

import qspec
from qspec.models import heisenberg, ising, xxz
from tests import reference
from tests.reference import eigenspaces, level_means, on_sites

H2 = reference.ROOT / "notebooks/hydrogen/H2-1.4.fcidump"


def some_operators(n):
    """Diagonal, off-diagonal and imaginary strings, some of which leave any sector."""
    strings = [("X", 0), ("Z", 1), ("ZZ", 0, 2), ("XX", 1, 2), ("YY", 0, 3), ("XY", 0, 1)]
    strings += [("XZX", 0, 1, 2), ("ZZZZ", 0, 1, 2, 3), ("X" * n, *range(n))]
    named = {f"o{index}": on_sites(n, *string) for index, string in enumerate(strings)}
    return named | {"sum": 2 * on_sites(n, "") - 0.5 * named["o2"] + 0.3 * named["o3"]}


def keeping(operator, value):
    """The projector on one eigenvalue."""
    values, axes = np.linalg.eigh(operator.to_matrix())
    kept = axes[:, np.abs(values - value) < 1e-8]
    return kept @ kept.conj().T


def with_momentum(n, m):
    shift = np.eye(2**n)[:, [(x << 1 | x >> n - 1) % 2**n for x in range(2**n)]]
    return (
        sum(np.exp(2j * np.pi * m * r / n) * np.linalg.matrix_power(shift, r) for r in range(n)) / n
    )


def total(n, letter):
    return sum(on_sites(n, letter, site) for site in range(n)) / 2


def squared_spin(n):
    return sum(total(n, letter) @ total(n, letter) for letter in "XYZ")


CASES = {
    "a ring": (ising(6, 1.3), None, None),
    "multiplets": (heisenberg(6), None, None),
    "doublets": (xxz(5, 0.5, boundary="open"), None, None),
    "signs to cure": (reference.random_stoquastic(1, 5), None, None),
    "a magnetisation": (xxz(6, 0.7), {"magnetisation": -1}, keeping(total(6, "Z"), -1)),
    "a mixing flip": (xxz(4, 0.5), {"parity": -1}, keeping(on_sites(4, "XXXX", 0, 1, 2, 3), -1)),
    "a momentum": (xxz(6, 0.7), {"momentum": 5}, with_momentum(6, 5)),
    "a spin": (heisenberg(6, boundary="open"), {"spin": 1}, keeping(squared_spin(6), 2)),
    "a complex H": (reference.random_operator(4, 4, 14), None, None),
    "bit strings": (ising(5, 0, h=0.3), None, None),
}
BY_WALKERS = ["a ring", "multiplets", "doublets", "signs to cure", "a magnetisation", "a momentum"]
SLOW = {"quantum": ["multiplets", "a spin"], "montecarlo": BY_WALKERS[1:]}


def misses_and_errors(name, route, levels, **settings):
    hamiltonian, sector, projector = CASES[name]
    operators = some_operators(hamiltonian.num_qubits)
    settings |= {"sector": sector, "observables": operators, "routes": [route], "seed": 1}
    found = qspec.compare(hamiltonian, levels=levels, **settings).spectra[route].observables
    spaces = eigenspaces(hamiltonian, projector)[:levels]
    misses = [found[key].values - level_means(spaces, one) for key, one in operators.items()]
    return np.abs(misses), np.array([one.errors for one in found.values()])


@pytest.mark.parametrize("name", CASES)
def test_exact_values_are_means_over_each_level(name):
    misses, errors = misses_and_errors(name, "exact", 3)
    assert misses.max() < 1e-7 and not errors.any()


@pytest.mark.parametrize(
    ("route", "name"),
    [
        pytest.param(route, name, marks=[pytest.mark.slow] * (name in SLOW[route]))
        for route, names in (("quantum", CASES), ("montecarlo", BY_WALKERS))
        for name in names
    ],
)
def test_estimated_values_are_within_their_errors(route, name):
    settings = {"samples": 40_000} if route == "montecarlo" else {}
    misses, errors = misses_and_errors(name, route, 2, **settings)
    assert np.all(misses < 4.5 * errors + 1e-9)
    assert np.median(errors) < 0.02


CHAIN = ising(4, 1.5, h=0.2, boundary="open")
CIRCUITS = {
    "own states": ({"state": qspec.states.basis(["plus", "0000", "optimal", "0+1+"])}, 0.02),
    "bit strings": ({"bond": 1}, 0.02),
    "first order": ({"trotter": qspec.Trotter(1)}, 0.01),
    "own step": ({"trotter": SuzukiTrotter(2)}, 0.01),
    "a fake device": ({"backend": "fake_kingston"}, 0.08),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("device" in name)) for name in CIRCUITS]
)
def test_circuits_give_values_whatever_their_states_step_and_backend(name):
    settings, largest = CIRCUITS[name]
    operators = {"x": on_sites(4, "X", 0), "zz": on_sites(4, "ZZ", 0, 2), "z": on_sites(4, "Z", 1)}
    result = qspec.compare(
        CHAIN, levels=2, observables=operators, routes=["quantum"], seed=1, **settings
    )
    for key, found in result.spectra["quantum"].observables.items():
        truth = level_means(eigenspaces(CHAIN)[:2], operators[key])
        assert np.all(np.abs(found.values - truth) < 3.5 * found.errors)
        assert np.all(found.errors < 2 * largest)


def test_a_flip_whose_reverse_is_rare_has_a_sharp_value():
    """Half of <XXX> comes from the strings with those three spins over: one in 10⁷."""
    hamiltonian, flip = ising(5, 0.3, h=2, boundary="open"), on_sites(5, "XXX", 0, 2, 4)
    settings = {"routes": ["montecarlo"], "observables": {"o": flip}, "samples": 20_000, "seed": 1}
    found = qspec.compare(hamiltonian, **settings).spectra["montecarlo"].observables["o"]
    [truth] = level_means(eigenspaces(hamiltonian)[:1], flip)
    assert abs(found.values[0] - truth) < 4 * found.errors[0] < 0.002


@pytest.mark.long
def test_walkers_give_pure_values_with_no_guide():
    misses, errors = misses_and_errors("a ring", "montecarlo", 1, guide=False, samples=100_000)
    assert np.all(misses < 4 * errors + 1e-9) and errors[2] < 0.015  # The mixed <ZZ> is 0.13 off.


@pytest.mark.slow
def test_circuits_that_run_in_full_read_the_same():
    hamiltonian = reference.random_operator(4, 2, 6)
    operators = {"o": on_sites(2, "XY", 0, 1) + 0.5 * on_sites(2, "Z", 1)}
    settings = {"observables": operators, "backend": AerSimulator(), "shots": 400, "seed": 1}
    found = qspec.compare(hamiltonian, routes=["quantum"], precision=None, **settings)
    own = found.spectra["quantum"].observables["o"]
    truth = level_means(eigenspaces(hamiltonian)[:1], operators["o"])
    assert abs(own.values - truth) < 4 * own.errors < 0.3


@pytest.mark.parametrize("letter", "XZ")
def test_correlations_hold_every_site_pair_and_momentum(letter):
    n, hamiltonian = 6, ising(6, 1.2, h=0.2)
    found = qspec.compare(hamiltonian, levels=3, correlations=letter, routes=["exact"])
    own, spaces = found.spectra["exact"].correlations, eigenspaces(hamiltonian)[:3]
    sites = [on_sites(n, letter, site) for site in range(n)]
    assert pytest.approx(np.array([level_means(spaces, a) for a in sites])) == own.one_site.values.T
    pairs = np.array([[level_means(spaces, a @ b) for a in sites] for b in sites])
    assert own.two_site.values == pytest.approx(pairs.transpose(2, 0, 1))
    for [m], values in zip(own.momenta, own.structure_factor.values.T, strict=True):
        wave = reference.wave(n, letter, m)
        assert values == pytest.approx(
            level_means(spaces, SparsePauliOp.from_operator(wave.conj().T @ wave))
        )


@pytest.mark.slow
def test_a_precision_holds_for_the_values():
    settings = {"observables": {"zz": "Z0 Z1"}, "precision": 0.0015, "seed": 1}
    for spectrum in qspec.compare(ising(5, 1.5, h=0.2), **settings).spectra.values():
        assert spectrum.observables["zz"].errors[0] <= 0.0015


def test_a_one_body_operator_counts_and_moves_electrons():
    molecule = qspec.read_hamiltonian(H2)
    matrix = np.array([[0.3, 0.7 - 0.2j], [0.7 + 0.2j, -1.1]])
    lowering = [
        np.kron(
            np.eye(2 ** (3 - q)),
            np.kron([[0, 1], [0, 0]], np.diag((-1.0) ** np.bitwise_count(np.arange(2**q)))),
        )
        for q in range(4)
    ]
    truth = sum(
        matrix[p, q] * lowering[p + spin].T @ lowering[q + spin]
        for p, q in np.ndindex(2, 2)
        for spin in (0, 2)
    )
    assert molecule.one_body(matrix).to_matrix() == pytest.approx(truth)
    assert molecule.one_body(np.kron(np.eye(2), matrix)).to_matrix() == pytest.approx(truth)
    for wrong, message in ((np.eye(3), "2 orbitals"), ([[0, 1], [0, 0]], "not Hermitian")):
        with pytest.raises(qspec.InputError, match=message):
            molecule.one_body(wrong)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"observables": {"o": SparsePauliOp("ZZ")}}, "acts on 2 qubits, and H on 4"),
        ({"observables": {"o": SparsePauliOp("IIXY", 1j)}}, "observable o is not Hermitian"),
        ({"observables": {"o": "Z0 Z4"}}, "beyond the last"),
        ({"observables": {"o": "no/such.txt"}}, "no file and no valid sum"),
        ({"observables": {"o": np.eye(16)}}, "must be a SparsePauliOp"),
        ({"observables": ["Z0"]}, "dict of operators"),
        ({"correlations": "W"}, "one of X, Y, Z"),
        ({"correlations": "Z", "dispersion": True}, "dispersion has no observables"),
    ],
)
def test_bad_operators_are_refused_before_any_run(settings, message):
    with pytest.raises(qspec.InputError, match=message):
        qspec.compare(ising(4), **settings)


def test_a_route_that_cannot_give_a_value_says_why():
    settings = {"observables": {"x": "X0"}, "routes": ["montecarlo"], "samples": 2000, "seed": 1}
    spectrum = qspec.compare(ising(4, 2), "plus", **settings).spectra["montecarlo"]
    assert len(spectrum) == 1 and np.isnan(spectrum.observables["x"].values).all()
    assert any("its own trial states" in warning for warning in spectrum.warnings)


def test_a_value_that_symmetry_fixes_needs_no_circuit():
    settings = {"levels": 1, "observables": {"z": "Z0"}, "routes": ["quantum"], "seed": 1}
    spectrum = qspec.compare(ising(4, 2), trotter=qspec.Trotter(1), **settings).spectra["quantum"]
    assert spectrum.observables["z"].values == pytest.approx([0], abs=1e-12)


@pytest.mark.slow
def test_values_are_printed_stored_and_resumed(command, tmp_path):
    (tmp_path / "m.txt").write_text("0.5 Z0 Z1 + 0.5 Z1 Z2")
    line = "compare ising:n=4,g=1.5,h=0.2 --levels 2 --samples 20000 --correlations Z --out run"
    status, text, _ = command(f"{line} --observe m=m.txt --observe", "x=X0 + X1")
    assert status == 0 and "<Z0 Z1>" in text and "observables" in text
    first = qspec.read_spectrum(tmp_path / "run/montecarlo.spectrum.json")
    levels = json.loads(command(f"{line} --json --observe m=m.txt --observe", "x=X0 + X1")[1])
    again = levels["spectra"]["montecarlo"]["levels"][1]
    assert again["observables"]["x"] == first.observables["x"].entries(1)
    assert again["correlations"] == first.correlations.entries(1)
    [_, row] = csv.DictReader((tmp_path / "run/montecarlo.spectrum.csv").open())
    assert float(row["<m>"]) == first.observables["m"].values[1]
    assert command("exact ising:n=4 --observe Z0")[0] == 2


@pytest.mark.slow
def test_a_sweep_follows_an_order_parameter(command, tmp_path):
    line = "sweep ising:n=6 --over g=0.5:2:4 --route exact --correlations Z --out study --observe"
    assert command(line, "zz=Z0 Z3")[0] == 0
    study = qspec.read_sweep(tmp_path / "study")
    truth = [
        level_means(eigenspaces(ising(6, g))[:1], on_sites(6, "ZZ", 0, 3))[0] for g in study.values
    ]
    assert study.observed("zz")[0] == pytest.approx(truth)
    assert [ax.get_ylabel()[:2] for ax in study.plot().axes[2:]] == ["zz", "or"]
    assert command(line, "zz=Z0 Z1")[0] == 0  # Another operator is not taken for the first.
    assert qspec.read_sweep(tmp_path / "study").observed("zz")[0][-1] > truth[-1] + 0.1
