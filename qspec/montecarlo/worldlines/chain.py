"""A Markov chain of world lines, at one temperature."""

import math

import numpy as np

from qspec.core import checks
from qspec.core.errors import RunError
from qspec.montecarlo.worldlines.draws import alias_table
from qspec.montecarlo.worldlines.estimators import Sums, run
from qspec.montecarlo.worldlines.graphs import CROSS, TURN, Graphs
from qspec.montecarlo.worldlines.update import Lines, Tables

STRETCH = 512
"""So many graphs are proposed at once."""
BYTES_PER_GRAPH, SECONDS_PER_GRAPH = 40, 1.5e-8
SECONDS_AT_ONCE = 0.2
"""After so long, an interrupt is noticed."""


class Chain:
    """It starts from the favoured order, with no kinks."""

    def __init__(self, graphs: Graphs, beta: float, slices: int) -> None:
        self.graphs, self.beta, n = graphs, beta, graphs.num_qubits
        rate = float(graphs.rates.sum())
        self._tables = Tables(graphs.table, alias_table(graphs.rates), _twins(graphs), rate)
        # A graph is as often at a kink as not, at the most.
        room = math.ceil(2.2 * rate * beta + 20 * (rate * beta) ** 0.5) + 2 * STRETCH + 2 * n
        checks.require_memory(BYTES_PER_GRAPH * room, f"World lines of β = {beta:.3g}", "Lower β.")
        self.lines = Lines(
            spins=(graphs.signs < 0).astype(np.uint8),
            kink_times=np.empty(room),
            kink_graphs=np.zeros(room, np.uint32),
            times=np.empty(room),
            events=np.empty(room, np.uint32),
            sides=np.empty((room, 2), np.uint32),
            parents=np.empty(room, np.uint32),
            current=np.empty(n, np.uint32),
            clusters=np.empty((slices, n), np.uint32),
            slices=np.empty((slices, n), np.uint8),
            waits=np.empty(STRETCH),
            picks=np.empty(STRETCH, np.uint32),
            spare=np.empty(STRETCH),
        )
        self.lines.kink_times[0] = np.inf

    def swept(
        self,
        sweeps: int,
        rng: np.random.Generator,
        modes: np.ndarray | None = None,
        lags: tuple[int, ...] = (),
        has_pairs: bool = False,
        letter: str = "",
    ) -> Sums:
        """Make so many sweeps, and return their sums. With a letter, X or Z, those bits too."""
        count, n = self.lines.slices.shape
        modes = np.zeros((n, 0)) if modes is None else np.ascontiguousarray(modes)
        sums = Sums(
            modes,
            np.array(lags, int),
            np.zeros((len(lags), *modes.shape[1:] * 2)),
            np.zeros((n * has_pairs, n)),
            np.zeros((n * has_pairs, n)),
            np.zeros(len(self.graphs.table) * (has_pairs and not self.graphs.is_exchange)),
            np.zeros(sweeps, int),
            np.empty((sweeps * bool(letter), count, n), np.uint8),
            letter == "X",
        )
        at_once = math.ceil(SECONDS_AT_ONCE / sweep_seconds(self.graphs, self.beta))
        for own in (slice(first, first + at_once) for first in range(0, sweeps, at_once)):
            part = sums._replace(totals=sums.totals[own], slices=sums.slices[own])
            run(
                self._tables,
                self.lines,
                part,
                self.beta,
                rng.integers(2**64, size=1, dtype=np.uint64)[0],
            )
            if part.totals.min() < 0:
                raise RunError("The world lines have outgrown their room.")
        return sums


def sweep_seconds(graphs: Graphs, beta: float) -> float:
    """A rough forecast."""
    return SECONDS_PER_GRAPH * (beta * float(graphs.rates.sum()) + STRETCH / 4)


def _twins(graphs: Graphs) -> np.ndarray:
    """A kink is a turn or a cross, by their rates, on a bond that has both."""
    table, rates = graphs.table, graphs.rates
    twins = np.column_stack([np.full(rates.size, 2**32 - 1), np.arange(rates.size)])
    is_first = (table[:-1, 2] == TURN) & (table[1:, 2] == CROSS)
    turns = np.flatnonzero(is_first & (table[:-1, :2] == table[1:, :2]).all(axis=1))
    for own, other in ((turns, turns + 1), (turns + 1, turns)):
        twins[own] = np.transpose([(2**32 - 1) * rates[own] / (rates[own] + rates[other]), other])
    return twins[: rates.size * bool(turns.size)].astype(np.uint32)
