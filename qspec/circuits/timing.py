"""A circuit as it is sent to a device: each wait is a delay, and long ones hold a spin echo."""

import math
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.transpiler import Target

from qspec.circuits.calibration import decay_rate, is_broken, loss_of
from qspec.circuits.twirling import Instruction, Template
from qspec.core.reading import Reading

SHORTEST_ECHO = 1e-6
"""The shortest wait, in seconds, that gets a spin echo. In a shorter one, a drift of 10 kHz does
less harm than the two pulses."""


@dataclass(frozen=True)
class Protection:
    """Which defences against coherent errors a device's circuits get.

    Attributes:
        twirling: Put random Paulis around each two-qubit gate, which leave its ideal action as is.
        decoupling: Put a spin echo in each long wait.
        is_paired: Use the same random Paulis at every value of a circuit's angle parameter, such as
            the two senses of a turn. Leftover coherent errors then cancel in the difference.
    """

    twirling: bool = True
    decoupling: bool = True
    is_paired: bool = False


class ScheduledCircuit:
    """A transpiled circuit with its timing on a device, from which its noise can be forecast.

    Each gate runs as late as possible, and each wait is a delay or a spin echo.

    Args:
        circuit: The transpiled circuit. Its one parameter is a test's phase or a turn's angle.
        phases: The values at which that parameter is to be run.
        target: The device's gates, with their durations and errors.
        protection: Whether to add Pauli twirling and spin echoes.

    Attributes:
        template: The native gates without the waits. It computes the rz angles for each value in
            `phases` and each random twirl.
        seconds: The duration of the circuit, including the measurement.
    """

    def __init__(
        self, circuit: QuantumCircuit, phases: np.ndarray, target: Target, protection: Protection
    ) -> None:
        self.template = Template(circuit, phases, protection.twirling, protection.is_paired)
        self.target = target
        self.num_bits, self._has_echoes = circuit.num_clbits, protection.decoupling
        taken: dict[int, int] = {}  # For each qubit, the time from its next gate to the reading.
        backwards: list[Instruction] = []
        for instruction in reversed(self.template.instructions):
            end = max(taken.get(qubit, 0) for qubit in instruction.qubits)
            for qubit in instruction.qubits:
                backwards += self._wait(qubit, end - taken.get(qubit, 0))
                taken[qubit] = end + (
                    0 if instruction.name == "measure" else self.ticks(instruction)
                )
            backwards.append(instruction)
        length, self.qubits = max(taken.values()), sorted(taken)
        self.first_waits = [
            Instruction("delay", (q,), length - taken[q]) for q in taken if taken[q] < length
        ]
        self.instructions = backwards[::-1]
        reading = max(self.ticks(one) for one in backwards if one.name == "measure")
        self.seconds = (length + reading) * target.dt

    def ticks(self, instruction: Instruction) -> int:
        """The duration of an instruction, in the device's unit of time."""
        if instruction.name == "delay":
            return int(instruction.value)
        duration = self.target[instruction.name][instruction.qubits].duration
        return round((duration or 0) / self.target.dt)

    def circuit(self) -> QuantumCircuit:
        """The Qiskit circuit to send, with its delays and a parameter for each rz angle."""
        circuit = QuantumCircuit(self.target.num_qubits, self.num_bits)
        angles = ParameterVector("a", self.template.num_angles)
        for name, qubits, value in self.first_waits + self.instructions:
            if name == "measure":
                circuit.measure(qubits[0], int(value))
            elif name == "rz":
                circuit.rz(angles[int(value)], *qubits)
            else:
                getattr(circuit, name)(*([value] if name in ("delay", "rzz") else []), *qubits)
        return circuit

    def exposure(self, is_local: bool = False) -> float:
        """The number of errors that the calibration leads one to expect before the measurement.

        Args:
            is_local: Leave out the gates that the calibration marks as unusable, since they spoil a
                local response only near them.
        """
        total = 0.0
        for name, qubits, value in self.instructions:
            if name == "delay":
                total += value * self.target.dt * decay_rate(self.target, qubits[0])
            elif name not in ("rz", "measure"):
                is_left_out = is_local and is_broken(self.target, name, qubits)
                total += 0.0 if is_left_out else loss_of(self.target, name, qubits)
        return total

    def survival(self, reading: Reading) -> float:
        """The forecast share of the signal that survives the errors of gates, waits and readout.

        Args:
            reading: The rule that says which measured bits give the test's outcome, and which check
                it.
        """
        checked, chance = {bit for bits, _ in reading.checks for bit in bits}, 1.0
        for name, qubits, bit in self.instructions:
            if name == "measure":
                error = self.target[name][qubits].error or 0.0
                chance *= max(1 - error * (2 if bit in reading.sign else bit in checked), 0.0)
        return chance * math.exp(-self.exposure())

    def _wait(self, qubit: int, ticks: int) -> list[Instruction]:
        if not self._has_echoes or ticks * self.target.dt < SHORTEST_ECHO:
            return [Instruction("delay", (qubit,), ticks)] if ticks else []
        pulse, grain = Instruction("x", (qubit,)), self.target.pulse_alignment
        rest = ticks - 2 * self.ticks(pulse)
        quarter = rest // (4 * grain) * grain
        outer, inner = (Instruction("delay", (qubit,), t) for t in (quarter, rest - 2 * quarter))
        return [outer, pulse, inner, pulse, outer]
