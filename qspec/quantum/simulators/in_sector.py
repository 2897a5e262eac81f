"""The tests of a search on many qubits, simulated within their sector.

The factors of the product formula act in turn, as in the circuits, but only on the configurations
that they can reach, and on all states at once. Aer's gates act on every configuration, and
take several times as long; `benchmarks.circuit_levels emulator` measures that.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from qspec.circuits.hadamard import HadamardTest
from qspec.core import checks
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING
from qspec.problem.matrices import elements_of
from qspec.problem.symmetries import conserved_quantities
from qspec.problem.trotter import Stage
from qspec.quantum.simulators.amplitudes import AmplitudeEngine
from qspec.quantum.simulators.pair_turns import Layers, Program

SECONDS_PER_STEP, SECONDS_PER_AMPLITUDE = 1e-6, 1.5e-9
BYTES_PER_PAIR, BYTES_PER_AMPLITUDE = 26, 60
DRAWS = 2048
"""Random configurations, from which the size of a sector is forecast."""


class SectorEngine(AmplitudeEngine):
    """Simulates tests that share one product formula."""

    name = "sector"

    def __init__(self, tests: Sequence[HadamardTest]) -> None:
        super().__init__(tests)
        self._reached: dict[float, tuple[int, np.ndarray]] = {}
        self._programs: dict[float, Program] = {}

    def seconds(self, count: int) -> float:
        x, layers = self.test.problem.hamiltonian.x, self.test.layers
        flips = sum(bool(x[factor[0]]) for layer, _ in self._stages(2) for factor in layers[layer])
        size, density = self._extent
        amplitudes = size * (1 + len(self.sources)) * (1 + flips / 2 * density)
        halves = 2 - (self.test.symmetric and not self._is_complex)
        return count * halves / 2 * (SECONDS_PER_STEP + SECONDS_PER_AMPLITUDE * amplitudes)

    def require_room(self) -> None:
        """Refuse tables that memory cannot hold."""
        size, density = self._extent
        pairs = size * density / 2 * len(self.test.problem.hamiltonian.flips)
        need = BYTES_PER_PAIR * pairs + BYTES_PER_AMPLITUDE * size * (2 + len(self.sources))
        checks.require_memory(need, "The emulator's tables", "Aer needs none.")

    def amplitudes(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        vectors, shares = self.vectors[self._indices], 1 + self._meets
        done, states = self._reached.pop(step, (counts[0] + 1, np.zeros(0)))
        if done > counts[0] // shares:
            done, states = 0, vectors[:, self._evolved].toarray(order="C")
        for old in list(self._reached)[:-1]:  # A longer record extends only the last two.
            del self._reached[old]
        bras = vectors.conj().T
        for count in counts:
            self._evolve(states, step, count // shares - done)
            done = count // shares
            self._reached[step] = done, states
            if not self._meets:
                yield bras @ states
                continue
            kets = np.ascontiguousarray(states[:, self.sources])
            self._evolve(kets, step, count % 2)
            yield states.T @ kets

    def _evolve(self, states: np.ndarray, step: float, count: int) -> None:
        if count and step not in self._programs:
            self._programs = dict(list(self._programs.items())[-1:])
            self._programs[step] = Program(self._layers, self._stages(1), step)
        if count:
            self._programs[step].run(states, count)

    @cached_property
    def _meets(self) -> bool:
        """Whether bras and kets each go half way. If all is real, one evolution gives both."""
        is_real = not (self._is_complex or self.vectors.data.imag.any())
        return self.test.symmetric and is_real and self.vectors.shape[1] < 2 * len(self.sources)

    @property
    def _evolved(self) -> list[int]:
        return list(range(self.vectors.shape[1])) if self._meets else self.sources

    @property
    def _is_complex(self) -> bool:
        return bool(self.test.problem.hamiltonian.amplitudes.imag.any())

    @cached_property
    def _extent(self) -> tuple[float, float]:
        """About how many configurations the states reach, and the share that a flip acts on."""
        hamiltonian, rng = self.test.problem.hamiltonian, checks.stream(0)
        n, members = hamiltonian.num_qubits, [state.sample(8, rng) for state in self._states[:8]]
        drawn = np.vstack([rng.integers(2, size=(DRAWS, n), dtype=np.uint8), *members])
        sectors = conserved_quantities(hamiltonian).sectors(drawn)
        inside = np.array(bits.masks_of(drawn[np.isin(sectors, sectors[DRAWS:])]))
        flips = [mask for mask in hamiltonian.flips if mask]
        acted = [np.mean(np.abs(elements_of(hamiltonian, f, inside)) > ROUNDING) for f in flips]
        return 2.0**n * inside.size / len(drawn), float(np.mean(acted or [1]))

    def _stages(self, count: int) -> list[Stage]:
        """Those of so many whole steps."""
        return self.test.stages(0, count * (1 + self.test.symmetric))

    @cached_property
    def _indices(self) -> np.ndarray:
        """The configurations that the factors lead to from the states."""
        hamiltonian = self.test.problem.hamiltonian
        factors = [hamiltonian.only(factor) for layer in self.test.layers for factor in layer]
        is_reached = np.zeros(2**hamiltonian.num_qubits, bool)
        is_reached[fresh := np.unique(self.vectors.indices)] = True
        while fresh.size:
            before = is_reached.copy()
            for factor, mask in ((f, mask) for f in factors for mask in f.flips if mask):
                unseen = fresh[~is_reached[fresh ^ mask]]
                is_coupled = np.abs(elements_of(factor, mask, unseen)) > ROUNDING * factor.norm
                is_reached[unseen[is_coupled[: unseen.size]] ^ mask] = True
            fresh = np.flatnonzero(is_reached & ~before)
        return np.flatnonzero(is_reached)

    @cached_property
    def _layers(self) -> Layers:
        return Layers(self.test.problem.hamiltonian, self.test.layers, self._indices)
