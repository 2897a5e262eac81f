"""Non-negative local operators as steps of a random walk, by Perron and Frobenius.

On each irreducible block of G, let G v = σ u be the leading singular pair; for a Hermitian block
u = v is the Perron vector. The walk goes from x to y with probability G(y, x) u(y) / (σ v(x)), and
its weight is multiplied by σ v(x) / u(y). The product of the two is G(y, x), so the estimate is
unbiased, and the mean square of the weight is at most σ².
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from qspec.problem.states.base import LOG_ZERO

DIAGONAL, PAIR, GENERAL = range(3)
"""How the kernel applies a step. The first two act on one or two qubits, and run in vectors."""


@dataclass(frozen=True)
class Step:
    """For each reading x of the qubits, a row of outcomes.

    Attributes:
        flips: x ⊕ y.
        chances: The probabilities, which sum to 1 along a row.
        logs: The logarithm of the factor on the weight.
    """

    flips: np.ndarray
    chances: np.ndarray
    logs: np.ndarray


class Program(NamedTuple):
    """A sequence of steps, laid out flat for the kernel.

    Attributes:
        steps: A row (kind, start in `qubits`, number of qubits, start in the tables, outcomes).
        cumulative: The running sum of a row's chances.
    """

    steps: np.ndarray
    qubits: np.ndarray
    flips: np.ndarray
    cumulative: np.ndarray
    logs: np.ndarray


def step_of(matrix: np.ndarray, log_factor: float = 0.0) -> Step:
    """The walk for the non-negative operator exp(log_factor) · matrix."""
    size = len(matrix)
    linked = np.zeros((2 * size, 2 * size), bool)
    linked[:size, size:] = matrix > 0
    _, labels = connected_components(linked, directed=False)
    left = np.ones(size)
    for label in np.flatnonzero(np.bincount(labels[:size]) > 1):
        rows, columns = labels[:size] == label, labels[size:] == label
        leading = np.abs(np.linalg.svd(matrix[rows][:, columns])[0][:, 0])
        left[rows] = np.maximum(leading, 1e-100)
    flows = matrix.T * left
    totals = flows.sum(axis=1, keepdims=True)
    # Staying put comes first in each row, even if it is impossible; then the possible moves.
    here = np.arange(size)[:, None]
    ranks = np.where(here == here.T, 0, np.where(flows > 0, 1, 2))
    there = np.argsort(ranks, axis=1, kind="stable")[:, : (ranks < 2).sum(axis=1).max()]
    alive = np.where(totals > 0, totals, 1)
    chances = flows[here, there] / alive
    chances[totals[:, 0] == 0, 0] = 1
    logs = np.where(totals > 0, np.log(alive / left[there]) + log_factor, LOG_ZERO)
    return Step(np.where(chances > 0, there ^ here, 0), chances, logs)


def program_of(sequence: Sequence[tuple[Sequence[int], Step]], num_qubits: int) -> Program:
    """Lay out steps, each with the qubits that it acts on, the first being the lowest bit."""
    rows, qubits = [], []
    tables: list[np.ndarray] = [np.zeros((3, 0))]
    placed: dict[int, tuple[int, int]] = {}
    start = 0
    for acted, step in sequence:
        if id(step) not in placed:
            kind, table = _table(step)
            placed[id(step)] = kind, start
            tables.append(table)
            start += table.shape[1]
        kind, offset = placed[id(step)]
        # The kernel has a spare qubit, always 0, to partner a step on one qubit.
        acted = [*acted, num_qubits][: max(len(acted), 2)]
        rows.append((kind, len(qubits), len(acted), offset, step.flips.shape[1]))
        qubits += acted
    flips, cumulative, logs = np.hstack(tables)
    steps = np.array(rows, np.int64).reshape(-1, 5)
    return Program(steps, np.array(qubits, np.int64), flips.astype(np.int32), cumulative, logs)


def _table(step: Step) -> tuple[int, np.ndarray]:
    readings, outcomes = step.flips.shape
    moves = np.unique(step.flips[step.flips > 0])
    simple = readings <= 4 and moves.size <= 1 and step.logs.min() > -1e3
    kind = GENERAL if not simple else PAIR if outcomes == 2 else DIAGONAL
    cumulative = np.cumsum(step.chances, axis=1)
    # Rounding must not leave room for the impossible outcomes at the end of a row.
    cumulative[cumulative == cumulative[:, -1:]] = 1
    table = np.stack([step.flips, cumulative, step.logs]).reshape(3, -1)
    return kind, np.tile(table, 2) if readings == 2 else table
