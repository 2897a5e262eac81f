"""The route dmrg, against dense diagonalisation and free fermions."""

import json

import numpy as np
import pytest

import qspec
from benchmarks import dmrg as solvable
from qspec.dmrg.sectors import LowSectors
from qspec.models import heisenberg, hubbard, ising, xxz
from qspec.trial.sweeps import OutOfTime
from tests import reference


def by(route, hamiltonian, **settings):
    return qspec.compare(hamiltonian, routes=[route], **settings).spectra[route]


def written_out(spectrum, count):
    return [
        np.repeat(own, spectrum.multiplicities)[:count]
        for own in (spectrum.energies, spectrum.errors)
    ]


@pytest.mark.parametrize(
    ("hamiltonian", "levels", "sector"),
    [
        (heisenberg(10), 4, None),  # Its last level has a state that a reflection hides.
        (heisenberg(7, j2=0.3), 2, None),
        (heisenberg(8), 3, {"spin": 0}),
        (xxz(7, 0.5), 2, {"parity": -1}),
        (xxz(8, 0.5, h=0.7), 3, None),
        (ising(7, 4), 3, None),
        (ising(6, 0.5), 2, {"parity": -1}),
        (hubbard(4), 4, {"spin": 0}),  # Its last level has two singlets and two triplets.
        (hubbard(5), 2, None),  # Without stirring, its bonds lack charges that they need.
        (reference.random_operator(1, n=6, terms=20), 3, None),
    ],
)
def test_levels_values_and_states_are_the_exact_ones(hamiltonian, levels, sector):
    asked = {"levels": levels, "sector": sector, "observables": {"zz": "Z0 Z2", "xx": "X0 X1"}}
    found, exact = (by(route, hamiltonian, **asked) for route in ("dmrg", "exact"))
    assert found.energies == pytest.approx(exact.energies, abs=1e-8)
    assert np.all(np.abs(found.energies - exact.energies) < 3 * found.errors)
    assert list(found.multiplicities) == list(exact.multiplicities)
    assert not found.warnings
    for name, values in exact.observables.items():
        assert found.observables[name].values == pytest.approx(values.values, abs=1e-5)
    for own, other in zip(found.labels, exact.labels, strict=True):
        for name in other.keys() & {"spin", "parity", "magnetisation", "momentum"}:
            assert sorted(np.ravel(own[name])) == sorted(np.ravel(other[name]))
    matrix = hamiltonian.to_matrix()
    for spectrum in (found, exact):
        for state, energy in zip(spectrum.states, spectrum.energies, strict=True):
            vector = state.vector()
            assert np.linalg.norm(vector) == pytest.approx(1)
            assert matrix @ vector == pytest.approx(energy * vector, abs=1e-4)
            if sector and "parity" in sector:
                assert vector[::-1] == pytest.approx(sector["parity"] * vector, abs=1e-5)


@pytest.mark.parametrize("route", ["exact", "dmrg"])
@pytest.mark.parametrize("bonds", [[(0, 1), (1, 2), (2, 3)], [(0, 1), (2, 3), (4, 5)]])
def test_a_magnet_of_separate_parts_has_the_dense_multiplicities(route, bonds):
    terms = [(pair, bond, 1) for bond in bonds for pair in ("XX", "YY", "ZZ")]
    magnet = reference.SparsePauliOp.from_sparse_list(terms, 6)
    found, dense = by(route, magnet, levels=2), np.linalg.eigvalsh(magnet.to_matrix())
    energies, counts = np.unique(dense.round(8), return_counts=True)
    assert found.energies == pytest.approx(energies[:2])
    assert list(found.multiplicities) == list(counts[:2])


@pytest.mark.parametrize("route", ["exact", "dmrg"])
def test_no_state_is_given_in_place_of_one_with_another_magnetisation(route):
    assert by(route, heisenberg(4), levels=1, sector={"spin": 1, "magnetisation": 0}).states is None


def test_a_search_that_the_clock_cuts_short_says_so(monkeypatch):
    def out_of_time(*_):
        raise OutOfTime

    monkeypatch.setattr(LowSectors, "_try_neighbour", out_of_time)
    found = by("dmrg", heisenberg(6), levels=2)
    assert any("The time ran out, so not all" in warning for warning in found.warnings)


@pytest.mark.slow
def test_errors_hold_where_the_discarded_weight_hides_a_plateau():
    ring = hubbard(7)
    found, exact = by("dmrg", ring, bond=32), by("exact", ring, levels=1)
    assert found.variational_energies[0] > exact.energies[0] + 0.01
    assert abs(found.energies[0] - exact.energies[0]) < 3 * found.errors[0]
    vector, matrix = found.states[0].vector(), ring.to_matrix(sparse=True)
    variance = np.linalg.norm(matrix @ vector - found.variational_energies[0] * vector) ** 2
    assert found.record["variance"] == pytest.approx(variance, rel=0.2)


@pytest.mark.slow
def test_a_truncated_run_is_extrapolated_towards_the_truth_and_its_errors_hold():
    hamiltonian, truth = solvable.zigzag(30, np.random.default_rng(5))
    found = by("dmrg", hamiltonian, levels=2, bond=16)
    energies, errors = written_out(found, 2)
    assert np.all(np.abs(energies - truth[:2]) < 3 * errors)
    assert 1e-7 < errors[0] < 0.1 * (truth[1] - truth[0])
    assert found.variational_energies[0] > max(truth[0], found.energies[0])
    assert found.record["bond_dimension"] == 16


@pytest.mark.slow
@pytest.mark.parametrize("family", [solvable.blocks, solvable.even_blocks])
def test_excitations_are_found_wherever_they_are_localised(family):
    hamiltonian, truth = family(30, np.random.default_rng(2))
    energies, errors = written_out(by("dmrg", hamiltonian, levels=3, precision=1e-4), 3)
    assert np.all(np.abs(energies - truth) < 3 * errors) and errors.max() < 1e-4


@pytest.mark.slow
def test_correlations_of_dimers():
    found = by("dmrg", heisenberg(30, j2=0.5, boundary="open"), correlations="Z")
    assert found.energies[0] == pytest.approx(-45, abs=1e-7)
    singlets = np.kron(np.eye(15), [[1, -1], [-1, 1]])
    assert found.correlations.two_site.values[0] == pytest.approx(singlets, abs=1e-4)
    cuts = range(14), range(15), [3, 4, 20, 21]
    entropies = [found.entanglement(qubits)[0] / np.log(2) for qubits in cuts]
    assert entropies == pytest.approx([0, 1, 2], abs=1e-4)


@pytest.mark.slow
def test_compare_answers_for_a_long_chain_with_a_sign_problem(command, tmp_path):
    line = "compare heisenberg:n=40,j2=0.5,boundary=open --levels 1 --out run --json"
    status, output, _ = command(line)
    result = json.loads(output)
    assert status == 0 and set(result["skipped"]) == {"exact", "quantum", "montecarlo"}
    assert result["spectra"]["dmrg"]["levels"][0]["energy"] == pytest.approx(-60, abs=1e-7)
    stored = qspec.read_spectrum(tmp_path / "run/dmrg.spectrum.json")
    assert stored.labels[0]["spin"] == 0
    with pytest.raises(qspec.InputError, match="has no states"):
        stored.entanglement([0])


@pytest.mark.slow
def test_a_sweep_has_a_column_of_dmrg_and_reads_it_back(command, tmp_path):
    status, output, _ = command("sweep ising:n=5 --over g=1,2 --route dmrg --out study")
    assert status == 0 and "DMRG" in output
    gaps = qspec.read_sweep(tmp_path / "study").gaps()[0]
    assert gaps[1] == pytest.approx(np.diff(reference.ising_levels(5, 2)[:2])[0])


def test_rough_states_and_a_missed_precision_are_warned_of():
    found = by("dmrg", heisenberg((4, 4), lattice="triangular"), bond=8, precision=1e-3)
    assert "too much for the errors" in found.warnings[0]
    assert any("0.001 was not reached" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"state": "plus"}, "give levels, and no state"),
        ({"levels": 1, "sector": {"momentum": 0}}, "one momentum. Try the exact route"),
        ({"levels": 1, "sector": {"reflection": 1}}, "one reflection. Try the exact route.$"),
        ({"levels": 4, "bond": 4}, "at least 8"),
        ({"levels": 1, "bond": 0}, "bond"),
    ],
)
def test_what_dmrg_cannot_do_is_refused(settings, message):
    with pytest.raises(qspec.InputError, match=message):
        by("dmrg", ising(6), **settings)


@pytest.mark.parametrize("route", ["exact", "montecarlo", "quantum"])
def test_a_refusal_names_only_routes_that_can_do_the_job(route):
    with pytest.raises(qspec.NotApplicableError) as refusal:
        by(route, heisenberg((8, 6), j2=0.5, boundary="cylinder"), levels=1)
    assert str(refusal.value).endswith("Try DMRG.") and "Monte Carlo" not in str(refusal.value)


def test_a_cylinder_is_open_along_its_first_axis_only():
    supports = (np.flatnonzero(z) for z in ising((3, 4), 0, boundary="cylinder").paulis.z)
    bonds = {tuple(own.tolist()) for own in supports if own.size}
    rings = {tuple(sorted((4 * i + j, 4 * i + (j + 1) % 4))) for i in range(3) for j in range(4)}
    assert bonds == rings | {(site, site + 4) for site in range(8)}
    with pytest.raises(qspec.InputError, match="circumference"):
        ising(8, boundary="cylinder")
