"""From a question to the jobs of a run, by way of a quote that the user approves."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from qspec.circuits.timing import Protection
from qspec.core.errors import InputError, NotApplicableError, RunError
from qspec.core.hardware_run import UNSUPPORTED, Forecast, HardwareRun, Quote, next_step
from qspec.formats.stored import hardware_runs
from qspec.formats.stored.documents import PathLike
from qspec.formats.stored.folders import claim_folder, result_names
from qspec.formats.stored.hardware_runs import Request, read_run
from qspec.formats.stored.responses import response_names
from qspec.problem.probes import ResponseQuestion
from qspec.problem.problem import Problem
from qspec.quantum.devices.compiling import Device
from qspec.quantum.devices.fakes import fake_device
from qspec.quantum.hardware import record
from qspec.quantum.hardware.account import Account
from qspec.quantum.hardware.allowance import Allowance
from qspec.quantum.hardware.ibm import Jobs
from qspec.quantum.hardware.parts import choose_affordable_parts, time_limit
from qspec.quantum.hardware.planning import Question, plan_run, resume_run
from qspec.quantum.hardware.rehearsing import Preview, Rehearser


@dataclass(frozen=True)
class Access:
    """How to reach a device, and how a run is checked and approved before it is sent.

    Attributes:
        backend: A device, real or fake, or its name, or "least-busy".
        instance, service: The IBM instance to bill, and the user's own `QiskitRuntimeService`, if
            any.
        seed, coherent: The seed of a rehearsal, and whether it has coherent errors.
        judge: Fits the signal of a rehearsal, and forecasts from it how precise the run will be.
        approve: A function that is given the cost before anything is sent, and raises to refuse.
    """

    backend: Any
    instance: str | None
    service: Any
    seed: int
    coherent: bool
    judge: Callable[[Preview], Forecast]
    approve: Callable[[Quote], None]


def send(problem: Question, asked: Request, access: Access, out: PathLike) -> HardwareRun:
    """Submit a new hardware run, or those parts of an earlier one that failed or were never sent.

    On a fake device the jobs are simulated. Returns the run's record.

    Args:
        problem: H and what to find: the levels in a state Φ, the lowest levels, or a response.
        asked: The user's settings, such as the times, shots and Trotter step.
        access: The device and account, and the callbacks that check and approve the run.
        out: The folder that keeps the run.
    """
    fake = fake_device(access.backend)
    if fake is None and access.coherent:
        raise InputError("coherent adds errors to a rehearsal; a real device has its own.")
    # `fetch` will write its results here too, and must not find their names taken.
    results = response_names if isinstance(problem, ResponseQuestion) else result_names
    names = [record.RECORD, record.CIRCUITS, *results(["quantum"])]
    with (
        claim_folder(out, problem, names, record.PATIENCE) as folder,
        record.lock_run(folder, False),
    ):
        run = _earlier(folder, hardware_runs.request_entries(asked))
        if run and all(part.counts for part in run.parts):
            return run
        if fake is None:
            return _submit_run(problem, asked, access, folder, run)
        device = device_for(problem, asked, fake, None)
        run, work = plan_run(problem, asked, device, folder)
        _require_affordable(run)
        rehearser = Rehearser(problem, asked, run, work, device, access.seed, access.coherent)
        forecast = forecast_run(rehearser, access.judge)
        access.approve(_quote(run, list(range(len(run.parts))), forecast, None, Allowance()))
        rehearser.fill()
        record.save(run, work.circuits)
        return run


def device_for(problem: Question, asked: Request, backend: Any, account: Account | None) -> Device:
    """Find the device for a hardware run, and attach the user's twirling and decoupling settings.

    Args:
        problem: H and what to find of it. It sets how many qubits "least-busy" must have.
        asked: The user's settings.
        backend: With an account, a real device, its name or "least-busy". Otherwise a fake device.
        account: The access to IBM's service, or None for a fake device.
    """
    if account is not None:
        ancillas = not isinstance(problem, ResponseQuestion)
        qubits = problem.hamiltonian.num_qubits + ancillas if backend == "least-busy" else 0
        backend = account.device(backend, qubits, asked.fractional)
    elif asked.fractional and "rzz" not in backend.target:
        raise InputError("The fake devices have no fractional gates.")
    is_paired = isinstance(problem, ResponseQuestion)
    return Device(backend, Protection(asked.twirling, asked.decoupling, is_paired))


def _submit_run(
    problem: Question, asked: Request, access: Access, folder: Path, run: HardwareRun | None
) -> HardwareRun:
    account = Account(access.service, run.instance if run else access.instance)
    owner = run.instance if run else getattr(access.backend, "_instance", None)
    account.pin(account.instance(access.instance, owner))
    if run:
        Jobs(account, run).reconcile()
        if any(UNSUPPORTED in part.reason for part in run.parts):
            raise RunError(f"Nothing was submitted. {next_step(run)}")
        if not any(part.missing for part in run.parts):
            return run
    device, is_new = (
        device_for(problem, asked, run.backend if run else access.backend, account),
        not run,
    )
    run, work = (run, resume_run(run, device)) if run else plan_run(problem, asked, device, folder)
    _require_affordable(run)
    forecast = forecast_run(
        Rehearser(problem, asked, run, work, device, access.seed, False), access.judge
    )
    # A signal from the user's own state may be wanted for itself, and a run under way for its rest.
    if forecast.loss and is_new and not isinstance(problem, Problem):
        raise NotApplicableError(f"Nothing was submitted. {forecast.loss}")
    allowance = account.allowance()
    chosen = choose_affordable_parts(run, allowance.seconds)
    access.approve(_quote(run, chosen, forecast, account.describe(run.instance), allowance))
    record.save(run, work.circuits if is_new else None)
    jobs = Jobs(account, run)
    for index in chosen:
        jobs.send(index, [work.timed[circuit] for circuit in run.parts[index].circuits], device)
    return run


def _earlier(folder: Path, request: dict[str, Any]) -> HardwareRun | None:
    """The run that is already in the folder, or None. One with other settings is refused."""
    if not (folder / record.RECORD).exists():
        return None
    run = read_run(folder)
    if request["backend"] == run.backend:
        request = request | {"backend": run.request["backend"]}
    different = [name for name in request if request[name] != run.request.get(name)]
    if set(different) - {"max_time"}:
        raise InputError(
            f"{folder} holds a hardware run that differs from this one in: {', '.join(different)}. "
            "Repeat its settings, or use another folder."
        )
    run.request = request
    return run


def forecast_run(rehearser: Rehearser, judge: Callable[[Preview], Forecast]) -> Forecast:
    """Forecast how precise a hardware run will be, by simulating it with noise and fitting that.

    The simulation is skipped if the run is already expected to lose its signal.

    Args:
        rehearser: Simulates the run.
        judge: Fits the simulated signal, and makes the forecast.

    Returns:
        The expected errors of the levels or lines in words, or the reason to expect no result.
    """
    if loss := rehearser.work.loss:
        return Forecast("no level", loss=loss)
    return judge(rehearser.preview())


def _require_affordable(run: HardwareRun) -> None:
    total, limit = sum(part.seconds for part in run.parts), run.request["max_time"]
    if limit and total > limit:
        raise InputError(
            f"The run needs about {total:.0f} QPU seconds, and max_time is {limit:g}. Take fewer "
            "shots or points."
        )


def _quote(
    run: HardwareRun,
    chosen: list[int],
    forecast: Forecast,
    instance: str | None,
    allowance: Allowance,
) -> Quote:
    """The cost of the chosen parts, and what the whole run is expected to give."""
    parts, facts = [run.parts[index] for index in chosen], run.design["record"]
    seconds, each = sum(part.seconds for part in parts), "part"
    if run.is_local_response:
        each = f"of {len(run.phases)} circuits"
    lines = {
        "Device": f"{run.backend}, qubits {_in_ranges(facts['physical_qubits'])}",
        "Instance": instance or "none: this is a rehearsal",
        "Signal": f"{len(run.design['times'])} points, {facts['shots']:,} shots for each {each}"
        + (f" of {facts['pairs']} overlaps" if "pairs" in facts else ""),
        "Two-qubit gates": f"up to {facts['two_qubit_gates']:,} in a circuit"
        + (f", at a depth of {facts['two_qubit_depth']:,}" if "two_qubit_depth" in facts else ""),
        "Surviving signal": f"about {facts['survival']:.2g} in the deepest circuit"
        + ", for each qubit" * run.is_local_response,
        "Expected errors": forecast.text,
        "Jobs": f"{len(parts)} of {len(run.parts)}"
        + (
            f", in under {facts['payload_bytes'] // 10**6 + 1} MB"
            if "payload_bytes" in facts
            else ""
        ),
        "QPU seconds": f"about {seconds:.0f}, and at most "
        f"{sum(time_limit(run, part) for part in parts)}",
    }
    said = [*facts["warnings"], forecast.loss, *forecast.caveats, *allowance.warnings(seconds)]
    warnings = list(dict.fromkeys(filter(None, said)))
    if later := sum(p.seconds for i, p in enumerate(run.parts) if p.missing and i not in chosen):
        warnings.append(
            f"The allowance does not cover the whole run, so {later:.0f} QPU seconds of it are "
            "held back. fetch --partial fits what is sent now, and the same submit command sends "
            "the rest later."
        )
    return Quote(lines | allowance.facts(), tuple(warnings), is_rehearsal=instance is None)


def _in_ranges(qubits: list[int]) -> str:
    """Ascending qubit numbers written as ranges, as in "3, 5-9"."""
    runs = ([q for _, q in run] for _, run in groupby(enumerate(qubits), lambda x: x[1] - x[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
