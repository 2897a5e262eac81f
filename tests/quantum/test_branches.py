"""The engine for many qubits reads what the circuits with their ancilla would."""

import numpy as np
import pytest

import qspec
from qspec.core.grid import Grid
from qspec.models import heisenberg, ising
from qspec.quantum.experiment import experiment_for
from qspec.quantum.simulators.branches import BranchEngine
from qspec.trial.automatic import as_problem
from tests.reference import bias, operator, random_operator, random_vector

PAIRS = operator(ZZII=0.7, XIII=0.4, IXII=0.3, IIXX=0.5, IIZI=0.2, XIIZ=0.9)
"""It conserves X2 X3."""
CASES = {
    "even": (PAIRS, "++00", 2, 3),
    "odd": (PAIRS, "+-01", 2, 3),
    "diagonal": (operator(IXX=1, XII=0.4, ZZI=0.7, IIZ=0.3), "+01", 2, 2),
    "a long string is dearer": (ising(8, 1.5), "plus", 2, 8),
    "no eigenstate": (ising(5, 1.5), "optimal", 2, 5),
    "a lattice": (heisenberg(6), "dicke:3", 2, 6),
    "complex": (random_operator(1), random_vector(1), 2, 3),
    "first order": (heisenberg(5), "01011", 1, 5),
    "fourth order": (ising(4, 1), "+r+l", 4, 4),
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_tapered_qubits(name):
    hamiltonian, state, order, qubits = CASES[name]
    grid, trotter = Grid(times=np.array([0, 0.3, 0.9, 1.2])), qspec.Trotter(order, step_size=0.3)
    experiment = experiment_for(as_problem(hamiltonian, state), grid, 10**12, trotter)
    engine = BranchEngine(experiment.test, 1)
    counts = engine.measure(experiment, np.random.default_rng(0))
    truth = np.reshape([bias(circuit) for circuit in experiment.circuits()], experiment.shape)
    assert 2 * counts.zeros / counts.shots - 1 == pytest.approx(truth, abs=1e-4)
    assert engine._reduced[1].size == 2**qubits
