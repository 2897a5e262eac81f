"""The Hadamard test of a product formula.

The system is on qubits 0 to n - 1, and the ancilla on qubit n. If the ancilla's branches |0> and
|1> carry the states a and b, then its <X> + i<Y> is <a|b>.

A symmetric formula is U = B' B, where B' has the gates of B in reverse order. So b = B Φ, and a
is the same with every angle negated: each branch runs half of the time, in opposite directions.
A Pauli string K, applied under control before and after, negates the angles of the terms that
anticommute with it. The other rotations get a Z on the ancilla. First order has no such symmetry:
there a = Φ, and each rotation is controlled. If it is to read an operator halfway, both branches
first go back by half of the time.
"""

import copy
import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from scipy.linalg import block_diag, expm

from qspec.circuits.bases import Basis
from qspec.circuits.preparation import prepare_superposition
from qspec.circuits.reversal import reversal
from qspec.circuits.rotations import Letters, rotate
from qspec.core import checks
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.layers import Factor, Layer, commutes, layers, local_form
from qspec.problem.states.base import State
from qspec.problem.trotter import (
    Stage,
    Trotter,
    as_trotter,
    merge_stages,
    require_formula,
    schedules,
    stages,
)
from qspec.trial.automatic import as_problem

PARTS = ("re", "im")
DEFAULT_ANGLE = 0.2
"""The step times the fastest frequency of H, where nothing else sets the step."""
BYTES_PER_GATE = 200


def hadamard_test(
    hamiltonian: Any,
    state: Any,
    time: float,
    *,
    part: str = "re",
    trotter: Trotter | None = None,
) -> QuantumCircuit:
    """A circuit whose one classical bit has P(0) - P(1) = Re or Im <Φ|exp(-iHt)|Φ>.

    The evolution is the product formula's, with the phase of the identity term included. The
    system is on qubits 0 to n - 1, and the ancilla on qubit n.

    Args:
        hamiltonian, state: As for `compare`.
        time: t.
        part: "re" or "im".
        trotter: The product formula. By default it is of second order, with a step that suits H.

    Returns:
        The circuit.

    Raises:
        InputError: An argument is not valid, or the state has no circuit.
    """
    checks.choice("part", part, PARTS)
    time = checks.finite("time", time)
    problem, formula = as_problem(hamiltonian, state), as_trotter(trotter)
    require_formula(formula, "hadamard_test")
    cuts, _ = schedules(formula, problem.hamiltonian, np.array([abs(time)]), DEFAULT_ANGLE)[0]
    [(step, count)] = cuts
    phase = -problem.hamiltonian.constant * time
    return HadamardTest(problem.hamiltonian, problem.state, formula).circuit(
        float(np.copysign(step, time)), count, part, phase
    )


class HadamardTest:
    """Builds the circuits that measure an overlap <bra|U|ket> with an ancilla.

    U is exp(-iHt) by a product formula, without the constant term of H.

    Attributes:
        bra, ket: The two states. They are the same, unless the method `between` made this test.
        symmetric: Whether the system evolves by -t/2 if the ancilla is |0>, and by t/2 if it is
            |1>. Otherwise it evolves by t if the ancilla is |1>, and not at all if it is |0>.
        layers: The factors of the product formula, in sets that commute.
        reversal: A Pauli string K. The ancilla applies K before and after the evolution. That
            reverses time for the terms that anticommute with K, so their gates need no control.
        offset: A constant energy that is added to H.
        basis: If the test also measures operators, the basis in which the system's qubits are read.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, state: State, trotter: Trotter, keeps_charges: bool = False
    ) -> None:
        """With `keeps_charges`, the formula conserves each sum of Z's that H does."""
        self.hamiltonian, self.trotter, self.offset = hamiltonian, trotter, 0.0
        self.bra = self.ket = state
        self.basis: Basis | None = None
        self.ancilla = hamiltonian.num_qubits
        self.layers = layers(hamiltonian, trotter.grouping, keeps_charges)
        self.symmetric = trotter.order > 1 or len(self.layers) < 2
        self.reversal: Letters = {}
        self._reversed = np.zeros(len(hamiltonian), bool)
        step = stages(trotter.order, len(self.layers))
        self._pieces = [step, step]
        if self.symmetric:
            self.reversal, self._reversed = reversal(hamiltonian)
            middle = len(step) // 2
            half = step[:middle] + [(layer, share / 2) for layer, share in step[middle:][:1]]
            self._pieces = [half, half[::-1]]
        self._built: dict[tuple[int, float, bool], QuantumCircuit] = {}

    def between(self, bra: State, ket: State, basis: Basis | None = None) -> "HadamardTest":
        """A copy of this test that measures <bra|U|ket>, with the same evolution U.

        Args:
            basis: If given, the system qubits are measured too, in this basis.
        """
        test = copy.copy(self)
        test.bra, test.ket, test.basis = bra, ket, basis
        return test

    def is_kept_by(self, permutation: np.ndarray) -> bool:
        """Whether a permutation of the qubits maps each layer of the product formula to itself."""
        x, z = self.hamiltonian.bit_rows

        def factors(layer: Layer, letters: np.ndarray) -> set[frozenset[bytes]]:
            return {frozenset(letters[term].tobytes() for term in factor) for factor in layer}

        before, after = x + 2 * z, (x + 2 * z)[:, permutation]
        return all(factors(layer, before) == factors(layer, after) for layer in self.layers)

    def circuit(self, step: float, count: int, part: str, phase: Any = 0.0) -> QuantumCircuit:
        """The whole circuit of the test, with `count` Trotter steps of length `step`.

        Args:
            part: "re" or "im": the part of the overlap that the ancilla's P(0) - P(1) gives.
            phase: A number or a Qiskit parameter. The overlap is multiplied by exp(i phase).
        """
        circuit = QuantumCircuit(self.ancilla + 1, self.ancilla + 1 if self.basis else 1)
        circuit.compose(self.opening(reverse=count > 0), inplace=True, copy=False)
        circuit.compose(self.whole_evolution(step, count), inplace=True, copy=False)
        if count:
            self._reverse(circuit)
        if self.offset:
            phase = phase - self.offset * step * count
        circuit.rz(phase - math.pi / 2 if part == "im" else phase, self.ancilla)
        circuit.h(self.ancilla)
        if self.basis:
            self.basis.append_rotations(circuit)
        circuit.measure(circuit.qubits if self.basis else self.ancilla, circuit.clbits)
        return circuit

    def whole_evolution(self, step: float, count: int) -> QuantumCircuit:
        """The evolution in a test of `count` Trotter steps of length `step`.

        These are all the gates between the two controlled Pauli strings K, which reverse time.
        """
        circuit = self.evolution(step, 0, count)
        if self.basis and not self.symmetric:
            backwards = self.bare_steps(step, count // 2).inverse()
            circuit.compose(backwards, range(self.ancilla), front=True, inplace=True)
        return circuit

    def opening(self, reverse: bool = True) -> QuantumCircuit:
        """The start of the test, which prepares (|0> bra + |1> ket) / √2 with the ancilla.

        Args:
            reverse: Then apply the Pauli string K that reverses time, controlled by the ancilla.
        """
        if self.bra is not self.ket:
            return prepare_superposition(self.bra, self.ket, self.reversal if reverse else {})
        circuit = QuantumCircuit(self.ancilla + 1)
        circuit.compose(self.ket.circuit(), range(self.ancilla), inplace=True)
        circuit.h(self.ancilla)
        if reverse:
            self._reverse(circuit)
        return circuit

    def evolution(self, step: float, start: int, stop: int, bare: bool = False) -> QuantumCircuit:
        """The gates that extend the test from `start` Trotter steps of length `step` to `stop`.

        Args:
            bare: Leave out the ancilla, and give what the system undergoes if the ancilla is |1>.
        """
        checks.require_memory(
            BYTES_PER_GATE * (stop - start) * self.rotations_per_step * 4,
            f"A circuit of {stop - start:,} Trotter steps",
            "Use fewer steps or shorter times.",
        )
        return self.gates(self.stages(start, stop), step, bare)

    def stages(self, start: int, stop: int) -> list[Stage]:
        """The stages of the product formula that extend the test from `start` steps to `stop`."""
        return merge_stages(
            [stage for index in range(start, stop) for stage in self._pieces[index % 2]]
        )

    def gates(self, sequence: list[Stage], step: float, bare: bool) -> QuantumCircuit:
        """The circuit of some stages of the product formula, for a Trotter step of length `step`.

        Args:
            bare: Leave out the ancilla, and give what the system undergoes if the ancilla is |1>.
        """
        circuit = QuantumCircuit(self.ancilla + (not bare))
        for layer, share in sequence:
            circuit.compose(self._layer(layer, share * step, bare), inplace=True, copy=False)
        return circuit

    def bare_steps(self, step: float, count: int) -> QuantumCircuit:
        """The circuit of `count` whole Trotter steps of length `step`, without the ancilla.

        The phase from the constant `offset` is left out.
        """
        return self.evolution(step, 0, count * (2 if self.symmetric else 1), bare=True)

    @property
    def reverses_all(self) -> bool:
        """Whether the Pauli string K anticommutes with all terms, so no step needs the ancilla."""
        return self.symmetric and bool(self._reversed.all())

    @property
    def rotations_per_step(self) -> int:
        """The Pauli rotations that each step adds to the circuit, before any are joined."""
        return sum(len(factor) for layer, _ in self._pieces[0] for factor in self.layers[layer])

    def _reverse(self, circuit: QuantumCircuit) -> None:
        for qubit, letter in self.reversal.items():
            getattr(circuit, f"c{letter.lower()}")(self.ancilla, qubit)

    def _layer(self, layer: int, time: float, bare: bool) -> QuantumCircuit:
        if (layer, time, bare) not in self._built:
            circuit = QuantumCircuit(self.ancilla + (not bare))
            self._add_layer(circuit, self.layers[layer], time, bare)
            self._built[layer, time, bare] = circuit
        return self._built[layer, time, bare]

    def _add_layer(self, circuit: QuantumCircuit, factors: Layer, time: float, bare: bool) -> None:
        for factor in factors:
            if commutes(self.hamiltonian, factor):
                for term in factor:
                    self._rotation(circuit, term, time, bare)
            else:
                self._block(circuit, factor, time, bare)

    def _rotation(self, circuit: QuantumCircuit, term: int, time: float, bare: bool) -> None:
        hamiltonian = self.hamiltonian
        letters = {qubit: hamiltonian.letter(term, qubit) for qubit in hamiltonian.support([term])}
        angle = time * float(hamiltonian.coeffs[term])
        if bare:
            rotate(circuit, letters, angle)
        elif not self.symmetric:
            rotate(circuit, letters, angle, control=self.ancilla)
        else:
            rotate(circuit, letters | ({} if self._reversed[term] else {self.ancilla: "Z"}), -angle)

    def _block(self, circuit: QuantumCircuit, factor: Factor, time: float, bare: bool) -> None:
        """Append the evolution under a factor whose terms do not commute, as one unitary."""
        hamiltonian = self.hamiltonian
        qubits, matrix = local_form(hamiltonian, factor)
        flipped = [term for term in factor if self._reversed[term] and not bare]
        one = expm(-1j * time * (matrix - 2 * hamiltonian.local_matrix(flipped, qubits)))
        if bare or flipped == factor:
            circuit.unitary(one, qubits)
        else:
            zero = expm(1j * time * matrix * self.symmetric)
            circuit.unitary(block_diag(zero, one), [*qubits, self.ancilla])
