"""Circuits for a device: one layout for all, checked against its target, with their costs."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import Target, TranspilerError, generate_preset_pass_manager

from qspec.circuits.layouts import best_layout
from qspec.core import progress
from qspec.core.errors import InputError, NotApplicableError, RunError

LAYOUT_TRIALS = 4


def require_timed(backend: Any) -> None:
    """Refuse a Qiskit backend that lacks the native gates or durations that scheduling needs."""
    target = backend.target
    readings = target["measure"].values() if "measure" in target else [None]
    is_timed = target.dt and all(getattr(one, "duration", None) for one in readings)
    if not (is_timed and {"rz", "sx", "x"} <= set(target.operation_names)):
        raise NotApplicableError(
            f"{backend.name} lacks the gates rz, sx and x, or the durations of its instructions, "
            "so choose a newer device, such as fake_kingston."
        )


def require_room(qubits: int, backend: Any) -> None:
    """Refuse a Qiskit backend that has fewer than `qubits` qubits."""
    if qubits > backend.num_qubits:
        raise InputError(
            f"The test needs {qubits} qubits, and {backend.name} has {backend.num_qubits}."
        )


def best_of(circuit: QuantumCircuit, backend: Any) -> QuantumCircuit:
    """The transpilation of a circuit that has the fewest two-qubit gates, among several seeds."""
    require_room(circuit.num_qubits, backend)
    with _compiling_for(backend):
        trials = (
            generate_preset_pass_manager(2, backend, seed_transpiler=seed).run(circuit)
            for seed in range(LAYOUT_TRIALS)
        )
        return min(trials, key=two_qubit_gates)


def transpile_together(
    circuits: Sequence[QuantumCircuit], backend: Any, layout: list[int] | None = None
) -> list[QuantumCircuit]:
    """Transpile circuits onto one set of device qubits, so that all meet the same noise.

    Args:
        layout: Those qubits. By default, the ones that suit the largest circuit.
    """
    require_timed(backend)
    layout = layout or _layout(max(circuits, key=lambda c: (c.num_qubits, len(c))), backend)
    results = []
    with _compiling_for(backend):
        managers = {
            size: generate_preset_pass_manager(
                2, backend, initial_layout=layout[:size], seed_transpiler=0
            )
            for size in {circuit.num_qubits for circuit in circuits}
        }
        for circuit in circuits:
            results.append(managers[circuit.num_qubits].run(circuit))
            require_native(results[-1], backend.target)
            progress.report("Transpiling", len(results) / len(circuits))
    return results


@contextmanager
def _compiling_for(backend: Any) -> Iterator[None]:
    try:
        yield
    except TranspilerError as error:
        raise NotApplicableError(
            f"Qiskit cannot compile the circuits for {backend.name}, so choose another device. "
            f"It says: {error.message}"
        ) from None


def _layout(circuit: QuantumCircuit, backend: Any) -> list[int]:
    """The transpiler's layout, moved to the qubits that lose the least signal."""
    routed = best_of(circuit, backend)
    start = routed.layout.initial_index_layout(filter_ancillas=True)
    used = sorted(active_qubits(routed) | set(start))
    gates = (tuple(map(used.index, qubits)) for _, qubits, _ in _gates(routed) if len(qubits) == 2)
    waiting = routed.estimate_duration(backend.target) / 2
    if (found := best_layout(gates, len(used), backend.target, waiting)) is None:
        return list(start)
    return [found[used.index(qubit)] for qubit in start]


def fold_gates(circuit: QuantumCircuit, times: int) -> QuantumCircuit:
    """A circuit with each two-qubit gate applied `times` times, to multiply its noise.

    `times` must be odd, so that the circuit does the same. Barriers part the copies, since any
    transpiler would cancel them.
    """
    if times == 1:
        return circuit
    result = circuit.copy_empty_like()
    for gate in circuit.data:
        is_folded = len(gate.qubits) == 2 and gate.name != "barrier"
        for _ in range(times - 1 if is_folded else 0):
            result._append(gate)
            if gate.name == "rzz":  # Between two flips, it turns the other way.
                result.x(gate.qubits[0])
            result.barrier(*gate.qubits)
        result._append(gate)
    return result


def require_native(circuit: QuantumCircuit, target: Target) -> None:
    """Refuse a circuit with a gate that the device cannot run.

    IBM's client sends whatever it is given, and the fault would show only after the queue.
    """
    for name, qubits, parameters in _gates(circuit):
        in_range = name != "rzz" or 0 < parameters[0] <= math.pi / 2 + 1e-10
        if not in_range or not target.instruction_supported(name, qubits):
            raise RunError(f"The device cannot run {name}{parameters or ''} on qubits {qubits}.")


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    """The number of two-qubit gates in a circuit."""
    return circuit.num_nonlocal_gates()


def two_qubit_depth(circuit: QuantumCircuit) -> int:
    """The number of layers of two-qubit gates in a circuit."""
    return circuit.depth(lambda gate: len(gate.qubits) == 2 and gate.name != "barrier")


def instructions_of(circuit: QuantumCircuit) -> set[tuple[str, tuple[int, ...]]]:
    """The distinct instructions of a circuit, each as its name and its qubits, without barriers."""
    return {(name, qubits) for name, qubits, _ in _gates(circuit)}


def active_qubits(circuit: QuantumCircuit) -> set[int]:
    """The qubits that any gate touches."""
    return {qubit for _, qubits, _ in _gates(circuit) for qubit in qubits}


def _gates(circuit: QuantumCircuit) -> list[tuple[str, tuple[int, ...], list[Any]]]:
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    return [
        (gate.name, tuple(index[qubit] for qubit in gate.qubits), gate.params)
        for gate in circuit.data
        if gate.name != "barrier"
    ]
