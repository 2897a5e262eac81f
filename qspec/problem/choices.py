"""Reading the name of a conserved quantity in a user's `sector`, or saying why it is not valid."""

import re

import numpy as np

from qspec.core.errors import InputError
from qspec.core.labels import pauli_masks
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.spin import conserved_spin
from qspec.problem.symmetries import ConservedQuantities

_SUMMAND = r"([+-]?)(\d*)Z(\d+)"


def read_quantity(
    name: str, hamiltonian: Hamiltonian, conserved: ConservedQuantities, known: list[str]
) -> tuple[str, np.ndarray]:
    """Parse the name of a quantity in a user's `sector`, and check that H conserves the quantity.

    Args:
        name: For example "parity", "magnetisation", "X0 X1" or "Z0+Z1".
        conserved: The products and sums of Z's that commute with H.
        known: The names of the quantum numbers that H has, for an error message to list.

    Returns:
        ("X", row) or ("Z", row) for a product of X's or of Z's, where row[q] is 1 if qubit q is in
        the product. ("sum", row) for the sum Σ row[q] Z_q.
    """
    n = hamiltonian.num_qubits

    def refusal(reason: str) -> InputError:
        listed = ", ".join(known[:8]) + (f" and {len(known) - 8} more" if known[8:] else "")
        return InputError(f"{reason} " + (f"It has {listed}." if known else "It has no labels."))

    string, summands = pauli_masks(name), name.replace(" ", "")
    if name == "parity":
        has_flip = not any(z.bit_count() & 1 for z in hamiltonian.z)
        string = (2**n - 1, 0) if has_flip else (0, 2**n - 1)
    is_sum = not string and re.fullmatch(rf"{_SUMMAND}(?:(?=[+-]){_SUMMAND})*", summands)
    if (string or is_sum) and max(map(int, re.findall(r"[XYZ](\d+)", name)), default=0) >= n:
        raise refusal(f"{name} names a qubit that H lacks: its qubits are 0 to {n - 1}.")
    if string:
        x, z = string
        terms = enumerate(zip(hamiltonian.x, hamiltonian.z, strict=True))
        if broken := [t for t, (a, b) in terms if ((a & z) ^ (b & x)).bit_count() & 1]:
            raise refusal(
                f"H has no conserved quantity {name!r}, which does not commute with "
                f"{hamiltonian.describe(broken, 3)}."
            )
        if x and z:
            raise refusal(
                f"H conserves {name}, but only a product of X's alone or of Z's alone can choose a "
                "sector."
            )
        return "X" if x else "Z", bits.rows_of([x | z], n)[0]
    row = np.full(n, {"electrons": -0.5, "magnetisation": 0.5}.get(name, 0.0))
    for sign, factor, qubit in re.findall(_SUMMAND, summands) if is_sum else ():
        row[int(qubit)] += int(sign + (factor or "1"))
    if row.any() and conserved.has_sum(row):
        return "sum", row
    if row.any():
        raise refusal(f"H has no conserved quantity {name!r}: its terms change that sum of Z's.")
    raise refusal(_explain(name, hamiltonian))


def _explain(name: str, hamiltonian: Hamiltonian) -> str:
    if name == "momentum":
        cause = (
            "H is one of electrons"
            if hamiltonian.filling
            else "none was found that leaves this H unchanged"
        )
        return (
            f"A momentum can be chosen only under a translation of the qubits, and {cause}. "
            "Translations of electrons, which carry signs, are not used even if H has them."
        )
    if name == "spin" and conserved_spin(hamiltonian):
        return (
            "H conserves the total spin, but it can be chosen only in a molecule or a connected "
            "magnet. Choose its component along Z, which leaves the spins that are at least as "
            "large."
        )
    if name == "spin":
        return "H has no conserved quantity 'spin': it is not the same along every axis."
    if name == "ms2":
        return "ms2 needs a molecule, which says which qubits hold spin up; H is a Pauli sum."
    return f"{name!r} is no label of H, and no product or sum such as 'X0 X1' or 'Z0+Z1'."
