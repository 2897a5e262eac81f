"""The layers of a product formula in the gates that cost least on a state vector.

Each gate is a pass through the whole vector. So diagonal terms share a gate, and so do the terms
of a factor on two qubits.
"""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate

from qspec.circuits.hadamard import HadamardTest
from qspec.problem.layers import Layer

DIAGONAL_QUBITS = 7
"""The most qubits of a shared diagonal gate. A larger takes longer to hand to Aer than it saves."""


class VectorTest(HadamardTest):
    """A Hadamard test's evolution in fewer, larger gates. Only its `bare` circuits are valid."""

    def __init__(self, test: HadamardTest) -> None:
        vars(self).update(vars(test), _built={})

    def _add_layer(self, circuit: QuantumCircuit, factors: Layer, time: float, bare: bool) -> None:
        hamiltonian = self.problem.hamiltonian
        diagonal = [factor for factor in factors if not any(hamiltonian.x[t] for t in factor)]
        groups: list[list[int]] = []
        for term in sorted(
            (t for factor in diagonal for t in factor), key=hamiltonian.z.__getitem__
        ):
            if groups and len(hamiltonian.support([*groups[-1], term])) <= DIAGONAL_QUBITS:
                groups[-1].append(term)
            else:
                groups.append([term])
        for terms in groups:
            if len(terms) == 1:
                self._rotation(circuit, terms[0], time, bare)
                continue
            qubits = hamiltonian.support(terms)
            energies = hamiltonian.local_matrix(terms, qubits).diagonal().real
            circuit.append(DiagonalGate(np.exp(-1j * time * energies)), qubits)
        for factor in factors:
            if not any(hamiltonian.x[term] for term in factor):
                continue
            if len(factor) > 1 and len(qubits := hamiltonian.support(factor)) == 2:
                energies, axes = np.linalg.eigh(hamiltonian.local_matrix(factor, qubits))
                circuit.unitary(axes * np.exp(-1j * time * energies) @ axes.conj().T, qubits)
            else:
                super()._add_layer(circuit, [factor], time, bare)
