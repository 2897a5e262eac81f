"""Each way to evolve a state without the ancilla reads what the circuits with it would."""

import numpy as np
import pytest

import qspec
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.models import heisenberg, ising
from qspec.quantum.design import design_experiment
from qspec.quantum.simulators.in_sector import SectorEmulator
from qspec.quantum.simulators.noiseless import NoiselessEngine
from qspec.quantum.simulators.vectors import AerGates, StepMatrix
from qspec.trial.automatic import as_problem
from tests.reference import bias, operator, random_operator, random_vector

CASES = {
    "mixed terms": (operator(ZZII=0.7, XIII=0.4, IXII=0.3, IIXX=0.5, XIIZ=0.9), "+-01", 2),
    "no eigenstate": (ising(5, 1.5), "optimal", 2),
    "a lattice": (heisenberg(6), "dicke:3", 2),
    "complex": (random_operator(1), random_vector(1), 2),
    "first order": (heisenberg(5), "01011", 1),
    "fourth order": (ising(4, 1), "+r+l", 4),
}


@pytest.mark.parametrize("name", CASES)
def test_the_values_from_one_state(name):
    hamiltonian, state, order = CASES[name]
    grid, trotter = Grid(times=np.array([0, 0.3, 0.9, 1.2])), qspec.Trotter(order, step_size=0.3)
    experiment = design_experiment(as_problem(hamiltonian, state), grid, Target(10**12), trotter)
    truth = np.reshape([bias(circuit) for circuit in experiment.circuits()], experiment.shape)
    for propagator in (StepMatrix, AerGates, SectorEmulator):
        counts = NoiselessEngine(propagator).measure(experiment, np.random.default_rng(0))
        assert 2 * counts.zeros / counts.shots - 1 == pytest.approx(truth, abs=1e-4)
