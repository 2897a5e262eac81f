"""H in the frame where its low states are nearest to bit strings.

Rotating every qubit, so that X or Y takes the place of Z, changes no level. A paramagnet in a field
along X is then close to |0…0>.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from qspec.core.labels import Label, read_string, write_string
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
    """The frame with the lowest diagonal energy; but the user's, if H conserves a sum of Z's."""
    energy, best = _least_diagonal(hamiltonian), own_frame(hamiltonian, wanted)
    own = best.symmetries
    for axis in "" if own.conserved.charges.size or hamiltonian.filling else "XY":
        lowest = _least_diagonal(rotate_hamiltonian(hamiltonian, axis))
        if lowest > energy - PREFERENCE * hamiltonian.norm:
            continue
        if found := turn_symmetries(own, axis):
            energy, best = lowest, Frame(axis, *found)
    return best


def plainest_frame(hamiltonian: Hamiltonian, wanted: Label) -> Frame:
    """The best frame, unless it has more ways to flip qubits than its sectors make up for."""

    def work(frame: Frame) -> float:
        symmetries = frame.symmetries
        return len(symmetries.hamiltonian.flips) * 0.5 ** len(symmetries.conserved)

    return min(best_frame(hamiltonian, wanted), own_frame(hamiltonian, wanted), key=work)


def own_frame(hamiltonian: Hamiltonian, wanted: Label) -> Frame:
    """The frame of H as it was given, with no rotation."""
    own = Symmetries(hamiltonian, wanted=wanted)
    return Frame("Z", own, {name: name for name in own.names})


def rename_label(label: Label, names: dict[str, str] | None) -> Label:
    """Translate a label of a rotated H to the user's names. Without `names`, it is unchanged."""
    return label if names is None else {names[k]: v for k, v in label.items() if k in names}


def turn_symmetries(
    own: Symmetries, axis: str, cured: Sequence[int] = ()
) -> tuple[Symmetries, dict[str, str]] | None:
    """The symmetries of H rotated to `axis`, and `Frame.names`. None if a wanted label is lost."""
    other = rotate_hamiltonian(own.hamiltonian, axis)
    names = _names(Symmetries(other), axis, own)
    for user in sorted(own.wanted.keys() - names.values()):
        x, z = read_string(own.parity_string if user == "parity" else user) or (0, 0)
        if z or (x and axis == "X"):
            names[write_string("X" if z else "Z", x | z)] = user
    chosen = {name: own.wanted[user] for name, user in names.items() if user in own.wanted}
    return (Symmetries(other, cured, chosen), names) if len(chosen) == len(own.wanted) else None


def rotate_hamiltonian(hamiltonian: Hamiltonian, axis: str) -> Hamiltonian:
    """Rotate every qubit of H so that `axis` becomes Z, Z becomes X, and X → Y or Y → -Y."""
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
