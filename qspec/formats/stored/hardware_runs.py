"""A run on a device, as a file."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qspec.core.grid import Grid
from qspec.core.hardware_run import Bill, HardwareRun, Part
from qspec.core.reading import Reading
from qspec.formats.stored.documents import dumps, open_document, write_document
from qspec.formats.stored.records import (
    formula_entries,
)
from qspec.problem.trotter import Trotter

NAME = "hardware.json"


@dataclass(frozen=True)
class Request:
    """The user's settings for a run on a device, as given to `submit`. qspec chooses what is None.

    Attributes:
        backend: The device's name, or "least-busy".
        grid: The times to measure at.
        max_time: The most QPU seconds that the run may take.
        twirling, decoupling: Whether to use Pauli twirling, and dynamical decoupling.
        fractional: Whether to use the device's RZZ and RX gates.
    """

    backend: str
    grid: Grid
    shots: int | None
    trotter: Trotter
    max_time: float | None
    twirling: bool
    decoupling: bool
    fractional: bool


def request_entries(request: Request) -> dict[str, Any]:
    """The user's settings for a run on a device, such as times and shots, as a dict for JSON."""
    entries = {
        "backend": request.backend,
        "dt": request.grid.dt,
        "points": request.grid.points,
        "times": request.grid.times,
        "shots": request.shots,
        "trotter": formula_entries(request.trotter),
        "max_time": request.max_time,
        "twirling": request.twirling,
        "decoupling": request.decoupling,
        "fractional": request.fractional,
    }
    return dict(json.loads(dumps(entries)))


def reading_entries(readings: list[Reading], exposures: list[float]) -> dict[str, Any]:
    """Describe how to interpret the bit strings that a device will return, as a dict for JSON.

    Args:
        readings: For each circuit, the rule that turns a measured bit string into the result +1 or
            -1 of a Hadamard test, or discards it if a parity check fails.
        exposures: For each variant of the test, the expected number of errors in one circuit.
    """
    distinct = list(dict.fromkeys(readings))
    entries = {
        "readings": [{"sign": reading.sign, "checks": reading.checks} for reading in distinct],
        "read_by": list(map(distinct.index, readings)),
        "exposures": exposures,
    }
    return dict(json.loads(dumps(entries)))


def reading_of(design: dict[str, Any], circuit: int) -> Reading:
    """Look up the rule that turns one circuit's measured bit strings into +1 or -1.

    The rule names the bits whose parity is the result of the Hadamard test. It also has the parity
    checks that a shot must pass to be kept.

    Args:
        design: The dict in which a hardware run describes its experiment.
        circuit: The index of the circuit in the run.
    """
    entries = design["readings"][design["read_by"][circuit]]
    checks = tuple((tuple(bits), parity) for bits, parity in entries["checks"])
    return Reading(tuple(entries["sign"]), checks)


def write_run(run: HardwareRun) -> None:
    """Save a device run's settings, IBM jobs and counts so far, as hardware.json in its folder."""
    parts = [
        {
            "circuits": part.circuits,
            "shots": part.shots,
            "seconds": part.seconds,
            "jobs": part.jobs,
            "counts": part.counts,
            "outcomes": part.outcomes,
            "reasons": part.reasons,
            "sent_at": part.sent_at,
            "overhead": part.overhead,
            "bills": {job: asdict(bill) for job, bill in part.bills.items()},
        }
        for part in run.parts
    ]
    entries = {
        "tag": run.tag,
        "backend": run.backend,
        "instance": run.instance,
        "request": run.request,
        "design": run.design,
        "phases": run.phases,
        "parts": parts,
    }
    write_document(run.folder / NAME, "hardware-run", entries)


def read_run(folder: Path) -> HardwareRun:
    """Load a device run's settings, IBM jobs and counts so far, from a folder's hardware.json."""
    with open_document(folder / NAME, "hardware-run") as document:
        parts = [
            Part(
                part["circuits"],
                part["shots"],
                part["seconds"],
                part["jobs"],
                part["counts"],
                part["outcomes"],
                part["reasons"],
                part["sent_at"],
                part["overhead"],
                {job: Bill(**bill) for job, bill in part["bills"].items()},
            )
            for part in document["parts"]
        ]
        keys = ("tag", "backend", "instance", "request", "design", "phases")
        tag, backend, instance, request, design, phases = (document[key] for key in keys)
        return HardwareRun(folder, tag, backend, instance, request, design, phases, parts)
