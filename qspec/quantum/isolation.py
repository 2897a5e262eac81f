"""The combination of a block's trial states that comes closest to one eigenstate.

A record averages away the eigenstates that lie far from it. Those within its resolution it cannot,
so the combination must be orthogonal to them. What may be left of them is an error of the values.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qspec.circuits.pairs import BlockStates, TrialTests
from qspec.circuits.preparation import bits_of
from qspec.core.eigenpairs import Eigenpair, gap_error
from qspec.core.matrix_signal import MatrixSignal
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING
from qspec.problem.states.base import State
from qspec.problem.states.family import MpsMember, sum_of_strings
from qspec.quantum.experiment import Experiment
from qspec.trial.level_means import Representative

NEAR = 4 * math.pi
"""The gap × last time below which a neighbouring eigenstate is not averaged away."""


@dataclass(frozen=True, eq=False)
class IsolatedState:
    """An approximate eigenstate of H, as a linear combination of the trial states of one block.

    Attributes:
        coefficients: The amplitude of each trial state of the block.
        is_uncut: Whether to combine the DMRG states at their full bond dimension. Otherwise they
            are taken as the search's circuits prepared them, which may be at a smaller one.
        mixing: An estimate of the amplitude of other levels in the combination.
    """

    coefficients: np.ndarray
    is_uncut: bool
    mixing: float


def isolate_state(
    search: Experiment, signal: MatrixSignal, state: Representative, level: Sequence[Representative]
) -> IsolatedState:
    """Approximate a fitted eigenstate by a combination of trial states, to measure operators in it.

    The combination comes from the fitted overlaps of the trial states with the levels. A single
    DMRG state is taken instead if it is likely to hold less of other levels.

    Args:
        search, signal: The experiment of the finished search, and the signal that it measured.
        state: The fitted eigenstate to approximate.
        level: All the fitted states of its level. Mixing with these is not counted as an error.

    Returns:
        The amplitude of each trial state in the block of `state`, with an estimate of the amplitude
        of other levels that remains.
    """
    pair, space, last_time = state.pair, search.trials.space, float(search.times.max())
    block, source = search.trials.assembly.blocks[state.block], search.trials.blocks[state.block]
    near = [other for other in state.others if abs(other.energy - pair.energy) * last_time < NEAR]
    others = [other for other in near if not any(other.overlaps is s.pair.overlaps for s in level)]
    distances = np.array([abs(other.energy - pair.energy) for other in others]).clip(1e-300)
    # Two states mix by the error of the element of H between them, over their distance.
    measured = _mixing(np.array([gap_error(pair, other) for other in others]) / distances)
    if not (space and source.tower) or space.is_rough:
        metric = np.eye(block.size) if source.sector else _measured_overlaps(signal)
        coefficients = _orthogonal_to(pair, near, metric)
        left = [_share_of(other, pair, coefficients) for other in others]
        return IsolatedState(coefficients, False, _mixing(np.array([measured, *left])))

    own = int(np.abs(pair.overlaps).argmax())
    truncated = source.tower.discarded * search.hamiltonian.frequency
    excess = max(block.expected[own] - pair.energy - 2 * pair.error, truncated)
    # A close state that has no test cannot be removed by measuring. A cut may have mixed it in.
    to_untested = abs(space.ceiling + search.hamiltonian.constant - block.expected[own])
    has_untested = to_untested * last_time < math.pi
    if has_untested:
        distances = np.append(distances, max(to_untested, 1e-300))
    classical = _mixing(excess / distances)
    if classical < measured or has_untested:
        return IsolatedState(np.eye(block.size)[own], True, classical)
    return IsolatedState(state.coefficients, False, measured)


def prepare_combination(
    trials: TrialTests, source: BlockStates, isolated: IsolatedState
) -> tuple[list[State], np.ndarray]:
    """Write an approximate eigenstate as a sum of states that circuits can prepare.

    A combination of DMRG states or of bit strings becomes a single state. A combination of the
    user's own states remains a sum of several.

    Args:
        trials: The search's Hadamard tests. Only their DMRG trial space, if any, is read.
        source: The trial states of the eigenstate's block.
        isolated: The eigenstate, as the amplitude of each of those trial states.

    Returns:
        The states to prepare, and the amplitude of each in the sum.
    """
    amplitudes, first = source.columns @ isolated.coefficients, source.states[0]
    if isinstance(first, MpsMember) and source.tower and source.sector and trials.space:
        family = first.family
        if isolated.is_uncut:
            [string] = bits.masks_of(source.sector.member[None])
            family = source.tower.chain.family(trials.space.layout).taper(source.cuts, string)
        return [MpsMember(family.combine(amplitudes), 0)], np.ones(1)
    held = np.flatnonzero(np.abs(amplitudes) > ROUNDING)
    states = [source.states[index] for index in held]
    if source.sector and len(states) > 1:
        strings = np.array([bits_of(state) for state in states])
        return [sum_of_strings(strings, amplitudes[held])], np.ones(1)
    return states, amplitudes[held]


def _mixing(amplitudes: np.ndarray) -> float:
    return min(float(np.linalg.norm(amplitudes)), math.sqrt(0.5))


def _share_of(other: Eigenpair, pair: Eigenpair, coefficients: np.ndarray) -> float:
    """The amplitude of another eigenstate in a combination, over that of the wanted one."""
    return float(abs(np.vdot(other.overlaps, coefficients) / np.vdot(pair.overlaps, coefficients)))


def _measured_overlaps(signal: MatrixSignal) -> np.ndarray:
    """The overlaps of the user's states with each other, kept positive in spite of their noise."""
    identity, first = np.eye(signal.values.shape[1]), signal.times.argmin()
    if signal.times[first] or signal.errors is None:
        return identity
    overlaps = (signal.values[first] + signal.values[first].conj().T) / 2
    return overlaps + 2 * np.linalg.norm(signal.errors[first]) * identity


def _orthogonal_to(pair: Eigenpair, others: list[Eigenpair], metric: np.ndarray) -> np.ndarray:
    """Coefficients of the state nearest to `pair` that is orthogonal to the closest `others`.

    Args:
        metric: The overlaps of the trial states with each other.
    """
    others = sorted(others, key=lambda other: abs(other.energy - pair.energy))
    rows = [one.overlaps for one in (pair, *others[: pair.overlaps.size // 2])]
    sizes, axes = np.linalg.eigh(metric)
    orthonormal = axes / np.sqrt(sizes.clip(ROUNDING))
    dual = orthonormal @ np.linalg.pinv(np.conj(rows) @ orthonormal)[:, 0]
    dual = dual * np.exp(-1j * np.angle(dual[np.abs(dual).argmax()]))
    return dual / np.linalg.norm(dual)
