"""Long work says so, hopeless work is refused, and Ctrl-C always ends a command."""

import json
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future
from functools import partial

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from qspec.cli import waiting
from qspec.core import compiling, progress
from qspec.core.tally import Tally
from qspec.models import ising
from qspec.montecarlo.runner import batches
from tests import loopback
from tests.reference import ROOT

HERTZ = ROOT / "tests/faults/files/hz.txt"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"montecarlo {HERTZ} --dt 0.1 --max-time 2", "would take about"),
        (f"montecarlo {HERTZ} --dt 0.1 --max-time 2 --method paths", "would take about"),
        (f"montecarlo {HERTZ} --dt 0.1", "would take about"),
        (f"quantum {HERTZ} --dt 0.1", "would take about"),
        (f"circuits {HERTZ} --dt 0.1 --out run", "would take about"),
        ("montecarlo ising:n=4 --samples 1000000000000000", "years"),
        ("montecarlo ising:n=4 --precision 1e-12", "years"),
        ("quantum ising:n=4 --precision 1e-12", "shots"),
        ("montecarlo ising:n=4 --precision 1e-300", "rounding"),
        ("quantum ising:n=4 --precision 1e-300", "rounding"),
        ("plan ising:n=4 --precision 1e-300", "rounding"),
    ],
)
def test_work_that_cannot_finish_is_refused(command, line, message):
    status, _, errors = command(line)
    assert status == 2
    assert message in errors


def test_a_fit_that_memory_cannot_hold_is_refused_before_the_circuits(command, monkeypatch):
    monkeypatch.setattr("qspec.core.checks.usable_memory", lambda: 2**34)
    assert "A fit of 1,000,000 points" in command("quantum ising:n=4 --points 1000000")[2]


@pytest.mark.parametrize(
    "settings", [{"state": "0000"}, {"levels": 1}], ids=["one state", "search"]
)
@pytest.mark.slow
def test_walkers_that_escape_from_a_weak_field_do_not_jump_for_ever(settings):
    """The polarised state is left only by the field, and all other states by hopping."""
    bonds = [
        (pair, [q, q + 1], -j) for q in range(3) for pair, j in (("XX", 1), ("YY", 1), ("ZZ", 2))
    ]
    magnet = SparsePauliOp.from_sparse_list(bonds + [("X", [q], -1e-7) for q in range(4)], 4)
    signal = qspec.imaginary_time_signal(magnet, samples=5000, seed=1, **settings)
    assert qspec.estimate_spectrum(signal).energies[0] == pytest.approx(-6, abs=1e-5)


def test_long_work_is_announced_before_it_starts(caplog):
    def stop(task, fraction):
        if task == "Monte Carlo":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), progress.listening(stop):
        qspec.imaginary_time_signal(ising(4), samples=10**10, threads=1, seed=1)
    assert ["will take about" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("cores", [1, 2, 16])
def test_no_more_is_sent_to_a_cluster_than_fits_in_the_time(monkeypatch, cores):
    """On a simulated clock, with a cluster whose every batch takes a tenth of a second."""
    clock, free = [0.0], np.zeros(cores)
    batch = Tally.of(np.ones((1, 1)), np.ones((1, 1)), np.zeros(1), work=0)

    class Pending(Future):
        def result(self):
            clock[0] = max(clock[0], self.end)
            return [Tally(**vars(batch) | {"seconds": 0.1})] * self.size

    class Cluster(Executor):
        def submit(self, run, sampler, key, counts):
            future, core = Pending(), free.argmin()
            free[core] = max(free[core], clock[0]) + 0.1 * len(counts)
            future.end, future.size = free[core], len(counts)
            future.set_result(None)
            return future

    class Client:
        def get_executor(self, pure):
            executor = Cluster()
            executor._client = self
            return executor

        def nthreads(self):
            return {"worker": cores}

    class Sampler:
        batch_size = 1

    monkeypatch.setattr(batches, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    with batches.workers_for(None, Client()) as workers:
        made = len(list(workers.tallies(Sampler(), (1,), 0, 10**9, deadline=6.0)))
    assert 5.5 < clock[0] < 6.3
    assert made > 50 * cores


@pytest.mark.slow
def test_ctrl_c_ends_a_command_that_is_inside_a_kernel(tmp_path):
    """One population of this run would take half an hour."""
    line = "montecarlo ising:n=4,g=1e6 --dt 1 --points 3 --walkers 2000 --samples 4000 --out run"
    started = tmp_path / "run/problem.json"
    arguments = [sys.executable, loopback.__file__, *line.split(), "--no-guide"]
    # A shell starts its background jobs with this signal ignored, and children inherit that.
    restore = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=restore
    ) as child:
        while child.poll() is None and not started.exists():
            time.sleep(0.05)
        time.sleep(3)
        child.send_signal(signal.SIGINT)
        try:
            _, errors = child.communicate(timeout=60)
        finally:
            child.kill()
    assert (child.returncode, "Traceback" in errors) == (130, False)
    assert all(json.loads(path.read_text()) for path in (tmp_path / "run").glob("*.json"))


def test_ctrl_c_ends_a_command_that_keeps_every_thread_waiting():
    """This sum would take months, and never lets Python run."""
    script = (
        "import signal; from qspec.cli.interrupts import watch_for_interrupt\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with watch_for_interrupt():\n"
        "    print(flush=True)\n"
        "    sum(range(10**15))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        time.sleep(0.3)
        child.send_signal(signal.SIGINT)
        try:
            assert child.wait(timeout=60) == -signal.SIGTERM
        finally:
            child.kill()


def test_ctrl_c_does_not_crash_a_kernel_that_is_taking_its_generator():
    class Interrupting(np.random.PCG64):
        @property
        def ctypes(self):
            signal.raise_signal(signal.SIGINT)
            return super().ctypes

    draw = compiling.compiled(lambda rng, out: out.fill(rng.random()))
    drawn, before = np.zeros(1), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            draw(np.random.Generator(Interrupting(1)), drawn)
    finally:
        signal.signal(signal.SIGINT, before)
    assert drawn[0] == np.random.default_rng(1).random()


def test_a_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert compiling.compiled(lambda x: 2 * x)(21) == 42


FORKS = """
import multiprocessing, qspec
def run(seed):
    return qspec.imaginary_time_signal(qspec.models.ising(7, 4), samples=400, seed=seed).values[1]
first = run(1)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(run, [1]).get(60) == first
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_process_can_run_monte_carlo_after_its_parent_has():
    subprocess.run([sys.executable, "-c", FORKS], check=True)


def test_a_command_speaks_while_one_long_step_is_silent(monkeypatch):
    lines, has_spoken = [], threading.Semaphore(0)
    monkeypatch.setattr(waiting, "FIRST_LINE", 0.01)
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.01)

    def heard(line, **_):
        lines.append(line)
        has_spoken.release()

    def wait_for(words):
        while not any(words in line for line in lines):
            assert has_spoken.acquire(timeout=30)

    monkeypatch.setattr(waiting, "print", heard, raising=False)
    with waiting.progress_bars():
        wait_for("Working: ")
        progress.report("Task", 0)
        progress.report("Task", 0.25)
        wait_for("Task: 25%, about ")


@pytest.mark.parametrize(
    ("qubits", "settings"), [(120, {"backend": "mps", "routes": ["quantum"]}), (1000, {})]
)
def test_a_large_response_gives_a_forecast_before_any_work(qubits, settings, monkeypatch, caplog):
    def stop(*_):
        raise KeyboardInterrupt

    caplog.set_level("INFO", progress.SAID)
    name = (
        "quantum.turns.measuring.turn_experiment"
        if settings
        else "study.responses.response_question"
    )
    monkeypatch.setattr(f"qspec.{name}", stop)
    with pytest.raises(KeyboardInterrupt):
        qspec.response(ising(qubits, 2), "Z", **settings)
    assert "minutes" in caplog.text
