"""The Hadamard test of an evolution that the user gives, as a synthesis or a circuit for one step.

Nothing is known of its gates, so each one is controlled.
"""

import cmath
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector
from scipy.sparse.linalg import expm_multiply

from qspec.circuits.hadamard import DEFAULT_ANGLE, HadamardTest
from qspec.core import checks
from qspec.core.errors import InputError
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.states.base import State
from qspec.problem.trotter import Trotter

MOST_CHECKED = 18
"""The most qubits for which the user's step circuit is checked on a state vector before use."""
_GATES = ["cx", "rx", "ry", "rz", "h"]


def hadamard_test_for(
    hamiltonian: Hamiltonian, state: State, trotter: Trotter, keeps_charges: bool = False
) -> HadamardTest:
    """The Hadamard test of a state with itself, under a product formula or the user's own step.

    Args:
        keeps_charges: Make the product formula conserve each sum of Z's that H conserves.
    """
    kind = HadamardTest if trotter.step is None else OwnStepTest
    return kind(hamiltonian, state, trotter, keeps_charges)


class OwnStepTest(HadamardTest):
    """The Hadamard test of the user's own Trotter step, in which the ancilla controls each gate."""

    def __init__(
        self, hamiltonian: Hamiltonian, state: State, trotter: Trotter, keeps_charges: bool = False
    ) -> None:
        super().__init__(hamiltonian, state, trotter)
        self.symmetric, self.reversal, self.layers = False, {}, []
        self._steps: dict[tuple[float, bool], QuantumCircuit] = {}
        if isinstance(trotter.step, QuantumCircuit) and trotter.step.num_qubits != self.ancilla:
            raise InputError(
                f"The circuit for a step has {trotter.step.num_qubits} qubits, and H has "
                f"{self.ancilla}."
            )
        self._constant = self._constant_within()

    def is_kept_by(self, permutation: np.ndarray) -> bool:
        return bool(np.all(permutation == np.arange(permutation.size)))

    def evolution(self, step: float, start: int, stop: int, bare: bool = False) -> QuantumCircuit:
        circuit = QuantumCircuit(self.ancilla + (not bare))
        for _ in range(start, stop):
            circuit.compose(self._step(step, bare), inplace=True)
        return circuit

    @cached_property
    def rotations_per_step(self) -> int:
        return len(self._own_step(self._short))

    @property
    def _short(self) -> float:
        hamiltonian = self.hamiltonian
        if isinstance(self.trotter.step, QuantumCircuit) and not self.trotter.step.parameters:
            return self.trotter.step_size or 0.0
        return DEFAULT_ANGLE / (hamiltonian.norm + abs(hamiltonian.constant) or 1)

    def _step(self, step: float, bare: bool) -> QuantumCircuit:
        if (step, bare) not in self._steps:
            circuit = self._own_step(step)
            circuit.global_phase += self._constant * step
            if not bare:
                controlled = circuit.to_gate().control(1, annotated=False).definition
                circuit = QuantumCircuit(self.ancilla + 1)
                circuit.compose(controlled, [self.ancilla, *range(self.ancilla)], inplace=True)
                circuit = transpile(circuit, basis_gates=_GATES, optimization_level=0)
            self._steps[step, bare] = circuit
        return self._steps[step, bare]

    def _own_step(self, step: float) -> QuantumCircuit:
        own, hamiltonian = self.trotter.step, self.hamiltonian
        if not isinstance(own, QuantumCircuit):
            x, z = (rows.astype(bool) for rows in hamiltonian.bit_rows)
            operator = SparsePauliOp(PauliList.from_symplectic(z, x), hamiltonian.coeffs)
            circuit = own.synthesize(PauliEvolutionGate(operator, step))
        elif own.parameters:
            circuit = own.assign_parameters([step])
        elif np.isclose(step, self._short, rtol=1e-9, atol=0):
            circuit = own
        else:
            raise InputError(
                f"The circuit is a step of {self._short:g}, so every time must be a multiple of "
                "that. Choose such a dt, or give the circuit a parameter for its time."
            )
        return transpile(circuit, basis_gates=_GATES, optimization_level=0)

    def _constant_within(self) -> float:
        """The constant of H if the phase of the circuit has it, and else 0."""
        hamiltonian, time = self.hamiltonian, self._short
        if not isinstance(self.trotter.step, QuantumCircuit):
            return 0.0
        if self.ancilla > MOST_CHECKED:
            return hamiltonian.constant
        start = checks.stream(0).normal(size=2**self.ancilla) + 0j
        start /= np.linalg.norm(start)
        truth = expm_multiply(-1j * time * hamiltonian.matrix(), start)
        reached = Statevector(start).evolve(self._own_step(time)).data
        misses = {
            constant: np.linalg.norm(reached * cmath.exp(1j * constant * time) - truth)
            for constant in (0.0, hamiltonian.constant)
        }
        constant = min(misses, key=lambda constant: misses[constant])
        if misses[constant] > np.linalg.norm(start - truth) / 2 + 1e-9:
            raise InputError(
                "The circuit for a step is far from exp(-iHt). Check its angles, its order of the "
                "qubits, and its global phase, which a Hadamard test reads."
            )
        return constant
