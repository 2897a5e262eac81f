"""A local response on a simulator: `mps`, or a fake device."""

import time
from dataclasses import replace
from typing import Any

from qspec.circuits.timing import Protection
from qspec.core import checks
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.core.turn_signal import TurnSignal
from qspec.problem.probes import ResponseQuestion
from qspec.quantum.devices.compiling import Device
from qspec.quantum.devices.fakes import fake_device
from qspec.quantum.turns.compiling import on_device
from qspec.quantum.turns.design import DEEP_BOND, DEEP_POINTS, turn_experiment
from qspec.quantum.turns.mps import announce, simulate_experiment
from qspec.quantum.turns.rehearsal import signal_on
from qspec.quantum.turns.tallies import signal_of

NO_TARGET = (
    "The errors of a local response are set by its few, short circuits, so precision and max_time "
    "do not apply to it."
)


def measure_turns(
    question: ResponseQuestion,
    backend: Any,
    grid: Grid,
    target: Target,
    trotter: Any,
    threads: int | None,
    bond: int | None,
    seed: int,
) -> TurnSignal:
    """Design the circuits of a local response, simulate them, and return their signal.

    Args:
        question, grid, trotter: H and the probe; the user's times; the user's `Trotter` or None.
        backend: A fake device or its name. Anything else means noiseless matrix product states.
        target: Gives the number of shots. A precision or time limit in it only causes a warning.
        bond: The bond dimension of the ground state in a noiseless run, or None for the default.
    """
    started, rng = time.perf_counter(), checks.stream(seed)
    if (fake := fake_device(backend)) is not None:
        device = Device(fake, Protection(is_paired=True))
        experiment, work = on_device(question, device, grid, target.count, trotter)
        signal = signal_on(experiment, work, device, seed, rng, threads)
    else:
        announce(question.hamiltonian.num_qubits, grid.points or DEEP_POINTS)
        experiment = turn_experiment(
            question, grid, target.count, trotter, False, bond or DEEP_BOND
        )
        tallies, facts = simulate_experiment(experiment, checks.thread_count(threads), rng)
        blank = replace(blank := experiment.blank(), record=blank.record | facts, is_noisy=False)
        signal = signal_of(blank, experiment.placing.window, tallies)
    signal.record["cost"]["seconds"] = time.perf_counter() - started
    unmet = (NO_TARGET,) * bool(target.precision or target.max_time)
    return replace(
        signal, origin=replace(signal.origin, seed=seed), warnings=signal.warnings + unmet
    )
