"""The bit strings of lowest diagonal energy in the sector that a user wants, and their labels."""

from dataclasses import dataclass

import numpy as np

from qspec.core.labels import Label
from qspec.problem import bits
from qspec.problem.classical import ClassicalLevel, find_classical_levels
from qspec.problem.labelling import Symmetries

MAX_COUNTED = 2**17
"""The most states of a level that are counted, since a signal holds a label for each state."""


@dataclass(frozen=True, eq=False)
class ClassicalLevels:
    """The lowest levels of a diagonal H, with the quantum numbers of their states.

    Attributes:
        labels: For each level, a label for each of its states.
        is_certain: Whether no level and no state can have been missed.
    """

    levels: list[ClassicalLevel]
    labels: list[list[Label]]
    is_certain: bool

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings for a route that measures only one bit string of each level."""
        found = [
            f"Level {index} has {level.count:,} states, more than a signal counts."
            for index, level in enumerate(self.levels)
            if level.count > MAX_COUNTED
        ]
        if not self.is_certain:
            found.append(
                "H is diagonal, with too many low bit strings or couplings to try them all. These "
                "are the lowest that were found, and a level or some of its states may be missing."
            )
        return tuple(found)


def label_classical_levels(symmetries: Symmetries, count: int) -> ClassicalLevels | None:
    """The `count` lowest levels of a diagonal H in the user's sector, with each state's label.

    The result is None if H is not diagonal, if the user chose the sector by anything but products
    of Z's, or if no bit string lies in that sector.
    """
    hamiltonian, parities = symmetries.hamiltonian, symmetries.wanted_parities
    if not hamiltonian.is_diagonal or len(parities) < len(symmetries.wanted):
        return None
    levels, is_certain = find_classical_levels(hamiltonian, count, parities)
    labels = [_label_states(symmetries, level) for level in levels]
    return ClassicalLevels(levels, labels, is_certain) if levels else None


def find_wanted_strings(symmetries: Symmetries, count: int) -> np.ndarray:
    """Find bit strings of low energy in the sector that the user chose, to start a search from.

    Only a choice of products of Z's counts here, such as `sector={"Z0 Z1": -1}`. Without such a
    choice, no strings are returned.

    Args:
        symmetries: H and its symmetries, with the user's choice.
        count: How many of the lowest levels of H's diagonal part to take strings from.

    Returns:
        Rows of bits. Where other conserved quantities tell the strings apart, there is one row for
        each set of their values.
    """
    # Single flips may never reach the user's sector: a toric code needs a whole loop of them.
    hamiltonian, parities = symmetries.hamiltonian, symmetries.wanted_parities
    levels = find_classical_levels(hamiltonian, count, parities)[0] if parities else []
    rows = np.vstack([bits.rows_of([], hamiltonian.num_qubits), *(one.rows for one in levels)])
    return rows[np.sort(np.unique(symmetries.conserved.sectors(rows), return_index=True)[1])]


def _label_states(symmetries: Symmetries, level: ClassicalLevel) -> list[Label]:
    if level.count > len(level.rows):
        return [dict(symmetries.wanted)] * min(level.count, MAX_COUNTED)
    labels, axes = symmetries.diagonal_labels(level.rows), symmetries.axes
    for label, row in zip(labels, level.rows, strict=True):
        if symmetries.has_momentum and all((row[a.permutation] == row).all() for a in axes):
            label["momentum"] = [0] * len(axes)
    return labels
