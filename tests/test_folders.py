"""No command loses a byte of the user's, and no folder mixes two problems."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import qspec
from qspec.core import progress
from qspec.models import ising
from tests.reference import ROOT

COMMANDS = [
    "compare ising:n=2 --seed 1 --dt 0.2 --points 9 --samples 2000 --out run",
    "exact ising:n=2 --out run",
    f"fit {ROOT}/tests/samples/1/run/quantum.signal.json --out run",
    "circuits ising:n=2 --time 0.1 --out run",
    "submit ising:n=2 --backend fake_manila --points 3 --shots 16 --out run",
]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.split()[0])
def test_a_users_file_of_any_name_that_we_write_is_left_alone(command, tmp_path, line):
    folder = tmp_path / "run"
    assert command(line)[0] == 0
    names = [path.name for path in contents(folder)]
    assert len(names) >= 4
    assert command(line)[0] == 0  # Our own files are no obstacle.
    for name in names:
        shutil.rmtree(folder)
        folder.mkdir()
        (folder / name).write_text('{"ZZ": 1}')
        status, _, errors = command(line)
        assert (status, name in errors) == (2, True)
        assert (folder / name).read_text() == '{"ZZ": 1}'


def test_a_hamiltonian_called_like_the_manifest(command, tmp_path):
    (tmp_path / "problem.json").write_text('{"ZZ": 1}')
    assert command("exact problem.json --out .")[0] == 2
    assert contents(tmp_path) == {tmp_path / "problem.json": b'{"ZZ": 1}'}


@pytest.mark.parametrize("name", ["figure.png", "exact.spectrum.csv"])
def test_a_file_of_ours_that_the_user_changed_is_theirs(command, tmp_path, name):
    command("exact ising:n=2 --out run")
    with open(tmp_path / "run" / name, "ab") as file:
        file.write(b"a remark")
    before = contents(tmp_path)
    assert command("exact ising:n=2 --out run")[0] == 2
    assert contents(tmp_path) == before


def test_files_of_the_first_release_are_set_aside(command, tmp_path):
    shutil.copytree(ROOT / "tests/samples/1/run", tmp_path / "run")
    (tmp_path / "run/figure.png").write_bytes(b"ours or the user's")
    before = contents(tmp_path)
    assert command("quantum ising:n=3,g=2 --state optimal --points 9 --out run")[0] == 0
    lost = {path.name for path, old in before.items() if old not in contents(tmp_path).values()}
    assert lost == {"quantum.spectrum.json"}


def test_a_stored_list_of_written_files_is_understood(command, tmp_path):
    shutil.copytree(ROOT / "tests/samples/1/written", tmp_path / "run")
    for unlisted in ("exact.spectrum.json", "problem.json"):
        (tmp_path / "run" / unlisted).unlink()
    assert command("exact ising:n=2 --out run")[0] == 0
    assert not (tmp_path / "run/earlier").exists()


def test_a_folder_goes_on_with_the_automatic_state_that_it_stored(monkeypatch, tmp_path):
    settings = {"routes": ["montecarlo"], "seed": 1, "out": tmp_path}
    first = qspec.compare(ising(5, 1.5), samples=2000, **settings)
    monkeypatch.setattr("qspec.trial.automatic.OWN_WEIGHT", 0.999)  # DMRG would now give another.
    more = qspec.compare(ising(5, 1.5), samples=4000, **settings)
    assert not list(tmp_path.glob("earlier/run-*"))
    before, after = (run.signals["montecarlo"] for run in (first, more))
    assert after.origin.problem == before.origin.problem
    assert after.noise.replicas > before.noise.replicas


def test_a_signal_is_not_written_over_a_users_file(tmp_path):
    signal = qspec.exact_signal(ising(2), points=3)
    for name in ("s.csv", "s.json"):
        (tmp_path / name).write_text("t,re,im\n")
        with pytest.raises(qspec.InputError, match="did not write"):
            qspec.write_signal(signal, tmp_path / name)
        (tmp_path / name).write_text("")
        qspec.write_signal(signal, tmp_path / name)
        qspec.write_signal(signal, tmp_path / name)


@pytest.mark.slow
def test_a_folder_is_held_while_circuits_run(tmp_path):
    refusals = []

    def intrude(task, fraction):
        if task != "Circuits":
            return
        with ThreadPoolExecutor(1) as pool:
            run = pool.submit(qspec.compare, ising(2, 3), routes=["exact"], out=tmp_path)
            refusals.append(run.exception())

    with progress.listening(intrude):
        qspec.compare(ising(2), routes=["quantum"], points=5, out=tmp_path)
    assert refusals and all("Another qspec" in str(refusal) for refusal in refusals)


def test_simultaneous_starts_do_not_mix(tmp_path):
    def start(g, folder, gate):
        gate.wait()
        qspec.compare(ising(2, g), routes=["exact"], out=folder)

    with ThreadPoolExecutor(2) as pool:
        for pair in range(5):
            folder, gate = tmp_path / str(pair), threading.Barrier(2)
            runs = [pool.submit(start, g, folder, gate) for g in (1, 2)]
            assert sorted(run.exception() is None for run in runs) == [False, True]
            owner = json.loads((folder / "problem.json").read_text())["problem"]
            assert qspec.read_spectrum(folder / "exact.spectrum.json").record["problem"] == owner


@pytest.mark.parametrize("method", ["population", "paths"])
def test_asking_for_fewer_samples_returns_all_that_are_stored(tmp_path, method):
    settings = {"dt": 0.2, "points": 8, "method": method, "checkpoint": tmp_path}
    first, again = (
        qspec.imaginary_time_signal(ising(4, 2), samples=count, **settings)
        for count in (6000, 4000)
    )
    assert again.record["samples"] == first.record["samples"] == 6000
    assert again.values.tolist() == first.values.tolist()
