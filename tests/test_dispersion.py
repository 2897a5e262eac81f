"""The lowest level at each momentum."""

import json

import numpy as np
import pytest

import qspec
from qspec.models import heisenberg, ising, xxz
from tests.reference import assert_level


def by_momentum(spectrum):
    return {tuple(label["momentum"]): i for i, label in enumerate(spectrum.labels) if i}


def dense_dispersion(hamiltonian):
    """For a ring: the ground level, and the lowest above it among the states of each momentum."""
    n, matrix = hamiltonian.num_qubits, hamiltonian.to_matrix()
    strings = np.arange(2**n)
    step = np.eye(2**n)[:, (strings << 1) % 2**n | strings >> (n - 1)]
    ground, lowest = np.linalg.eigvalsh(matrix)[0], []
    for k in range(n):
        turned = np.exp(2j * np.pi * k / n) * step
        sizes, axes = np.linalg.eigh(sum(np.linalg.matrix_power(turned, m) for m in range(n)))
        energies = np.linalg.eigvalsh(axes[:, sizes > 1].conj().T @ matrix @ axes[:, sizes > 1])
        lowest.append(energies[energies > ground + 1e-9][0])
    return ground, lowest


@pytest.mark.parametrize(
    ("route", "model"),
    [
        ("exact", heisenberg(6)),
        ("exact", xxz(7, 0.4)),
        ("quantum", ising(5, 1.5)),
        ("montecarlo", ising(5, 1.5)),
        ("montecarlo", xxz(6, 0.5)),
    ],
)
def test_every_route_against_dense_algebra(route, model):
    settings = {"samples": 2} if route == "montecarlo" else {}
    result = qspec.compare(model, dispersion=True, routes=[route], seed=1, **settings)
    spectrum, (ground, lowest) = result.spectra[route], dense_dispersion(model)
    rows = by_momentum(spectrum)
    assert spectrum.periods == (model.num_qubits,)
    for index, truth in [(0, ground), *((rows[k,], e) for k, e in enumerate(lowest))]:
        assert abs(spectrum.energies[index] - truth) < 4 * spectrum.errors[index] + 1e-9
    assert spectrum.errors.max() < 0.05


@pytest.mark.slow
def test_a_ring_in_its_steady_state_has_the_dispersion_of_free_fermions():
    result = qspec.compare(
        ising(20, 2), dispersion=True, routes=["montecarlo"], seed=1, samples=900_000
    )
    spectrum = result.spectra["montecarlo"]
    rows = by_momentum(spectrum)
    ground = -np.sqrt(5 - 4 * np.cos(np.pi * (2 * np.arange(20) + 1) / 20)).sum()
    for k in range(20):
        assert_level(spectrum, rows[k,], ground + 2 * np.sqrt(5 - 4 * np.cos(np.pi * k / 10)), 0.06)


@pytest.mark.slow
def test_the_command_saves_a_signal_that_fits_to_the_same_table(command, tmp_path):
    status, output, _ = command("quantum ising:n=4,g=2 --dispersion --seed 1 --out run --json")
    assert status == 0
    first = json.loads(output)["spectra"]["quantum"]
    assert json.loads(command("fit run/quantum.signal.json --json")[1])["spectra"]["fit"] == first
    assert qspec.read_spectrum(tmp_path / "run/quantum.spectrum.json").periods == (4,)
    assert "2π m / 4" in command("fit run/quantum.signal.json")[1]
    assert command("quantum ising:n=4,g=2 --levels 2 --out run")[0] == 2


def test_a_lattice_is_drawn_along_a_path():
    result = qspec.compare(ising((2, 4), 4), dispersion=True, routes=["exact"])
    spectrum, line = result.spectra["exact"], qspec.plot_dispersion(result.spectra).lines[0]
    rows, path = by_momentum(spectrum), [(0, 0), (1, 0), (1, 1), (1, 2), (0, 0)]
    assert line.get_xdata().tolist() == [0, 1, 1.5, 2, 3]
    assert line.get_ydata().tolist() == [spectrum.gaps[rows[k]] for k in path]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("exact ising:n=4,boundary=open", "no translation"),
        ("exact ising:n=4 --levels 2", "give neither"),
        ("exact ising:n=4 --sector momentum=1", "every momentum"),
        ("submit ising:n=4 --backend fake_manila --out run", "On a device"),
    ],
)
def test_what_has_no_dispersion_is_refused(command, line, message):
    status, _, errors = command(f"{line} --dispersion")
    assert status == 2
    assert message in errors
