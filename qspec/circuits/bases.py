"""The bases in which the qubits are read, so that each Pauli string is read in one of them."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from qspec.problem import bits
from qspec.problem.pauli_sums import PauliSums


@dataclass(frozen=True, eq=False)
class Basis:
    """A measurement basis: a Pauli letter for each qubit, and the terms of some sums it reads.

    Attributes:
        x, z: The masks of the letters, as in `Hamiltonian`.
    """

    x: int
    z: int
    sums: PauliSums

    def turn(self, circuit: QuantumCircuit) -> None:
        """Append the rotations that take each qubit's Pauli letter to Z, before it is measured."""
        for qubit in bits.members(self.x):
            if self.z >> qubit & 1:
                circuit.sdg(qubit)
            circuit.h(qubit)

    def values(self, outcomes: np.ndarray) -> np.ndarray:
        """This basis's part of each Pauli sum, by (sum, outcome). An outcome is a row of bits."""
        supports = np.bitwise_or(*self.sums.strings.bit_rows).astype(np.float32)
        ones = (supports @ outcomes.T.astype(np.float32)).astype(np.int32)
        return self.sums.factors @ (1.0 - 2.0 * (ones & 1))


def bases_for(sums: PauliSums) -> list[Basis]:
    """A few measurement bases that together read every Pauli string of the sums.

    The widest strings are placed first, each in the first basis that suits it.
    """
    strings = sums.strings
    masks: list[tuple[int, int]] = []
    owners = np.zeros(len(strings), int)
    widths = np.bitwise_or(*strings.bit_rows).sum(axis=1, dtype=int)
    for term in np.argsort(-widths, kind="stable"):
        x, z = strings.x[term], strings.z[term]
        clashes = [(x | z) & (a | b) & (x ^ a | z ^ b) for a, b in masks]
        owners[term] = owner = [*clashes, 0].index(0)
        masks += [(0, 0)] * (owner == len(masks))
        masks[owner] = masks[owner][0] | x, masks[owner][1] | z
    return [Basis(x, z, sums.scaled(1.0 * (owners == i))) for i, (x, z) in enumerate(masks)]
