"""The factors of a product formula, grouped into sweeps over a state that suit the CPU's cache.

A pass takes every factor that can act on some few qubits before a factor on others must. It leaves
the other qubits, the spectators, as they are. So the configurations that share their spectators
form a tile, which is small and evolves by itself through the whole pass.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

import numpy as np

from qspec.core import checks
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.layers import Factor, Layer
from qspec.problem.trotter import Stage


@dataclass(frozen=True)
class Action:
    """One exponential exp(-i share δt F) in a Trotter step of length δt. F is a sum of terms of H.

    Attributes:
        stage: The index of its stage. A step is a sequence of stages, each of which applies a set
            of commuting exponentials.
        share: The fraction of the step for which F acts.
        terms: The indices in H of the terms of F.
        flip, qubits: Bit masks of the qubits that F flips, and of all that it acts on.
    """

    stage: int
    share: float
    terms: Factor
    flip: int
    qubits: int


@dataclass
class Pass:
    """The factors of a product formula that are applied in one sweep over a state vector.

    Attributes:
        phases: Diagonal factors on any qubits, which act first.
        actions: The factors that follow, in order.
        qubits: The bit mask of the qubits that `actions` act on.
    """

    phases: list[Action] = field(default_factory=list)
    actions: list[Action] = field(default_factory=list)
    qubits: int = 0


def passes_of(
    hamiltonian: Hamiltonian, layers: list[Layer], stages: list[Stage], width: int
) -> Iterator[Pass]:
    """Group the exponentials of a product formula, so that a simulator needs few sweeps of a state.

    Each group, or pass, is applied in one sweep. It has diagonal factors on any qubits, and then
    factors on at most `width` qubits in all. The passes in order give the same product.

    Args:
        layers: The factors of the formula, in sets that commute. A factor lists some terms of H.
        stages: The sequence to apply, as pairs of a layer's index and a fraction of the step.
        width: The limit on the qubits of a pass. Only a single wider factor may exceed it.
    """
    x, z = hamiltonian.x, hamiltonian.z
    waiting = [
        Action(stage, share, terms, x[terms[0]], reduce(or_, (x[t] | z[t] for t in terms)))
        for stage, (layer, share) in enumerate(stages)
        for terms in layers[layer]
    ]
    while waiting:
        taken, left = Pass(), []
        # The qubits of what acts first and was left, or taken. A stage's own factors commute.
        stage, blocked, busy, skipped = -1, 0, 0, 0
        for action in waiting:
            if action.stage != stage:
                stage, blocked, busy = action.stage, skipped, taken.qubits
            fits = (taken.qubits | action.qubits).bit_count() <= width or not taken.qubits
            if not (action.flip or action.qubits & (blocked | busy)):
                taken.phases.append(action)
            elif fits and not action.qubits & blocked:
                taken.actions.append(action)
                taken.qubits |= action.qubits
            else:
                left.append(action)
                skipped |= action.qubits
        waiting = left
        yield taken


def tiles_of(indices: np.ndarray, qubits: int) -> Iterator[np.ndarray]:
    """Group configurations into "tiles", so that gates on some qubits mix only those in one tile.

    The configurations of a tile agree on all the other qubits. Two tiles are of one kind if they
    hold the same bit patterns on the gates' qubits, so that the gates act alike on both.

    Args:
        indices: The configurations, as ascending integers.
        qubits: The bit mask of the qubits that the gates act on.

    Yields:
        For each kind, the positions in `indices`, with the axes (tile, configuration).
    """
    order = np.argsort(indices & ~qubits, kind="stable")
    _, starts, sizes = np.unique(indices[order] & ~qubits, return_index=True, return_counts=True)
    own, which = np.unique_inverse(indices[order] & qubits)
    marks = checks.stream(0).integers(2**64, size=own.size, dtype=np.uint64)
    kinds = np.unique_inverse(np.add.reduceat(marks[which], starts))[1]
    for kind in range(kinds.max() + 1):
        yield order[starts[kinds == kind, None] + np.arange(sizes[kinds == kind][0])]
