"""Without flock, a killed run never blocks its folder, and two live runs never share one."""

import errno
import os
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
from qspec.formats.stored.folders import claimed

fcntl = pytest.importorskip("fcntl")
LEASE, RENEWAL = 0.6, 0.05
HOLDER = f"""
import errno, fcntl, pathlib, socket, sys
from qspec.formats.stored import documents, locks

def refuse(*_):
    raise OSError(errno.ENOSYS, "no flock")

folder, host = pathlib.Path(sys.argv[1]), sys.argv[2]
fcntl.flock, socket.gethostname = refuse, lambda: host
locks.LEASE_SECONDS, locks.RENEWAL_SECONDS = {LEASE}, {RENEWAL}
with locks.exclusive(folder / "qspec"), locks.exclusive(folder / "checkpoint"):
    print("held", flush=True)
    input()
    documents.write_atomically(folder / "late.txt", b"late")
"""
HERE, ELSEWHERE = socket.gethostname(), "another-node"


def remove_flock(monkeypatch, code=errno.ENOSYS):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture
def start_holder(monkeypatch, tmp_path):
    def start(host):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        child = subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path, host], text=True, **pipes)
        stack.enter_context(child)
        stack.callback(child.kill)
        assert child.stdout.readline() == "held\n", child.stderr.read()
        return child

    remove_flock(monkeypatch)
    monkeypatch.setattr(locks, "LEASE_SECONDS", LEASE)
    monkeypatch.setattr(locks, "RENEWAL_SECONDS", RENEWAL)
    with ExitStack() as stack:
        yield start


def run(folder):
    with claimed(folder, "problem", ["result.json"]):
        write_document(folder / "result.json", "spectrum", {})


@pytest.mark.parametrize(("host", "waits"), [(HERE, 0), (ELSEWHERE, 1)], ids=["here", "elsewhere"])
def test_a_run_holds_its_folder_until_it_is_killed(start_holder, tmp_path, caplog, host, waits):
    holder = start_holder(host)
    time.sleep(LEASE)
    with pytest.raises(qspec.RunError, match="Another qspec"):
        run(tmp_path)
    holder.kill()
    holder.wait()
    caplog.clear()
    with locks.exclusive(tmp_path / "qspec"), locks.exclusive(tmp_path / "checkpoint"):
        assert caplog.text.count("Waiting") == waits
    run(tmp_path)
    assert not list(tmp_path.glob(".*.lease"))


@pytest.mark.slow
def test_a_suspended_run_on_this_host_keeps_its_folder(start_holder, tmp_path):
    holder = start_holder(HERE)
    holder.send_signal(signal.SIGSTOP)
    with pytest.raises(qspec.RunError), locks.exclusive(tmp_path / "qspec", 1.5 * LEASE):
        pass
    holder.send_signal(signal.SIGCONT)
    holder.communicate("\n")
    assert (tmp_path / "late.txt").exists()


@pytest.mark.slow
def test_a_suspended_run_that_was_replaced_writes_nothing(start_holder, tmp_path):
    holder = start_holder(ELSEWHERE)
    holder.send_signal(signal.SIGSTOP)
    with locks.exclusive(tmp_path / "qspec"):
        holder.send_signal(signal.SIGCONT)
        assert "lost its hold" in holder.communicate("\n")[1]
        locks.require_leases()
    assert not (tmp_path / "late.txt").exists()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_threads_exclude_each_other_however_flock_is_refused(monkeypatch, tmp_path, code):
    remove_flock(monkeypatch, code)
    with locks.exclusive(tmp_path / "qspec"), ThreadPoolExecutor(1) as pool:
        assert "Another qspec" in str(pool.submit(run, tmp_path).exception())
        monkeypatch.undo()  # A host that does have flock.
        assert "Another qspec" in str(pool.submit(run, tmp_path).exception())
    run(tmp_path)


def test_the_lock_of_an_earlier_release(monkeypatch, tmp_path):
    remove_flock(monkeypatch)
    lock = tmp_path / ".qspec.lock"
    take = (
        "import filelock, os, sys; l = filelock.SoftFileLock(sys.argv[1]); l.acquire(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", take, lock], check=True)
    assert lock.read_text()
    run(tmp_path)
    lock.write_text(f"123\n{ELSEWHERE}\n")
    with pytest.raises(qspec.RunError, match=f"123 on {ELSEWHERE}.*delete"):
        run(tmp_path)


def test_a_users_file_is_not_taken_for_a_lease(tmp_path):
    (tmp_path / ".qspec.lease").write_text("mine")
    with pytest.raises(qspec.InputError, match="not qspec's"):
        run(tmp_path)
    assert (tmp_path / ".qspec.lease").read_text() == "mine"
