"""Hadamard tests that also read the system, for the values of operators in each level.

The two branches of a test meet halfway. So the product of the ancilla's outcome and that of an
operator O has the mean <Φ|exp(-iHt/2) O exp(-iHt/2)|Φ>.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qspec.circuits.bases import Basis, bases_for
from qspec.circuits.hadamard import PARTS, HadamardTest
from qspec.core import checks, progress
from qspec.core.errors import NotApplicableError
from qspec.core.insertions import RealInsertions, Share
from qspec.core.target import Target
from qspec.problem import bits
from qspec.problem.pauli_sums import PauliSums
from qspec.problem.states.family import MpsMember
from qspec.problem.tapering import kept_qubits, tapered_string
from qspec.problem.trotter import is_fixed
from qspec.quantum.isolation import IsolatedState, isolate_state
from qspec.quantum.made_experiment import EARLY_SHARE, MINOR, MadeExperiment
from qspec.trial.level_means import Readings, Representative, readings_in

TIMES, SHOTS = 24, 3072
"""The number of times for each state and basis, and of shots for each circuit. A Pauli string then
has an error of 0.004."""
ROUNDS, MOST_SHOTS = 4, 10**9
Outcomes = tuple[np.ndarray, np.ndarray]
"""What one circuit measured: rows of bits, with the ancilla last, and how often each came."""


@dataclass(frozen=True, eq=False)
class Readout:
    """Hadamard tests that read every qubit, for one state at one step size."""

    test: HadamardTest
    bases: list[Basis]
    step: float
    counts: list[int]
    shots: int

    def __len__(self) -> int:
        return len(self.counts) * len(self.bases) * len(PARTS)

    def circuits(self) -> Iterator[QuantumCircuit]:
        """The circuits, ordered by count of steps, then by basis, then by part."""
        for count, basis, part in product(self.counts, self.bases, PARTS):
            circuit = QuantumCircuit(self.test.ancilla + 1, self.test.ancilla + 1)
            circuit.compose(
                self.test.circuit_without_measurement(self.step, count, part),
                inplace=True,
                copy=False,
            )
            basis.turn(circuit)
            circuit.measure(circuit.qubits, circuit.clbits)
            yield circuit

    def means(self, outcomes: Iterator[Outcomes]) -> np.ndarray:
        """The complex means of the ancilla, alone and times each sum, by (basis, time, entry)."""
        found = []
        for _, basis, _ in product(self.counts, self.bases, PARTS):
            rows, repeats = next(outcomes)
            signs = (1.0 - 2.0 * rows[:, -1]) * repeats / repeats.sum()
            found.append([signs.sum(), *basis.values(rows[:, :-1]) @ signs])
        parts = np.reshape(found, (len(self.counts), len(self.bases), len(PARTS), -1))
        return (parts[:, :, 0] + 1j * parts[:, :, 1]).swapaxes(0, 1)


def measure_values(
    experiment: MadeExperiment,
    engine: Any,
    levels: Sequence[Sequence[Representative]],
    sums: PauliSums,
    target: Target,
    worst_error: Callable[[RealInsertions], float],
    seed: int,
) -> tuple[RealInsertions, dict[str, int]]:
    """Measure Pauli sums in the states of a finished search, and return the data and their cost.

    For a precision, each further round has a record twice as long, a finer step and more shots. Its
    states are no longer truncated, since their weight on other levels is then most of the error.
    """
    if not experiment.tests[0].symmetric:
        raise NotApplicableError(
            "they need a product formula of even order, whose two branches meet halfway."
        )
    states = [state for level in levels for state in level]
    combinations = [_isolate_state(experiment, state, level) for level in levels for state in level]
    prepared = [
        _prepare_readout(experiment, *own, sums) for own in zip(states, combinations, strict=True)
    ]

    def share(state: Representative, level: Sequence[Representative]) -> Share:
        read, part = prepared[states.index(state)][2], state.count / sum(s.count for s in level)
        return Share(states.index(state), 0, part, read.weights, read.constants)

    shares = tuple(tuple(share(state, level) for state in level) for level in levels)
    shots, cost = target.count or SHOTS, {"circuits": 0, "shots": 0}
    for attempt in range(ROUNDS):
        begun, rng = time.monotonic(), checks.stream(seed, 5, attempt)
        if attempt == 1 and not experiment.low.is_rough:
            uncut = [replace(own, is_uncut=True) for own in combinations]
            prepared = [
                _prepare_readout(experiment, *own, sums) for own in zip(states, uncut, strict=True)
            ]
        readouts = [list(_readouts(experiment, *own[:2], 2**attempt, shots)) for own in prepared]
        means = []
        for index, own in enumerate(readouts):
            progress.report("Observables", index / len(readouts))
            means.append(np.array([one.means(engine.outcomes(one, rng)) for one in own]))
            cost["circuits"] += sum(map(len, own))
            cost["shots"] += sum(len(one) * one.shots for one in own)
        ratio = (readouts[0][-1].step / readouts[0][0].step) ** experiment.trotter.order
        plain, inserted = [own[..., 0] for own in means], [own[..., 1:] for own in means]
        times = np.array([one.step * np.array(one.counts) for one in readouts[0]])
        energies = np.array([_energies(experiment, state, readouts[0]) for state in states])
        mixings, count = np.array([own.mixing for own in combinations]), len(PARTS) * TIMES * shots
        found = RealInsertions(plain, inserted, times, energies, mixings, ratio, count, shares)
        excess = worst_error(found) / (target.precision or math.inf)
        shots = min(math.ceil(shots * 1.5 * max(excess, 1) ** 2 / 2), MOST_SHOTS)
        is_late = time.monotonic() + 4 * (time.monotonic() - begun) > target.deadline
        if not excess > 1 or is_late or not engine.affordable(replace(experiment, shots=shots)):
            break
    progress.report("Observables", 1)
    return found, cost


def _isolate_state(
    experiment: MadeExperiment, state: Representative, level: Sequence[Representative]
) -> IsolatedState:
    block, made = experiment.assembly.blocks[state.block], experiment.trials.made[state.block]
    scales = float(experiment.times.max()), experiment.hamiltonian.frequency
    return isolate_state(state, list(level), block, made, *scales)


def _energies(
    experiment: MadeExperiment, state: Representative, readouts: list[Readout]
) -> np.ndarray:
    """The energy of a state at each readout's Trotter step, without the constant of H."""
    fine, order = experiment.evolutions[0][0][-1][0], max(experiment.trotter.order, 2)
    shifts = state.pair.step_shift * (np.array([one.step for one in readouts]) / fine) ** order
    return state.pair.energy - experiment.hamiltonian.constant + shifts


def _prepare_readout(
    experiment: MadeExperiment, state: Representative, combination: IsolatedState, sums: PauliSums
) -> tuple[HadamardTest, list[Basis], Readings]:
    """The test of a state, its bases, and what they read."""
    trials = experiment.trials
    made = trials.made[state.block]
    read = readings_in(made.sector, trials.axis, trials.search, sums, state.spin)
    kept = kept_qubits(made.cuts, made.sector.member.size)
    [string] = bits.masks_of(made.sector.member[None])
    own = read.sums.map_strings(
        lambda x, z: [tapered_string(x, z, made.cuts, string, kept)], len(kept)
    )
    family = made.family
    if combination.is_uncut:
        family = made.chain.family(made.layout).taper(made.cuts, string)
    member = MpsMember(family.combine(combination.coefficients), 0)
    return made.test.between(member, member), bases_for(own) or [Basis(0, 0, own)], read


def _readouts(
    experiment: MadeExperiment, test: HadamardTest, bases: list[Basis], stretch: int, shots: int
) -> Iterator[Readout]:
    """A readout at each step size, with even counts so that the branches meet between two steps."""
    steps = [
        cuts[-1][0] / (1 if is_fixed(experiment.trotter) else stretch**0.5)
        for cuts, _ in experiment.evolutions
    ]
    places = EARLY_SHARE + (1 - EARLY_SHARE) * _uneven_places(stretch * TIMES)
    last = max(stretch * experiment.times.max() / steps[-1], 4 * places.size)
    for variant, step in enumerate(steps):
        counts = 2 * np.ceil(last * places / 2).astype(int) * round(steps[-1] / step)
        own = math.ceil(MINOR * shots) if variant else shots
        yield Readout(test, bases, step, counts.tolist(), own)


def _uneven_places(count: int) -> np.ndarray:
    """`count` ascending numbers from 0 up to 1, spread evenly but on no grid."""
    golden = (5**0.5 - 1) / 2
    return np.append((np.arange(count - 1) + np.arange(1, count) * golden % 1) / (count - 0.5), 1)
