"""Every kind of run finds its poles by the one subspace step."""

import numpy as np
import pytest

import qspec
from qspec.models import heisenberg, ising
from qspec.spectral.subspace import Pencil
from tests.reference import ROOT

FITS = ROOT / "tests/faults/fits"
RING, SMALL = ising(7, 4), ising(4, 2)


def levels(hamiltonian, route, **settings):
    return qspec.compare(hamiltonian, routes=[route], seed=1, threads=1, **settings).signals[route]


def response(route, **settings):
    return qspec.response(SMALL, "Z", routes=[route], seed=1, threads=1, **settings).signals[route]


SIGNALS = {
    "the first command by circuits": lambda: levels(RING, "quantum", levels=4),
    "the first command by Monte Carlo": lambda: levels(RING, "montecarlo", levels=4, samples=2),
    "one state by circuits": lambda: levels(SMALL, "quantum"),
    "one state by Monte Carlo": lambda: levels(SMALL, "montecarlo", samples=5000),
    "rough states": lambda: levels(heisenberg(8), "quantum", levels=1, bond=3),
    "product states": lambda: levels(heisenberg(4), "quantum", levels=1, bond=1),
    "world lines": lambda: levels(SMALL, "montecarlo", levels=2, method="worldlines", samples=3000),
    "a response by circuits": lambda: response("quantum"),
    "a response by world lines": lambda: response("montecarlo", samples=3000),
    "a response by walkers": lambda: response("montecarlo", method="population", samples=3000),
    "a local response": lambda: response("quantum", backend="mps"),
    "a device": lambda: levels(ising(2, 2), "quantum", levels=1, backend="fake_manila", shots=64),
    "a foreign file": lambda: qspec.read_signal(FITS / "real_part.csv"),
}


@pytest.fixture
def poles(monkeypatch):
    """All that the subspace step returns while a test runs."""
    found, solve = [], Pencil.solve

    def watched(pencil, rank):
        result = solve(pencil, rank)
        found.extend(result[0])
        return result

    monkeypatch.setattr(Pencil, "solve", watched)
    return found


@pytest.mark.parametrize("name", SIGNALS)
def test_a_fit_starts_from_the_subspace_step(name, poles):
    signal = SIGNALS[name]()
    poles.clear()
    (qspec.estimate_response if name == "a local response" else qspec.estimate_spectrum)(signal)
    assert poles


@pytest.mark.parametrize("method", [qspec.esprit, qspec.matrix_pencil])
def test_the_papers_methods_are_that_step(method, poles):
    found = method(0.9 ** np.arange(9) + 0.5 ** np.arange(9), order=2)
    assert found == pytest.approx([0.9, 0.5])
    assert sorted(poles, key=abs, reverse=True) == found.tolist()
