"""The jobs of a run on IBM's service.

The client retries a submission that the server may already have stored, so a job can exist twice,
or without our knowing. Tags are therefore the truth: every step begins by listing the run's jobs.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from qspec.circuits.timing import ScheduledCircuit
from qspec.core import checks, progress
from qspec.core.errors import RunError
from qspec.core.hardware_run import FAILED, KNOWN, PENDING, Bill, HardwareRun, Part, next_step
from qspec.core.reading import Outcomes
from qspec.quantum.devices.compiling import Device
from qspec.quantum.devices.fakes import runtime_module
from qspec.quantum.hardware import record
from qspec.quantum.hardware.account import Account, ServiceError
from qspec.quantum.hardware.parts import time_limit

PAGE = 100
GONE, TOO_MANY = (404, 410), 429
JOBS_A_MINUTE, ATTEMPTS = 5, 3


class Jobs:
    """Sends and tracks the jobs of one hardware run on IBM's service.

    The state and results of each job are saved in the run's folder.
    """

    def __init__(self, account: Account, run: HardwareRun) -> None:
        account.pin(run.instance)
        self.account, self.run = account, run
        self._found: dict[str, Any] = {}
        self._sent: list[float] = []

    def reconcile(self) -> None:
        """Ask the service for the state of the run's jobs, save that, and cancel duplicate jobs."""
        with self.account.talking("list the run's jobs"):
            listed = self._list_jobs()
            for index, part in enumerate(self.run.parts):
                own = [name for name, tags in listed.items() if _tag(index) in tags]
                if set(own) - part.jobs.keys():
                    part.sent_at = None
                for name in dict.fromkeys([*part.jobs, *own]):
                    if name not in part.counts:
                        self._update(part, name)
                    if part.jobs[name] in ("DONE", "ERROR", "CANCELLED"):
                        self._read_bill(part, name)
            record.save(self.run)
            for part in self.run.parts:
                # Of equals, the oldest stays: it is furthest up the queue.
                names = dict.fromkeys([*listed, *part.jobs])
                waiting = [name for name in names if part.jobs.get(name) in PENDING]
                waiting.sort(key=lambda name: PENDING.index(part.jobs[name]))
                self._cancel(part, waiting if "DONE" in part.jobs.values() else waiting[1:])
        record.save(self.run)

    def send(self, index: int, circuits: Sequence[ScheduledCircuit], device: Device) -> None:
        """Submit part `index` of the run, which holds these circuits, as one job.

        Whatever the service replies, any job that it made ends up in the run's record.
        """
        run, part = self.run, self.run.parts[index]
        options = {
            "environment": {"job_tags": ["qspec", run.tag, _tag(index)]},
            "max_execution_time": time_limit(run, part),
            # The circuits have their twirls and echoes already.
            "dynamical_decoupling": {"enable": False},
            "twirling": {"enable_gates": False, "enable_measure": False},
        }
        rng, pubs = checks.stream(checks.seed_or_draw(None)), []
        for circuit in circuits:
            pubs.append((circuit.circuit(), circuit.template.angles(device.twirls, rng)))
            progress.report(f"Packing part {index}", len(pubs) / (len(circuits) + 1))
        sampler = runtime_module(".executor_sampler").Sampler
        try:
            for attempt in range(ATTEMPTS):
                self._wait_for_turn()
                part.sent_at = time.time()
                record.save(run)
                try:
                    with self.account.talking(f"submit part {index}"):
                        shots = -(-part.shots // device.twirls)
                        job = sampler(device.backend, options).run(pubs, shots=shots)
                    break
                except ServiceError as failure:
                    if failure.status != TOO_MANY or attempt + 1 == ATTEMPTS:
                        raise
                    # Another program has used up this minute's jobs.
                    part.sent_at, self._sent = None, [time.monotonic()] * JOBS_A_MINUTE
                    record.save(run)
            self._sent.append(time.monotonic())
            part.jobs[job.job_id()], part.sent_at = "QUEUED", None
        except ServiceError as failure:
            if failure.status and failure.status < 500:  # It was refused, so there is no job.
                part.sent_at = None
            record.save(run)
            with suppress(RunError):
                self.reconcile()
            if part.missing or part.sent_at:
                raise RunError(f"{failure} {next_step(run)}") from None
        else:
            record.save(run)
            self.reconcile()
        progress.report(f"Packing part {index}", 1)

    def download(self) -> None:
        """Download the counts of each finished job, and save them in the run's record at once."""
        self.reconcile()
        failure = None
        for part in self.run.parts:
            for name in [n for n, s in part.jobs.items() if s in ("DONE", "LOST")]:
                try:
                    if name not in part.counts:
                        self._download(part, name)
                except ServiceError as error:
                    failure = error
                record.save(self.run)
        if failure:
            raise failure

    def cancel(self) -> None:
        """Cancel every job that has not finished, and give up those whose state is not known."""
        self.reconcile()
        with self.account.talking("cancel a job"):
            for part in self.run.parts:
                self._cancel(part, [n for n, s in part.jobs.items() if s not in ("DONE", *FAILED)])
                for name in [name for name, state in part.jobs.items() if state not in KNOWN]:
                    _lose(part, name, f"its job was given up in the state {part.jobs[name]}")
                part.sent_at = None
                record.save(self.run)

    def _wait_for_turn(self) -> None:
        is_full = len(self._sent) >= JOBS_A_MINUTE
        if is_full and (seconds := self._sent[-JOBS_A_MINUTE] + 60 - time.monotonic()) > 0:
            progress.say(f"The service takes five jobs a minute, so this waits {seconds:.0f} s.")
            time.sleep(seconds)

    def _list_jobs(self) -> dict[str, list[str]]:
        """The tags of each job, oldest first. The client's own paging trusts the stated count."""
        client, tags = self.account.service._active_api_client, dict[str, list[str]]()
        while True:
            reply = client.jobs_get(PAGE, len(tags), job_tags=[self.run.tag], descending=False)
            page = {job["id"]: job.get("tags") or [] for job in reply["jobs"]}
            is_last = page.keys() <= tags.keys()
            tags |= page
            if is_last or len(tags) == reply.get("count"):
                return tags

    def _update(self, part: Part, name: str) -> None:
        try:
            job = self._found[name] = self.account.service.job(name)
        except self.account.runtime.RuntimeJobNotFound:
            return _lose(part, name, "the service no longer knows its job")
        # For a failed job the client also fetches the result, which there may not be.
        with suppress(runtime_module(".api.exceptions").RequestsApiError):
            job.status()
        state = str(job.status())
        if part.jobs.get(name) != "LOST" or state in (*PENDING, *FAILED):
            part.jobs[name] = state
        if state == "ERROR":
            reason = job._reason or job.error_message() or "its job failed, with no reason given"
            part.reasons[name] = self.account.said(reason)
        return None

    def _read_bill(self, part: Part, name: str) -> None:
        """Record a job's charge. A failure leaves the bill pending, as the data matter more."""
        bill = part.bills.setdefault(name, Bill(is_pending=True))
        if not bill.is_pending:
            return
        with suppress(ServiceError), self.account.talking(f"read the usage of job {name}"):
            job = self._found.get(name) or self.account.service.job(name)
            usage = job.metrics().get("usage") or {}
            bill.is_pending = usage.get("status") == "pending"
            if not bill.is_pending:
                bill.seconds, bill.units = usage.get("qpu_charge_time_seconds"), usage.get("value")

    def _download(self, part: Part, name: str) -> None:
        try:
            with self.account.talking(f"download job {name}"):
                if name not in self._found or self._found[name].status() != "DONE":
                    return None
                result = self._found[name].result()
        except ServiceError as error:
            if error.status not in GONE:
                raise
            result = None
        if result is None or len(result) != len(part.circuits):
            return _lose(part, name, "its job is done, but the service has no whole result for it")
        part.bills.setdefault(name, Bill(is_pending=True)).sub_jobs = _sub_jobs(result)
        return record.keep_copies(self.run, part, name, list(map(_outcomes, result)))

    def _cancel(self, part: Part, names: list[str]) -> None:
        for name in names:
            with suppress(self.account.runtime.RuntimeInvalidStateError):  # It finished meanwhile.
                self._found[name].cancel()
            part.jobs[name] = str(self._found[name].status())


def _tag(index: int) -> str:
    return f"part-{index}"


def _lose(part: Part, name: str, reason: str) -> None:
    part.jobs[name], part.reasons[name] = "LOST", reason


def _sub_jobs(result: Any) -> list[dict[str, float]]:
    """The circuits and seconds of each sub-job of a result, counting each copy of a circuit."""
    return [
        {
            "circuits": sum(piece.size for piece in span.parts),
            "seconds": (span.stop - span.start).total_seconds(),
        }
        for span in getattr(result.metadata.get("executor"), "chunk_timing", ())
    ]


def _outcomes(result: Any) -> list[list[Outcomes]]:
    """A circuit's bit-string counts by phase and copy, undoing every second copy's readout flip."""
    bits = result.join_data()
    if bits.ndim == 1:  # A job of qspec 0.1 has no copies.
        return [[bits[phase].get_counts()] for phase in range(bits.shape[0])]
    return [
        [(~bits[phase, i] if i % 2 else bits[phase, i]).get_counts() for i in range(bits.shape[1])]
        for phase in range(bits.shape[0])
    ]
