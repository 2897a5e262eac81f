"""The models of spins, against Kronecker products, closed forms and their own geometry."""

import json
from functools import reduce
from itertools import combinations, product

import numpy as np
import pytest

import qspec
from qspec.models import heisenberg, ising, toric, xxz, xy

PAULIS = {"X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]])}
PAULIS["Z"] = np.diag([1, -1])
RING = [(i, (i + 1) % 5) for i in range(5)]
SECOND = [(i, (i + 2) % 5) for i in range(5)]
ROWS = [(0, 2, 0.7), (3, 1, -1.2), (2, 3, 0.4), (1, 1, 0.3), (4, 4, -0.9)]


def string(letter, sites, n=5):
    factors = [PAULIS[letter] if site in sites else np.eye(2) for site in range(n)]
    return reduce(np.kron, factors[::-1])


def pairs(letter, bonds):
    return sum(string(letter, bond) for bond in bonds)


def field(letter, n=5):
    return sum(string(letter, [site], n) for site in range(n))


def exchange(bonds, delta=1):
    return pairs("X", bonds) + pairs("Y", bonds) + delta * pairs("Z", bonds)


def on_graph(bond):
    return sum(w * (string("Z", [i]) if i == j else bond([(i, j)])) for i, j, w in ROWS)


def toric_code(rows, columns, hx, hz):
    """Qubits sit on the midpoints of the edges, and each operator takes the four nearest."""
    places = [
        (2 * row + down, 2 * column + 1 - down)
        for row, column, down in product(range(rows), range(columns), (1, 0))
    ]
    n, total = len(places), 0
    for centre in product(range(2 * rows), range(2 * columns)):
        if sum(centre) % 2 == 0:
            around = np.add(centre, [(1, 0), (-1, 0), (0, 1), (0, -1)]) % (2 * rows, 2 * columns)
            total -= string("XZ"[centre[0] % 2], [places.index(tuple(p)) for p in around], n)
    return total - hx * field("X", n) - hz * field("Z", n)


CASES = {
    "ising:n=5,g=0.7,j=-1.3,h=0.2": (
        lambda: ising(5, 0.7, j=-1.3, h=0.2),
        lambda: 1.3 * pairs("Z", RING) - 0.7 * field("X") - 0.2 * field("Z"),
    ),
    "ising:graph=rows,g=0.7,h=0.2": (
        lambda: ising(graph=ROWS, g=0.7, h=0.2),
        lambda: on_graph(lambda bond: pairs("Z", bond)) - 0.7 * field("X") - 0.2 * field("Z"),
    ),
    "ising:graph=rows,j=-2": (
        lambda: ising(graph=ROWS, j=-2),
        lambda: on_graph(lambda bond: -2 * pairs("Z", bond)) - field("X"),
    ),
    "heisenberg:n=5,j2=0.3,h=0.4": (
        lambda: heisenberg(5, j2=0.3, h=0.4),
        lambda: exchange(RING) + 0.3 * exchange(SECOND) - 0.4 * field("Z"),
    ),
    "heisenberg:graph=rows": (lambda: heisenberg(graph=ROWS), lambda: on_graph(exchange)),
    "xxz:n=5,delta=0.5,j2=-0.3,h=0.4,boundary=open": (
        lambda: xxz(5, 0.5, j2=-0.3, h=0.4, boundary="open"),
        lambda: exchange(RING[:4], 0.5) - 0.3 * exchange(SECOND[:3], 0.5) - 0.4 * field("Z"),
    ),
    "xxz:graph=rows,delta=2,h=0.1": (
        lambda: xxz(graph=ROWS, delta=2, h=0.1),
        lambda: on_graph(lambda bond: exchange(bond, 2)) - 0.1 * field("Z"),
    ),
    "xy:n=5,gamma=0.4,h=0.6": (
        lambda: xy(5, 0.4, 0.6),
        lambda: -0.7 * pairs("X", RING) - 0.3 * pairs("Y", RING) - 0.6 * field("Z"),
    ),
    "toric:n=2x2,hx=0.2,hz=0.5": (
        lambda: toric((2, 2), 0.2, 0.5),
        lambda: toric_code(2, 2, 0.2, 0.5),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_model_in_python_and_on_the_command_line(command, tmp_path, name):
    model, matrix = (build() for build in CASES[name])
    assert np.allclose(model.to_matrix(), matrix)
    np.savetxt(tmp_path / "rows", ROWS)
    levels = json.loads(command(f"exact {name} --levels 2 --json")[1])["spectra"]["exact"]["levels"]
    found = [level["energy"] for level in levels for _ in range(level["multiplicity"])]
    assert found[:2] == pytest.approx(np.linalg.eigvalsh(matrix)[:2])


def test_the_open_xy_chain_has_the_free_fermion_levels():
    n, gamma, h = 7, 0.5, 0.4
    hopping = h * np.eye(n) + (1 + gamma) / 2 * np.eye(n, k=1) + (1 - gamma) / 2 * np.eye(n, k=-1)
    modes = np.linalg.svd(hopping, compute_uv=False)
    expected = sorted(modes @ signs for signs in product((-1, 1), repeat=n))
    found = np.linalg.eigvalsh(xy(n, gamma, h, boundary="open").to_matrix())
    assert found == pytest.approx(expected)


def test_the_majumdar_ghosh_ring_has_two_ground_states_of_singlets():
    found = np.linalg.eigvalsh(heisenberg(8, j2=0.5).to_matrix())
    assert found[:2] == pytest.approx([-12, -12])
    assert found[2] > -11


def test_the_toric_code_commutes_and_stores_two_qubits():
    code = toric((3, 4)).paulis
    assert len(code) == code.num_qubits == 24
    assert all(code.commutes(one).all() for one in code)
    for bits in (code.x[code.x.any(axis=1)], code.z[code.z.any(axis=1)]):
        products = np.array(list(product((0, 1), repeat=12))) @ bits % 2
        assert len(np.unique(products, axis=0)) == 2**11


@pytest.mark.parametrize(
    ("n", "lattice", "common", "count"),
    [
        (7, None, 1, 2),
        (7, "ladder", 2, 2),
        ((5, 6), None, 2, 4),
        ((5, 6), "triangular", 2, 6),
        ((4, 5), "honeycomb", 1, 6),
        ((5, 5, 5), None, 2, 12),
    ],
)
def test_second_neighbours_are_those_that_share_the_most_neighbours(n, lattice, common, count):
    model = heisenberg(n, lattice=lattice, j2=0.5)
    found = np.zeros((model.num_qubits,) * 2)
    for letters, sites, value in model.to_sparse_list():
        found[*sites] += value.real * (letters == "YY")
    found += found.T
    first = 1 * (found == 1)
    second = (first @ first == common) & (first + np.eye(len(first)) == 0)
    assert np.array_equal(found, first + 0.5 * second)
    assert set(second.sum(axis=0)) == {count}


def test_second_neighbours_of_the_open_kagome_lattice_are_root_three_apart():
    axes = np.array([[2, 0], [1, 3**0.5]])
    places = [
        np.add(cell, site) @ axes
        for cell in np.ndindex(3, 2)
        for site in ((0, 0), (0.5, 0), (0, 0.5))
    ]
    expected = {
        (i, j)
        for i, j in combinations(range(18), 2)
        if np.isclose(np.linalg.norm(places[i] - places[j]), 3**0.5)
    }
    terms = heisenberg((3, 2), lattice="kagome", boundary="open", j2=0.5).to_sparse_list()
    assert {tuple(sorted(sites)) for _, sites, value in terms if value == 0.5} == expected


def test_a_new_parameter_can_be_swept(command):
    output = command("sweep ising:n=3,g=0 --over h=0.5,2 --levels 1 --route exact --json")[1]
    points = json.loads(output)["points"]
    assert [p["spectra"]["exact"]["levels"][0]["energy"] for p in points] == pytest.approx(
        [-4.5, -9]
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ising(4, j=np.inf), "j must be a finite"),
        (lambda: ising(4, h="1"), "h must be a finite"),
        (lambda: heisenberg(), "size n, or a graph"),
        (lambda: heisenberg(graph=ROWS, j2=0.5), "no second neighbours"),
        (lambda: xxz(4, graph=ROWS), "its own sites"),
        (lambda: xy(4, np.nan), "gamma must be a finite"),
        (lambda: xy(None), "n must be"),
        (lambda: toric(4), "rows and the columns"),
        (lambda: toric((1, 4)), "Each side"),
        (lambda: toric((100, 100)), "number of qubits"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises(qspec.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("model", "message"),
    [("toric:hx=1", "toric:n=4x4"), ("xy:n=4,g=1", "gamma"), ("toric:n=8", "n=4x4")],
)
def test_bad_settings_on_the_command_line(command, model, message):
    status, _, errors = command(f"exact {model} --levels 1")
    assert status == 2
    assert message in errors
