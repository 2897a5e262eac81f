"""The straight path between two Hamiltonians."""

from collections.abc import Callable
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.lattices import placed_on
from qspec.problem.molecule import Molecule


def between(start: Any, end: Any) -> Callable[[Any], SparsePauliOp]:
    """The function that takes s to the Hamiltonian (1 - s) start + s end.

    `start` and `end` are a user's operators. The result keeps any numbers of electrons, or any
    lattice, that they share.
    """
    first, second = as_hamiltonian(start), as_hamiltonian(end)
    if first.num_qubits != second.num_qubits:
        raise InputError(
            f"The two Hamiltonians must have the same qubits; got {first.num_qubits} and "
            f"{second.num_qubits}."
        )
    if first.filling != second.filling:
        raise InputError(
            "The two Hamiltonians must both be molecules with the same electrons and MS2, or both "
            "be plain sums of Pauli terms."
        )

    def mixed(value: Any) -> SparsePauliOp:
        s = checks.finite("s", value)
        operator = (1 - s) * SparsePauliOp(start) + s * SparsePauliOp(end)
        if first.filling:
            return Molecule(operator, *first.filling)
        return placed_on(first.lattice if first.lattice == second.lattice else None, operator)

    return mixed
