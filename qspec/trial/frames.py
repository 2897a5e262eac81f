"""H in the frame where its low states are nearest to bit strings.

Rotating every qubit, so that X or Y takes the place of Z, changes no level. A paramagnet in a field
along X is then close to |0…0>.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from qspec.core.labels import Label, pauli_masks, pauli_name
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.labelling import Symmetries
from qspec.problem.states.guesses import MeanFields

PREFERENCE = 1e-9
"""The share of Σ |coefficients| by which another frame must beat an earlier one."""


@dataclass(frozen=True, eq=False)
class Frame:
    """A choice of quantisation axis, with H rotated to it and the symmetries of that H.

    Attributes:
        axis: The letter of the user's H that has become Z.
        names: For each label of the rotated H that the user's H has too, its name there.
    """

    axis: str
    symmetries: Symmetries
    names: dict[str, str]

    def label(self, turned: Label) -> Label:
        """Translate a label of the rotated H to the names of the user's H."""
        return rename_label(turned, self.names)


def best_frame(hamiltonian: Hamiltonian, wanted: Label) -> Frame:
    """The frame in which a bit string has the lowest energy, as far as a mean field tells.

    H is not rotated if it conserves a sum of Z's, or is a molecule.

    Args:
        wanted: The quantum numbers that the user chose. A frame that loses one is not taken.
    """
    energy, best = _least_diagonal(hamiltonian), own_frame(hamiltonian, wanted)
    own = best.symmetries
    for axis in "" if own.conserved.charges.size or hamiltonian.filling else "XY":
        lowest = _least_diagonal(rotate_hamiltonian(hamiltonian, axis))
        if lowest > energy - PREFERENCE * hamiltonian.norm:
            continue
        if found := rotate_symmetries(own, axis):
            energy, best = lowest, Frame(axis, *found)
    return best


def plainest_frame(hamiltonian: Hamiltonian, wanted: Label) -> Frame:
    """The frame for circuits: that of `best_frame`, or that of H as given if it costs less.

    The cost is the number of distinct sets of qubits that terms flip, halved for each conserved
    quantity. `wanted` holds the quantum numbers that the user chose.
    """

    def work(frame: Frame) -> float:
        symmetries = frame.symmetries
        return len(symmetries.hamiltonian.flips) * 0.5 ** len(symmetries.conserved)

    return min(best_frame(hamiltonian, wanted), own_frame(hamiltonian, wanted), key=work)


def own_frame(hamiltonian: Hamiltonian, wanted: Label) -> Frame:
    """The frame of H with no rotation. `wanted` holds the quantum numbers that the user chose."""
    own = Symmetries(hamiltonian, wanted=wanted)
    return Frame("Z", own, {name: name for name in own.names})


def rename_label(label: Label, names: dict[str, str] | None) -> Label:
    """Translate the label of a state of a rotated H to the names that the user's H has.

    Args:
        names: The user's name for each quantity; others are dropped. None leaves the label as it
            is.
    """
    return label if names is None else {names[k]: v for k, v in label.items() if k in names}


def rotate_symmetries(
    own: Symmetries, axis: str, cured: Sequence[int] = ()
) -> tuple[Symmetries, dict[str, str]] | None:
    """Find the symmetries of H after the rotation of every qubit that makes `axis` the Z axis.

    Args:
        own: The symmetries of H before the rotation, with the quantum numbers that the user chose.
        cured: The qubits of the rotated H to conjugate by Z.

    Returns:
        The new symmetries, and the user's name for each of their labels that has one. None if a
        quantum number that the user chose is no label after the rotation.
    """
    other = rotate_hamiltonian(own.hamiltonian, axis)
    names = _names(Symmetries(other), axis, own)
    for user in sorted(own.wanted.keys() - names.values()):
        x, z = pauli_masks(own.parity_string if user == "parity" else user) or (0, 0)
        if z or (x and axis == "X"):
            names[pauli_name("X" if z else "Z", x | z)] = user
    chosen = {name: own.wanted[user] for name, user in names.items() if user in own.wanted}
    return (Symmetries(other, cured, chosen), names) if len(chosen) == len(own.wanted) else None


def rotate_hamiltonian(hamiltonian: Hamiltonian, axis: str) -> Hamiltonian:
    """H with every qubit rotated so that `axis`, which is "X" or "Y", becomes Z.

    For "X", X and Z change places and Y becomes -Y. For "Y", Y → Z → X → Y.
    """
    x, z = hamiltonian.x, hamiltonian.z
    if axis == "Y":
        return replace(hamiltonian, x=tuple(a ^ b for a, b in zip(x, z, strict=True)), z=x)
    signs = [1 - 2 * ((a & b).bit_count() & 1) for a, b in zip(x, z, strict=True)]
    return replace(hamiltonian, x=z, z=x, coeffs=hamiltonian.coeffs * signs)


def _least_diagonal(hamiltonian: Hamiltonian) -> float:
    diagonal = hamiltonian.only(hamiltonian.flips.get(0, []))
    lowest = MeanFields(diagonal).minima[0, :, 2] < 0
    return float(diagonal.coeffs @ (1 - 2 * (diagonal.bit_rows[1].astype(int) @ lowest % 2)))


def _names(symmetries: Symmetries, axis: str, own: Symmetries) -> dict[str, str]:
    n = own.hamiltonian.num_qubits
    found = {"momentum": "momentum"} if "momentum" in symmetries.names else {}
    for name in symmetries.names:
        letters = symmetries.parity_string if name == "parity" else name
        if re.fullmatch(r"[XZ]\d+( [XZ]\d+)*", letters):
            letters = letters.translate(str.maketrans("XZ", "Z" + axis))
            is_parity = letters == own.parity_string and letters.count(" ") == n - 1
            found[name] = "parity" if is_parity else letters
    return found
