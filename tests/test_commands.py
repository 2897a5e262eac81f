import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from tests import reference
from tests.release import surface


def levels(output, name):
    return json.loads(output)["spectra"][name]["levels"]


def test_the_main_job(command, tmp_path):
    status, output, _ = command("compare ising:n=7,g=4 --state optimal --out run --seed 1 --json")
    assert status == 0
    for name in ("exact", "quantum", "montecarlo"):
        for level, truth in zip(
            levels(output, name)[:2], reference.ising_levels(7, 4), strict=True
        ):
            assert abs(level["energy"] - truth) < 3 * level["error"] + 1e-9
    assert (tmp_path / "run/figure.png").read_bytes().startswith(b"\x89PNG")
    assert levels(command("fit run/quantum.signal.json --json")[1], "fit") == levels(
        output, "quantum"
    )
    joint = levels(
        command("fit run/quantum.signal.json run/montecarlo.signal.json --json --out both")[1],
        "fit",
    )
    assert joint[0]["error"] < levels(output, "quantum")[0]["error"]


def test_a_route_that_does_not_apply_is_explained(command):
    status, output, _ = command("compare heisenberg:n=3 --seed 1")
    assert status == 0
    assert "quantum" in output and "Skipped Monte Carlo" in output and "X0 X1" in output


def test_a_missed_ground_level_is_named(command):
    assert "was missed" in command("compare ising:n=2,g=2 --state +- --seed 1 --samples 2000")[1]


def test_a_refused_comparison_changes_no_file(command, tmp_path):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    assert command("compare ising:n=2 --seed 1 --samples 2000 --out run")[0] == 0
    before = files()
    assert tmp_path / "run/quantum.signal.json" in before
    assert command("compare ising:n=2 --points 9 --out run")[0] == 2
    assert files() == before


@pytest.mark.slow
def test_an_unresolved_ground_level_is_named(command):
    assert (
        "does not tell it from"
        in command("compare ising:n=5,g=0.4 --state 00000 --seed 1 --samples 20000 --points 21")[1]
    )


def test_the_order_of_qubits_is_stated(command, tmp_path):
    (tmp_path / "h").write_text("1 IZ\n3 ZI")
    np.save(tmp_path / "state.npy", np.eye(4)[1])
    for order, energy in (("right", 2), ("left", -2)):
        assert f"on the {order}" in command(f"exact h --qubit-order {order}")[1]
        assert (
            levels(command(f"exact h --qubit-order {order} --state state.npy --json")[1], "exact")[
                0
            ]["energy"]
            == energy
        )


def test_a_refused_run_leaves_its_folder_free(command):
    assert command("montecarlo heisenberg:n=3 --out run")[0] == 2
    assert command("exact ising:n=2 --out run")[0] == 0


def test_fits_do_not_overstate_what_files_hold(command):
    command("quantum ising:n=2 --out run")
    assert "Trotter error is not in" in command("fit run/quantum.signal.csv")[1]
    assert "twice" in command("fit run/quantum.signal.csv run/quantum.signal.json")[2]


def test_earlier_signals_are_kept(command, tmp_path):
    for seed in (1, 2):
        command(f"quantum ising:n=2 --seed {seed} --out run")
    assert qspec.read_signal(tmp_path / "run/earlier/quantum.signal-1.json").record["seed"] == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare skew", "not Hermitian"),
        ("montecarlo heisenberg:n=3", "X0 X1"),
        ("compare ising:n=3 --state 01", "2 qubits"),
        ("compare ising:n=3,g=nan", "finite"),
        ("compare ising:n=3 --shots 0", "shots"),
        ("quantum ising:n=60", "memory"),
        ("exact ising:n=60", "memory"),
        ("montecarlo ising:n=3 --method polynomial --dt 1", "no dt"),
        ("exact ising:m=3", "ising takes"),
        ("exact nothing.txt", "neither a file nor a model"),
        ("fit nothing.csv", "Could not read"),
        ("status .", "no hardware run"),
        ("exact ising:n=2 --out skew", "a file is in the way"),
        ("plan ising:n=2 --delta 2", "probability"),
    ],
)
def test_bad_input(command, tmp_path, line, message):
    (tmp_path / "skew").write_text("1j XY")
    status, output, errors = command(line)
    assert (status, output) == (2, "")
    assert message in errors


def test_plan_prints_json(command):
    assert (
        json.loads(command("plan ising:n=4,g=2 --json")[1])["routes"]["quantum"]["two_qubit_gates"]
        > 0
    )


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "constant"), [(1e-6, 0), (1e6, 0), (1, 1e4)])
def test_units_and_constants_change_nothing_else(factor, constant):
    hamiltonian = reference.random_stoquastic(1, 3)
    plain = qspec.compare(hamiltonian, seed=1, samples=20_000)
    moved = qspec.compare(
        hamiltonian * factor + SparsePauliOp("III", constant), seed=1, samples=20_000
    )
    for name, spectrum in plain.spectra.items():
        other = moved.spectra[name]
        assert len(other) == len(spectrum)
        assert np.all(
            np.abs((other.energies - constant) / factor - spectrum.energies)
            < 0.02 * spectrum.errors + 1e-9
        )
        np.testing.assert_allclose(other.errors / factor, spectrum.errors, rtol=0.02, atol=1e-9)


def test_help_imports_nothing_heavy():
    script = "import sys, qspec.cli; print({'numpy', 'qiskit', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_public_name_loads():
    assert all(getattr(qspec, name).__doc__ for name in qspec.__all__)


def test_every_command_takes_threads(command, monkeypatch):
    flags = surface.command_surface()
    assert all(f"{name.split()[0]} --threads" in flags for name in flags)
    pools = []
    monkeypatch.setattr(
        "qspec.exact.lowest.ThreadPoolExecutor",
        lambda count: pools.append(count) or ThreadPoolExecutor(count),
    )
    assert command("exact ising:n=4 --levels 2 --threads 3")[0] == 0
    assert pools == [3]
    assert command("status run --threads 0")[0] == 2
