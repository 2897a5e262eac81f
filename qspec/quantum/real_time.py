"""The one loop of the quantum route: measure, fit, and measure more if that is needed."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.grid import Grid
from qspec.core.target import Judge, Target, missed_precision
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.problem.states.base import require_vector
from qspec.problem.trotter import Trotter
from qspec.quantum.counts import Counts
from qspec.quantum.design import design_experiment, takes_dmrg_states
from qspec.quantum.devices.design import design_for_device
from qspec.quantum.experiment import Engine, Experiment
from qspec.quantum.growth import Growth, growth_for
from qspec.quantum.simulators.backends import engine_for
from qspec.quantum.simulators.rehearsal import RehearsalEngine, require_rehearsable
from qspec.trial.space import FIRST_BOND

ROUNDS = 20
GATES = ("two_qubit_gates", "two_qubit_depth")
OUT_OF_TIME = "The time ran out, so these are the levels of a shorter record than was planned."


@dataclass(frozen=True)
class CircuitSettings:
    """The settings by which the quantum route builds and runs its Hadamard tests.

    Attributes:
        backend: The name of a simulator, a fake device, a Qiskit backend or a SamplerV2.
        bond, first_bond: The bond dimension that the user chose for DMRG, if any; and otherwise the
            one to start from.
    """

    trotter: Trotter | None = None
    backend: Any = "aer"
    threads: int | None = None
    bond: int | None = None
    first_bond: int = FIRST_BOND

    def prepare_experiment(
        self, question: Problem | Search, grid: Grid, target: Target
    ) -> tuple[Experiment, Engine]:
        """Design the experiment for a question, and return it with the engine that is to run it."""
        engine = engine_for(self.backend, checks.thread_count(self.threads))
        if isinstance(engine, RehearsalEngine):
            question.hamiltonian.require_resolvable(target.precision)
            experiment = design_for_device(
                question, engine.device, grid, target.count, self.trotter
            )
            require_rehearsable(experiment.tests[0].ancilla + 1)
            return experiment, engine
        if self.backend == "aer" and (isinstance(question, Problem) or takes_dmrg_states(question)):
            require_vector(question.hamiltonian.num_qubits)  # Before DMRG takes its time.
        bonds = self.bond, self.first_bond
        return design_experiment(question, grid, target, self.trotter, *bonds), engine


def measure(
    question: Problem | Search,
    method: CircuitSettings,
    grid: Grid,
    target: Target,
    judge: Judge,
    seed: int,
) -> tuple[Any, tuple[Experiment, Engine]]:
    """Run the quantum route: design Hadamard tests, and measure in rounds until the fit suffices.

    The signal is <Φ|exp(-i (H - s) t)|Φ>, where s is an energy shift that the signal records. A
    search measures the matrix of such overlaps between its trial states.

    Args:
        method: The backend, and the settings for building the circuits.
        grid, target: The times that the user chose, if any, and the wanted precision.
        judge: Fits the signal so far, and says whether it is good enough.

    Returns:
        The `Signal` or `MatrixSignal`; and the last round's experiment with its engine, from which
        observables or a response can be measured in the same levels.
    """
    started = time.perf_counter()
    planned, engine = method.prepare_experiment(question, grid, target)
    experiment, signal = in_rounds(planned, growth_for(planned, grid, target, engine), judge, seed)
    return record_cost(signal, experiment, seed, started), (experiment, engine)


def record_cost(signal: Any, experiment: Experiment, seed: int, started: float) -> Any:
    """A copy of a `Signal` or `MatrixSignal` that records its seed, gate counts and run time.

    Args:
        started: When the run began, by `time.perf_counter`.
    """
    # An engine that routes the circuits has counted their gates.
    cost = {name: signal.record[name] for name in GATES if name in signal.record}
    cost = (cost or dict(experiment.gate_counts())) | signal.record["cost"]
    cost["seconds"] = time.perf_counter() - started
    return replace(
        signal, record=signal.record | {"cost": cost}, origin=replace(signal.origin, seed=seed)
    )


def in_rounds(
    planned: Experiment, growth: Growth, judge: Judge, seed: int, purpose: int = 0
) -> tuple[Experiment, Any]:
    """Run an experiment, fit its signal, and measure more in rounds until the fit is good enough.

    The rounds also end when time runs out or no further experiment is offered. Counts from earlier
    rounds are reused where the circuits are the same.

    Args:
        planned: The experiment as first designed.
        growth: Chooses each round's experiment, and holds the engine and the wanted precision.
        judge: Fits the signal so far, and says whether it is good enough.
        purpose: A number mixed into `seed`, so that two experiments of a run get independent shots.

    Returns:
        The last round's experiment, and its `Signal` or `MatrixSignal`.
    """
    experiment, kept, spent = growth.first(planned), None, np.zeros(2)
    target, warnings = growth.target, list[str]()
    for attempt in range(ROUNDS):
        begun = time.monotonic()
        fresh = replace(experiment, taken=kept.shots if kept else 0)
        counts = growth.engine.measure(fresh, checks.stream(seed, purpose, attempt))
        spent += _spending(experiment, counts)
        counts = counts.plus(kept) if kept else counts
        signal = experiment.signal(counts)
        if not growth.is_judged:
            break
        verdict = judge(signal)
        is_short = target.precision and verdict.misses(target.precision)
        warnings = [missed_precision(target.precision or 0)] if is_short else []
        if attempt + 1 == ROUNDS or (better := growth.following(experiment, verdict)) is None:
            break
        # The next round takes about as long as this one, in proportion to its deepest circuit.
        now, deeper = time.monotonic(), better.deepest / max(experiment.deepest, 1)
        if now + (now - begun) * deeper > target.deadline:
            warnings = [OUT_OF_TIME]
            break
        experiment, kept = better, _carry_counts(counts, experiment, better)
    used = _spending(experiment, counts)
    shots, evolution = spent - used
    cost = signal.record["cost"] | {"evolution_time": float(used[1]), "pilot_shots": int(shots)}
    cost["pilot_evolution_time"] = float(evolution) if shots else 0.0
    record = signal.record | {"cost": cost}
    return experiment, replace(signal, record=record, warnings=(*signal.warnings, *warnings))


def _carry_counts(counts: Counts, earlier: Experiment, later: Experiment) -> Counts | None:
    """The counts of an earlier experiment, as far as it had the circuits of a later one."""
    variants, rows = len(later.variants), {test: row for row, test in enumerate(earlier.tests)}
    is_alike = later.shift == earlier.shift and variants == len(earlier.variants)
    # A device's shots are checked and twirled as a whole, so its rounds are not added.
    if counts.device or not is_alike or any(test not in rows for test in later.tests):
        return None
    sources = np.array([rows[test] for test in later.tests]) * variants
    zeros, shots = np.zeros((2, *later.shape), np.int64)
    for variant, (new, old) in enumerate(zip(later.variants, earlier.variants, strict=True)):
        points = {_round_step(cut): point for point, cut in enumerate(old.cuts)}
        for point, cut in enumerate(new.cuts):
            if (before := points.pop(_round_step(cut), None)) is not None:
                zeros[variant::variants, point] = counts.zeros[sources + variant, before]
                shots[variant::variants, point] = counts.shots[sources + variant, before]
    return replace(counts, zeros=zeros, shots=shots)


def _round_step(cut: tuple[float, int]) -> tuple[str, int]:
    """A (step, count) pair as a key, rounded because a longer record may change the last digits."""
    return f"{cut[0]:.10g}", cut[1]


def _spending(experiment: Experiment, counts: Counts) -> np.ndarray:
    """The total number of shots, and the evolution time summed over them."""
    by_time = counts.shots.sum(axis=(0, 2))
    return np.array([by_time.sum(), by_time @ experiment.times])
