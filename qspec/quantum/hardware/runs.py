"""Coming back to a submitted run, from any later process."""

import time
from contextlib import suppress
from typing import Any

from qspec.core.errors import InputError, RunError
from qspec.core.hardware_run import FAILED, PENDING, HardwareRun, next_step
from qspec.formats.stored.documents import PathLike
from qspec.formats.stored.hardware_runs import read_run
from qspec.quantum.hardware import record
from qspec.quantum.hardware.account import Account, ServiceError
from qspec.quantum.hardware.ibm import Jobs

POLL_SECONDS = 10
SETBACKS = 8
"""A wait for jobs ends after this many polls in a row that fail, or find only unknown states. Each
pauses for longer than the last: six minutes in all."""


def status(folder: PathLike, *, service: Any = None) -> HardwareRun:
    """Ask IBM for the state of a submitted run's jobs. If one was sent twice, cancel the copy.

    Args:
        folder: The folder that `submit` wrote to.
        service: A `QiskitRuntimeService`, instead of the saved account.

    Returns:
        The run. It prints as a table of its batches of circuits, with their costs and any failures.

    Raises:
        RunError: The service could not be reached.
    """
    with record.lock_run(folder) as path:
        run = read_run(path)
        if not _is_settled(run):
            Jobs(Account(service, run.instance), run).reconcile()
        elif any(bill.is_pending for part in run.parts for bill in part.bills.values()):
            with suppress(InputError, RunError):  # A run whose data are stored needs no account.
                Jobs(Account(service, run.instance), run).reconcile()
        return run


def fetch(
    folder: PathLike,
    *,
    wait: bool = False,
    partial: bool = False,
    service: Any = None,
    mitigate: bool = True,
) -> Any:
    """Download the counts of a submitted run into its folder, and make the signal from them.

    Once all is stored, no account is needed.

    Args:
        folder, service: As for `status`.
        wait: Wait until the jobs end, and retry if a request to IBM fails.
        partial: Make a signal of whatever data there is.
        mitigate: Correct for noise. Shots that broke a symmetry are discarded, and the signal keeps
            any repeats at amplified noise, so that the fit can extrapolate to zero noise.

    Returns:
        A `Signal`, or for a run with `levels` a `MatrixSignal`. Both are for `estimate_spectrum`.
        A run with a `probe` gives a signal for `estimate_response`.

    Raises:
        RunError: The run is not complete, or the service could not be reached.
    """
    account, setbacks = None, 0
    while True:
        is_well = True
        with record.lock_run(folder) as path:
            run = read_run(path)
            try:
                if not _is_settled(run):
                    account = account or Account(service, run.instance)
                    Jobs(account, run).download()
            except ServiceError:
                if not wait or setbacks == SETBACKS:
                    raise
                is_well = False
        waiting = {part.state for part in run.parts if part.is_waiting}
        if is_well and (not wait or not waiting or setbacks == SETBACKS):
            break
        setbacks = 0 if is_well and waiting & {*PENDING} else setbacks + 1
        time.sleep(POLL_SECONDS * max(setbacks, 1))
    if not partial and not all(part.counts for part in run.parts):
        states = ", ".join(f"part {i} is {part.state}" for i, part in enumerate(run.parts))
        raise RunError(f"The run is not complete: {states}. {next_step(run)}")
    return record.measured_signal(run, mitigate)


def cancel(folder: PathLike, *, service: Any = None) -> HardwareRun:
    """Cancel the jobs that have not finished. The data of those that have is kept.

    Args:
        folder, service: As for `status`.

    Returns:
        The run.

    Raises:
        RunError: The service could not be reached.
    """
    with record.lock_run(folder) as path:
        run = read_run(path)
        if not _is_settled(run):
            Jobs(Account(service, run.instance), run).cancel()
        return run


def _is_settled(run: HardwareRun) -> bool:
    """Whether every part of a run has its data, and every job has been fetched or has failed."""
    open_jobs = (
        state not in FAILED and name not in part.counts
        for part in run.parts
        for name, state in part.jobs.items()
    )
    return all(part.counts for part in run.parts) and not any(open_jobs)
