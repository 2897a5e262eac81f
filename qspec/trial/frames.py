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
    """H with all qubits rotated so that a chosen axis becomes Z, which changes no level.

    Attributes:
        axis: The letter of the user's H that has become Z.
        symmetries: The rotated H, with its symmetries.
        names: Maps the name of a quantum number of the rotated H to its name in the user's H, such
            as "Z0 Z1" to "X0 X1".
    """

    axis: str
    symmetries: Symmetries
    names: dict[str, str]

    def label(self, turned: Label) -> Label:
        """Translate a label of the rotated H to the names of the user's H."""
        return rename_label(turned, self.names)


def best_frame(hamiltonian: Hamiltonian, wanted: Label) -> Frame:
    """Choose the frame (X, Y or Z taken as Z) in which the ground state is nearest a bit string.

    A mean field estimates the lowest energy of a bit string in each frame, and the lowest wins. Z
    stays Z if H conserves a sum of Z's, or is a molecule.

    Args:
        wanted: The quantum numbers that the user chose. Frames that cannot fix them are skipped.

    Returns:
        The chosen axis, and the rotated H with its symmetries.
    """
    best = own_frame(hamiltonian, wanted)
    own = best.symmetries
    if own.conserved.charges.size or hamiltonian.filling:
        return best
    energy = _least_diagonal(hamiltonian)
    for axis in "XY":
        lowest = _least_diagonal(rotate_hamiltonian(hamiltonian, axis))
        if lowest > energy - PREFERENCE * hamiltonian.norm:
            continue
        if found := rotate_symmetries(own, axis):
            energy, best = lowest, Frame(axis, *found)
    return best


def plainest_frame(hamiltonian: Hamiltonian, wanted: Label) -> Frame:
    """Choose the frame (X, Y or Z taken as Z) in which the circuits for H are cheaper.

    There are two candidates: H as given, and H rotated so that its ground state is near a bit
    string. A frame is cheaper if H has fewer kinds of spin flip there, or conserves more products
    and sums of Z's.

    Args:
        wanted: The quantum numbers to which the user restricted the search.

    Returns:
        The chosen axis, and the rotated H with its symmetries.
    """

    def work(frame: Frame) -> float:
        symmetries = frame.symmetries
        return len(symmetries.hamiltonian.flips) * 0.5 ** len(symmetries.conserved)

    return min(best_frame(hamiltonian, wanted), own_frame(hamiltonian, wanted), key=work)


def own_frame(hamiltonian: Hamiltonian, wanted: Label) -> Frame:
    """H and its symmetries as a `Frame` with no rotation, so that Z remains Z.

    Args:
        wanted: The quantum numbers to which the user restricted the search.
    """
    own = Symmetries(hamiltonian, wanted=wanted)
    return Frame("Z", own, {name: name for name in own.names})


def rename_label(label: Label, names: dict[str, str] | None) -> Label:
    """Rename the quantum numbers of a state of a rotated H to those of the user's H.

    Args:
        names: Maps each name in the rotated H to the user's name. A quantum number that is not
            listed is dropped. If `names` is None, the label is returned unchanged.
    """
    return label if names is None else {names[k]: v for k, v in label.items() if k in names}


def rotate_symmetries(
    own: Symmetries, axis: str, cured: Sequence[int] = ()
) -> tuple[Symmetries, dict[str, str]] | None:
    """Rotate every qubit so that `axis` ("X" or "Y") becomes Z, and find the new H's symmetries.

    Args:
        own: H before the rotation, with its symmetries and the quantum numbers that the user chose.
        cured: The qubits of the rotated H to conjugate by Z, to remove a sign problem.

    Returns:
        The rotated H with its symmetries, and a map from the names of its quantum numbers to their
        names before the rotation. None if the rotated H cannot be restricted to the user's choice.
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
