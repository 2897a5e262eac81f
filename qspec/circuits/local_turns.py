"""The circuits of a local response: ground state, local rotation, Trotter steps and measurement."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from qspec.problem.bonds import Bonds, Gate, along, coupling_matrix, time_evolution
from qspec.problem.trotter import merge_stages, stages


@dataclass(frozen=True, eq=False)
class TurnCircuits:
    """Builds the circuits of a local response: prepare a ground state, rotate spins, evolve, read.

    A Trotter step has a gate for the field on each site, and one for all the couplings on each
    bond.

    Attributes:
        bonds: H as fields and bonds.
        axes: For each site, the direction about which it is rotated, and along which it is read.
        turns: For each site, its rotation in units of the `angle` that is passed to `circuit`.
        order: The order of the product formula.
    """

    bonds: Bonds
    axes: np.ndarray
    turns: np.ndarray
    order: int

    def circuit(self, ground: list[Gate], angle: Any, step: float, count: int) -> QuantumCircuit:
        """The whole circuit: ground state, local rotation, Trotter steps and measurement.

        Bit i is site i, and a 0 is a spin along its axis.

        Args:
            ground: The gates that prepare the ground state.
            angle: The angle of the rotation, as a number or a Qiskit parameter.
            step, count: The length of a Trotter step, and the number of steps.
        """
        circuit = QuantumCircuit(len(self.bonds), len(self.bonds))
        circuit.compose(self.start(ground, angle), inplace=True)
        circuit.compose(self.evolution(step, count), inplace=True)
        append_gates(circuit, self.reading)
        circuit.measure(circuit.qubits, circuit.clbits)
        return circuit

    def start(self, ground: list[Gate], angle: Any) -> QuantumCircuit:
        """The circuit that prepares the ground state by the gates `ground`, and rotates spins.

        Args:
            angle: The angle of the local rotation, as a number or a Qiskit parameter.
        """
        circuit = QuantumCircuit(len(self.bonds))
        append_gates(circuit, ground)
        for site in np.flatnonzero(self.turns).tolist():
            to_z = self.reading[site][1]
            append_gates(circuit, [((site,), to_z)])
            circuit.rz(float(self.turns[site]) * angle, site)
            append_gates(circuit, [((site,), to_z.conj().T)])
        return circuit

    def evolution(self, step: float, count: int) -> QuantumCircuit:
        """The circuit of `count` Trotter steps of length `step`."""
        sequence, made = merge_stages(stages(self.order, len(self._layers)) * count), {}
        circuit = QuantumCircuit(len(self.bonds))
        for layer, share in sequence:
            if (layer, share) not in made:
                made[layer, share] = QuantumCircuit(len(self.bonds))
                terms = self._layers[layer]
                append_gates(
                    made[layer, share], ((q, time_evolution(h, share * step)) for q, h in terms)
                )
            circuit.compose(made[layer, share], inplace=True, copy=False)
        return circuit

    @cached_property
    def reading(self) -> list[Gate]:
        """For each site, the gate that rotates its axis of measurement to Z."""
        vectors = np.linalg.eigh(-along(self.axes))[1]
        return [((site,), own.conj().T) for site, own in enumerate(vectors)]

    @cached_property
    def _layers(self) -> list[list[Gate]]:
        """The terms of each Trotter layer. Rounds of bonds that commute form one layer."""
        bonds = self.bonds
        fields: list[Gate] = [((i,), along(own)) for i, own in enumerate(bonds.fields) if own.any()]
        rounds: list[list[Gate]] = [
            [(pair, coupling_matrix(bonds.couplings[pair])) for pair in pairs]
            for pairs in bonds.rounds
        ]
        if all(np.linalg.matrix_rank(own) < 2 for own in _coupled_directions(bonds)):
            rounds = [[term for terms in rounds for term in terms]]
        return [layer for layer in (fields, *rounds) if layer]


def append_gates(circuit: QuantumCircuit, gates: Iterable[Gate]) -> None:
    """Append gates to a circuit. Each is given as a tuple of qubits and a unitary matrix on them.

    The first qubit is the highest bit of the matrix's index, which is the opposite of Qiskit's
    rule.
    """
    for sites, matrix in gates:
        circuit.append(UnitaryGate(matrix, check_input=False), sites[::-1], copy=False)


def _coupled_directions(bonds: Bonds) -> Iterator[np.ndarray]:
    """For each site with several bonds, columns that span the directions which they couple."""
    for site in range(len(bonds)):
        others = bonds.graph.neighbors(site)
        if len(others) > 1:
            yield np.hstack(
                [
                    bonds.couplings[site, o] if site < o else bonds.couplings[o, site].T
                    for o in others
                ]
            )
