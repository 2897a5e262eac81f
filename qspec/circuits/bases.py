"""The bases in which the qubits are read, so that each Pauli string is read in one of them."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from qiskit import QuantumCircuit

from qspec.problem import bits
from qspec.problem.pauli_sums import PauliSums

GROUP = 4
"""The number of qubits of a state vector that one matrix rotates into a basis."""
_TO_Z = {
    (1, 0): np.array([[1, 1], [1, -1]]) / 2**0.5,
    (1, 1): np.array([[1, -1j], [1, 1j]]) / 2**0.5,
}
"""The rotations that take X and Y to Z, by the bits (x, z) of the letter."""


@dataclass(frozen=True, eq=False)
class Basis:
    """A measurement basis, X, Y or Z for each qubit, with the Pauli strings that it measures.

    Attributes:
        x, z: Bit masks over the qubits. A qubit in `x` alone is read in X, one in both in Y, and
            any other in Z.
        sums: The part of each operator that is measured in this basis. The coefficients of the
            operator's other Pauli strings are set to 0.
    """

    x: int
    z: int
    sums: PauliSums

    def append_rotations(self, circuit: QuantumCircuit) -> None:
        """Append the rotations that take each qubit's Pauli letter to Z, before it is measured."""
        for qubit in bits.members(self.x):
            if self.z >> qubit & 1:
                circuit.sdg(qubit)
            circuit.h(qubit)

    def rotate_vector(self, vector: np.ndarray) -> np.ndarray:
        """A state vector after the rotations that take each qubit's Pauli letter to Z."""
        n = vector.size.bit_length() - 1
        for first in range(0, n, GROUP):
            if self.x >> first & (2**GROUP - 1):
                qubits = reversed(range(first, min(first + GROUP, n)))
                gates = (_TO_Z.get((self.x >> q & 1, self.z >> q & 1), np.eye(2)) for q in qubits)
                matrix = reduce(np.kron, gates)
                rows = vector.reshape(-1, len(matrix), 2**first)
                vector = (matrix @ rows if first else rows[..., 0] @ matrix.T).ravel()
        return vector

    def tally(
        self, outcomes: np.ndarray, repeats: np.ndarray, contrasts: np.ndarray | None = None
    ) -> tuple[int, np.ndarray]:
        """Add up the shots of a Hadamard test whose system qubits were read in this basis.

        Args:
            outcomes, repeats: Rows of bits with the ancilla last, and how often each row was read.
            contrasts: For each system qubit, the factor by which readout errors shrink its mean.
                The sums are corrected for these.

        Returns:
            The number of shots whose ancilla read 0; and for each operator in `sums`, the sum over
            the shots of its value times the ancilla's outcome ±1.
        """
        supports = np.bitwise_or(*self.sums.strings.bit_rows).astype(np.float32)
        ones = (supports @ outcomes[:, :-1].T.astype(np.float32)).astype(np.int32)
        is_zero = outcomes[:, -1] == 0
        strings = (1.0 - 2.0 * (ones & 1)) @ np.where(is_zero, repeats, -repeats)
        if contrasts is not None:
            strings /= np.exp(supports @ np.log(contrasts))
        return int(repeats[is_zero].sum()), self.sums.factors @ strings


def bases_for(sums: PauliSums) -> list[Basis]:
    """Choose a few measurement bases that together measure every Pauli string of some operators.

    Each basis gives X, Y or Z for each qubit, and holds the strings that are assigned to it.

    Args:
        sums: The operators, as sums of Pauli strings.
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
