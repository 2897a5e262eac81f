"""Sorting approximate eigenstates by the symmetries that a matrix product does not build in.

Translations, flips and the total spin are kept only as well as the states are accurate. Their
matrices among the states show which combinations have each label.
"""

from dataclasses import dataclass

import numpy as np

from qspec.core.labels import plain
from qspec.problem.sectors import Character, Move
from qspec.problem.states.family import MpsFamily, MpsMember

PURE = 0.75
"""The weight that a state must have under one label to be given it."""
SAMPLES = 96
"""The samples per state that fit a symmetry's matrix. The fit is exact if it keeps their span."""


@dataclass(frozen=True, eq=False)
class Kind:
    """The states that share one symmetry character and total spin, in ascending energy.

    Attributes:
        columns: Their coefficients on the states that were sorted.
    """

    character: Character
    spin: float | None
    energies: np.ndarray
    columns: np.ndarray


def sort_states(
    family: MpsFamily,
    energies: np.ndarray,
    moves: list[Move],
    spin: tuple[np.ndarray, float] | None,
    rng: np.random.Generator,
) -> tuple[list[Kind], float]:
    """Group Ritz states by symmetry and spin. Also give the lowest energy that fits no group.

    Args:
        spin: If H conserves it, the matrix of S², and the least spin that the sector can have.
    """
    parts: list[tuple[tuple, np.ndarray]] = [((), np.eye(len(family)))]
    drawn = [MpsMember(family, a).sample(SAMPLES, rng) for a in range(len(family)) if moves]
    splits: list[dict] = [_projectors(family, np.vstack(drawn), move) for move in moves]
    splits.append(spin_projectors(*spin) if spin else {None: np.eye(len(family))})
    for projectors in splits:
        before, parts = parts, []
        for values, columns in before:
            for value, projector in projectors.items():
                weights, turns = np.linalg.eigh(columns.conj().T @ projector @ columns)
                if weights[-1] > PURE:
                    parts.append(((*values, value), columns @ turns[:, weights > PURE]))
    kinds, sorted_shares = [], np.zeros(len(family))
    for (*character, total), columns in parts:
        own, turns = np.linalg.eigh(columns.conj().T * energies @ columns)
        kinds.append(Kind(tuple(character), total, own, _real_if_so(columns @ turns)))
        sorted_shares += np.sum(np.abs(columns) ** 2, axis=1)
    return kinds, float(energies[sorted_shares < PURE].min(initial=np.inf))


def _projectors(family: MpsFamily, drawn: np.ndarray, move: Move) -> dict[int, np.ndarray]:
    """The projector, between the states, on each k with Φ(move(x)) = exp(2πi k / period) Φ(x).

    The column of a state is as noisy as the part of its images that the states do not span. Each
    element is fitted in two columns, and is taken mostly from the less noisy one.
    """
    amplitudes = family.amplitudes(drawn)
    scales = 1 / np.abs(amplitudes).max(axis=1, keepdims=True)
    scales /= np.linalg.norm(scales * amplitudes, axis=1, keepdims=True)
    inverse, powers = np.linalg.pinv(scales * amplitudes), [np.eye(len(family))]
    noise = np.full(len(family), np.finfo(float).eps)
    for _ in range(move.period - 1):
        drawn = move(drawn)
        images = scales * family.amplitudes(drawn)
        powers.append(inverse @ images)
        noise += np.sum(np.abs(images - scales * amplitudes @ powers[-1]) ** 2, axis=0)
    trust = noise[:, None] / np.add.outer(noise, noise)
    sums = trust * np.fft.fft(powers, axis=0) / move.period
    return {k: np.real_if_close(one + one.conj().T, 1e-9) for k, one in enumerate(sums)}


def spin_projectors(squared: np.ndarray, least: float) -> dict[float, np.ndarray]:
    """The projector on each total spin. A state counts for less as its S² nears the next spin's."""
    values, turns = np.linalg.eigh(squared)
    spins = least + np.round(np.sqrt(values.clip(0) + 0.25) - 0.5 - least).clip(0)
    shares = 1 - np.abs(values - spins * (spins + 1)) / (2 * spins + 2)
    return {plain(s): turns * (shares * (spins == s)) @ turns.conj().T for s in np.unique(spins)}


def _real_if_so(columns: np.ndarray) -> np.ndarray:
    """The columns, without the phases that an eigensolver may give to real vectors."""
    largest = columns[np.abs(columns).argmax(axis=0), np.arange(columns.shape[1])]
    return np.real_if_close(columns * (np.abs(largest) / largest), 1e-9)
