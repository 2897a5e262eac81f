"""Searches for two levels on users' own noisy simulators, against dense algebra.

python -m benchmarks.noisy_backends [--first SEED] [--count N]

A seed chooses the problem, the kind and size of the gate errors, and how they are given to qspec.
"""

import argparse
import itertools

import numpy as np
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties, QubitProperties
from qiskit_aer import AerSimulator, noise
from qiskit_aer.primitives import SamplerV2

import qspec
from benchmarks.families import FAMILIES, random_problem
from benchmarks.kept import keep

RATES = (1e-5, 1e-4, 3e-4, 9e-4, 3e-3, 1e-2)
ERRORS = {
    "depolarising": lambda rate: noise.depolarizing_error(rate, 2),
    "dephasing": lambda rate: (one := noise.phase_damping_error(rate)).tensor(one),
    "damping": lambda rate: (one := noise.amplitude_damping_error(rate)).tensor(one),
}


def backend_with(form, kind, rate, qubits):
    """One whose two-qubit gates have this error."""
    model = noise.NoiseModel(["rz", "sx", "x", "cx"])
    model.add_all_qubit_quantum_error(ERRORS[kind](rate), ["cx"])
    if form == "AerSimulator":
        return AerSimulator(noise_model=model, max_parallel_threads=1)
    if form == "SamplerV2":
        options = {"noise_model": model, "max_parallel_threads": 1}
        return SamplerV2(options={"backend_options": options})
    backend = GenericBackendV2(qubits, seed=1)
    # Its noise follows from its calibration: depolarisation, and decay during each gate.
    for name in set(backend.operation_names) - {"delay"}:
        is_cx = name == "cx"
        gate = InstructionProperties(1e-7 * is_cx, rate * (is_cx and kind == "depolarising"))
        for where in list(backend.target[name]):
            backend.target.update_instruction_properties(name, where, gate)
    t1 = 1e-7 / rate if kind == "damping" else 1e3
    t2 = 2e3 if kind == "depolarising" else 2e-7 / rate
    backend.target.qubit_properties = [QubitProperties(t1, t2, 5e9)] * qubits
    return backend


def case(seed):
    """A description, a Hamiltonian and a backend."""
    forms = ("AerSimulator", "SamplerV2", "GenericBackendV2")
    cases = list(itertools.product(forms, ERRORS, RATES))
    form, kind, rate = cases[seed * 25 % len(cases)]
    name, hamiltonian = random_problem(seed, FAMILIES[:-1], [3])
    backend = backend_with(form, kind, rate, hamiltonian.num_qubits + 1)
    return (name, form, kind, rate), hamiltonian, backend


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=54)
    arguments = parser.parse_args()
    for seed in range(arguments.first, arguments.first + arguments.count):
        description, hamiltonian, backend = case(seed)
        signal = qspec.real_time_signal(hamiltonian, levels=2, backend=backend, seed=seed)
        spectrum, truth = qspec.estimate_spectrum(signal), np.linalg.eigvalsh(hamiltonian)
        keep("noisy-backends", seed, signal, truth)
        owners = np.repeat(np.arange(len(spectrum)), spectrum.multiplicities)
        misses = (spectrum.energies[owners] - truth[: owners.size]) / spectrum.errors[owners]
        print(seed, *description, "errors", spectrum.errors.round(4), "misses", misses.round(1))


if __name__ == "__main__":
    main()
