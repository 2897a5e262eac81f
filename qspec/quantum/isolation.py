"""The combination of a block's trial states in which one eigenstate is read.

A record averages away the eigenstates that lie far from it. Those within its resolution it cannot,
so the combination must be orthogonal to them. What may be left of them is an error of the values.
"""

import math
from dataclasses import dataclass

import numpy as np

from qspec.circuits.pairs import MadeBlock
from qspec.core.eigenpairs import Eigenpair, gap_error
from qspec.core.matrix_signal import Block
from qspec.trial.level_means import Representative

NEAR = 4 * math.pi
"""The gap × last time below which a neighbouring eigenstate is not averaged away."""


@dataclass(frozen=True, eq=False)
class IsolatedState:
    """A combination of a block's trial states that stands for one eigenstate.

    Attributes:
        is_uncut: Whether it combines DMRG's own states, and not their truncations.
        mixing: The amplitude with which other levels may be mixed in.
    """

    coefficients: np.ndarray
    is_uncut: bool
    mixing: float


def isolate_state(
    state: Representative,
    level: list[Representative],
    block: Block,
    made: MadeBlock,
    last_time: float,
    frequency: float,
) -> IsolatedState:
    """Combine trial states into one eigenstate, by the measured overlaps, or by DMRG if surer."""
    pair = state.pair
    near = [other for other in state.others if abs(other.energy - pair.energy) * last_time < NEAR]
    others = [other for other in near if not any(other.overlaps is s.pair.overlaps for s in level)]
    distances = np.array([abs(other.energy - pair.energy) for other in others]).clip(1e-300)
    # Two states mix by the error of the element of H between them, over their distance.
    measured = _mixing(np.array([gap_error(pair, other) for other in others]) / distances)
    if block.symmetries:
        return IsolatedState(_orthogonal_to(pair, near), False, measured)
    own = int(np.abs(pair.overlaps).argmax())
    excess = max(block.expected[own] - pair.energy - 2 * pair.error, made.discarded * frequency)
    # A close state that has no test cannot be removed by measuring. A cut may have mixed it in.
    to_untested = abs(made.ceiling - block.expected[own])
    has_untested = to_untested * last_time < math.pi
    if has_untested:
        distances = np.append(distances, max(to_untested, 1e-300))
    classical = _mixing(excess / distances)
    if classical < measured or has_untested:
        return IsolatedState(np.eye(block.size)[own], True, classical)
    return IsolatedState(state.coefficients, False, measured)


def _mixing(amplitudes: np.ndarray) -> float:
    return min(float(np.linalg.norm(amplitudes)), math.sqrt(0.5))


def _orthogonal_to(pair: Eigenpair, others: list[Eigenpair]) -> np.ndarray:
    """Coefficients of the state nearest to `pair` that is orthogonal to the closest `others`."""
    others = sorted(others, key=lambda other: abs(other.energy - pair.energy))
    rows = [one.overlaps for one in (pair, *others[: pair.overlaps.size // 2])]
    dual = np.linalg.pinv(np.conj(rows))[:, 0]
    dual = dual * np.exp(-1j * np.angle(dual[np.abs(dual).argmax()]))
    return dual / np.linalg.norm(dual)
