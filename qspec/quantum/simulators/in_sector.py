"""The tests of a search on many qubits, simulated within their sector.

The factors of the product formula act in turn, as in the circuits, but only on the configurations
that they can reach, and on all states at once. Aer's gates act on every configuration, and
take several times as long; `benchmarks.circuit_levels emulator` measures that.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from itertools import islice

import numpy as np

from qspec.circuits.hadamard import HadamardTest
from qspec.core import checks
from qspec.problem import bits
from qspec.problem.symmetries import conserved_quantities
from qspec.problem.trotter import Stage, merge_stages
from qspec.quantum.simulators.lanes import LANES
from qspec.quantum.simulators.pair_turns import Program, Tables, couplings, run
from qspec.quantum.simulators.tiles import Pass, passes_of
from qspec.quantum.simulators.vectors import StateVectors

SECONDS_PER_STEP, SECONDS_PER_COPY, SECONDS_PER_TURN = 1e-6, 3e-9, 3e-9
"""Forecast seconds for a step's overhead, to copy an amplitude, and to rotate two rows of a
tile."""
TILE_QUBITS, FEWEST_SPECTATORS = 12, 5
CACHED_ROWS, UNCACHED = 2**15, 4
"""The most rows of a tile that fit the cache, and how many times slower a larger tile is
rotated."""
SECONDS_AT_ONCE = 0.3
"""The forecast seconds of one call of the kernel, after which an interrupt is noticed."""
BYTES_PER_PAIR, BYTES_PER_PASS, BYTES_PER_AMPLITUDE = 26, 48, 60
LISTED_QUBITS, DRAWS = 20, 2048
"""The most qubits at which a sector's size is counted, and the random draws that estimate it."""


class SectorEmulator(StateVectors):
    """Computes the noiseless overlaps <bra|U|ket> of Hadamard tests that share one evolution U.

    Its state vectors hold only the configurations of the tests' sector, which makes it faster than
    Aer on many qubits.
    """

    name = "sector"

    def __init__(self, tests: Sequence[HadamardTest], threads: int = 1) -> None:
        super().__init__(tests)
        self._threads = threads
        self._reached: dict[float, tuple[int, np.ndarray]] = {}
        self._tables: dict[float, list[Tables]] = {}

    def seconds(self, count: int) -> float:
        halves = 2 - (self.test.symmetric and not self._is_complex)
        return count * halves / 2 * self._step_seconds(len(self._tiled))

    def require_room(self) -> None:
        """Raise `TooLargeError` if the emulator's tables and vectors would not fit in memory."""
        size = self._extent[0]
        need = BYTES_PER_PASS * size * len(self._tiled) or BYTES_PER_PAIR * self._turns
        need += BYTES_PER_AMPLITUDE * size * (2 + len(self.sources))
        checks.require_memory(need, "The emulator's tables", "Aer needs none.")

    def amplitudes(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        vectors, shares = self.vectors[self._indices], 1 + self._meets
        done, states = self._reached.pop(step, (counts[0] + 1, np.zeros(0)))
        if done > counts[0] // shares:
            done, states = 0, vectors[:, self._evolved].T.toarray(order="C")
        for old in list(self._reached)[:-1]:  # A longer record extends only the last two.
            del self._reached[old]
        bras = vectors.conj().T
        for count in counts:
            self._evolve(states, step, count // shares - done)
            done = count // shares
            self._reached[step] = done, states
            if not self._meets:
                yield bras @ states.T
                continue
            kets = states[self.sources]
            self._evolve(kets, step, count % 2)
            yield states @ kets.T

    def evolved(self, step: float, counts: list[int], undo: bool = False) -> Iterator[np.ndarray]:
        assert self.test.symmetric or not undo  # Only then is a negative step the inverse.
        step, whole = -step if undo else step, self.vectors[:, self.sources].toarray()
        states = whole[self._indices].T.copy()
        for done, count in zip([0, *counts], counts, strict=False):
            self._evolve(states, step, count - done)
            whole[self._indices] = states.T
            yield whole

    def _evolve(self, states: np.ndarray, step: float, count: int) -> None:
        """Apply `count` Trotter steps, in place. Each row is a state."""
        if not count:
            return
        if step not in self._tables:
            self._tables = dict(list(self._tables.items())[-1:])
            self._tables[step] = [program.tables(step) for program in self._programs]
        opening, whole, closing = self._tables[step]
        at_once = math.ceil(SECONDS_AT_ONCE / self._step_seconds(len(self._tiled)))
        repeats = [(whole, min(at_once, count - done)) for done in range(0, count, at_once)]
        # Many tiles of one state fill the lanes. A whole sector needs other states beside it.
        size = 1 if self._tiled else LANES
        parts = [states[first : first + size] for first in range(0, len(states), size)]
        with ThreadPoolExecutor(self._threads) as pool:
            for tables, times in [(opening, 1), *repeats, (closing, 1)]:
                list(pool.map(partial(run, tables, times), parts))

    @cached_property
    def _sequences(self) -> tuple[list[Stage], list[Stage], list[Stage]]:
        """The stages before all steps, of each, and after them.

        Where a step ends in the layer that begins the next, the two halves are taken as one. The
        half too many is then undone at the end.
        """
        stages = self.test.stages(0, 1 + self.test.symmetric)
        if len(stages) < 2 or stages[0][0] != stages[-1][0]:
            return [], stages, []
        return stages[:1], merge_stages(stages[1:] + stages[:1]), [(stages[0][0], -stages[0][1])]

    def _passes(self, stages: list[Stage], is_tiled: bool) -> Iterator[Pass]:
        n = self.test.ancilla
        width = min(TILE_QUBITS, n - FEWEST_SPECTATORS) if is_tiled else n
        return passes_of(self.test.hamiltonian, self.test.layers, stages, width)

    @cached_property
    def _tiled(self) -> list[Pass]:
        """The passes of a step. There are none if it is faster to take the sector as one tile."""
        spare = self._step_seconds(0) - self._step_seconds(1)
        most = max(int(spare / (SECONDS_PER_COPY * self._extent[0] * len(self.sources))) + 2, 0)
        passes = list(islice(self._passes(self._sequences[1], True), most))
        return passes if len(passes) < most else []

    def _step_seconds(self, passes: int) -> float:
        """The forecast seconds of a step in `passes` passes over tiles; 0 means no tiling."""
        size, states = self._extent[0], len(self.sources)
        sweeps = math.ceil(states / LANES) * (UNCACHED if size > CACHED_ROWS else 1)
        turning = SECONDS_PER_TURN * self._turns * (states / LANES if passes else sweeps)
        return SECONDS_PER_STEP + turning + SECONDS_PER_COPY * size * states * max(passes, 1)

    @cached_property
    def _turns(self) -> float:
        """About how many pairs of configurations a step rotates into each other."""
        x, layers = self.test.hamiltonian.x, self.test.layers
        flips = sum(bool(x[f[0]]) for layer, _ in self._sequences[1] for f in layers[layer])
        return math.prod(self._extent) * flips / 2

    @cached_property
    def _programs(self) -> list[Program]:
        hamiltonian, is_tiled = self.test.hamiltonian, bool(self._tiled)
        passes = (self._passes(stages, is_tiled) for stages in self._sequences)
        return [Program(hamiltonian, own, self._indices) for own in passes]

    @cached_property
    def _meets(self) -> bool:
        """Whether bras and kets each go half way. If all is real, one evolution gives both."""
        return (
            self.test.symmetric and self.is_real and self.vectors.shape[1] < 2 * len(self.sources)
        )

    @property
    def _evolved(self) -> list[int]:
        return list(range(self.vectors.shape[1])) if self._meets else self.sources

    @property
    def _is_complex(self) -> bool:
        return bool(self.test.hamiltonian.amplitudes.imag.any())

    @cached_property
    def _extent(self) -> tuple[float, float]:
        """About how many configurations the states reach, and the share that a flip acts on."""
        hamiltonian, rng = self.test.hamiltonian, checks.stream(0)
        if hamiltonian.num_qubits <= LISTED_QUBITS:
            size, inside = float(self._indices.size), rng.choice(self._indices, DRAWS)
        else:
            n, members = hamiltonian.num_qubits, [s.sample(8, rng) for s in self._states[:8]]
            drawn = np.vstack([rng.integers(2, size=(DRAWS, n), dtype=np.uint8), *members])
            sectors = conserved_quantities(hamiltonian).sectors(drawn)
            inside = np.array(bits.masks_of(drawn[np.isin(sectors, sectors[DRAWS:])]))
            size = 2.0**n * inside.size / len(drawn)
        flips = [terms for mask, terms in hamiltonian.flips.items() if mask]
        acted = [couplings(hamiltonian, terms, inside)[0].size / inside.size for terms in flips]
        return size, float(np.mean(acted or [1]))

    @cached_property
    def _indices(self) -> np.ndarray:
        """The configurations that the factors lead to from the states."""
        hamiltonian = self.test.hamiltonian
        factors = [f for layer in self.test.layers for f in layer if hamiltonian.x[f[0]]]
        is_reached = np.zeros(2**hamiltonian.num_qubits, bool)
        is_reached[fresh := np.unique(self.vectors.indices)] = True
        while fresh.size:
            before = is_reached.copy()
            for factor in factors:
                flip = hamiltonian.x[factor[0]]
                unseen = fresh[~is_reached[fresh ^ flip]]
                is_reached[unseen[couplings(hamiltonian, factor, unseen)[0]] ^ flip] = True
            fresh = np.flatnonzero(is_reached & ~before)
        return np.flatnonzero(is_reached)
