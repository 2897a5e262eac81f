"""Noiseless Hadamard tests on matrix product states, for long chains and ladders.

The ancilla would be entangled across the whole chain, so its two branches are simulated without
it, and their overlap is contracted. A state near an eigenstate stays little entangled as it
evolves. A rougher simulation beside the main one measures the truncation error.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from qiskit_aer import AerSimulator

from qspec.circuits.hadamard import HadamardTest
from qspec.problem.states.base import State
from qspec.problem.states.family import MpsMember
from qspec.quantum.experiment import Experiment
from qspec.quantum.simulators.chain_gates import (
    ChainGate,
    ChainState,
    Truncation,
    gates_of,
    join_gates,
)
from qspec.quantum.simulators.noiseless import Propagator, to_common_gates
from qspec.trial.product_operators import choose_layout

BOND, NEGLIGIBLE = 64, 1e-6
"""The largest bond dimension; and the weight of a Schmidt state that is dropped, over the shot
noise of an overlap."""
ROUGHER = 16
"""The factor by which the rougher simulation drops more. Its bond dimension is half as large."""
EXACT = Truncation(4096, 1e-14)
"""The truncation while a state is prepared, which drops only rounding error."""
Branch = tuple[State, float, Truncation]
"""A state, the Trotter step by which it evolves, and its truncation."""


class MatrixProducts(Propagator):
    """Computes the noiseless overlaps of Hadamard tests on a long chain, by matrix product states.

    Each overlap is computed twice, with a mild and a harsh truncation. Their difference estimates
    the truncation error.
    """

    name = "mps"

    def __init__(self, tests: Sequence[HadamardTest], threads: int) -> None:
        # Aer runs only tests that read operators. Its forecast of their memory is far too high.
        options = {"max_parallel_threads": threads, "max_memory_mb": -1}
        super().__init__(tests, AerSimulator(method="matrix_product_state", **options))
        hamiltonian, ket = self.test.hamiltonian, self.test.ket
        layout = (
            ket.family.layout if isinstance(ket, MpsMember) else choose_layout(hamiltonian, None)
        )
        self._sites, self._threads = np.argsort(layout.qubits), threads
        supports = {tuple(hamiltonian.support([term])) for term in range(len(hamiltonian))}
        self._cuts = sum(int(np.ptp(self._sites[list(support)])) for support in supports)
        self._states = list(dict.fromkeys(s for one in self.tests for s in (one.bra, one.ket)))
        self._bond, self._negligible = 1, NEGLIGIBLE
        self._changes: dict[tuple[float, int], np.ndarray] = {}
        self._pieces: dict[tuple[float, int], list[ChainGate]] = {}
        self._reached: dict[Branch, tuple[int, ChainState]] = {}

    def seconds(self, count: int) -> float:
        return count * len(self._states) * self._cuts * (1e-4 + 1e-8 * self._bond**3)

    def record(self) -> dict[str, Any]:
        largest = max((float(change.max()) for change in self._changes.values()), default=0.0)
        return super().record() | {"bond_dimension": self._bond, "truncation_error": largest}

    def means(self, experiment: Experiment) -> np.ndarray:
        wanted = NEGLIGIBLE / np.sqrt(experiment.shots)
        if wanted < self._negligible / 2:  # What is known would be too rough for so many shots.
            self._negligible, self._known, self._reached = wanted, {}, {}
        return super().means(experiment)

    def truncation_errors(self, experiment: Experiment) -> np.ndarray:
        changes = [self._changes[cut] for variant in experiment.variants for cut in variant.cuts]
        # Truncation errs alike at all times, so unlike noise it does not average out over them.
        return np.transpose(changes).reshape(-1, experiment.times.size) * experiment.times.size**0.5

    def overlaps(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        mild = Truncation(BOND, self._negligible)
        harsh = Truncation(BOND // 2, ROUGHER * self._negligible)
        evolving = [(test.ket, step) for test in self.tests]
        if self.test.symmetric:
            evolving += [(t.bra, step if self._phases[t.bra] else -step) for t in self.tests]
        branches = [(*own, limit) for limit in (mild, harsh) for own in dict.fromkeys(evolving)]
        for branch in branches:  # A later round goes on from where the last one ended.
            start = 0, self._starts[branch[0]]
            reached = self._reached.pop(branch, start)
            self._reached[branch] = reached if reached[0] <= counts[0] else start
        self._reached = dict(list(self._reached.items())[-3 * len(branches) :])
        with ThreadPoolExecutor(self._threads) as pool:
            for count in counts:
                self._advance(branches, count, pool)
                fine, rough = (
                    np.array([self._overlap(test, step, limit) for test in self.tests])
                    for limit in (mild, harsh)
                )
                self._changes[step, count] = np.abs(fine - rough)
                yield fine

    @cached_property
    def _starts(self) -> dict[State, ChainState]:
        """Each state, as its circuit prepares it."""
        zeros, starts = ChainState.zeros(self._sites.size), {}
        for state in self._states:
            circuit = state.circuit()
            circuit = circuit if isinstance(state, MpsMember) else to_common_gates(circuit)
            starts[state] = zeros.after(gates_of(circuit, self._sites), EXACT)
        return starts

    @cached_property
    def _phases(self) -> dict[State, complex]:
        """Σ Φ(x)² for each state, if H is real and Φ is too but for a phase; and otherwise 0.

        Such a state need not be evolved backwards, which gives the conjugate of forwards.
        """
        is_real = not self.test.hamiltonian.amplitudes.imag.any()
        sums = {state: start.conjugate().overlap(start) for state, start in self._starts.items()}
        return {state: own if is_real and abs(own) > 1 - 1e-9 else 0 for state, own in sums.items()}

    def _advance(self, branches: list[Branch], count: int, pool: Executor) -> None:
        """Evolve each branch until it has taken `count` steps."""
        begun = [(branch[1], self._reached[branch][0]) for branch in branches]
        gates = {own: self._gates(*own, count) for own in set(begun)}
        states = [self._reached[branch][1] for branch in branches]
        limits = [branch[2] for branch in branches]
        evolved = pool.map(ChainState.after, states, map(gates.get, begun), limits)
        for branch, state in zip(branches, evolved, strict=True):
            self._reached[branch] = count, state
            self._bond = max(self._bond, *map(len, state.schmidt))

    def _gates(self, step: float, start: int, stop: int) -> list[ChainGate]:
        """The gates from `start` steps to `stop`. Even and odd steps each have their own."""
        for parity in (parity for parity in (0, 1) if (step, parity) not in self._pieces):
            circuit = self.test.evolution(step, parity, parity + 1, bare=True)
            self._pieces[step, parity] = gates_of(circuit, self._sites)
        pieces = (self._pieces[step, index % 2] for index in range(start, stop))
        return join_gates(gate for piece in pieces for gate in piece)

    def _overlap(self, test: HadamardTest, step: float, limit: Truncation) -> complex:
        ket = self._reached[test.ket, step, limit][1]
        if not test.symmetric:
            return self._starts[test.bra].overlap(ket)
        if phase := self._phases[test.bra]:
            return self._reached[test.bra, step, limit][1].conjugate().overlap(ket) / phase
        return self._reached[test.bra, -step, limit][1].overlap(ket)
