"""A route that fails leaves the others' results, and an H that overflows is refused."""

import sys

import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from qspec import cli
from qspec.models import ising
from qspec.study.routes import Exact, Quantum

GROUND = -(5**0.5)
PAIR = ising(2, 1, boundary="open")


class PanicException(BaseException):
    """As Rust code raises it."""


def break_route(monkeypatch, route, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(route, "spectrum" if route is Exact else "measure_search", fail)


def run_command(monkeypatch, words):
    monkeypatch.setattr(sys, "argv", ["qspec", *words.split()])
    monkeypatch.setattr(cli.gc, "set_threshold", lambda threshold: None)
    with pytest.raises(SystemExit) as end:
        cli.main()
    return end.value.code


@pytest.mark.parametrize(
    "kind", [ZeroDivisionError, MemoryError, PanicException, qspec.RunError, qspec.InputError]
)
def test_any_error_is_stated_beside_the_other_results(kind, monkeypatch):
    break_route(monkeypatch, Quantum, kind("out of order"))
    result = qspec.compare(PAIR, levels=1, routes=["exact", "quantum"])
    assert result.spectra["exact"].energies == pytest.approx([GROUND])
    assert list(result.failed) == ["quantum"]
    assert str(result).splitlines()[-1].startswith("Failed")
    assert (
        "out of order" in str(result) and "out of order" in result.to_dict()["skipped"]["quantum"]
    )
    with pytest.raises(kind, match="out of order"):
        qspec.compare(PAIR, levels=1, routes=["quantum"])


def test_the_command_shows_and_saves_the_later_routes_and_then_fails(monkeypatch, tmp_path, capsys):
    break_route(monkeypatch, Exact, KeyError("lost"))
    words = f"compare ising:n=2,g=1,boundary=open --levels 1 --seed 1 --out {tmp_path}"
    assert run_command(monkeypatch, words) == 1
    assert "KeyError: 'lost'" in capsys.readouterr().out
    for route in ("quantum", "montecarlo"):
        saved = qspec.read_spectrum(tmp_path / f"{route}.spectrum.json")
        assert saved.energies == pytest.approx([GROUND], abs=0.01)


def test_a_point_of_a_sweep_keeps_its_other_routes(monkeypatch):
    break_route(monkeypatch, Quantum, IndexError("out of order"))
    study = qspec.sweep(lambda g: g * PAIR, [1.0], levels=1, routes=["exact", "quantum"])
    assert "-2.236" in str(study) and "IndexError: out of order" in str(study)


def test_ctrl_c_still_stops(monkeypatch):
    break_route(monkeypatch, Quantum, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        qspec.compare(PAIR, levels=1)


@pytest.mark.parametrize("levels", [None, 2])
@pytest.mark.parametrize("route", ["exact", "quantum", "montecarlo"])
def test_coefficients_that_overflow_are_refused(route, levels):
    for hamiltonian in (ising(4, 1e308), 1e200 * PAIR, SparsePauliOp(["X", "X"], [1e308, 1e308])):
        with pytest.raises(qspec.InputError, match="would overflow"):
            qspec.compare(hamiltonian, levels=levels, routes=[route])


def test_large_coefficients_that_do_not_overflow_are_solved():
    spectrum = qspec.compare(1e149 * PAIR, levels=1, routes=["exact"]).spectra["exact"]
    assert spectrum.energies == pytest.approx([1e149 * GROUND])
