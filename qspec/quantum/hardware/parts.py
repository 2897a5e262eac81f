"""Cutting a run into jobs that the service takes, and that the allowance covers."""

import math

import numpy as np

from qspec.core import checks
from qspec.core.errors import RunError, TooLargeError
from qspec.core.hardware_run import RAN_TOO_LONG, HardwareRun, Part
from qspec.quantum.devices.compiling import JOB_OVERHEAD, TURNS, TWIRLS, Compiled, Device

MAX_EXECUTIONS, MAX_SHOTS, MAX_JOB_SECONDS, MAX_PAYLOAD = 10_000_000, 100_000, 10_800, 300e6
"""The service's limits for one job. The payload is in bytes."""
BYTES_PER_ANGLE, BYTES_PER_INSTRUCTION = 11, 100
"""In base 64, before any compression."""
USABLE_SHARE = 0.8
"""Of the allowance. A job that overruns it is stopped, and gives nothing."""


def payloads(work: Compiled, device: Device) -> np.ndarray:
    """A bound on the bytes that each circuit takes, with its angles."""
    sizes = np.array([[c.template.num_angles, len(c.instructions)] for c in work.timed])
    return sizes @ [TURNS.size * device.twirls * BYTES_PER_ANGLE, BYTES_PER_INSTRUCTION]


def parts_of(work: Compiled, points: int, device: Device) -> list[Part]:
    """Each takes whole times, so its data is of use by itself."""
    durations, sizes = device.seconds(work.timed), payloads(work, device)
    by_time = np.arange(len(work.circuits)).reshape(-1, points).T
    if (largest := sizes[by_time].sum(axis=1).max()) > MAX_PAYLOAD:
        raise TooLargeError(
            f"The circuits of one time take {largest / 1e6:,.0f} MB, and a job may have "
            f"{MAX_PAYLOAD / 1e6:.0f}. Use fewer Trotter steps, or shorter times."
        )
    capacity = min(MAX_EXECUTIONS, MAX_JOB_SECONDS / 3 / durations.max()) * 0.95
    each = by_time.shape[1] * TURNS.size
    repeats = math.ceil(work.shots / max(min(MAX_SHOTS, capacity // each), 1))
    shots = device.twirls * math.ceil(work.shots / repeats / device.twirls)
    jobs = math.ceil(points / max(capacity // (each * shots), 1))
    while max(sizes[group].sum() for group in np.array_split(by_time, jobs)) > MAX_PAYLOAD:
        jobs += 1
    checks.whole("The number of jobs", jobs * repeats, maximum=1000)
    return [
        Part(
            group.ravel().tolist(),
            shots,
            JOB_OVERHEAD + TURNS.size * shots * float(durations[group].sum()),
        )
        for _ in range(repeats)
        for group in np.array_split(by_time, jobs)
    ]


def within(run: HardwareRun, allowance: float) -> list[int]:
    """The missing parts that the allowance covers. The first that it does not is split by shots."""
    left = USABLE_SHARE * allowance - sum(part.seconds for part in run.parts if part.is_waiting)
    missing, chosen = [index for index, part in enumerate(run.parts) if part.missing], []
    for index in missing:
        part = run.parts[index]
        if part.seconds > left:
            each = (part.seconds - JOB_OVERHEAD) / part.shots
            if (shots := TWIRLS * int((left - JOB_OVERHEAD) / each / TWIRLS)) > 0:
                rest = part.shots - shots
                run.parts.append(Part(part.circuits, rest, JOB_OVERHEAD + each * rest))
                part.shots, part.seconds = shots, JOB_OVERHEAD + each * shots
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
    """The QPU seconds that a job with this forecast is allowed."""
    return 2 * seconds + 20


def time_limit(run: HardwareRun, part: Part) -> int:
    """The QPU seconds after which the service stops a part's job."""
    overruns = sum(RAN_TOO_LONG in reason for reason in part.reasons.values())
    limit = default_limit(part.seconds) * 2**overruns
    if run.request["max_time"]:
        limit = run.request["max_time"] * part.seconds / sum(p.seconds for p in run.parts)
    return max(math.floor(min(limit, MAX_JOB_SECONDS)), 1)
