import errno
import json
import multiprocessing
import os
import signal as signals
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import qspec
from qspec.core import progress
from qspec.models import ising
from tests import loopback

SETTINGS = {"dt": 0.2, "points": 8, "samples": 60_000, "seed": 5}


def run(**changes):
    return qspec.imaginary_time_signal(ising(6, 2), "optimal", **SETTINGS | changes)


def assert_same(a, b):
    np.testing.assert_array_equal(a.values, b.values)
    np.testing.assert_array_equal(a.errors, b.errors)


@pytest.mark.parametrize("method", ["population", "paths"])
def test_threads_do_not_change_the_numbers(method):
    one = run(method=method, threads=1)
    assert_same(one, run(method=method, threads=3))
    assert not np.array_equal(one.values, run(method=method, seed=6).values)


@pytest.mark.slow
def test_any_executor():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(run(executor=pool), run())


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(task, fraction):
            if task == "Monte Carlo" and 0.2 < fraction < 1 and victims:
                os.kill(victims.pop(), signals.SIGKILL)

        with progress.listening(kill_one):
            clustered = run(executor=client, samples=600_000)
    assert not victims
    assert_same(clustered, run(samples=600_000))


@pytest.mark.slow
def test_a_cluster_that_loses_every_worker_stops_in_time_with_what_it_has(tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        run(executor=client)
        reports = []

        def end_allocation(task, fraction):
            reports.append(task)
            if reports.count("Monte Carlo") == 20 and task == "Monte Carlo":
                cluster.scale(0)

        with progress.listening(end_allocation):
            short = run(executor=client, samples=10**9, max_time=4, checkpoint=tmp_path)
        assert not client.nthreads()
    assert "The time ran out" in short.warnings[-1]
    samples = short.record["samples"]
    assert_same(run(samples=samples, checkpoint=tmp_path), short)
    assert_same(run(samples=samples), short)


@pytest.mark.parametrize("method", ["population", "paths"])
def test_more_samples_add_to_those_stored(method, tmp_path):
    run(method=method, checkpoint=tmp_path, samples=30_001)
    assert json.loads((tmp_path / "checkpoint.json").read_text())["tally"]["count"] > 0
    assert_same(run(method=method, checkpoint=tmp_path, seed=None), run(method=method))


def test_resuming_after_an_interrupt(tmp_path):
    seen = []

    def listen(task, fraction):
        seen.extend([fraction] * (task == "Monte Carlo"))

    def interrupt(task, fraction):
        if task == "Monte Carlo" and fraction > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), progress.listening(interrupt):
        run(checkpoint=tmp_path, samples=300_000)
    with progress.listening(listen):
        resumed = run(checkpoint=tmp_path, samples=300_000)
    assert seen[0] > 0.5
    assert_same(resumed, run(samples=300_000))


def test_resuming_after_a_full_disk(tmp_path, monkeypatch):
    run(checkpoint=tmp_path, samples=30_000)
    before = (tmp_path / "checkpoint.json").read_bytes()

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(qspec.RunError, match="No space"):
        patch.setattr(os, "fsync", full)
        run(checkpoint=tmp_path)
    assert (tmp_path / "checkpoint.json").read_bytes() == before
    assert not list(tmp_path.glob(".*.tmp"))
    assert_same(run(checkpoint=tmp_path), run())


@pytest.mark.slow
def test_resuming_after_kill(command, tmp_path):
    line = "montecarlo ising:n=6,g=2 --state optimal --dt 0.2 --points 8 --samples 900000 --out run"
    stored = tmp_path / "run/checkpoint.json"
    with subprocess.Popen([sys.executable, loopback.__file__, *line.split()]) as child:
        while child.poll() is None and not stored.exists():
            time.sleep(0.01)
        child.kill()
    assert not (tmp_path / "run/montecarlo.signal.json").exists()
    assert command(line)[0] == 0
    resumed = qspec.read_signal(tmp_path / "run/montecarlo.signal.json")
    assert_same(resumed, run(samples=900_000, seed=resumed.record["seed"]))


def test_a_foreign_folder_is_refused_and_kept(tmp_path):
    run(checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(qspec.InputError, match="another problem"):
        qspec.imaginary_time_signal(ising(6, 3), "optimal", checkpoint=tmp_path, **SETTINGS)
    for change in ({"dt": 0.1}, {"seed": 6}, {"method": "paths"}):
        with pytest.raises(qspec.InputError, match="differs"):
            run(checkpoint=tmp_path, **change)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_folder_serves_one_run_at_a_time(tmp_path):
    def intrude(task, fraction):
        if task == "Monte Carlo":
            with ThreadPoolExecutor(1) as pool:
                pool.submit(run, checkpoint=tmp_path, samples=100).result()

    with pytest.raises(qspec.RunError, match="Another qspec"), progress.listening(intrude):
        run(checkpoint=tmp_path)


@pytest.mark.slow
def test_a_hurried_start_does_not_change_the_run(tmp_path):
    run(checkpoint=tmp_path, dt=None, points=None, max_time=1e-3)
    assert_same(run(checkpoint=tmp_path, dt=None, points=None), run(dt=None, points=None))


def test_max_time_returns_the_estimate_so_far():
    signal = run(samples=10**12, max_time=0.5)
    assert "time ran out" in signal.record["warnings"][-1]
    assert 0 < signal.record["samples"] < 10**12
