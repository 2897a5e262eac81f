"""The start of a Hadamard test between two states: |0> Φ_a + |1> K Φ_b, with the phases exact."""

import cmath

import numpy as np
from qiskit import QuantumCircuit, transpile

from qspec.circuits.rotations import Letters
from qspec.problem.states.base import State
from qspec.problem.states.family import MpsMember
from qspec.problem.states.product import Product


def bits_of(state: State) -> np.ndarray | None:
    """The bits of a state that is a bit string, and None for any other state."""
    if isinstance(state, Product) and np.isin(state.qubits, (0, 1)).all():
        return state.qubits[:, 1].real.astype(np.uint8)
    return None


def prepare_superposition(bra: State, ket: State, reversal: Letters) -> QuantumCircuit:
    """The circuit that starts a Hadamard test between two states: (|0> bra + |1> K ket) / √2.

    |0> and |1> are states of the ancilla, which is the last qubit.

    Args:
        reversal: The Pauli string K, as a letter for each qubit that it acts on. The test uses K to
            reverse the time of one branch. If it is empty, K is the identity.
    """
    ancilla, first, second = bra.num_qubits, bits_of(bra), bits_of(ket)
    circuit = QuantumCircuit(ancilla + 1)
    circuit.h(ancilla)
    if isinstance(bra, MpsMember) and isinstance(ket, MpsMember) and bra.family is ket.family:
        _branch(circuit, bra.string, ket.string)
        circuit.compose(ket.family.circuit, range(ancilla), inplace=True)
        return _conjugate_by_reversal(circuit, reversal)
    if first is None or second is None:
        for value, state in enumerate((bra, ket)):
            plain = transpile(state.circuit(), basis_gates=["u", "cx"], optimization_level=0)
            controlled = plain.to_gate().control(1, ctrl_state=value, annotated=False)
            circuit.compose(controlled.definition, [ancilla, *range(ancilla)], inplace=True)
        return _conjugate_by_reversal(circuit, reversal)
    phase = 1 + 0j
    for qubit, letter in reversal.items():
        phase *= {"X": 1, "Y": 1j * (-1) ** int(second[qubit]), "Z": (-1) ** int(second[qubit])}[
            letter
        ]
        second[qubit] ^= letter != "Z"
    circuit.p(cmath.phase(phase), ancilla)
    _branch(circuit, first, second)
    return circuit


def _branch(circuit: QuantumCircuit, first: np.ndarray, second: np.ndarray) -> None:
    """Give each branch of the ancilla its own bit string."""
    for qubit in np.flatnonzero(first).tolist():
        circuit.x(qubit)
    for qubit in np.flatnonzero(first != second).tolist():
        circuit.cx(first.size, qubit)


def _conjugate_by_reversal(circuit: QuantumCircuit, reversal: Letters) -> QuantumCircuit:
    for qubit, letter in reversal.items():
        getattr(circuit, f"c{letter.lower()}")(circuit.num_qubits - 1, qubit)
    return circuit
