"""Adds Pauli twirling to a transpiled circuit, in such a way that only its rz angles vary.

Pauli twirling (Wallman and Emerson, Phys. Rev. A 94, 052325) puts random Paulis before each
two-qubit gate and undoes them after it. Here they merge into the one-qubit gates, which then take
at most two pulses between two-qubit gates. IBM's client pulses every qubit in every layer, idle or
not.

Every second copy of a circuit also flips all qubits before it reads them, twirled or not. That
evens out the two kinds of readout error, and whoever counts the bits must flip them back.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Pauli

PAULIS = np.array([Pauli(letter).to_matrix() for letter in "IXYZ"])
EXACT = 1e-9
_START, _READING = -1, -2
_GATES = get_standard_gate_name_mapping()


class Instruction(NamedTuple):
    """A native gate, a delay or a measurement, on physical qubits.

    Attributes:
        value: For rz, an index into the circuit's list of rz angles, which is supplied at run time.
            For rzz, the angle. For a delay, the length in the device's unit of time. For a
            measurement, the index of the classical bit.
    """

    name: str
    qubits: tuple[int, ...]
    value: float = 0


@cache
def gate_matrix(name: str, angle: float = 0.0) -> np.ndarray:
    """The matrix of a standard Qiskit gate, at `angle` if it has one. Its first qubit is bit 0."""
    gate = _GATES[name]
    return np.asarray((type(gate)(angle) if gate.params else gate).to_matrix())


class Template:
    """A transpiled circuit, rewritten so that all its runs differ only in their rz angles.

    The runs are at several values of the circuit's one parameter, and with several random Pauli
    twirls. So a device needs only one circuit, and the table of angles from the method `angles`.

    Args:
        phases: The parameter's values. It is an angle, such as the phase of a test's ancilla.
        is_twirled: Whether to put random Paulis around each two-qubit gate.
        is_paired: Whether every value in `phases` gets the same random Paulis.
    """

    def __init__(
        self, circuit: QuantumCircuit, phases: np.ndarray, is_twirled: bool, is_paired: bool = False
    ) -> None:
        self.instructions: list[Instruction] = []
        self.is_twirled, self._is_paired, self.num_angles = is_twirled, is_paired, 0
        self._gates: list[str] = []
        # A slot is a qubit's merged gates between two-qubit gates: rz, then up to twice sx and rz.
        # For each slot: its matrix at each phase, its pulses, its first angle, and which qubit of
        # which two-qubit gate comes before it and after it; or else the start or the reading.
        self._slots: list[tuple[np.ndarray, int, int, int, int]] = []
        empty = np.broadcast_to(PAULIS[0], (len(phases), 2, 2))
        pending, last = dict[int, np.ndarray](), dict[int, int]()
        index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        for gate in (gate for gate in circuit.data if gate.name != "barrier"):
            qubits = tuple(index[qubit] for qubit in gate.qubits)
            if len(qubits) == 1 and gate.name != "measure":
                matrix = _at_phases(gate.name, gate.params, phases)
                pending[qubits[0]] = matrix @ pending.get(qubits[0], empty)
                continue
            for side, qubit in enumerate(qubits):
                leg = 2 * len(self._gates) + side if len(qubits) == 2 else _READING
                self._add_slot(qubit, pending.pop(qubit, empty), last.get(qubit, _START), leg)
                last[qubit] = leg
            if gate.name == "measure":
                value = circuit.find_bit(gate.clbits[0]).index
            else:
                value = float(gate.params[0]) if gate.params else 0
                self._gates.append(gate.name)
            self.instructions.append(Instruction(gate.name, qubits, value))

    def angles(self, twirls: int, rng: np.random.Generator) -> np.ndarray:
        """The rz angles of `twirls` randomly twirled copies, with the axes (phase, copy, angle)."""
        matrices, pulses, firsts, before, after = map(np.array, zip(*self._slots, strict=True))
        rows = matrices.shape[1], twirls
        # The Paulis that go before and after each leg of each gate, the reading and the start.
        paulis = np.zeros((2, 2 * len(self._gates) + 2, *rows), int)
        paulis[0, _READING, :, 1::2] = 1
        draws = (1, twirls) if self._is_paired else rows
        for number, name in enumerate(self._gates if self.is_twirled else ()):
            choices = _twirls_of(name)
            chosen = choices[:, :, rng.integers(choices.shape[2], size=draws)]
            paulis[:, 2 * number : 2 * number + 2] = chosen
        matrices = PAULIS[paulis[0, after]] @ matrices[:, :, None] @ PAULIS[paulis[1, before]]
        angles = np.zeros((self.num_angles, *rows))
        for count in range(3):
            own = pulses == count
            for offset, values in enumerate(_euler_angles(matrices[own], count)):
                angles[firsts[own] + offset] = values
        return np.moveaxis(angles % (2 * np.pi), 0, 2)

    def _add_slot(self, qubit: int, matrices: np.ndarray, before: int, after: int) -> None:
        mixing = np.abs(matrices[:, 0, 1]) ** 2
        pulses = 1 if np.abs(mixing - 0.5).max() < EXACT else 2
        if mixing.max() < EXACT and not self.is_twirled and after != _READING:
            pulses = 0
        self._slots.append((matrices, pulses, self.num_angles, before, after))
        for count in range(pulses + 1):
            if count:
                self.instructions.append(Instruction("sx", (qubit,)))
            self.instructions.append(Instruction("rz", (qubit,), self.num_angles))
            self.num_angles += 1


def _at_phases(name: str, parameters: list, phases: np.ndarray) -> np.ndarray:
    if not parameters or not getattr(parameters[0], "parameters", None):
        return gate_matrix(name, *map(float, parameters))
    [phase] = parameters[0].parameters
    return np.array([gate_matrix(name, float(parameters[0].assign(phase, p))) for p in phases])


@cache
def _twirls_of(name: str) -> np.ndarray:
    """The Paulis that a gate takes to Paulis, with the axes (before or after, leg, choice)."""
    gate, pairs = gate_matrix(name, 1.0), list(np.ndindex(4, 4))
    strings = np.array([np.kron(PAULIS[second], PAULIS[first]) for first, second in pairs])
    overlaps = np.einsum("pab,qba->pq", gate @ strings @ gate.conj().T, strings) / 4
    found = np.argwhere(np.abs(overlaps) > 1 - EXACT)
    return np.array(pairs)[found].transpose(1, 2, 0)


def _euler_angles(matrices: np.ndarray, pulses: int) -> list[np.ndarray]:
    """The angles of the rz gates around `pulses` sx gates that make each matrix, in time order."""
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
    if pulses == 0:
        return [np.angle(d / a)]
    if pulses == 1:
        return [np.angle(1j * b / a), np.angle(1j * c / a)]
    common = np.angle(a * d - b * c) / 2
    total, difference = np.angle(d) - common, np.angle(c) - common
    tilt = 2 * np.arctan2(np.abs(c), np.abs(a))
    return [total - difference, tilt + np.pi, total + difference + np.pi]
