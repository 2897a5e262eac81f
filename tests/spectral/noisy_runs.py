"""Many runs of one search on a noisy simulator, for the price of one."""

from dataclasses import replace

import numpy as np
from qiskit import transpile
from qiskit_aer import AerSimulator

from qspec.circuits.pairs import tests_between_strings
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.problem.search import as_search
from qspec.quantum.counts import Counts
from qspec.quantum.design import design_experiment
from qspec.trial.trial_strings import Breadth


def noisy_runs(hamiltonian, noise_model, seeds, levels=2):
    """A signal for each seed, drawn from the chances that Aer gives to tests of bit strings."""
    search = as_search(hamiltonian, None, levels, None)
    experiment = design_experiment(search, Grid(), Target(), None, bond=1)
    few = Breadth(levels, (levels + 1) // 2, levels, strings=24, states=64)
    experiment = replace(experiment, trials=tests_between_strings(search, experiment.trotter, few))
    circuits = [c.remove_final_measurements(inplace=False) for c in experiment.circuits()]
    circuits = transpile(circuits, basis_gates=["u", "cx"], optimization_level=0, num_processes=1)
    for circuit in circuits:
        circuit.save_probabilities([experiment.tests[0].ancilla])
    simulator = AerSimulator(
        method="density_matrix", noise_model=noise_model, max_parallel_threads=1
    )
    result = simulator.run(circuits, shots=1).result()
    chances = [result.data(index)["probabilities"][0] for index in range(len(circuits))]
    shots = np.full(experiment.shape, experiment.shots)
    for seed in seeds:
        zeros = np.random.default_rng(seed).binomial(
            shots, np.reshape(chances, shots.shape).clip(0, 1)
        )
        yield experiment.signal(Counts(zeros, shots, None))
