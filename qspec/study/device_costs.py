"""What circuits would cost on a device: as they would be sent to one, or else roughly."""

from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import transpile

from qspec.circuits.shallow import shallow
from qspec.circuits.targets import two_qubit_gates
from qspec.formats.stored.hardware_runs import Request
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.quantum.devices.compiling import JOB_OVERHEAD, REPETITION_DELAY, Device, compiled
from qspec.quantum.devices.design import DEVICE_ANGLE
from qspec.quantum.devices.fakes import fake_device
from qspec.quantum.experiment import Tests
from qspec.quantum.hardware.account import Account
from qspec.quantum.hardware.parts import parts_of
from qspec.quantum.hardware.submission import device_for

SECONDS_PER_GATE = 1e-7


def reached(problem: Problem | Search, request: Request, backend: Any) -> Device:
    """The device that `submit` would use."""
    if (fake := fake_device(backend)) is not None:
        return device_for(problem, request, fake, None)
    return device_for(problem, request, backend, Account(getattr(backend, "service", None), None))


def costs_as_sent(experiment: Tests, device: Device) -> tuple[dict[str, float], list[str]]:
    """Those that `submit` shows, and notes on them."""
    work = compiled(experiment, device)
    facts = {name: work.record[name] for name in ("two_qubit_gates", "two_qubit_depth", "survival")}
    facts["qpu_seconds"] = sum(p.seconds for p in parts_of(work, experiment.times.size, device))
    note = f"Gates, survival and QPU seconds are for the circuits as sent to {device.backend.name}."
    return facts, [note, *work.warnings]


def rough_costs(experiment: Tests) -> tuple[dict[str, float], list[str]]:
    """With all qubits coupled, from short circuits: gates grow linearly with the steps."""
    step, deepest = replace(experiment, angle=DEVICE_ANGLE).evolutions[0][0][-1]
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
