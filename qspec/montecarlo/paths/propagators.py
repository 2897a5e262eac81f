"""Non-negative local operators as steps of a random walk, by Perron and Frobenius.

On each irreducible block of G, let G v = σ u be the leading singular pair; for a Hermitian block
u = v is the Perron vector. The walk goes from x to y with probability G(y, x) u(y) / (σ v(x)), and
its weight is multiplied by σ v(x) / u(y). The product of the two is G(y, x), so the estimate is
unbiased, and the mean square of the weight is at most σ².
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from qspec.problem.states.base import LOG_ZERO

DIAGONAL, PAIR, GENERAL = range(3)
"""The kinds of step. DIAGONAL and PAIR act on one or two qubits, and run vectorised."""
_DIFFERENCES = reduce(np.kron, [np.array([[1.0, 0], [-1, 1]])] * 3)
"""The matrix that takes a function of three bits from its values to its polynomial coefficients."""


@dataclass(frozen=True)
class Step:
    """The table of random moves x → y by which a walker samples one local non-negative operator.

    x and y are bit strings on the operator's qubits. Each array has a row for each x, and a column
    for each move from that x.

    Attributes:
        flips: The bits that the move flips, x ⊕ y.
        chances: The probability of the move. Each row sums to 1.
        logs: What the move adds to the walker's log weight.
    """

    flips: np.ndarray
    chances: np.ndarray
    logs: np.ndarray


class Program(NamedTuple):
    """A product of local non-negative operators, as flat arrays for the loop that samples paths.

    Each operator is one random step, which may flip some of a walker's bits and multiplies its
    weight by a factor. Equal steps share one table of outcomes and probabilities.
    """

    # A row (table, start in `qubits`, number of qubits) for each step.
    steps: np.ndarray
    qubits: np.ndarray
    # A row (kind, start in the next three arrays, outcomes, flip) for each distinct step.
    tables: np.ndarray
    flips: np.ndarray
    # The running sum of the chances of the outcomes, for each value of the qubits.
    cumulative: np.ndarray
    logs: np.ndarray
    # For a PAIR table and each such value, floor(256 × the chance to move) - 128.
    limits: np.ndarray
    # What that rounding leaves, as the rate of a Poisson process that forces a move.
    rates: np.ndarray
    # The log weight as a polynomial in the two bits and whether the step moved.
    coefficients: np.ndarray


def step_of(matrix: np.ndarray, log_factor: float = 0.0) -> Step:
    """The random-walk step that samples the non-negative operator exp(log_factor) · matrix.

    The matrix is 2^k by 2^k, for an operator on k qubits.
    """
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
    """Pack a product of local non-negative operators into arrays, for sampling paths.

    Args:
        sequence: For each operator, in the order in which they act, its qubits and its table of
            random moves. The first of the qubits is the lowest bit of that table's bit strings.
    """
    distinct = {id(step): step for _, step in sequence}
    numbers = {key: number for number, key in enumerate(distinct)}
    rows: list[tuple[int, int, int]] = []
    qubits: list[int] = []
    for acted, step in sequence:
        rows.append((numbers[id(step)], len(qubits), len(acted)))
        qubits += [*acted, num_qubits]  # The kernel's spare qubit partners a step on one qubit.
    tables = np.zeros((len(distinct), 4), np.int64)
    moving, corners = np.zeros((len(distinct), 4)), np.zeros((len(distinct), 2, 4))
    entries, start = [np.zeros((3, 0))], 0
    for number, step in enumerate(distinct.values()):
        readings, outcomes = step.flips.shape
        moves = set(step.flips.ravel().tolist()) - {0}
        simple = readings <= 4 and len(moves) <= 1 and step.logs.min() > -1e3
        kind = GENERAL if not simple else PAIR if moves else DIAGONAL
        tables[number] = kind, start, outcomes, max(moves, default=0)
        if simple:
            moving[number, :readings] = step.chances[:, 1:].sum(axis=1)
            corners[number, :, :readings] = step.logs[:, [0, -1]].T
        cumulative = np.cumsum(step.chances, axis=1)
        # Rounding must not leave room for the impossible outcomes at the end of a row.
        cumulative[cumulative == cumulative[:, -1:]] = 1
        entries.append(np.stack([step.flips, cumulative, step.logs]).reshape(3, -1))
        start += step.flips.size
    flips, cumulative, logs = np.hstack(entries)
    limits = np.minimum(np.floor(256 * moving), 255)
    rates = -np.log(np.clip(256 * (1 - moving) / (256 - limits), 1e-16, 1))
    return Program(
        np.array(rows, np.int64).reshape(-1, 3),
        np.array(qubits, np.int64),
        tables,
        flips.astype(np.int64),
        cumulative,
        logs,
        (limits - 128).astype(np.int8),
        rates,
        corners.reshape(-1, 8) @ _DIFFERENCES.T,
    )
