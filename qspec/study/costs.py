"""Forecasts for `plan` of the circuits, gates and seconds that a quantum run will take."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import transpile

from qspec.circuits.shallow import shallow
from qspec.circuits.targets import two_qubit_depth, two_qubit_gates
from qspec.core.errors import NotApplicableError
from qspec.core.grid import Grid
from qspec.core.hardware_run import JOB_OVERHEAD, Part
from qspec.core.target import Target
from qspec.formats.stored.hardware_runs import Request
from qspec.problem.probes import ResponseQuestion
from qspec.quantum.devices.compiling import (
    REPETITION_DELAY,
    CompiledCircuits,
    Device,
    compile_experiment,
)
from qspec.quantum.devices.design import DEVICE_ANGLE
from qspec.quantum.devices.fakes import fake_device
from qspec.quantum.experiment import Experiment
from qspec.quantum.growth import growth_for
from qspec.quantum.hardware.account import Account
from qspec.quantum.hardware.parts import parts_of
from qspec.quantum.hardware.planning import Question
from qspec.quantum.hardware.submission import device_for
from qspec.quantum.real_time import OUT_OF_TIME, in_rounds
from qspec.quantum.simulators.backends import engine_for
from qspec.quantum.turns.compiling import on_device
from qspec.quantum.turns.design import turn_experiment
from qspec.spectral.fitter import Fitter

SECONDS_PER_GATE = 1e-7
REHEARSAL_SECONDS = 20.0


def reach_device(problem: Question, request: Request, backend: Any) -> Device:
    """Find the IBM device to which a run would be sent, so that its cost can be forecast.

    Args:
        problem: What is to be measured. "least-busy" picks a device with enough qubits for it.
        request: The user's settings for the device, such as twirling.
        backend: A real or fake device, its name, or "least-busy". A real device is looked up
            through the user's IBM account.

    Returns:
        The device's Qiskit backend, bundled with the settings for twirling and decoupling.
    """
    if (fake := fake_device(backend)) is not None:
        return device_for(problem, request, fake, None)
    return device_for(problem, request, backend, Account(getattr(backend, "service", None), None))


def costs_as_sent(experiment: Experiment, device: Device) -> tuple[dict[str, float], list[str]]:
    """Compile an experiment's circuits for a device, and count their cost. Nothing is sent.

    Returns:
        A dict of "two_qubit_gates", "two_qubit_depth", "qpu_seconds" and "survival"; and a list of
            notes for the user. The survival is the fraction of the signal that is expected to
            remain after the device's noise, in the noisiest circuit.
    """
    work = compile_experiment(experiment, device)
    return _costs(work, parts_of(work, experiment.times.size, device), device)


def _costs(
    work: CompiledCircuits, parts: list[Part], device: Device
) -> tuple[dict[str, float], list[str]]:
    facts = {name: work.record[name] for name in ("two_qubit_gates", "two_qubit_depth", "survival")}
    facts["qpu_seconds"] = sum(part.seconds for part in parts)
    note = f"Gates, survival and QPU seconds are for the circuits as sent to {device.backend.name}."
    return facts, [note, *work.warnings]


def response_costs(
    question: ResponseQuestion,
    grid: Grid,
    shots: int | None,
    trotter: Any,
    device: Device | None,
    bond: int | None,
) -> tuple[dict[str, float], list[str]]:
    """Design the circuits of a local response, and count what they would cost. Nothing is run.

    Args:
        question: H and the probe.
        grid, shots, trotter: The user's times, shots and product formula. qspec chooses any that
            the user left open.
        device: The device to compile the circuits for, or None.
        bond: The bond dimension of the ground state, if a tensor network is to simulate the
            circuits. Gates are not counted in that case. With neither `device` nor `bond`, the
            costs are those of exported circuits.

    Returns:
        A dict of counts, such as "circuits", "shots" and "two_qubit_gates"; and a list of notes for
            the user.
    """
    settings = grid, shots, trotter
    if device:
        experiment, work = on_device(question, device, *settings)
        costs, notes = _costs(work, parts_of(work, experiment.times.size, device), device)
        notes.append("The survival is that of one qubit. submit also shows the errors to expect.")
    elif bond:
        experiment, costs = turn_experiment(question, *settings, False, bond), {}
        notes = ["These are the circuits for mps. For gates, name a device as the backend."]
    else:
        experiment = turn_experiment(question, *settings, False)
        last = experiment.circuit(0, -1, 1.0)
        lowered = transpile(last, basis_gates=["cz", "rz", "sx", "x"], optimization_level=2)
        costs = {
            "two_qubit_gates": two_qubit_gates(lowered),
            "two_qubit_depth": two_qubit_depth(lowered),
        }
        notes = ["These are the circuits as exported. For a device's cost, name it as the backend."]
    times, count = experiment.times, len(experiment.places)
    facts = {"points": times.size, "dt": float(times[0]), "last_time": float(times[-1])}
    facts |= {"circuits": 2 * count, "deepest_steps": experiment.cuts[0][-1][1]}
    return facts | {"count": experiment.shots, "shots": count * experiment.shots} | costs, notes


def rough_costs(experiment: Experiment) -> tuple[dict[str, float], list[str]]:
    """Estimate what an experiment would cost on hardware, when the user has named no device.

    It assumes that any two qubits can be coupled, and extrapolates the number of gates from
    circuits of one and of three Trotter steps.

    Returns:
        A dict of "two_qubit_gates" in the deepest circuit and "qpu_seconds" for the whole run; and
            a list of notes for the user.
    """
    step, deepest = replace(experiment, angle=DEVICE_ANGLE).variants[0].cuts[-1]
    short = [shallow(experiment.tests[0]).circuit(step, count, 0.0) for count in (1, 3)]
    lowered = transpile(
        short, basis_gates=["cz", "rz", "sx", "x"], optimization_level=2, seed_transpiler=0
    )
    one, three = map(two_qubit_gates, lowered)
    gates = one + (three - one) * max(deepest - 1, 0) // 2
    executions = experiment.shots * int(np.prod(experiment.shape))
    seconds = JOB_OVERHEAD + executions * (REPETITION_DELAY + gates / 3 * SECONDS_PER_GATE)
    note = (
        "Gates and QPU seconds are rough: for these shots and points, with a device's steps and no "
        "routing. With a backend, they are those that submit would show."
    )
    return {"two_qubit_gates": gates, "qpu_seconds": seconds}, [note]


def forecast_simulated_run(
    experiment: Experiment, grid: Grid, target: Target
) -> tuple[Experiment, float, list[str]]:
    """Forecast the circuits and the seconds that a run on the simulator "aer" would take.

    A run may add later times until the fit resolves the levels. Where that is cheap to try out,
    this function does so, to count the added times.

    Args:
        experiment: The Hadamard tests with which the run starts.
        grid, target: The user's choice of times, and the shots or precision at which to stop.

    Returns:
        The experiment with any added times; the seconds to simulate it, or infinity if aer cannot;
            and a list of notes for the user.
    """
    try:
        engine = engine_for("aer", 1)
        engine.forecast(experiment)  # Only this shows whether the vectors of each sector fit.
    except NotApplicableError:
        return experiment, math.inf, []
    growth = growth_for(experiment, grid, replace(target, max_time=REHEARSAL_SECONDS), engine)
    notes = ["A run starts with these circuits, and adds to them if its errors are too large."]
    if experiment.trials.space or not growth.is_judged:
        notes *= growth.is_judged
    elif growth.is_affordable(experiment):
        growth.target = growth.target.restart_clock()
        try:
            experiment, signal = in_rounds(experiment, growth, Fitter().judge, 0)
        except NotApplicableError as refusal:
            notes = [f"A run would be refused: {refusal}"]
        else:
            if OUT_OF_TIME not in signal.warnings:
                notes = [
                    "A simulator lengthens this record until it resolves the levels, so the run "
                    "was rehearsed to count its circuits. To export or sample the same ones, give "
                    "their dt and points."
                ]
    return experiment, engine.forecast(experiment), notes
