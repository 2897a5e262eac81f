"""What a device does in place of each instruction, as Kraus operators.

A gate has the noise that Aer's model of the device gives it: depolarisation, and T1 and T2 decay,
which together make its calibrated error. A qubit that waits decays too.
"""

import math
from functools import cached_property, reduce
from typing import Any

import numpy as np
from qiskit.transpiler import Target

from qspec.circuits.calibration import coherence_times
from qspec.circuits.twirling import PAULIS, Instruction, gate_matrix
from qspec.core import checks

DETUNING, PHASE, OVERROTATION = 2 * math.pi * 1e4, 0.02, 0.005
"""The rms sizes of coherent errors: a qubit's frequency, in radians a second; the angles about ZI,
IZ and ZZ after a two-qubit gate; and the share by which a pulse turns too far."""


class DeviceNoise:
    """A noise model of a device: Kraus operators for its gates and waits, and its readout errors.

    Args:
        backend: The Qiskit backend whose calibration gives the gate errors, T1 and T2.
        coherent_seed: If given, small random detunings and over-rotations are added. The seed fixes
            their sizes on each qubit and gate.
    """

    def __init__(self, backend: Any, coherent_seed: int | None = None) -> None:
        self.target: Target = backend.target
        self._seed, self._backend = coherent_seed, backend
        self._known: dict[Instruction, np.ndarray] = {}

    def operators(self, instruction: Instruction) -> np.ndarray:
        """The Kraus operators of a noisy gate or delay, stacked on axis 0, the likeliest first."""
        if instruction not in self._known:
            self._known[instruction] = self._operators(*instruction)
        return self._known[instruction]

    def misreading(self, qubit: int) -> tuple[float, float]:
        """A qubit's readout errors: the chance that a 0 is read as 1, and that a 1 is read as 0."""
        error = self.target["measure"][qubit,].error or 0.0
        known = self._properties.qubit_property(qubit) if self._properties else {}
        rises, falls = (known.get(f"prob_meas{a}_prep{1 - a}", [error])[0] for a in (1, 0))
        return rises, falls

    @cached_property
    def _properties(self) -> Any:
        """The backend's properties, or None. Its target has only the mean of the readout errors."""
        return self._backend.properties() if hasattr(self._backend, "properties") else None

    def _operators(self, name: str, qubits: tuple[int, ...], value: float) -> np.ndarray:
        if name == "delay":
            gate, seconds, error = PAULIS[0], value * self.target.dt, 0.0
        else:
            known = self.target[name][qubits]
            gate, seconds, error = gate_matrix(name, value), known.duration or 0, known.error or 0
        decays = reduce(_tensor, (self._decay(qubit, seconds) for qubit in qubits))
        size = len(gate)
        overlap = np.sum(np.abs(np.trace(decays, axis1=1, axis2=2)) ** 2) / size
        fidelity = (overlap + 1) / (size + 1)
        share = size * (min(error, size / (size + 1)) + fidelity - 1) / (size * fidelity - 1)
        chances = np.full(size**2, np.clip(share / size**2, 0, 1 / (size**2 - 1)))
        chances[0] = max(1 - chances[1:].sum(), 1e-12)
        paulis = reduce(_tensor, [PAULIS] * len(qubits)) * np.sqrt(chances)[:, None, None]
        turned = self._coherent(name, qubits, seconds) @ gate
        operators = (decays[:, None] @ paulis @ turned).reshape(-1, size, size)
        return operators[np.abs(operators).sum(axis=(1, 2)) > 0]

    def _decay(self, qubit: int, seconds: float) -> np.ndarray:
        t1, t2 = coherence_times(self.target, qubit)
        stays = np.diag([1, math.exp(-seconds / (2 * t1))])
        falls = np.array([[0, math.sqrt(-math.expm1(-seconds / t1))], [0, 0]])
        flip = max(-math.expm1(seconds / (2 * t1) - seconds / t2) / 2, 0)
        return np.array([math.sqrt(1 - flip) * stays, math.sqrt(flip) * PAULIS[3] @ stays, falls])

    def _coherent(self, name: str, qubits: tuple[int, ...], seconds: float) -> np.ndarray:
        if self._seed is None:
            return np.eye(2 ** len(qubits))
        own = [checks.stream(self._seed, 2, qubit).normal(size=2) for qubit in qubits]
        drifts = [DETUNING * seconds * detuning for detuning, _ in own]
        if len(qubits) == 1:
            angle = {"sx": math.pi / 2, "x": math.pi}.get(name, 0) * OVERROTATION * own[0][1]
            return gate_matrix("rz", drifts[0]) @ gate_matrix("rx", angle)
        *singles, both = PHASE * checks.stream(self._seed, 2, *sorted(qubits)).normal(size=3)
        first, second = (
            gate_matrix("rz", drift + singles[qubit == max(qubits)])
            for qubit, drift in zip(qubits, drifts, strict=True)
        )
        return gate_matrix("rzz", both) @ np.kron(second, first)


def _tensor(firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    return np.array([np.kron(second, first) for first in firsts for second in seconds])
