"""Two-qubit gates of 20 second-order steps on FakeMarrakesh, at optimisation level 2."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

import qspec
from benchmarks.speed import controlled_test
from qspec.models import heisenberg, ising
from tests.reference import DATA

if __name__ == "__main__":
    device = FakeMarrakesh()
    problems = {
        "Ising chain of 8": ising(8, 2, boundary="open"),
        "Ising ring of 7": ising(7, 4),
        "Heisenberg chain of 8": heisenberg(8, boundary="open"),
    }
    if DATA.is_dir():
        problems["H2"] = qspec.read_hamiltonian(DATA / "hamiltonians/openfermion_save_H2.data")
    for name, hamiltonian in problems.items():
        n = hamiltonian.num_qubits
        tests = (
            qspec.hadamard_test(hamiltonian, "0" * n, 1.0, trotter=qspec.Trotter(2, 20)),
            controlled_test(hamiltonian, QuantumCircuit(n), 1.0, 20),
        )
        ours, plain = (
            np.median(
                [
                    transpile(test, device, optimization_level=2, seed_transpiler=seed).count_ops()[
                        "cz"
                    ]
                    for seed in range(5)
                ]
            )
            for test in tests
        )
        print(f"{name}: {ours:.0f} against {plain:.0f}, a factor of {plain / ours:.1f}")
