"""A run on a device: what was asked, which jobs were seen, and their raw counts."""

import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from qspec.core.printing import Rows, Tabular
from qspec.core.reading import Outcomes

PENDING = ("RUNNING", "QUEUED", "INITIALIZING")
"""The states of a job that may yet run, the furthest first."""
FAILED = ("ERROR", "CANCELLED", "LOST")
"""The states of a failed job. LOST is ours: it is over or given up, and the service has no data."""
KNOWN = ("DONE", *PENDING, *FAILED)
LIST_LAG = 300.0
"""The seconds for which a job may exist without being in the service's list."""
JOB_OVERHEAD = 2.0
"""The QPU seconds for loading a job, or each of the sub-jobs into which the service cuts it."""
RAN_TOO_LONG, UNSUPPORTED = "code 1305", "code 1517"


@dataclass
class Bill:
    """What IBM charged for one job on a quantum device, after the job ended.

    Attributes:
        seconds, units: The charge, in QPU seconds and in IBM's resource units. None if not known.
        is_pending: Whether the charge is not yet final.
        sub_jobs: IBM cuts a job into pieces. This lists the number of "circuits" and the
            "seconds" of each piece.
    """

    seconds: float | None = None
    units: float | None = None
    is_pending: bool = False
    sub_jobs: list[dict[str, float]] = field(default_factory=list)


@dataclass
class Part:
    """A batch of a hardware run's circuits that is sent to IBM as one job, and its results.

    A batch that fails is sent again as a new job, so every dict here is keyed by job id.
    Each circuit is run at several values of an angle, its phases. In a Hadamard test, the phase
    selects the real or the imaginary part.

    Attributes:
        circuits: The indices of the batch's circuits among those of the run.
        shots: The number of shots for each phase of each circuit.
        seconds, overhead: The forecast QPU time, and how much of it does not grow with the shots.
        jobs, reasons, bills: Each job's status (such as "QUEUED"), cause of failure and charge.
        outcomes: By circuit and phase, how often each bit string was read.
        counts: A summary of those bit strings, by circuit and phase. For a Hadamard test, it is
            the numbers of shots that gave 0 and 1. For a local response, it is a row for each
            twirled copy of the circuit: the number of shots, then how many read 1 on each site.
        sent_at: The `time.time()` of sending, kept only until IBM lists the job.
    """

    circuits: list[int]
    shots: int
    seconds: float
    jobs: dict[str, str] = field(default_factory=dict)
    counts: dict[str, list[list[list[Any]]]] = field(default_factory=dict)
    outcomes: dict[str, list[list[Outcomes]]] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    sent_at: float | None = None
    overhead: float = JOB_OVERHEAD
    bills: dict[str, Bill] = field(default_factory=dict)

    @property
    def billed(self) -> float | None:
        """The QPU seconds charged for all jobs of this part. None if no charge is known."""
        known = [bill.seconds for bill in self.bills.values() if bill.seconds is not None]
        return sum(known) if known else None

    @property
    def state(self) -> str:
        """The status of this part's most advanced job, such as "QUEUED", "DONE" or "ERROR".

        It is "FETCHED" once counts are stored, "UNCONFIRMED" while a recent submission has no
        listed job, and "NOT SENT" if there is no job.
        """
        if self.counts:
            return "FETCHED"
        states = list(self.jobs.values())
        alive = [state for state in ("DONE", *PENDING) if state in states]
        alive += [state for state in states if state not in KNOWN]
        if self.sent_at is not None and abs(time.time() - self.sent_at) < LIST_LAG:
            alive.append("UNCONFIRMED")
        return alive[0] if alive else ["NOT SENT", *states][-1]

    @property
    def missing(self) -> bool:
        """Whether this part must be sent, for the first time or again, to get its data."""
        return self.state in ("NOT SENT", *FAILED)

    @property
    def is_waiting(self) -> bool:
        """Whether a job of this part may yet run."""
        return not self.missing and self.state not in ("DONE", "FETCHED")

    @property
    def reason(self) -> str:
        """Why this part's last job failed, if the part is `missing`; otherwise empty."""
        return self.reasons.get(next(reversed(self.jobs), ""), "") if self.missing else ""


@dataclass(repr=False)
class HardwareRun(Tabular):
    """A run on a device, as it stood when it was last looked at. It prints as a table.

    Attributes:
        folder, backend, instance: Where it is kept, where it runs, and who is billed.
        parts: Its batches of circuits, each with its IBM jobs and their counts.
        phases: For each circuit, the values of a rotation angle at which it is run. In a Hadamard
            test, that angle selects the real or the imaginary part.
        tag: The tag that each of its jobs carries, and no other job.
        request: The user's settings, which a repeated `submit` must match.
        design: The times to measure at, and how to turn the counts into a signal, as plain data.
    """

    folder: Path
    tag: str
    backend: str
    instance: str | None
    request: dict[str, Any]
    design: dict[str, Any]
    phases: list[list[float]]
    parts: list[Part]

    @property
    def is_local_response(self) -> bool:
        """Whether the run measures a local response. Otherwise its circuits are Hadamard tests."""
        return "turns" in self.design

    @property
    def done(self) -> bool:
        """Whether all the data is there to fetch."""
        return all(part.state in ("DONE", "FETCHED") for part in self.parts)

    def to_dict(self) -> dict[str, Any]:
        """The device, and the state and jobs of each part, as plain data."""
        parts = [
            {"state": part.state, "jobs": part.jobs, "seconds": part.seconds, "reason": part.reason}
            | {"billed": part.billed, "bills": {k: asdict(one) for k, one in part.bills.items()}}
            for part in self.parts
        ]
        names = {name: getattr(self, name) for name in ("backend", "instance", "tag", "done")}
        return names | {"parts": parts}

    def _table(self) -> tuple[Rows, list[str]]:
        rows = [["part", "state", "circuits", "forecast", "billed", "sub-jobs", "jobs"]] + [
            [str(i), part.state, str(len(part.circuits)), *_cost_cells(part), ", ".join(part.jobs)]
            for i, part in enumerate(self.parts)
        ]
        return rows, [f"Run {self.tag} on {self.backend}. {next_step(self)}"]


def _cost_cells(part: Part) -> list[str]:
    """The forecast of the QPU time, what was billed, and the sub-jobs beside their forecast."""
    bills = part.bills.values()
    units = sum(bill.units or 0 for bill in bills)
    billed = [f"{part.billed:.0f} s"] if part.billed is not None else []
    billed += [f"{units:g} units"] * bool(units) + ["pending"] * any(b.is_pending for b in bills)
    count = sum(len(bill.sub_jobs) for bill in bills)
    sub_jobs = f"{count}, forecast {part.overhead / JOB_OVERHEAD:.0f}" if count else ""
    return [f"{part.seconds:.0f} s", ", ".join(billed), sub_jobs]


@dataclass(frozen=True)
class Quote:
    """The summary and cost of a hardware run, which the user must approve before it is sent.

    Attributes:
        facts: The lines of the summary, each as a heading and its text.
        is_rehearsal: Whether the run is only simulated, and so needs no approval.
    """

    facts: dict[str, str]
    warnings: tuple[str, ...]
    is_rehearsal: bool


@dataclass(frozen=True)
class Forecast:
    """What to expect of a hardware run, from the fit of its rehearsal on a simulator.

    Attributes:
        text: The expected errors of the levels or lines, in words.
        caveats: Sentences on what the rehearsal left out, or did not find.
        loss: If the run is expected to give no result, a sentence that says why. Otherwise None.
    """

    text: str
    caveats: tuple[str, ...] = ()
    loss: str | None = None


def next_step(run: HardwareRun) -> str:
    """A message on why any jobs of a hardware run failed, and what the user should do next."""
    reasons = " ".join(
        f"Part {i}: {p.reason.rstrip('.')}." for i, p in enumerate(run.parts) if p.reason
    )
    return f"{reasons} {_remedy(run, reasons)}".strip()


def _remedy(run: HardwareRun, reasons: str) -> str:
    states, cancel = {part.state for part in run.parts}, f"qspec cancel {run.folder}"
    if UNSUPPORTED in reasons:
        return (
            "The device cannot run these circuits, so a repeat would fail too. Submit into a new "
            "folder, which compiles them afresh, and leave out --fractional if you gave it."
        )
    if RAN_TOO_LONG in reasons and run.request["max_time"]:
        return "Repeat the submit command with a larger --max-time."
    if RAN_TOO_LONG in reasons:
        return "Repeat the submit command. It then allows the job twice the time."
    if "UNCONFIRMED" in states:
        return (
            "A submission got no reply, and its job is not listed yet. If it is still not there in "
            f"{LIST_LAG / 60:.0f} minutes, or after {cancel}, the submit command sends it again."
        )
    if unknown := sorted(states - {*KNOWN, "FETCHED", "NOT SENT"}):
        return (
            f"qspec does not know the state {unknown[0]}. Look again later; or give the job up "
            f"with {cancel}, and repeat the submit command."
        )
    if any(part.missing for part in run.parts):
        some = (
            "" if all(part.missing for part in run.parts) else " fetch --partial uses the others."
        )
        return f"Repeat the submit command to send only the parts that have no data.{some}"
    start = "Get" if run.done else "When it is done, get"
    results = "lines" if run.is_local_response else "levels"
    return f"{start} the {results} with: qspec fetch {run.folder}"
