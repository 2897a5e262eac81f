"""The rotation and the reflection by which the exact route splits and labels its blocks.

They are found among the permutations of the qubits that leave H unchanged, so a lattice from a
file has them too. Together they make a dihedral group, which shares no element with the
translations, and takes translations to translations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qspec.problem.permutations import products
from qspec.problem.translations import Axis


@dataclass(frozen=True, eq=False)
class PointGroup:
    """A rotation R and a reflection M of the qubits, with M R M = R⁻¹.

    Attributes:
        turns: The powers of R from the 0th, each as the qubit to which each qubit goes.
        mirror: M, or None if there is none.
    """

    turns: list[np.ndarray]
    mirror: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.turns) * (1 if self.mirror is None else 2)

    @property
    def mirrors(self) -> list[np.ndarray]:
        """All reflections: M, and M followed by each rotation."""
        return [] if self.mirror is None else [turn[self.mirror] for turn in self.turns]

    @property
    def generators(self) -> dict[str, np.ndarray]:
        """R and M, as far as they exist, by the names of their labels."""
        named = {"rotation": self.turns[1:2], "reflection": self.mirrors[:1]}
        return {name: found[0] for name, found in named.items() if found}


def find_point_group(
    symmetries: np.ndarray, axes: Sequence[Axis], distances: np.ndarray
) -> PointGroup:
    """The largest dihedral or cyclic group among some symmetries that suits the translations.

    Among equals, its centre is the middle of the lattice as it is numbered. On a chain, M reverses
    the order of the qubits.

    Args:
        symmetries: A row for each permutation that leaves H unchanged.
        axes: The translations, if any.
        distances: The distance between each two qubits.
    """
    qubits = np.arange(symmetries.shape[1])
    steps = products([axis.permutation for axis in axes], qubits.size, qubits.size + 1)
    translations = {step.tobytes() for step in steps}

    def are_new(elements: list[np.ndarray]) -> bool:
        return not any(element.tobytes() in translations for element in elements)

    suitable = [
        one
        for one in symmetries
        if all(one[axis.permutation[np.argsort(one)]].tobytes() in translations for axis in axes)
    ]
    powers = [list(products([one], qubits.size, len(symmetries) + 1)) for one in suitable]
    cycles = [turns for turns in powers if are_new(turns[1:])]
    # The half turn that reverses the numbering comes first, and then the rotation that moves least.
    cycles.sort(
        key=lambda turns: (
            -len(turns),
            (-turns[len(turns) // 2]).tolist(),
            distances[qubits, turns[-1]].sum(),
            turns[1 % len(turns)].tolist(),
        )
    )
    mirrors = [turns[1] for turns in cycles if len(turns) == 2]
    mirrors.sort(key=lambda mirror: (np.sum(mirror == qubits), (-mirror).tolist()))
    for turns in cycles:
        if 2 * len(turns) < len(cycles[0]):
            break
        for mirror in mirrors:
            group = PointGroup(turns, mirror)
            is_dihedral = np.array_equal(mirror[turns[1 % len(turns)][mirror]], turns[-1])
            if is_dihedral and are_new(group.mirrors):
                return group
    return PointGroup(cycles[0])


def is_whole_group(listed: np.ndarray, generators: Sequence[np.ndarray]) -> bool:
    """Whether the rows of `listed` are all the products of some permutations."""
    known = {row.tobytes() for row in listed}
    return all(one[row].tobytes() in known for one in generators for row in listed[::-1])
