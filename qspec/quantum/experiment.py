"""An experiment: which Hadamard tests to run, at which times, and with how many shots.

It is only data. One class serves a run from one state, a search, the values of observables and a
response, on a simulator or a device. An `Engine` turns it into counts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from qiskit import QuantumCircuit

from qspec.circuits.costs import gate_counts
from qspec.circuits.hadamard import DEFAULT_ANGLE, PARTS, HadamardTest
from qspec.circuits.pairs import TrialTests
from qspec.core import budget
from qspec.core.conditions import Evolution, Origin, Prior
from qspec.core.matrix_signal import MatrixSignal, Scope
from qspec.core.signal import Signal, with_evolutions
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.problem import Problem
from qspec.problem.trotter import COARSENING, Schedule, Trotter, schedules
from qspec.quantum.counts import Counts, fill_signal

DEFAULT_SHOTS = 4200
"""The shots of each circuit, where nothing else sets them. It is the paper's number."""
EARLY_SHARE, MINOR, FEWEST_SHOTS = 0.25, 0.25, 16
"""Where shots are shared out: times before this share of the last, and the coarse step, tell
little, and get this share of the shots, but no fewer than so many."""
SECONDS_PER_TERM = 1e-4
"""Roughly the seconds to build and transpile the gates of one term in one step."""


@dataclass(frozen=True)
class Variant:
    """A choice of Trotter step and noise level, at which all of an experiment's tests are run.

    By comparing several variants, the fit extrapolates the levels to zero step and zero noise.

    Attributes:
        cuts: For each time, the length of a Trotter step and the number of steps.
        evolution: The order, grouping and step of the product formula, which the fit needs.
        fold: The number of times that each two-qubit gate is applied. Above 1, it amplifies noise.
    """

    cuts: Schedule
    evolution: Evolution
    fold: int = 1


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Which Hadamard tests to run, at which times, and with how many shots.

    There is a circuit for each test, variant and time, and for each of Re and Im of the overlap.
    The variants are usually a fine and a coarse Trotter step, for extrapolation to a step of zero.

    Attributes:
        trials: The tests, and how their overlaps make the blocks of the signal.
        shots: The number of shots of each circuit.
        is_shared: Whether to save shots, by giving fewer to the early times and the coarse step.
        shift: An energy that is subtracted from H, in addition to H's constant term.
        reach: The largest |E - shift| expected in the signal, if known. Used to warn of aliasing.
        angle: The fine Trotter step times the fastest frequency of H, or None for a default.
        unit: A time of which all the times are whole multiples, if one is known.
        is_on_device: Whether the times and steps were chosen for a noisy device.
        amplifies_noise: Add a variant with more noise, made by repeating each two-qubit gate.
        taken: The shots that each circuit has had in earlier rounds of measurement.
        scope: For the fit of a search: how many levels to report, and how to check for missed ones.
        prior: For the fit of one state: what is known beforehand of the levels in that state.
    """

    trials: TrialTests
    trotter: Trotter
    times: np.ndarray
    shots: int
    shift: float = 0.0
    reach: float | None = None
    angle: float | None = None
    unit: float | None = None
    is_shared: bool = False
    is_on_device: bool = False
    amplifies_noise: bool = False
    taken: np.ndarray | int = 0
    scope: Scope = Scope()
    prior: Prior = Prior()

    @property
    def tests(self) -> list[HadamardTest]:
        """The Hadamard test of each overlap."""
        return self.trials.tests

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The Hamiltonian that sets the Trotter steps."""
        return self.trials.hamiltonian

    @cached_property
    def variants(self) -> list[Variant]:
        """The variants: the fine Trotter step, then any coarse step, then any amplified noise."""
        # Extrapolation leaves an error of order step⁴, which must shrink as the shot noise does.
        angle = self.angle or DEFAULT_ANGLE * min(DEFAULT_SHOTS / self.shots, 1) ** (1 / 8)
        steps = schedules(self.trotter, self.hamiltonian, self.times, angle, unit=self.unit)
        variants = [Variant(cuts, evolution) for cuts, evolution in steps]
        if self.amplifies_noise:
            variants.append(replace(variants[-1], fold=COARSENING))
        return variants

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the counts: (tests × variants, times, 2), where the 2 are Re and Im."""
        return len(self.tests) * len(self.variants), self.times.size, len(PARTS)

    @property
    def rows(self) -> list[tuple[HadamardTest, Variant]]:
        """Each test in each variant, in the order of the counts."""
        return [(test, variant) for test in self.tests for variant in self.variants]

    @property
    def allotment(self) -> np.ndarray:
        """The shots that each circuit is to have in all, in the shape of the counts."""
        shots = np.full(self.shape, self.shots)
        if self.is_shared:
            is_coarse = np.arange(len(shots)) % len(self.variants) > 0
            is_early = self.times < EARLY_SHARE * self.times.max()
            shots[is_coarse[:, None] | is_early] = max(int(MINOR * self.shots), FEWEST_SHOTS)
        return shots

    @property
    def due(self) -> np.ndarray:
        """The shots that each circuit still lacks, in the shape of the counts."""
        return np.maximum(self.allotment - self.taken, 0)

    @property
    def deepest(self) -> int:
        """The number of Trotter steps in the deepest circuit."""
        return max(count for _, count in self.variants[0].cuts)

    def cost(self) -> dict[str, float]:
        """The circuits, Trotter steps and evolution time, with totals summed over every shot."""
        steps = np.array([[count for _, count in one.cuts] for one in self.variants], float)
        shots = self.allotment.reshape(len(self.tests), *steps.shape, -1).sum(axis=(0, 3))
        return {
            "circuits": int(np.prod(self.shape)),
            "trotter_steps": int(np.sum(shots * steps)),
            "deepest_steps": self.deepest,
            "evolution_time": float(np.sum(shots @ self.times)),
        }

    def gate_counts(self) -> dict[str, int]:
        """The "two_qubit_gates" and "two_qubit_depth" of the deepest circuit, without routing."""
        step, _ = self.variants[0].cuts[int(self.times.argmax())]
        return gate_counts(self.tests, step, self.deepest)

    def announce_building(self) -> None:
        """Say if building and transpiling every circuit takes long, and refuse beyond a day."""
        steps = sum(count + 1 for variant in self.variants for _, count in variant.cuts)
        terms = sum(len(test.hamiltonian) for test in self.tests)
        seconds = len(PARTS) * steps * terms * SECONDS_PER_TERM
        remedy = "Use fewer points or Trotter steps."
        budget.announce(seconds, "Building these circuits", remedy, limit=budget.DAY)

    def circuits(self, phases: np.ndarray | float = 0.0) -> Iterator[QuantumCircuit]:
        """The circuits that still lack shots, in the order of the counts.

        Args:
            phases: Angles added to the ancilla's phase: one for all, or an array in the shape of
                the counts.
        """
        self.announce_building()
        extra, rows = np.broadcast_to(phases, self.shape), self.rows
        for row, time, part in np.argwhere(self.due):
            test, variant = rows[row]
            phase = self.shift * self.times[time] + extra[row, time, part]
            yield test.circuit(*variant.cuts[time], PARTS[part], float(phase))

    def signal(self, counts: Counts) -> Any:
        """The `Signal`, or for a search the `MatrixSignal`, that these circuits' counts give."""
        return fill_signal(self.blank(), self.trials.assembly, counts)

    def blank(self) -> Any:
        """The `Signal` or `MatrixSignal` as far as it is known before any run. Its values are 0."""
        question, points = self.trials.question, self.times.size
        known: dict[str, Any] = {
            "shift": self.shift + self.hamiltonian.constant,
            "record": self.trials.record() | {"shots": self.shots, "cost": self.cost()},
            "origin": Origin(question.fingerprint, "quantum"),
            "warnings": (*self.trials.warnings, *self._aliasing()),
        }
        evolutions = [variant.evolution for variant in self.variants]
        if isinstance(question, Problem):
            signal = Signal("real", self.times, np.zeros(points), prior=self.prior, **known)
            return with_evolutions(signal, evolutions)
        matrix = MatrixSignal("real", self.times, np.zeros((points, 1, 1)), **known)
        fine, *others = (replace(matrix, scope=self.scope, evolution=one) for one in evolutions)
        amplified = others.pop() if self.amplifies_noise else None
        return replace(fine, coarse=others[0] if others else None, amplified=amplified)

    def _aliasing(self) -> list[str]:
        """The warning, if the times are too far apart for the levels within reach."""
        gaps = np.diff(np.unique(self.times))
        if not (self.reach and gaps.size and gaps.min() * self.reach > math.pi):
            return []
        return [
            "Aliasing: with this dt, a high level may pass for a low one. Use dt ≤ "
            f"{math.pi / self.reach:.3g}."
        ]


class Engine(Protocol):
    """Whatever runs the circuits of an experiment and returns their counts."""

    adaptive: bool
    """Whether runs are so cheap that the record may grow until the levels are resolved."""

    def measure(self, experiment: Experiment, rng: np.random.Generator) -> Counts:
        """Run every circuit, with the shots that are due to it."""

    def forecast(self, experiment: Experiment) -> float:
        """Roughly the seconds that `measure` takes. Infinite if qspec must not run it unasked."""
