"""Counts the two-qubit gates of Hadamard tests, without building their deepest circuits."""

from collections.abc import Sequence

from qiskit import QuantumCircuit

from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.preparation import bits_of
from qspec.problem.states.base import State
from qspec.problem.states.family import MpsMember

_KNOWN = {"cx": 1, "cy": 1, "cz": 1, "swap": 3, "rxx": 2, "ryy": 2, "rzz": 2, "crz": 2, "cp": 2}
"""The cost of each standard two-qubit gate, in CX gates."""


def gate_counts(tests: Sequence[HadamardTest], step: float, steps: int) -> dict[str, int]:
    """Count the CX gates, and their depth, in the largest circuit of some Hadamard tests.

    Any two qubits are taken to be coupled. The counts are extrapolated from short circuits.

    Args:
        step, steps: The length of a Trotter step, and the number of steps.

    Returns:
        The entries "two_qubit_gates" and "two_qubit_depth".
    """
    openings = {(t.bra is t.ket, _source(t.bra), _source(t.ket)): t for t in tests}
    test = max(openings.values(), key=lambda test: _count_gates(test.opening(steps > 0)))
    if steps <= 4:
        gates, depth = _count_gates(test.circuit(step, steps, "re"))
    else:
        first = 2 - steps % 2
        few, more = (_count_gates(test.circuit(step, count, "re")) for count in (first, first + 2))
        gates, depth = (a + (b - a) * (steps - first) // 2 for a, b in zip(few, more, strict=True))
    return {"two_qubit_gates": gates, "two_qubit_depth": depth}


def _source(state: State) -> object:
    """A key for states that take about the same gates: one MPS family, or all bit strings."""
    if isinstance(state, MpsMember):
        return state.family
    return state if bits_of(state) is None else None


def _count_gates(circuit: QuantumCircuit) -> tuple[int, int]:
    gates, depths = 0, dict.fromkeys(circuit.qubits, 0)
    for instruction in circuit.data:
        if (width := len(instruction.qubits)) < 2:
            continue
        if instruction.name in _KNOWN:
            own = depth = _KNOWN[instruction.name]
        elif instruction.name == "unitary" or instruction.operation.definition is None:
            # Quantum Shannon decomposition: Shende, Bullock and Markov, arXiv:quant-ph/0406176.
            own = depth = round(23 / 48 * 4**width - 1.5 * 2**width + 4 / 3)
        else:
            own, depth = _count_gates(instruction.operation.definition)
        gates += own
        reached = depth + max(depths[qubit] for qubit in instruction.qubits)
        depths.update(dict.fromkeys(instruction.qubits, reached))
    return gates, max(depths.values(), default=0)
