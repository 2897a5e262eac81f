"""The emulator's tiles, against Aer's gates."""

import numpy as np
import pytest

import qspec
from benchmarks.hydrogen import molecule
from benchmarks.net import problem
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.problem.search import as_search
from qspec.quantum import design
from qspec.quantum.simulators import in_sector
from qspec.quantum.simulators.vectors import AerGates


def made_tests(hamiltonian, trotter=None):
    search = as_search(hamiltonian, None, 2, None)
    return design.design_experiment(search, Grid(), Target(), trotter).trials.sectors[0].tests


@pytest.mark.parametrize("family", ["paulis", "glass", "fermions", "gauge"])
@pytest.mark.parametrize("order", [1, 2])
def test_small_tiles_give_the_same_steps(family, order, monkeypatch):
    monkeypatch.setattr(in_sector, "FEWEST_SPECTATORS", 4)
    monkeypatch.setattr(in_sector, "SECONDS_PER_COPY", 1e-11)
    tests = made_tests(problem(1, [family], [9])[1], qspec.Trotter(order))
    engine = in_sector.SectorEmulator(tests, threads=2)
    assert len(engine._tiled) > 1
    found, truth = (list(one.overlaps(0.1, [1, 4, 7])) for one in (engine, AerGates(tests)))
    assert np.array(found) == pytest.approx(np.array(truth), abs=1e-10)


def test_rounding_does_not_lead_a_molecule_out_of_its_sector():
    positions = np.outer(1.8 * np.arange(4), [0, 0, 1]) + np.random.default_rng(1).random((4, 3))
    tests = made_tests(qspec.Molecule(molecule(positions, interleaved=False), 4, 0))
    assert in_sector.SectorEmulator(tests)._indices.size == 6 * 6
