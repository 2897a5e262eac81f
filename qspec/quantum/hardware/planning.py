"""Designs and compiles a hardware run before it is sent, and rechecks one that is resumed."""

import secrets
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qspec.circuits.calibration import BROKEN
from qspec.core.conditions import Noise
from qspec.core.errors import RunError
from qspec.core.hardware_run import HardwareRun
from qspec.formats.stored import hardware_runs
from qspec.formats.stored.designs import design_entries
from qspec.formats.stored.hardware_runs import Request
from qspec.problem.probes import ResponseQuestion
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.quantum.devices.compiling import (
    CompiledCircuits,
    Device,
    broken_in,
    compile_experiment,
    missing_in,
    survival_of,
)
from qspec.quantum.devices.design import design_for_device
from qspec.quantum.hardware import record
from qspec.quantum.hardware.parts import parts_of, payloads, seconds_of
from qspec.quantum.turns.compiling import on_device

Question = Problem | Search | ResponseQuestion


def plan_run(
    question: Question, asked: Request, device: Device, folder: Path
) -> tuple[HardwareRun, CompiledCircuits]:
    """Design and compile the circuits of a new hardware run, and divide them among jobs.

    Nothing is sent or written yet.

    Args:
        question: H, and what is wanted: the levels in one state, the lowest levels, or a response.
        asked, folder: The user's times, shots and other settings; and where the run is to be kept.

    Returns:
        The run's record, which lists the jobs to send; and the compiled circuits.
    """
    experiment: Any
    instance = getattr(device.backend, "_instance", None)
    if isinstance(question, ResponseQuestion):
        experiment, work = on_device(question, device, asked.grid, asked.shots, asked.trotter)
    else:
        experiment = design_for_device(
            question, device, asked.grid, asked.shots, asked.trotter, bool(instance)
        )
        work = compile_experiment(experiment, device)
    blank = experiment.blank()
    facts = blank.record | work.record | {"payload_bytes": int(payloads(work, device).sum())}
    facts["unusable"] = broken_in(work.circuits, device)
    blank = replace(blank, record=facts, warnings=blank.warnings + work.warnings)
    if isinstance(question, ResponseQuestion):
        design = design_entries(blank, experiment.placing.window)
    else:
        blank = replace(blank, noise=Noise(device=True))
        design = hardware_runs.reading_entries(work.readings, work.exposures)
        design |= design_entries(blank, experiment.trials.assembly)
    run = HardwareRun(
        folder,
        f"qspec-{secrets.token_hex(8)}",
        device.backend.name,
        instance,
        hardware_runs.request_entries(asked),
        design,
        work.phases.tolist(),
        parts_of(work, experiment.times.size, device),
    )
    return run, work


def resume_run(run: HardwareRun, device: Device) -> CompiledCircuits:
    """Reload the circuits of an earlier hardware run, so that its remaining jobs can be sent.

    The device's calibration may have changed. So the circuits are scheduled again, and `run` gets
    new forecasts of its QPU seconds and of how much signal survives the noise. Raises `RunError` if
    the device can no longer run one of the gates.
    """
    circuits, facts = record.load_circuits(run), run.design["record"]
    broken = broken_in(circuits, device)
    # An older record has no such list, but an unusable gate left none of its signal.
    known = facts.get("unusable", broken if facts["survival"] <= BROKEN else ())
    if lost := missing_in(circuits, device) or [one for one in broken if one not in known]:
        raise RunError(
            f"Nothing was submitted: {run.backend} has a new calibration, and can no longer run "
            f"{', '.join(lost[:4])}. Repeat the command later; or fit what has run with fetch "
            "--partial; or submit into a new folder, which chooses other qubits."
        )
    timed, points = device.schedule(circuits, run.phases), len(run.design["times"])
    readings = []
    if not run.is_local_response:
        readings = [hardware_runs.reading_of(run.design, index) for index in range(len(circuits))]
    shots = sum(part.shots for part in run.parts if 0 in part.circuits)
    facts["survival"], loss = survival_of(timed, readings, points, shots)
    durations = len(run.phases[0]) * device.seconds(timed)
    for part in (part for part in run.parts if part.missing):
        part.seconds = seconds_of(part, durations)
    return CompiledCircuits(circuits, timed, readings, np.array(run.phases), shots, [], {}, loss)
