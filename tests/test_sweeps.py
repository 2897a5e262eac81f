"""Levels against a parameter."""

import csv
import json
import shutil

import numpy as np
import pytest

import qspec
from qspec.core import progress
from qspec.models import hubbard, ising
from tests.reference import ROOT, ising_levels, operator

SAMPLED = {"routes": ["montecarlo"], "samples": 2, "threads": 1}


@pytest.fixture(autouse=True)
def no_figures_unless_asked(monkeypatch, request):
    """They take most of the time of a small sweep."""
    if "figure" not in request.node.name:
        monkeypatch.setattr("qspec.report.sweep.FIGURES", ())


def ring(g):
    return ising(4, g)


def test_the_command_gives_a_table_a_csv_and_a_figure(command, tmp_path):
    status, output, _ = command("sweep ising:n=6 --over g=1.9:1.1:5 --route exact --out study")
    assert status == 0
    with open(tmp_path / "study/sweep.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["level"] == "1"]
    assert [row["g"] for row in rows] == ["1.9", "1.7", "1.5", "1.3", "1.1"]
    gaps = [np.ptp(ising_levels(6, float(row["g"]))) for row in rows]
    assert [float(row["gap"]) for row in rows] == pytest.approx(gaps)
    assert f"The smallest gap is {gaps[-1]:.10g}, at g = 1.1. That is an end" in output
    assert (tmp_path / "study/sweep.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "study/sweep.pdf").read_bytes().startswith(b"%PDF")
    drawn = qspec.read_sweep(tmp_path / "study").plot().axes[1].lines[0]
    assert drawn.get_ydata().tolist() == pytest.approx(gaps[::-1])


def test_two_parameters_give_every_pair_and_a_figure_with_a_curve_each(command, tmp_path):
    words = "sweep ising --over n=4,8 --over g=1.5,1.1,1.3 --route exact --out study"
    points = json.loads(command(f"{words} --json")[1])["points"]
    pairs = [(n, g) for n in (4, 8) for g in (1.5, 1.1, 1.3)]
    assert [tuple(point["at"].values()) for point in points] == pairs
    with open(tmp_path / "study/sweep.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["level"] == "1"]
    assert [(int(row["n"]), float(row["g"])) for row in rows] == pairs
    gaps = [np.ptp(ising_levels(*pair)) for pair in pairs]
    assert [float(row["gap"]) for row in rows] == pytest.approx(gaps)
    assert "at (n, g) = (8, 1.1)." in command(words)[1]
    ax = qspec.read_sweep(tmp_path / "study").plot().axes[1]
    assert [one.get_label() for one in ax.containers] == ["$n$ = 4, exact", "$n$ = 8, exact"]
    assert ax.containers[1].lines[0].get_ydata().tolist() == pytest.approx(gaps[4:] + gaps[3:4])
    assert qspec.sweep(ising, {"n": [4], "g": [1, 2]}, routes=["exact"]).values == [(4, 1), (4, 2)]


@pytest.mark.parametrize(
    "words",
    [
        "sweep ising:n=4 --over g=1,2 --over g=3",
        "exact ising:n=4 --levels 2 --levels=3",
        "response ising:n=4 --probe X --probe Z",
    ],
)
def test_no_repeated_option_is_dropped(command, words):
    status, _, error = command(words)
    assert status == 2
    assert "twice" in error or "once" in error


def test_the_smallest_gap_between_two_files(command, tmp_path):
    """(1 - s) X + 3 s Z has its least gap where s = 1/10."""
    (tmp_path / "a.txt").write_text("1 X0")
    (tmp_path / "b.txt").write_text("3 Z0")
    found = json.loads(command("sweep a.txt --to b.txt --over s=0:1:11 --route exact --json")[1])
    assert (found["parameter"], found["values"][:2]) == ("s", [0, 0.1])
    assert found["smallest_gap"] == pytest.approx({"value": 0.1, "gap": 3.6**0.5, "gap_error": 0})
    assert found["points"][-1]["spectra"]["exact"]["levels"][1]["gap"] == pytest.approx(6)


def test_two_molecules_keep_their_electrons():
    study = qspec.sweep(hubbard(2, 0), [0.5], to=hubbard(2, 16), levels=1, routes=["exact"])
    assert study.energies()[0] == pytest.approx([4 - 20**0.5])


def test_sizes_and_their_figure(command):
    found = json.loads(command("sweep ising:g=2 --over n=4,2x2 --route exact --json --out s")[1])
    assert found["values"] == [4, [2, 2]]
    gaps = [point["spectra"]["exact"]["levels"][1]["gap"] for point in found["points"]]
    assert gaps == pytest.approx([np.ptp(ising_levels(4, 2))] * 2)


@pytest.mark.slow
def test_a_point_that_fails_is_named_and_tried_again(tmp_path):
    models = {1: ring(2), 2: operator(YI=1, IZ=1)}
    study = qspec.sweep(lambda k: models[k], [2, 3, 1], out=tmp_path, **SAMPLED)
    assert "Failed at k = 2: The Hamiltonian has a sign problem" in str(study)
    assert study.failures[1:] == ["KeyError: 3", None]
    assert np.isnan(study.gaps()[0]).tolist() == [True, True, False]
    assert "sign problem" in (tmp_path / "sweep.csv").read_text()
    models |= {2: ring(3), 3: ring(4)}
    assert not any(qspec.sweep(lambda k: models[k], [2, 3], out=tmp_path, **SAMPLED).failures)
    assert "sign problem" in (tmp_path / "earlier/sweep-1.csv").read_text()


def test_a_route_that_fails_is_named_and_tried_again(monkeypatch, tmp_path):
    settings = SAMPLED | {"routes": ["exact", "montecarlo"], "out": tmp_path}
    with monkeypatch.context() as patch:
        patch.setattr("qspec.study.routes.MonteCarlo.measure_search", lambda *_: 1 / 0)
        study = qspec.sweep(ring, [2], **settings)
    assert "Failed Monte Carlo at g = 2: ZeroDivisionError" in str(study)
    assert qspec.sweep(ring, [2], **settings).routes == ["exact", "montecarlo"]


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_to_the_same_numbers(tmp_path):
    def interrupt(task, fraction):
        if task == "Monte Carlo" and 0.4 < fraction < 1 and (tmp_path / "g=2").exists():
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        qspec.sweep(ring, [1.5, 2], out=tmp_path, **SAMPLED)
    assert [bool(why) for why in qspec.read_sweep(tmp_path).failures] == [False, True]
    first = {path: path.stat().st_mtime_ns for path in (tmp_path / "g=1.5").iterdir()}
    resumed = qspec.sweep(ring, [1.5, 2], out=tmp_path, **SAMPLED)
    assert first == {path: path.stat().st_mtime_ns for path in first}
    whole = qspec.sweep(ring, [2, 1.5], seed=resumed.seed, **SAMPLED)
    assert np.array_equal(resumed.gaps(), np.fliplr(whole.gaps()))


def test_new_settings_run_a_finished_point_again(tmp_path):
    settings = {"routes": ["quantum"], "out": tmp_path, "seed": 1}
    rough, fine = (qspec.sweep(ring, [2], shots=n, **settings).gaps() for n in (1000, 100_000))
    assert fine[1] < rough[1] / 3
    assert abs(fine[0] - np.ptp(ising_levels(4, 2))) < 4 * fine[1]


@pytest.mark.slow
def test_dask_gives_the_numbers_of_threads():
    from distributed import Client

    local = qspec.sweep(ring, [1.5, 2], seed=1, **SAMPLED)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with Client(n_workers=2, threads_per_worker=1, **options) as client:
        remote = qspec.sweep(ring, [1.5, 2], seed=1, executor=client, **SAMPLED | {"threads": None})
    assert np.array_equal(local.gaps(), remote.gaps())


def test_a_degenerate_ground_level_is_pointed_out():
    assert "At g = 0, the lowest level holds" in str(qspec.sweep(ring, [0, 1], routes=["exact"]))


@pytest.mark.parametrize(
    "change",
    [
        {"hamiltonian": lambda g: ising(3, g)},
        {"parameter": "h"},
        {"levels": 3},
        {"seed": 2},
    ],
)
def test_another_sweep_is_refused_and_changes_no_file(tmp_path, change):
    settings = {"hamiltonian": ring, "values": [1], "routes": ["exact"], "seed": 1, "out": tmp_path}
    qspec.sweep(**settings)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(qspec.InputError, match="another"):
        qspec.sweep(**settings | change)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["sweep.json", "sweep.csv", "sweep.png", "sweep.pdf", "g=1"])
def test_a_users_file_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(qspec.InputError):
        qspec.sweep(ring, [1], routes=["exact"], out=tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_a_version_1_sweep_opens_and_resumes(tmp_path):
    shutil.copytree(ROOT / "tests/samples/1/sweep", tmp_path, dirs_exist_ok=True)
    truth = [np.ptp(ising_levels(4, g)) for g in (1.5, 2, 3)]
    assert qspec.read_sweep(tmp_path).gaps()[0] == pytest.approx(truth[:2])
    study = qspec.sweep(ring, [1.5, 2, 3], routes=["exact"], out=tmp_path)
    assert study.gaps()[0] == pytest.approx(truth)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ising:n=4 --over g", "a name and its values"),
        ("ising:n=4 --over g=0:1", "first:last:count"),
        ("ising:n=4 --over g=1,1", "comes twice"),
        ("ising:n=4 --over g=0:inf:3", "finite"),
        ("ising:n=4 --over colour=1,2", "has the parameters"),
        ("ising:g=1 --over n=4:5:3", "n must be"),
        ("ising --over g=1,2", "needs a size"),
        ("h.txt --over g=1,2", "--to B"),
        ("ising:n=4 --to ising:n=4,g=2 --over g=0,1", "s=0:1:21"),
        ("ising:n=4 --to ising:n=5 --over s=0,1", "same qubits"),
        ("ising:n=4 --over g=1,2 --route fast", "A route must be"),
        ("ising:n=4 --over g=1,2 --sector colour=1", "'colour' is no label"),
    ],
)
def test_bad_sweeps(command, line, message):
    status, _, errors = command(f"sweep {line}")
    assert status == 2
    assert message in errors
