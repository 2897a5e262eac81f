"""What a device's calibration says of its gates and qubits."""

import math

from qiskit.transpiler import Target

BROKEN = 1e-6
"""The share of a signal taken to survive a gate whose calibration says that nothing does."""


def is_broken(target: Target, name: str, qubits: tuple[int, ...]) -> bool:
    """Whether the calibration gives an instruction an error of 1, which marks it as unusable."""
    return name in target and (getattr(target[name].get(qubits), "error", None) or 0.0) >= 1


def loss_of(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """How much the gate `name` on `qubits` damps a signal, as -log of the fraction that survives.

    The losses of successive gates add up. The gate's error is read from the calibration, `target`.
    """
    error, size = getattr(target[name].get(qubits), "error", None) or 0.0, 2 ** len(qubits)
    return -math.log(max(1 - error * size / (size - 1), BROKEN))


def coherence_times(target: Target, qubit: int) -> tuple[float, float]:
    """A device qubit's T1 and T2 in seconds, infinite if unknown. T2 is at most 2 T1."""
    known = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = (getattr(known, name, None) or math.inf for name in ("t1", "t2"))
    return t1, min(t2, 2 * t1)


def decay_rate(target: Target, qubit: int) -> float:
    """The rate per second at which an idle qubit decoheres: (1/T1 + 2/T2) / 3."""
    t1, t2 = coherence_times(target, qubit)
    return (1 / t1 + 2 / t2) / 3
