"""Splits a hardware run into "parts": sets of circuits and shots that each fit in one IBM job."""

import math
from dataclasses import replace

import numpy as np

from qspec.circuits.timing import ScheduledCircuit
from qspec.core import checks
from qspec.core.errors import RunError, TooLargeError
from qspec.core.hardware_run import JOB_OVERHEAD, RAN_TOO_LONG, HardwareRun, Part
from qspec.quantum.devices.compiling import TWIRLS, CompiledCircuits, Device

MAX_EXECUTIONS, MAX_SHOTS, MAX_JOB_SECONDS, MAX_PAYLOAD = 10_000_000, 100_000, 10_800, 300e6
"""The service's limits for one job. The payload is in bytes."""
MAX_INSTRUCTIONS, STARTING = 26.8e6, 50
INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "cz": 5, "measure": 10}
"""Instructions of the device's control system on one qubit: the most in a job, the number to start
a circuit, and the number to run each gate."""
SUB_JOB = 300
"""The circuits that a sub-job is taken to hold. The service does not say; this is the number that
its devices have long stated as their most for one job."""
BYTES_PER_ANGLE, BYTES_PER_INSTRUCTION = 11, 100
"""The bytes of a job's payload for each angle and instruction, in base 64 before any
compression."""
USABLE_SHARE = 0.8
"""The share of the allowance that jobs may use. One that overruns is stopped, and gives nothing."""


def payloads(work: CompiledCircuits, device: Device) -> np.ndarray:
    """An upper bound on the bytes that each circuit in `work` adds to the upload of a job."""
    sizes = np.array([[c.template.num_angles, len(c.instructions)] for c in work.timed])
    return sizes @ [work.phases.shape[1] * device.twirls * BYTES_PER_ANGLE, BYTES_PER_INSTRUCTION]


def overhead_of(circuits: int) -> float:
    """The QPU seconds that IBM's service is expected to spend on loading a job, before any shot.

    Args:
        circuits: The number of circuits in the job. A circuit counts once for each set of
            parameter values at which it is run.
    """
    return JOB_OVERHEAD * math.ceil(circuits / SUB_JOB)


def seconds_of(part: Part, durations: np.ndarray) -> float:
    """Forecast the QPU seconds of one job, including the time to load it.

    Args:
        part: The circuits and the number of shots that the job runs.
        durations: For each circuit of the whole run, the seconds that one shot takes, times the
            number of parameter values at which the circuit is run.
    """
    return part.overhead + part.shots * float(durations[part.circuits].sum())


def parts_of(work: CompiledCircuits, points: int, device: Device) -> list[Part]:
    """Split a run's compiled circuits into parts that each fit the service's limits for one job.

    A part takes all the circuits of its times, so that its data is of use alone.

    Args:
        points: The number of times in the run.
    """
    durations, phases = device.seconds(work.timed), work.phases.shape[1]
    copies = phases * device.twirls
    instructions = copies * np.array(list(map(_instructions, work.timed)))
    loads = np.transpose([payloads(work, device), instructions])
    by_time = np.arange(len(work.circuits)).reshape(-1, points).T
    size, count = loads[by_time].sum(axis=1).max(axis=0)
    if size > MAX_PAYLOAD or count > MAX_INSTRUCTIONS:
        raise TooLargeError(
            f"The circuits of one time take {size / 1e6:,.0f} MB and {count / 1e6:,.1f} million "
            f"instructions on a qubit, and a job may have {MAX_PAYLOAD / 1e6:.0f} and "
            f"{MAX_INSTRUCTIONS / 1e6:.1f}. Use fewer Trotter steps, or shorter times."
        )
    capacity = min(MAX_EXECUTIONS, MAX_JOB_SECONDS / 3 / durations.max()) * 0.95
    each = by_time.shape[1] * phases
    repeats = math.ceil(work.shots / max(min(MAX_SHOTS, capacity // each), 1))
    shots = device.twirls * math.ceil(work.shots / repeats / device.twirls)
    jobs, limits = (
        math.ceil(points / max(capacity // (each * shots), 1)),
        [MAX_PAYLOAD, MAX_INSTRUCTIONS],
    )
    while any(np.any(loads[g.ravel()].sum(axis=0) > limits) for g in np.array_split(by_time, jobs)):
        jobs += 1
    checks.whole("The number of jobs", jobs * repeats, maximum=1000)
    parts = [
        Part(group.ravel().tolist(), shots, 0.0, overhead=overhead_of(copies * group.size))
        for _ in range(repeats)
        for group in np.array_split(by_time, jobs)
    ]
    return [replace(part, seconds=seconds_of(part, phases * durations)) for part in parts]


def _instructions(circuit: ScheduledCircuit) -> int:
    """The number of control-system instructions that a circuit takes on its busiest qubit."""
    counts = dict.fromkeys(circuit.qubits, STARTING)
    for name, qubits, _ in circuit.instructions:
        for qubit in qubits:
            counts[qubit] += INSTRUCTIONS.get(name, INSTRUCTIONS["cz"])
    return max(counts.values())


def choose_affordable_parts(run: HardwareRun, allowance: float) -> list[int]:
    """Choose which of a run's unsent jobs to send, when only `allowance` QPU seconds are left.

    Returns their indices in `run.parts`, which holds the circuits and shots of each job. The first
    job that does not fit is sent with fewer shots if possible, and its other shots are appended to
    `run.parts` for later. Raises `RunError` if nothing fits.
    """
    left = USABLE_SHARE * allowance - sum(part.seconds for part in run.parts if part.is_waiting)
    missing, chosen = [index for index, part in enumerate(run.parts) if part.missing], []
    for index in missing:
        part = run.parts[index]
        if part.seconds > left:
            fixed = part.overhead
            each = (part.seconds - fixed) / part.shots
            if (shots := TWIRLS * int((left - fixed) / each / TWIRLS)) > 0:
                rest = part.shots - shots
                run.parts.append(Part(part.circuits, rest, fixed + each * rest, overhead=fixed))
                part.shots, part.seconds = shots, fixed + each * shots
                chosen.append(index)
            break
        left -= part.seconds
        chosen.append(index)
    if not chosen:
        raise RunError(
            f"Nothing was submitted: the instance has {allowance:.0f} QPU seconds left, which do "
            "not cover another job of this run. Repeat the command when there is more."
        )
    return chosen


def default_limit(seconds: float) -> float:
    """The default time limit, in QPU seconds, of a job that is forecast to take `seconds`."""
    return 2 * seconds + 20


def time_limit(run: HardwareRun, part: Part) -> int:
    """The QPU seconds after which IBM is to stop the job that runs `part`, a share of the circuits.

    If the user set `max_time` for the run, each job gets its share of that. Otherwise the limit
    follows from the job's forecast time, and doubles after each attempt that ran too long.
    """
    overruns = sum(RAN_TOO_LONG in reason for reason in part.reasons.values())
    limit = default_limit(part.seconds) * 2**overruns
    if run.request["max_time"]:
        limit = run.request["max_time"] * part.seconds / sum(p.seconds for p in run.parts)
    return max(math.floor(min(limit, MAX_JOB_SECONDS)), 1)
