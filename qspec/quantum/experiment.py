"""A set of Hadamard tests, and the signal that their counts make."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from qiskit import QuantumCircuit

from qspec.circuits.costs import gate_counts
from qspec.circuits.hadamard import DEFAULT_ANGLE, PARTS, HadamardTest
from qspec.circuits.own_steps import hadamard_test_for
from qspec.core import budget
from qspec.core.conditions import Evolution, Noise, Origin
from qspec.core.grid import Grid
from qspec.core.signal import Signal, at_steps, shot_errors
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.problem import Problem
from qspec.problem.trotter import COARSENING, Schedule, Trotter, as_trotter, in_own_steps, schedules

DEFAULT_SHOTS = 4200
DEFAULT_POINTS = 41
SECONDS_PER_TERM = 1e-4
"""Roughly the seconds to build and transpile the gates of one term in one step."""


@dataclass(frozen=True)
class Counts:
    """The ancilla counts of some Hadamard tests, with the axes (test and variant, time, part).

    Attributes:
        discarded: Shots that count as neither 0 nor 1, and so add nothing to the signal.
        exposures: For each variant, the errors that a circuit is expected to have, on average.
        device: As in `Noise`.
        record: Entries for the record of the signal.
        turns: For each time, the phase of the shift, if the circuits did not have it.
        truncation: How far a simulator may be off in each value. It is added to the errors.
    """

    zeros: np.ndarray
    shots: np.ndarray
    device: bool | None
    record: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    discarded: np.ndarray | int = 0
    exposures: Sequence[float] = ()
    turns: np.ndarray | None = None
    truncation: np.ndarray | float = 0.0

    @cached_property
    def values(self) -> np.ndarray:
        """The measured overlaps, with the real and imaginary parts joined as complex numbers."""
        return self._means @ [1, 1j] * (1 if self.turns is None else np.exp(1j * self.turns))

    @cached_property
    def errors(self) -> np.ndarray:
        """The errors of the real and imaginary parts of `values`, as complex numbers.

        A phase in `turns` mixes the parts, so each then takes the larger error.
        """
        errors = shot_errors(self._means, self.shots, self.discarded)
        errors = np.hypot(errors, np.expand_dims(self.truncation, -1))
        return errors @ [1, 1j] if self.turns is None else errors.max(axis=-1) * (1 + 1j)

    def plus(self, earlier: "Counts") -> "Counts":
        """These counts added to earlier ones of the same circuits."""
        zeros, shots = self.zeros + earlier.zeros, self.shots + earlier.shots
        return replace(self, zeros=zeros, shots=shots, discarded=self.discarded + earlier.discarded)

    @property
    def _means(self) -> np.ndarray:
        return (2 * self.zeros + self.discarded) / self.shots - 1


@dataclass(frozen=True, kw_only=True)
class Tests(ABC):
    """An experiment: Hadamard tests of both parts of some overlaps, at one or two step sizes.

    Attributes:
        angle: The step times the fastest frequency of H. By default it follows the shot noise.
        shots: The shots of each circuit, or of those that tell most; see `allotment`.
        taken: The shots that each circuit has had in earlier rounds.
    """

    trotter: Trotter
    times: np.ndarray
    shots: int
    angle: float | None = None
    taken: np.ndarray | int = 0

    @property
    @abstractmethod
    def tests(self) -> Sequence[HadamardTest]:
        """The Hadamard test of each overlap."""

    @property
    @abstractmethod
    def hamiltonian(self) -> Hamiltonian:
        """The Hamiltonian that sets the Trotter steps."""

    @property
    @abstractmethod
    def shift(self) -> float:
        """The energy shift of the signal, less the constant of H."""

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """A hash that tells the problem from others."""

    @abstractmethod
    def signal(self, counts: Counts) -> Any:
        """The signal that the counts of these circuits make."""

    @property
    def allotment(self) -> np.ndarray:
        """The shots that each circuit is to have in all, in the shape of the counts."""
        return np.full(self.shape, self.shots)

    @property
    def due(self) -> np.ndarray:
        """The shots that each circuit still lacks, in the shape of the counts."""
        return np.maximum(self.allotment - self.taken, 0)

    def carry_counts(self, earlier: "Tests", counts: Counts) -> Counts | None:
        """The counts of an earlier experiment, as far as it had the circuits of this one."""
        # A device's shots are checked and twirled as a whole, so its rounds are not added.
        if counts.device or self.shift != earlier.shift or self.folds != earlier.folds:
            return None
        rows, variants = {id(test): row for row, test in enumerate(earlier.tests)}, len(self.folds)
        if any(id(test) not in rows for test in self.tests):
            return None
        sources = np.array([rows[id(test)] for test in self.tests]) * variants
        zeros, shots = np.zeros((2, *self.shape), np.int64)
        for variant, ((cuts, _), (before, _)) in enumerate(
            zip(self.evolutions, earlier.evolutions, strict=True)
        ):
            places = {_round_step(cut): place for place, cut in enumerate(before)}
            for place, cut in enumerate(cuts):
                if (old := places.pop(_round_step(cut), None)) is not None:
                    zeros[variant::variants, place] = counts.zeros[sources + variant, old]
                    shots[variant::variants, place] = counts.shots[sources + variant, old]
        return replace(counts, zeros=zeros, shots=shots)

    @property
    def deepest(self) -> int:
        """The number of Trotter steps in the deepest circuit."""
        return max(count for _, count in self.evolutions[0][0])

    def gate_counts(self) -> dict[str, int]:
        """The two-qubit gates of the deepest circuit and their depth, with all qubits coupled."""
        step = self.evolutions[0][0][int(self.times.argmax())][0]
        return gate_counts(self.tests, step, self.deepest)

    @cached_property
    def evolutions(self) -> list[tuple[Schedule, Evolution]]:
        """For each variant of the circuits, the Trotter steps of each time, and its formula."""
        return self.plain_evolutions()

    def plain_evolutions(self) -> list[tuple[Schedule, Evolution]]:
        """For each step size, the Trotter steps of each time, and its formula."""
        return schedules(self.trotter, self.hamiltonian, self.times, self._angle)

    @property
    def folds(self) -> list[int]:
        """For each variant, how often a device runs each two-qubit gate."""
        return [1] * len(self.evolutions)

    @property
    def doubt(self) -> str | None:
        """A reason, other than noise, why a level is not to be expected."""
        return None

    @property
    def longest_step(self) -> float:
        """The longest that the coarse Trotter step may be, unless the user fixed the step."""
        frequency = self.hamiltonian.frequency
        return COARSENING * self._angle / frequency if frequency else math.inf

    @property
    def _angle(self) -> float:
        # Extrapolation leaves an error of order step⁴, which must shrink as the shot noise does.
        return self.angle or DEFAULT_ANGLE * min(DEFAULT_SHOTS / self.shots, 1) ** (1 / 8)

    @property
    def rows(self) -> list[tuple[HadamardTest, Schedule]]:
        """Each test in each variant, in the order of the counts."""
        return [(test, cuts) for test in self.tests for cuts, _ in self.evolutions]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the counts."""
        return len(self.tests) * len(self.evolutions), self.times.size, len(PARTS)

    def announce_building(self) -> None:
        """Say if building and transpiling every circuit takes long, and refuse beyond a day."""
        steps = sum(count + 1 for cuts, _ in self.evolutions for _, count in cuts)
        terms = sum(len(test.problem.hamiltonian) for test in self.tests)
        seconds = len(PARTS) * steps * terms * SECONDS_PER_TERM
        remedy = "Use fewer points or Trotter steps."
        budget.announce(seconds, "Building these circuits", remedy, limit=budget.DAY)

    def circuits(self, turns: np.ndarray | float = 0.0) -> Iterator[QuantumCircuit]:
        """The circuits that are due shots, in order, with `turns` added to the ancilla's phase."""
        self.announce_building()
        extra, rows = np.broadcast_to(turns, self.shape), self.rows
        for row, time, part in np.argwhere(self.due):
            test, cuts = rows[row]
            phase = self.shift * self.times[time] + extra[row, time, part]
            yield test.circuit(*cuts[time], PARTS[part], float(phase))

    def cost(self) -> dict[str, float]:
        """The circuits, Trotter steps and evolution time, with totals summed over every shot."""
        steps = np.array([[count for _, count in cuts] for cuts, _ in self.evolutions], float)
        shots = self.allotment.reshape(len(self.tests), *steps.shape, -1).sum(axis=(0, 3))
        return {
            "circuits": int(np.prod(self.shape)),
            "trotter_steps": int(np.sum(shots * steps)),
            "deepest_steps": self.deepest,
            "evolution_time": float(np.sum(shots @ self.times)),
        }


def _round_step(cut: tuple[float, int]) -> tuple[str, int]:
    """A (step, count) pair as a key, rounded because a longer record may change the last digits."""
    return f"{cut[0]:.10g}", cut[1]


@dataclass(frozen=True, kw_only=True)
class Experiment(Tests):
    """The Hadamard tests of one state with itself, at each time."""

    test: HadamardTest

    @property
    def tests(self) -> list[HadamardTest]:
        return [self.test]

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.test.problem.hamiltonian

    @cached_property
    def shift(self) -> float:
        return self.test.problem.centre(self.times)

    @property
    def fingerprint(self) -> str:
        return self.test.problem.fingerprint

    def signal(self, counts: Counts) -> Signal:
        return signal_of(counts, self.blank())

    def blank(self) -> Signal:
        """The signal as far as it is known before any circuit runs. Its values are 0."""
        problem = self.test.problem
        signal = Signal(
            "real",
            self.times,
            np.zeros(self.times.size),
            shift=self.shift + problem.hamiltonian.constant,
            record=problem.record() | {"shots": self.shots, "cost": self.cost()},
            prior=problem.prior(with_band=True),
            origin=Origin(problem.fingerprint, "quantum"),
            warnings=problem.state.caveats,
        )
        return at_steps(signal, [evolution for _, evolution in self.evolutions])


def experiment_for(problem: Problem, grid: Grid, shots: int | None, trotter: Any) -> Experiment:
    """The experiment for one state, with any open settings chosen to suit a simulator."""
    formula = as_trotter(trotter)
    times = grid.times
    if times is None:
        times = grid.filled(grid.dt or in_own_steps(formula, problem.nyquist_step), DEFAULT_POINTS)
    test = hadamard_test_for(problem, formula)
    return Experiment(test=test, trotter=formula, times=times, shots=shots or DEFAULT_SHOTS)


class Engine(Protocol):
    """A simulator or sampler that runs an experiment's circuits and returns their counts."""

    adaptive: bool
    """Whether runs are so cheap that the record may grow until the levels are resolved."""

    def measure(self, experiment: Tests, rng: np.random.Generator) -> Counts:
        """Run every circuit, with the shots that are due to it."""

    def affordable(self, experiment: Tests) -> bool:
        """Whether qspec may choose this experiment without being asked for it."""


def signal_of(counts: Counts, blank: Signal, step: int = 0) -> Signal:
    """Fill a blank signal, and its coarse twin, with values and their errors."""
    cost = blank.record["cost"] | {"shots": int(counts.shots.sum())}
    return replace(
        blank,
        values=counts.values[step],
        errors=counts.errors[step],
        record=blank.record | counts.record | {"cost": cost},
        coarse=blank.coarse and signal_of(counts, blank.coarse, step + 1),
        noise=Noise(device=counts.device),
        warnings=blank.warnings + counts.warnings,
    )
