"""A state given by the circuit that prepares it."""

from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.quantum_info import Statevector

from qspec.core.errors import InputError, RunError
from qspec.problem.states.base import State, require_vector
from qspec.problem.states.mps import MatrixProduct
from qspec.problem.states.vector import Vector

MAX_DENSE_QUBITS = 20


class CircuitState(State):
    """The output of a circuit on |0…0>. Amplitudes are simulated when first asked for."""

    _stored_as = "Prepared"

    def __init__(self, circuit: QuantumCircuit) -> None:
        super().__init__(circuit.num_qubits, "circuit")
        if circuit.parameters:
            raise InputError("The state's circuit has unbound parameters; assign them first.")
        self._circuit = QuantumCircuit(circuit.num_qubits)
        source = circuit.remove_final_measurements(inplace=False)
        _copy_gates(source, list(range(circuit.num_qubits)), self._circuit, set())

    def circuit(self) -> QuantumCircuit:
        return self._circuit.copy()

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._simulated.sample(count, rng)

    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        return self._simulated.log_amplitudes(configurations)

    def vector(self) -> np.ndarray:
        require_vector(self.num_qubits)
        return Statevector(self._lowered).data

    @cached_property
    def _lowered(self) -> QuantumCircuit:
        # Lowering first makes the amplitudes those of the gates that the quantum route runs:
        # Qiskit would otherwise simulate a PauliEvolutionGate as an exact exponential.
        return transpile(self._circuit, basis_gates=["u", "cx"], optimization_level=0)

    @cached_property
    def _simulated(self) -> State:
        if self.num_qubits <= MAX_DENSE_QUBITS:
            return Vector(self.vector())
        from qiskit_aer import AerSimulator

        circuit = self._lowered.copy()
        circuit.save_matrix_product_state(label="state")
        result = AerSimulator(method="matrix_product_state").run(circuit, shots=1).result()
        if not result.success:
            raise RunError(f"Aer could not simulate the state's circuit: {result.status}")
        return MatrixProduct(tensors_of(result.data()["state"]))

    def _content(self) -> list[Any]:
        index = self._lowered.find_bit
        gates = self._lowered.data
        return [[*gate.params, *(index(q).index for q in gate.qubits)] for gate in gates]


def tensors_of(saved: Any) -> list[np.ndarray]:
    """The tensors of a matrix product state from Qiskit Aer, with axes (left bond, bit, right).

    Args:
        saved: What `save_matrix_product_state` gives: the Γ matrices and the Schmidt values λ.
    """
    gammas, lambdas = saved
    weights = [*lambdas, np.ones(1)]
    return [np.stack(pair, axis=1) * w for pair, w in zip(gammas, weights, strict=True)]


def _copy_gates(
    source: QuantumCircuit, wires: list[int], target: QuantumCircuit, touched: set[int]
) -> None:
    """Copy a circuit's gates. A reset of a fresh qubit, as in `initialize`, does nothing."""
    target.global_phase += source.global_phase
    for instruction in source.data:
        operation = instruction.operation
        qubits = [wires[source.find_bit(qubit).index] for qubit in instruction.qubits]
        if operation.name in ("barrier", "delay"):
            continue
        if operation.name == "reset" and touched.isdisjoint(qubits):
            continue
        if isinstance(operation, Gate) or not hasattr(operation, "definition"):
            target.append(operation, qubits)
            touched.update(qubits)
        elif operation.definition is not None and not instruction.clbits:
            _copy_gates(operation.definition, qubits, target, touched)
        else:
            raise InputError(
                f"The state's circuit must prepare a pure state, but it has a {operation.name} "
                f"on qubit {qubits[0]} after other gates. Remove it."
            )
