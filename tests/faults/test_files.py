"""Small files of integrals and of edges that are easy to misread, as the command solves them."""

import json
from functools import reduce

import numpy as np
import pytest

from tests.reference import ROOT

FILES = ROOT / "tests/faults/files"
ENERGIES = {
    "edges_coupling_first.csv": (4, lambda s: s[0] * s[2] + 2 * s[1] * s[3] + s[3] * s[0]),
    "edges_binary.txt": (3, lambda s: (s[1] < 0) * (1 * (s[0] < 0) - (s[2] < 0))),
    "edges_dimacs.col": (4, lambda s: (s[0] + s[2]) * (s[1] + s[3])),
    "edges_extra_column.csv": (3, lambda s: s[1] * (1.5 * s[0] - s[2])),
    "edges_h_and_J.json": (3, lambda s: (s[0] - s[1]) / 2 + s[1] * (s[0] - s[2])),
    "edges_isolated_site.txt": (5, lambda s: s[0] * (s[1] + s[3]) + s[2] * (s[3] - s[1])),
    "edges_networkx.txt": (4, lambda s: 1.5 * s[0] * s[1] - s[1] * s[2] + 2 * s[2] * s[3]),
}
"""The number of spins, and the energy without the transverse field."""


@pytest.fixture
def solve(command):
    def run(source, count):
        status, output, errors = command(f"exact --json --levels {count}", source)
        assert status == 0, errors
        result = json.loads(output)
        levels = result["spectra"]["exact"]["levels"]
        energies = [level["energy"] for level in levels for _ in range(level["multiplicity"])]
        return energies[:count], " ".join(result["hamiltonian"].get("reading", []))

    return run


@pytest.mark.parametrize(
    ("source", "expected", "said"),
    [
        ("{}/ring3_planewaves.fcidump", [-3.1231056, -1, -1, 0.4384472, 0.4384472], "fourfold"),
        ("{}/two_lz_orbitals.fcidump", [-1.48, -1.42, -1.42, -1.36], "fourfold"),
        ("{}/complex_dimer.fcidump", [-0.8284271, 0], ""),
        ("ising:graph={}/edges_coupling_first.csv,g=1", [-5.399256], ""),
        ("ising:graph={}/edges_with_fields.txt,g=0.5", [-2.5895880, -2.3406534], "fields"),
    ],
)
def test_known_levels(solve, source, expected, said):
    energies, reading = solve(source.format(FILES), len(expected))
    assert energies == pytest.approx(expected, abs=1e-6)
    assert said in reading


@pytest.mark.parametrize("name", ENERGIES)
def test_a_graph_gives_the_levels_of_its_energy(solve, name):
    n, energy = ENERGIES[name]
    spins = 1 - 2 * (np.arange(2**n) >> np.arange(n)[:, None] & 1)
    flips = reduce(np.add, (np.eye(2**n)[np.arange(2**n) ^ 1 << site] for site in range(n)))
    energies, reading = solve(f"ising:graph={FILES / name},g=1", 3)
    assert energies == pytest.approx(np.linalg.eigvalsh(np.diag(energy(spins)) - flips)[:3])
    assert ("converted the binary" in reading) == ("binary" in name)


def test_a_file_that_is_cut_short_is_refused(command):
    status, _, errors = command("exact --levels 1", FILES / "cut_short.fcidump")
    assert status == 2
    assert "orbital 2 has no one-electron term" in errors


def test_the_header_of_pandas_has_two_readings_and_a_remedy(command, solve, tmp_path):
    path = FILES / "edges_pandas_header.csv"
    status, _, errors = command("exact --levels 1", f"ising:graph={path},g=1")
    assert status == 2
    assert "header that pandas gives" in errors
    assert "edge from 0 to 1 with J = 2" in errors
    (tmp_path / "header").write_text(path.read_text().replace("0,1,2", "i,j,J"))
    (tmp_path / "edge").write_text("i,j,J\n" + path.read_text())
    assert solve("ising:graph=header,g=1", 1)[0] == pytest.approx([-5.766222], abs=1e-6)
    assert solve("ising:graph=edge,g=1", 1)[0] == pytest.approx([-7.245832], abs=1e-6)
