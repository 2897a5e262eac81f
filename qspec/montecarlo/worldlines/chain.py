"""A Markov chain of world lines, at one temperature."""

import math

import numpy as np

from qspec.core import checks
from qspec.core.errors import RunError
from qspec.montecarlo.worldlines.estimators import Sums, run
from qspec.montecarlo.worldlines.events import NEVER, Lines, tables_for
from qspec.montecarlo.worldlines.graphs import Graphs

STRETCH = 512
"""The number of graphs that are proposed at once."""
BYTES_PER_GRAPH, SECONDS_PER_GRAPH = 28, 2e-8
SECONDS_AT_ONCE = 0.2
"""About the seconds that one call of the compiled loop runs, before an interrupt is noticed."""


class MarkovChain:
    """A Markov chain that samples world lines at inverse temperature β, by cluster updates.

    The method `run_sweeps` advances the chain and measures on it. At the start, the spins are
    constant in imaginary time, in the classical order that the couplings of H favour.

    Args:
        graphs: H, decomposed for the cluster updates of world lines.
        slices: The number of evenly spaced imaginary times at which the spins are recorded.
    """

    def __init__(self, graphs: Graphs, beta: float, slices: int) -> None:
        self.graphs, self.beta, n = graphs, beta, graphs.num_qubits
        rate = float(graphs.rates.sum())
        self._tables = tables_for(graphs, beta, 25 * STRETCH)
        # A graph is as often at a kink as not, at the most.
        room = math.ceil(2.2 * rate * beta + 20 * (rate * beta) ** 0.5) + 2 * STRETCH + 2 * n
        checks.require_memory(BYTES_PER_GRAPH * room, f"World lines of β = {beta:.3g}", "Lower β.")
        self.lines = Lines(
            spins=(graphs.signs < 0).astype(np.uint8),
            kinks=np.empty(room, np.uint64),
            events=np.zeros(room, np.uint64),
            sides=np.empty(room, np.uint64),
            parents=np.empty(room, np.uint32),
            current=np.empty(2 * n, np.uint32),
            partners=np.empty(2 * n, np.uint32),
            clusters=np.empty((slices, n), np.uint32),
            slices=np.empty((slices, n), np.uint8),
            proposals=np.empty(STRETCH + 1, np.uint64),
            waits=np.empty(STRETCH, np.int32),
            picks=np.empty(STRETCH, np.uint32),
            links=np.empty(STRETCH, np.uint64),
        )
        self.lines.kinks[0] = NEVER

    def run_sweeps(
        self,
        sweeps: int,
        rng: np.random.Generator,
        modes: np.ndarray | None = None,
        lags: tuple[int, ...] = (),
        has_pairs: bool = False,
        letter: str = "",
    ) -> Sums:
        """Advance the chain by `sweeps` cluster updates, and return their summed measurements.

        Args:
            modes: The weights of the sites in each operator to correlate, as (site, operator).
            lags: The distances in time slices at which those operators are correlated.
            has_pairs: Whether to measure every pair of sites too, for the values of observables.
            letter: "X" or "Z" to keep every sweep's spins along that axis; "" keeps none.
        """
        count, n = self.lines.slices.shape
        modes = np.zeros((n, 0)) if modes is None else np.ascontiguousarray(modes)
        sums = Sums(
            modes,
            np.array(lags, int),
            np.zeros((len(lags), *modes.shape[1:] * 2)),
            np.zeros((n * has_pairs, n), np.int32),
            np.zeros((n * has_pairs, n), np.int32),
            np.zeros(len(self.graphs.table) * (has_pairs and not self.graphs.is_exchange)),
            np.zeros(sweeps, int),
            np.empty((sweeps * bool(letter), count, n), np.uint8),
            letter == "X",
        )
        at_once = math.ceil(SECONDS_AT_ONCE / sweep_seconds(self.graphs, self.beta))
        for own in (slice(first, first + at_once) for first in range(0, sweeps, at_once)):
            part = sums._replace(totals=sums.totals[own], slices=sums.slices[own])
            run(self._tables, self.lines, part, rng.integers(2**64, size=1, dtype=np.uint64)[0])
            if part.totals.min() < 0:
                raise RunError("The world lines have outgrown their room.")
        return sums


def sweep_seconds(graphs: Graphs, beta: float) -> float:
    """Roughly the seconds to update all world lines of H (`graphs`) once, without measuring."""
    return SECONDS_PER_GRAPH * (beta * float(graphs.rates.sum()) + STRETCH / 4)
