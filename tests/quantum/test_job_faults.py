"""What IBM's service may do to a run, shown on the stand-in server."""

import json
import shutil
import time
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import CZGate, RZGate, SXGate
from qiskit_ibm_runtime import QiskitRuntimeService

import qspec
from qspec.core import hardware_run, progress
from qspec.formats.stored.hardware_runs import write_run
from qspec.quantum.export import qpy_of
from qspec.quantum.hardware import ibm, parts, record, rehearsing, runs
from tests.quantum.stand_in import DEVICE, INSTANCES, program_of
from tests.quantum.test_hardware import HAMILTONIAN, SETTINGS, assert_right
from tests.quantum.test_hardware import submit as submit_with_twirls
from tests.reference import ROOT


def submit(**changes):
    return submit_with_twirls(twirling=False, **changes)


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    """Nor any time for the rehearsal before a job, which has tests of its own."""
    monkeypatch.setattr(runs, "POLL_SECONDS", 0)
    monkeypatch.setattr(rehearsing.Rehearser, "preview", lambda _: rehearsing.Preview([]))


@pytest.mark.parametrize("backend", [DEVICE, "least-busy", "object"])
def test_the_instance_that_is_shown_is_billed(server, capsys, backend):
    server.instances = ["paid", "lab"]
    service = QiskitRuntimeService(instance="paid")
    if backend == "object":
        backend = service.backend(DEVICE, instance=INSTANCES["lab"])
    submit(service=service, instance="lab", backend=backend)
    assert "lab (open plan)" in capsys.readouterr().err
    assert server.jobs["job0"]["billed"] == INSTANCES["lab"]
    assert service.active_account()["instance"] == INSTANCES["paid"]


def test_a_run_is_cut_to_the_allowance_and_is_useful_in_part(server, capsys):
    server.usage = {"usage_limit_seconds": 600, "usage_consumed_seconds": 590}
    now, later = submit(shots=20_000).parts
    assert "10 QPU seconds left" in capsys.readouterr().err
    assert now.seconds < 10 < later.seconds and now.shots + later.shots == 10_000
    with pytest.raises(qspec.RunError, match="Nothing was submitted.*10 QPU seconds left"):
        submit(shots=20_000)
    server.finish()
    assert_right(qspec.fetch("run", partial=True))
    server.usage["usage_consumed_seconds"] = 0
    submit(shots=20_000)
    server.finish()
    assert qspec.fetch("run").record["cost"]["shots"] == 4 * 2 * 20_000


def test_an_allocation_may_be_exceeded(server, capsys):
    server.usage = {"usage_allocation_seconds": 600, "usage_consumed_seconds": 599}
    assert [part.state for part in submit(shots=20_000).parts] == ["QUEUED"]
    assert "exceeds what is left of the instance's allocation" in capsys.readouterr().err


def test_an_allowance_in_resource_units(server, capsys):
    server.usage = {"usage_limit_ru": 50, "usage_consumed_ru": 50}
    with pytest.raises(qspec.RunError, match="Nothing was submitted"):
        submit()
    server.usage["usage_consumed_ru"] = 20
    submit()
    shown = " ".join(capsys.readouterr().err.split())
    assert "30 resource units left" in shown and "could not check" in shown


@pytest.mark.parametrize("error", [None, 1.0, 0.2])
def test_the_rest_of_a_run_is_checked_against_a_new_calibration(server, capsys, error):
    before = submit().design["record"]["survival"]
    server.finish("Failed")
    server.calibration = {"cz": error}
    if error == 0.2:
        assert submit().design["record"]["survival"] < before / 2
        assert len(server.jobs) == 2
        return
    with pytest.raises(qspec.RunError, match="Nothing was submitted.*new calibration.*cz on"):
        submit()
    assert len(server.jobs) == 1


@pytest.mark.parametrize("has_list", [True, False])
def test_a_run_that_began_on_an_unusable_gate_goes_on_until_that_is_removed(server, has_list):
    server.calibration = {"cz": 1.0}
    run = submit()
    if not has_list:  # As in the record of an earlier release.
        del run.design["record"]["unusable"]
        write_run(run)
    server.finish("Failed")
    assert len(submit().parts[0].jobs) == 2
    server.finish("Failed")
    server.calibration = {"cz": None}
    with pytest.raises(qspec.RunError, match="can no longer run cz on"):
        submit()


@pytest.fixture
def waits(monkeypatch):
    """A clock for the pacing of jobs, which only its own waits move."""
    slept = []
    clock = SimpleNamespace(sleep=slept.append, monotonic=lambda: sum(slept), time=time.time)
    monkeypatch.setattr(ibm, "time", clock)
    return slept


def test_jobs_are_paced_and_kept_within_the_limit_on_instructions(server, waits, monkeypatch):
    monkeypatch.setattr(parts, "MAX_INSTRUCTIONS", 1900)
    run = submit(points=11)
    assert len(run.parts) == len(server.jobs) > 5 and waits == [60]
    costs = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "cz": 5, "measure": 10}
    for job in server.jobs.values():
        used = Counter()
        for item in program_of(job["params"]).items:
            copies = item.circuit_arguments[..., 0].size
            for gate in item.circuit.data:
                used.update(dict.fromkeys(gate.qubits, copies * costs[gate.name]))
        assert max(used.values()) <= 1900


def test_a_job_that_comes_too_soon_is_sent_a_minute_later(server, waits):
    server.faults = ["too many"]
    assert submit().parts[0].state == "QUEUED"
    assert waits == [60] and len(server.jobs) == 1


def test_each_sub_job_has_its_overhead(server):
    [few], [many] = (submit_with_twirls(points=n, shots=16, out=f"{n}").parts for n in (4, 12))
    assert 2 < few.seconds < 2.1 and 4 < many.seconds < 4.2  # 128 and 384 circuits


def test_the_bill_and_the_sub_jobs_stand_beside_the_forecast(server, command):
    forecast = submit().parts[0].seconds
    server.finish()
    server.charges["job0"] = {"status": "pending", "qpu_charge_time_seconds": 1}
    qspec.fetch("run")
    assert "pending" in str(qspec.status("run"))
    server.charges["job0"] = {"status": "complete", "qpu_charge_time_seconds": 7, "value": 0.5}
    qspec.status("run")
    server.charges.clear()
    [part] = json.loads(command("status run --json")[1])["parts"]
    sub_jobs = [{"circuits": 8, "seconds": 1}, {"circuits": 24, "seconds": 2}]
    assert (part["billed"], part["bills"]["job0"]["sub_jobs"]) == (7, sub_jobs)
    assert f"{forecast:.0f} s 7 s, 0.5 units 2, forecast 1" in " ".join(
        command("status run")[1].split()
    )
    assert f"7 s billed, {forecast:.0f} s forecast" in command("fetch run")[1]


def test_a_job_that_failed_is_billed_too(server):
    submit()
    server.charges["job0"] = {"status": "complete", "qpu_charge_time_seconds": 24}
    fail(server, 1305, "Ran too long")
    assert qspec.status("run").parts[0].billed == 24


def test_the_stored_sample_has_its_bill(tmp_path):
    folder = shutil.copytree(ROOT / "tests/samples/4/hardware", tmp_path / "run")
    assert len(qspec.status(folder).parts[0].bills["job0"].sub_jobs) == 2
    assert_right(signal := qspec.fetch(folder))
    assert signal.record["billed_seconds"] == 7


def fail(server, code, reason, status="Failed"):
    server.jobs["job0"]["state"] = {"status": status, "reason": reason, "reason_code": code}
    server.results["job0"] = {}, 404


def test_a_job_that_ran_too_long_gets_more_time(server):
    submit()
    fail(server, 1305, "Ran too long", "Cancelled")
    with pytest.raises(qspec.RunError, match="Ran too long.*twice the time"):
        qspec.fetch("run")
    submit()
    assert server.jobs["job1"]["cost"] >= 2 * server.jobs["job0"]["cost"]


def test_a_job_that_would_fail_again_is_not_repeated(server):
    submit()
    fail(server, 1517, "Instruction rzz is not supported")
    assert "Instruction rzz is not supported" in str(qspec.status("run"))
    with pytest.raises(qspec.RunError, match="new folder"):
        submit()
    assert len(server.jobs) == 1


def test_a_wait_sits_out_refused_requests_but_not_for_ever(server):
    submit()
    server.finish()
    server.refusals = [429] * (runs.SETBACKS + 3)
    with pytest.raises(qspec.RunError, match="429"):
        qspec.fetch("run", wait=True)
    assert server.refusals
    assert_right(qspec.fetch("run", wait=True))


def test_an_unknown_state_is_named_and_can_be_given_up(server):
    submit()
    server.finish("Paused")
    with pytest.raises(qspec.RunError, match="does not know the state PAUSED.*qspec cancel"):
        qspec.fetch("run", wait=True)
    submit()
    assert len(server.jobs) == 1
    qspec.cancel("run")
    submit()
    server.finish()
    assert_right(qspec.fetch("run", wait=True))


@pytest.mark.slow
@pytest.mark.parametrize("reply", [("", 200), ({}, 404)])
@pytest.mark.parametrize("comes_back", [False, True])
def test_a_result_that_is_not_there(server, reply, comes_back):
    submit()
    server.finish()
    server.results["job0"] = reply
    with pytest.raises(qspec.RunError, match="no whole result.*Repeat the submit"):
        qspec.fetch("run", wait=True)
    if comes_back:
        server.results.clear()
    else:
        submit()
        server.finish()
    assert_right(qspec.fetch("run"))
    assert len(server.jobs) == 2 - comes_back


def test_a_lost_reply_with_a_lagging_list_sends_nothing_twice(server):
    server.faults, server.unlisted = ["drop"], {"job0"}
    with pytest.raises(qspec.RunError, match="not listed yet"):
        submit()
    assert submit().parts[0].state == "UNCONFIRMED"
    server.unlisted.clear()
    assert submit().parts[0].jobs == {"job0": "QUEUED"}
    assert len(server.jobs) == 1


def test_a_job_that_never_shows_is_sent_again(server, monkeypatch):
    server.faults, server.unlisted = ["drop"], {"job0"}
    with pytest.raises(qspec.RunError):
        submit()
    monkeypatch.setattr(hardware_run, "LIST_LAG", 0)
    assert submit().parts[0].jobs == {"job1": "QUEUED"}


def test_an_overstated_count_of_jobs(server):
    server.overstated = 5
    assert submit().parts[0].jobs == {"job0": "QUEUED"}


def test_preparing_shows_progress_and_keeps_to_the_payload(server, monkeypatch):
    tasks = set()
    monkeypatch.setattr(parts, "MAX_PAYLOAD", 40_000)
    with progress.listening(lambda task, _: tasks.add(task)):
        submit_with_twirls()
    assert tasks >= {"Transpiling", "Scheduling", "Packing part 1"}
    assert max(len(json.dumps(job["params"])) for job in server.jobs.values()) < 40_000
    monkeypatch.setattr(parts, "MAX_PAYLOAD", 1000)
    with pytest.raises(qspec.TooLargeError, match="a job may have"):
        submit_with_twirls(out="other")


def test_plan_and_submit_state_the_cost_of_what_is_sent(server):
    facts = qspec.plan(
        HAMILTONIAN, "01", backend=DEVICE, dt=0.3, points=4, trotter=SETTINGS["trotter"]
    )
    facts = facts.routes["quantum"]
    assert facts["qpu_seconds"] == submit_with_twirls().parts[0].seconds
    device, program = (
        QiskitRuntimeService().backend(DEVICE),
        program_of(server.jobs["job0"]["params"]),
    )
    circuits = [item.circuit for item in program.items]
    each = sum(c.estimate_duration(device.target) + device.default_rep_delay for c in circuits)
    assert facts["qpu_seconds"] == pytest.approx(2 + 4 * 8 * program.shots * each, rel=1e-3)
    assert facts["two_qubit_gates"] == max(circuit.num_nonlocal_gates() for circuit in circuits)


@pytest.mark.slow
def test_a_search_that_can_give_no_level_is_refused(server):
    with pytest.raises(qspec.NotApplicableError, match="likely to be lost.*fewer"):
        ring = qspec.models.heisenberg(5)
        qspec.submit(ring, levels=1, backend=DEVICE, out="run", dt=3, points=3, yes=True)
    assert not server.jobs


def test_a_released_run_sends_its_own_circuits_again(server, tmp_path):
    path = shutil.copytree(ROOT / "tests/samples/1/hardware", tmp_path / "run") / "hardware.json"
    stored, before = json.loads(path.read_text()), qspec.fetch("run")
    stored["backend"] = stored["request"]["backend"] = DEVICE
    stored["instance"], stored["parts"][0]["jobs"], stored["parts"][0]["counts"] = (
        INSTANCES["lab"],
        {},
        {},
    )
    path.write_text(json.dumps(stored))
    for circuit in (circuits := record.load_circuits(qspec.status("run"))):
        circuit.data = [gate for old in circuit.data for gate in as_cz(old)]
    (tmp_path / "run/hardware.qpy").write_bytes(qpy_of(circuits))
    qspec.submit(qspec.models.ising(1, 2), "0", backend=DEVICE, points=9, out="run", yes=True)
    server.finish()
    assert qspec.fetch("run").values == pytest.approx(before.values, abs=0.2)


def as_cz(gate):
    """The stand-in has CZ where the sample's device has CX."""
    if gate.name != "cx":
        return [gate]
    turn = [
        CircuitInstruction(one, gate.qubits[1:])
        for one in (RZGate(np.pi / 2), SXGate(), RZGate(np.pi / 2))
    ]
    return [*turn, gate.replace(operation=CZGate()), *turn]
