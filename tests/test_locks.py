"""A killed run never blocks its folder, and two live runs never share one."""

import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import qspec
from qspec.formats.stored import locks
from qspec.formats.stored.documents import write_document
from qspec.formats.stored.folders import claim_folder

LEASE, RENEWAL = 0.6, 0.05
HOLDER = f"""
import pathlib, socket, sys
from qspec.formats.stored import documents, locks

folder, host = pathlib.Path(sys.argv[1]), sys.argv[2]
socket.gethostname = lambda: host
locks.LEASE_SECONDS, locks.RENEWAL_SECONDS = {LEASE}, {RENEWAL}
with locks.exclusive(folder / "qspec"):
    print("held", flush=True)
    input()
    documents.write_atomically(folder / "late.txt", b"late")
"""
HERE, ELSEWHERE = socket.gethostname(), "another-node"


@pytest.fixture
def start_holder(monkeypatch, tmp_path):
    def start(host):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        child = subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path, host], text=True, **pipes)
        stack.enter_context(child)
        stack.callback(child.kill)
        assert child.stdout.readline() == "held\n", child.stderr.read()
        return child

    monkeypatch.setattr(locks, "LEASE_SECONDS", LEASE)
    monkeypatch.setattr(locks, "RENEWAL_SECONDS", RENEWAL)
    with ExitStack() as stack:
        yield start


def run(folder):
    with claim_folder(folder, "problem", ["result.json"]):
        write_document(folder / "result.json", "spectrum", {})


@pytest.mark.parametrize("host", [HERE, ELSEWHERE], ids=["here", "elsewhere"])
def test_a_run_holds_its_folder_until_it_is_killed(start_holder, tmp_path, host):
    holder = start_holder(host)
    time.sleep(LEASE)
    with pytest.raises(qspec.RunError, match="Another qspec"):
        run(tmp_path)
    holder.kill()
    holder.wait()
    run(tmp_path)
    assert not list(tmp_path.glob(".*.lease"))


@pytest.mark.slow
def test_a_suspended_run_that_was_replaced_writes_nothing(start_holder, tmp_path):
    holder = start_holder(ELSEWHERE)
    holder.send_signal(signal.SIGSTOP)
    with locks.exclusive(tmp_path / "qspec"):
        holder.send_signal(signal.SIGCONT)
        assert "lost its hold" in holder.communicate("\n")[1]
        locks.require_leases()
    assert not (tmp_path / "late.txt").exists()


def test_threads_exclude_each_other(tmp_path):
    with locks.exclusive(tmp_path / "qspec"), ThreadPoolExecutor(1) as pool:
        assert "Another qspec" in str(pool.submit(run, tmp_path).exception())
    run(tmp_path)


def test_the_lock_file_of_an_earlier_release_is_no_obstacle(tmp_path):
    (tmp_path / ".qspec.lock").write_text(f"123\n{ELSEWHERE}\n")
    run(tmp_path)
    assert (tmp_path / "result.json").exists()
