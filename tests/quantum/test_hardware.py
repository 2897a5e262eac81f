"""The unmodified IBM client against a stand-in server."""

import json
import logging
import subprocess
import sys

import numpy as np
import pytest

import qspec
from qspec.quantum.hardware import parts, record
from tests import loopback, reference
from tests.quantum.stand_in import DEVICE, TOKEN

HAMILTONIAN = qspec.models.ising(2, 1.5)
SETTINGS = {"dt": 0.3, "points": 4, "trotter": qspec.Trotter(2, step_size=0.3)}
SUBMIT = f"submit ising:n=2,g=1.5 --state 01 --backend {DEVICE} --out run "
SUBMIT += "--dt 0.3 --points 4 --trotter-step-size 0.3"


def submit(**changes):
    return qspec.submit(
        HAMILTONIAN, "01", **{"backend": DEVICE, "out": "run", "yes": True} | SETTINGS | changes
    )


def assert_right(signal, points=4):
    assert signal.times.size == points
    values = [
        reference.formula_value(HAMILTONIAN, np.eye(4)[1], 0.3j * k, max(k, 1), 2)
        for k in range(points)
    ]
    reference.assert_agrees(signal, values * np.exp(1j * signal.shift * signal.times))


def process(line):
    return subprocess.Popen(
        [sys.executable, loopback.__file__, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.slow
def test_from_submit_through_exit_to_fetch(server, tmp_path):
    shown = process(f"{SUBMIT} --yes").communicate()[1]
    for fact in (DEVICE, "lab (open plan)", "Two-qubit gates", "Surviving signal", "QPU seconds"):
        assert fact in shown
    assert server.states() == ["Queued"]
    assert server.jobs["job0"]["cost"] < 60
    assert not qspec.status("run").done
    with pytest.raises(qspec.RunError, match="QUEUED"):
        qspec.fetch("run")
    server.finish()
    output, errors = process("fetch run --json").communicate()
    assert "quantum" in json.loads(output)["spectra"], errors
    assert_right(qspec.read_signal("run/quantum.signal.json"))


def test_fetching_again_changes_nothing_and_needs_no_account(
    server, command, monkeypatch, tmp_path
):
    submit(twirling=False)
    server.finish()
    first = command("fetch run")
    files = {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in tmp_path.glob("run/[a-z]*")
    }
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    assert command("fetch run")[:2] == (0, first[1])
    assert files == {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in tmp_path.glob("run/[a-z]*")
    }
    assert submit(twirling=False).done
    assert len(server.jobs) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"fractional": True},
        {"backend": "least-busy", "decoupling": False, "shots": 1001},
        {"instance": "lab", "twirling": False},
    ],
)
def test_options_keep_the_signal(server, options):
    run = submit(**options)
    assert any("rzz" in c.count_ops() for c in record.load_circuits(run)) == (
        "fractional" in options
    )
    server.finish()
    assert_right(qspec.fetch("run"))


def test_no_account(server, command, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    status, _, errors = command(f"{SUBMIT} --yes")
    assert status == 2 and "No IBM Quantum account" in errors


def test_a_refused_token_is_not_shown(server, command, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "wrong-secret")
    status, _, errors = command(f"{SUBMIT} --yes")
    assert status == 1 and "refused" in errors
    assert "wrong-secret" not in errors + caplog.text
    assert not server.jobs


@pytest.mark.parametrize(("answer", "jobs"), [("", 0), ("n", 0), ("y", 1)])
def test_it_asks_first(server, command, monkeypatch, answer, jobs):
    monkeypatch.setattr("builtins.input", lambda: answer)
    assert command(SUBMIT)[0] == 1 - jobs
    assert len(server.jobs) == jobs


@pytest.mark.parametrize(
    "changes", [{"max_time": 1}, {"backend": "ibm_elsewhere"}, {"backend": "aer"}]
)
def test_refusals_send_nothing(server, changes):
    with pytest.raises(qspec.InputError):
        submit(**changes)
    assert not server.jobs


@pytest.mark.parametrize(
    ("fault", "states"), [(502, ["Queued", "Cancelled"]), ("drop", ["Queued"])]
)
def test_a_lost_reply_leaves_one_job(server, fault, states):
    server.faults.append(fault)
    submit(twirling=False)
    assert server.states() == states
    submit(twirling=False)
    server.finish()
    assert_right(qspec.fetch("run"))
    assert len(server.jobs) == len(states)


def test_a_refused_job_can_be_sent_later(server):
    server.faults.append("refuse")
    with pytest.raises(qspec.RunError, match="Repeat") as failure:
        submit()
    assert TOKEN not in str(failure.value)
    submit()
    assert server.states() == ["Queued"]


@pytest.mark.slow
def test_killed_in_mid_submit(server):
    server.faults.append("hang")
    with process(f"{SUBMIT} --yes") as child:
        assert server.stored.wait(100)
        child.kill()
    assert submit().parts[0].jobs == {"job0": "QUEUED"}
    server.finish()
    assert_right(qspec.fetch("run"))
    assert len(server.jobs) == 1


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["Failed", "Cancelled"])
def test_only_the_missing_part_is_sent_again(server, monkeypatch, outcome):
    monkeypatch.setattr(parts, "MAX_EXECUTIONS", 5000)
    assert len(submit(twirling=False).parts) == 2
    server.finish("Completed", outcome)
    with pytest.raises(qspec.RunError, match="part 0 is FETCHED"):
        qspec.fetch("run")
    assert_right(qspec.fetch("run", partial=True), points=2)
    submit(twirling=False)
    assert server.states() == ["Completed", outcome, "Queued"]
    assert "part-1" in server.jobs["job2"]["tags"]
    server.finish()
    assert_right(qspec.fetch("run", wait=True))


def test_cancel_keeps_what_is_done(server, monkeypatch):
    monkeypatch.setattr(parts, "MAX_SHOTS", 256)
    submit(twirling=False)
    server.jobs["job0"]["state"]["status"] = "Completed"
    assert [part.state for part in qspec.cancel("run").parts] == ["DONE", "CANCELLED"]
    assert_right(qspec.fetch("run", partial=True))


def test_another_run_does_not_take_the_folder(server):
    submit(twirling=False)
    with pytest.raises(qspec.InputError, match="differs from this one in: shots"):
        submit(twirling=False, shots=10)
    with pytest.raises(qspec.InputError, match="it can use: lab"):
        submit(twirling=False, instance="other")
    assert len(server.jobs) == 1


def test_the_guard_stops_other_hosts():
    with pytest.raises(loopback.Escape):
        loopback.check("socket.getaddrinfo", ("host.invalid", 443))
