"""The one loop of the quantum route: measure, fit, and measure more if that is needed."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import NotApplicableError
from qspec.core.grid import Grid
from qspec.core.target import Judge, Target, missed_precision
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.problem.trotter import Trotter
from qspec.quantum.design import tests_for
from qspec.quantum.devices.compiling import Device
from qspec.quantum.devices.design import design_for_device
from qspec.quantum.devices.fakes import fake_device
from qspec.quantum.experiment import Counts, Engine, Tests
from qspec.quantum.growth import Growth, growth_for
from qspec.quantum.made_experiment import MadeExperiment
from qspec.quantum.simulators.backends import engine_for, require_simulable
from qspec.quantum.simulators.rehearsal import RehearsalEngine, require_rehearsable
from qspec.trial.low_states import FIRST_BOND

ROUNDS = 20
GATES = ("two_qubit_gates", "two_qubit_depth")
OUT_OF_TIME = "The time ran out, so these are the levels of a shorter record than was planned."


@dataclass(frozen=True)
class Circuits:
    """How Hadamard tests are built and run; see `real_time_signal`."""

    trotter: Trotter | None = None
    backend: Any = "aer"
    threads: int | None = None
    bond: int | None = None
    first_bond: int = FIRST_BOND

    def prepare_experiment(
        self, question: Problem | Search, grid: Grid, target: Target
    ) -> tuple[Tests, Engine]:
        """The experiment, and the engine that runs it."""
        threads = checks.thread_count(self.threads)
        if (fake := fake_device(self.backend)) is None:
            require_simulable(self.backend, question)
            experiment = tests_for(question, grid, target, self.trotter, self.bond, self.first_bond)
            return experiment, engine_for(self.backend, experiment, threads)
        question.hamiltonian.require_resolvable(target.precision)
        experiment = design_for_device(question, Device(fake), grid, target.count, self.trotter)
        require_rehearsable(experiment.tests[0].ancilla)
        return experiment, RehearsalEngine(Device(fake), threads)


@dataclass(frozen=True, eq=False)
class LastExperiment:
    """The last experiment of a run, and its engine."""

    experiment: Tests
    engine: Engine

    def require_made(self) -> tuple[MadeExperiment, Engine]:
        """The experiment and its engine. Refuse if the trial states did not come from DMRG."""
        if not isinstance(self.experiment, MadeExperiment):
            raise NotApplicableError(
                "circuits need a state that is made for each level. There is none for your own "
                "trial states, a chosen momentum, a diagonal H, a bond dimension of 1 or a fake "
                "device."
            )
        return self.experiment, self.engine


def measure(
    question: Problem | Search,
    method: Circuits,
    grid: Grid,
    target: Target,
    judge: Judge,
    seed: int,
) -> tuple[Any, LastExperiment]:
    """Measure <Φ|exp(-i (H - shift) t)|Φ>, or that matrix between the trial states of a search."""
    started = time.perf_counter()
    planned, engine = method.prepare_experiment(question, grid, target)
    experiment, signal = in_rounds(planned, growth_for(planned, grid, target, engine), judge, seed)
    return record_cost(signal, experiment, seed, started), LastExperiment(experiment, engine)


def record_cost(signal: Any, experiment: Tests, seed: int, started: float) -> Any:
    """A signal with its seed, its gates, and the time since `started` by `time.perf_counter`."""
    # An engine that routes the circuits has counted their gates.
    cost = {name: signal.record[name] for name in GATES if name in signal.record}
    cost = (cost or dict(experiment.gate_counts())) | signal.record["cost"]
    cost["seconds"] = time.perf_counter() - started
    return replace(
        signal, record=signal.record | {"cost": cost}, origin=replace(signal.origin, seed=seed)
    )


def in_rounds(
    planned: Tests, growth: Growth, judge: Judge, seed: int, purpose: int = 0
) -> tuple[Tests, Any]:
    """Measure, fit and extend an experiment in rounds; return the last one and its signal.

    A round takes only the shots that earlier ones lack.

    Args:
        purpose: Keeps the random numbers apart from those of another experiment of the same run.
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
        experiment, kept = better, better.carry_counts(experiment, counts)
    used = _spending(experiment, counts)
    shots, evolution = spent - used
    cost = signal.record["cost"] | {"evolution_time": float(used[1]), "pilot_shots": int(shots)}
    cost["pilot_evolution_time"] = float(evolution) if shots else 0.0
    record = signal.record | {"cost": cost}
    return experiment, replace(signal, record=record, warnings=(*signal.warnings, *warnings))


def _spending(experiment: Tests, counts: Counts) -> np.ndarray:
    """The total number of shots, and the evolution time summed over them."""
    by_time = counts.shots.sum(axis=(0, 2))
    return np.array([by_time.sum(), by_time @ experiment.times])
