"""The real-time signal, with whatever the user left open chosen from H, Φ and the data."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from qspec import checks
from qspec.circuits.hadamard import HadamardTest
from qspec.errors import InputError
from qspec.problem.problem import as_problem
from qspec.problem.trotter import Trotter, as_trotter
from qspec.quantum.backends import engine_for
from qspec.quantum.experiment import DEFAULT_POINTS, DEFAULT_SHOTS, Engine, Experiment
from qspec.signal import Signal
from qspec.spectral.estimate import fit_levels
from qspec.spectral.levels import precision_warnings

MAX_CHOSEN_POINTS = 2561
MAX_CHOSEN_SHOTS = 10**9
ROUNDS = 14


def real_time_signal(
    hamiltonian: Any,
    state: Any = None,
    *,
    dt: float | None = None,
    points: int | None = None,
    times: Any = None,
    shots: int | None = None,
    precision: float | None = None,
    trotter: Trotter | None = None,
    backend: Any = "aer",
    seed: int | None = None,
    threads: int | None = None,
) -> Signal:
    """Measure g(t) = <Φ|exp(-i (H - shift) t)|Φ> by Hadamard tests.

    Args:
        dt, points: An even grid from 0. By default dt is the largest that the spread of H in Φ
            allows, and on a simulator the record doubles until the lowest levels are resolved.
        times: Any times from 0 up, instead of a grid.
        shots: For each part of each value; 4,200 by default.
        precision: The error wanted on the lowest level, instead of `shots`.
        backend: "aer", a Qiskit backend or a SamplerV2.
    """
    started = time.perf_counter()
    grid = checks.requested_times(dt, points, times)
    if precision is not None:
        precision = checks.positive("precision", precision)
        if shots is not None:
            raise InputError("Give shots or precision, not both.")
    shots = DEFAULT_SHOTS if shots is None else checks.whole("shots", shots)
    seed, threads = checks.seed_or_draw(seed), checks.thread_count(threads)
    problem, formula = as_problem(hamiltonian, state), as_trotter(trotter)
    test = HadamardTest(problem, formula)
    engine = engine_for(backend, test, threads)
    if grid is None:
        grid = (dt or problem.nyquist_step) * np.arange(int(points or DEFAULT_POINTS))
    extensible = points is None and times is None and engine.adaptive
    experiment = Experiment(test, formula, grid, shots)
    warnings: list[str] = []
    spent = 0
    for attempt in range(ROUNDS):
        signal = experiment.signal(engine.measure(experiment, checks.stream(seed, 0, attempt)))
        spent += signal.record["cost"]["shots"]
        if not extensible and precision is None:
            break
        levels = fit_levels(signal)
        warnings = precision_warnings(levels, precision)
        excess = levels.errors[0] / precision if warnings and levels.errors.size else 0.0
        better = _next(experiment, engine, extensible, levels.resolved, excess)
        if better is None:
            break
        experiment = better
    cost = signal.record["cost"] | {"seconds": time.perf_counter() - started}
    cost["pilot_shots"] = spent - cost["shots"]
    warnings = signal.record.get("warnings", []) + warnings
    return replace(
        signal, record=signal.record | {"seed": seed, "cost": cost, "warnings": warnings}
    )


def _next(
    experiment: Experiment, engine: Engine, extensible: bool, resolved: bool, excess: float
) -> Experiment | None:
    """A longer record or more shots, if the error is `excess` times too large or levels blur."""
    times = experiment.times
    shots = math.ceil(1.2 * experiment.shots * excess**2 / 100) * 100
    # The error falls as points^-1.5 but only as shots^-0.5, so a large gap is closed by length.
    if extensible and (not resolved or excess > 10) and times.size < MAX_CHOSEN_POINTS:
        longer = replace(experiment, times=times[1] * np.arange(2 * times.size - 1))
        if engine.affordable(longer):
            return longer
    if excess and experiment.shots < MAX_CHOSEN_SHOTS:
        louder = replace(experiment, shots=min(shots, MAX_CHOSEN_SHOTS))
        return louder if engine.adaptive or engine.affordable(louder) else None
    return None
