"""Lattices and models, against constructions that share nothing with ours."""

from itertools import combinations, product

import numpy as np
import pytest
import rustworkx
from scipy.sparse.linalg import eigsh

import qspec
from qspec.models import heisenberg, hubbard, ising, rydberg
from qspec.trial.automatic import as_problem

SKEW = np.array([[1, 0], [0.5, 0.75**0.5]])
THINNED = {
    "triangular": ([[1, 0], [0, 1]], lambda i, j: True),
    "honeycomb": ([[1, 1], [-1, 2]], lambda i, j: (i - j) % 3 != 0),
    "kagome": ([[2, 0], [0, 2]], lambda i, j: (i % 2, j % 2) != (1, 1)),
}
"""Each is a triangular lattice with sites left out: the steps of its cell, and which are kept."""


def graph_of(hamiltonian):
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(hamiltonian.num_qubits))
    pairs = [tuple(qubits) for label, qubits, _ in hamiltonian.to_sparse_list() if label == "ZZ"]
    graph.add_edges_from_no_data(pairs)
    assert graph.num_edges() == len(pairs)
    return graph


def torus(name, shape):
    """The sites of a torus of so many cells, and their distances by trying every way round."""
    sides = np.array(THINNED[name][0]) * np.array(shape)[:, None]
    sites = [
        site
        for site in product(range(-20, 21), repeat=2)
        if THINNED[name][1](*site) and not np.floor(site @ np.linalg.inv(sides) + 1e-9).any()
    ]
    apart = np.array(sites)[:, None] - sites
    ways = [(apart + turns @ sides) @ SKEW for turns in product(range(-3, 4), repeat=2)]
    return np.linalg.norm(ways, axis=-1).min(axis=0)


@pytest.mark.parametrize("name", THINNED)
@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (4, 3), (2, 5)])
def test_a_periodic_lattice_joins_the_sites_that_are_one_apart(name, shape):
    expected = rustworkx.PyGraph.from_adjacency_matrix(1.0 * np.isclose(torus(name, shape), 1))
    assert rustworkx.is_isomorphic(graph_of(ising(shape, lattice=name)), expected, id_order=False)


@pytest.mark.parametrize("name", THINNED)
def test_periodic_atoms_repel_by_the_shortest_way_round(name):
    model = rydberg((2, 5), v=4, boundary="periodic", lattice=name)
    found = sorted(value.real for label, _, value in model.to_sparse_list() if label == "ZZ")
    distances = torus(name, (2, 5))
    assert found == pytest.approx(sorted(distances[np.triu_indices(len(distances), 1)] ** -6))


@pytest.mark.parametrize("name", THINNED)
def test_an_open_lattice_joins_the_atoms_that_repel_most(name):
    atoms = rydberg((3, 2), v=4, lattice=name).to_sparse_list()
    nearest = {frozenset(q) for label, q, value in atoms if label == "ZZ" and abs(value - 1) < 1e-9}
    bonds = graph_of(ising((3, 2), lattice=name, boundary="open")).edge_list()
    assert set(map(frozenset, bonds)) == nearest


def test_ladders_and_cubes_are_products_of_chains():
    ring, path = rustworkx.generators.cycle_graph, rustworkx.generators.path_graph

    def times(first, second):
        return rustworkx.cartesian_product(first, second)[0]

    cases = [
        (ising(5, lattice="ladder"), times(ring(5), path(2))),
        (ising(5, lattice="ladder", boundary="open"), rustworkx.generators.grid_graph(2, 5)),
        (ising((3, 4, 2), lattice="cubic"), times(times(ring(3), ring(4)), path(2))),
    ]
    for model, expected in cases:
        assert rustworkx.is_isomorphic(graph_of(model), expected, id_order=False)


def test_rydberg_atoms_against_their_occupations():
    places = np.array(list(product(range(2), range(3))))
    ones = np.arange(64)[:, None] >> np.arange(6) & 1
    diagonal = -1.3 * ones.sum(axis=1)
    for i, j in combinations(range(6), 2):
        diagonal += 5 * ones[:, i] * ones[:, j] / np.sum((places[i] - places[j]) ** 2) ** 3
    flips = np.abs(ones[:, None] - ones).sum(axis=2) == 1
    expected = np.diag(diagonal) + 0.35 * flips
    np.testing.assert_allclose(rydberg((2, 3), 0.7, 1.3, 5).to_matrix(), expected, atol=1e-12)


@pytest.mark.slow
def test_the_published_ground_level_of_sixteen_atoms():
    matrix = rydberg((4, 4), omega=1, delta=1, v=7).to_matrix(sparse=True, force_serial=True).real
    assert eigsh(matrix, 1, which="SA", tol=1e-8)[0][0] == pytest.approx(-7.254611, abs=1e-6)


@pytest.mark.parametrize(("n", "lattice"), [(4, None), (3, None), ((2, 2), "triangular")])
def test_hubbard_against_fermion_matrices(n, lattice):
    graph = graph_of(ising(n, lattice=lattice))
    sites = graph.num_nodes()
    strings, lowering = np.arange(4**sites), []
    for mode in range(2 * sites):  # The two spins of a site are next to each other here.
        signs = (strings >> mode & 1) * (-1.0) ** np.bitwise_count(strings % 2**mode)
        lowering.append(np.eye(4**sites)[:, strings ^ 2**mode] * signs)
    counts = [np.diag(c.T @ c) for c in lowering]
    matrix = np.diag(3.0 * sum(counts[2 * i] * counts[2 * i + 1] for i in range(sites)))
    for (i, j), spin in product(graph.edge_list(), (0, 1)):
        move = lowering[2 * i + spin].T @ lowering[2 * j + spin]
        matrix -= move + move.T
    kept = (sum(counts[::2]) == (sites + 1) // 2) & (sum(counts[1::2]) == sites // 2)
    found = qspec.compare(hubbard(n, 3, lattice=lattice), levels=3, routes=["exact"])
    states = np.repeat(found.spectra["exact"].energies, found.spectra["exact"].multiplicities)
    assert states == pytest.approx(np.linalg.eigvalsh(matrix[kept][:, kept])[: states.size])


@pytest.mark.parametrize("model", ["hubbard:n=3,u=4", "heisenberg:n=2x2,lattice=triangular"])
def test_a_sign_problem_is_named_and_the_other_routes_run(command, model):
    status, output, _ = command(f"compare {model} --levels 1 --seed 1")
    assert status == 0
    assert "Skipped Monte Carlo: The Hamiltonian has a sign problem" in output
    assert "quantum" in output


@pytest.mark.parametrize("shape", [(4, 4), (3, 4), (3, 3), (5,), (2, 3, 2)])
def test_neel_is_a_chequerboard(shape):
    found = as_problem(ising(shape), "neel").state
    assert found.fingerprint == qspec.states.neel(shape).fingerprint


def test_neel_opposes_every_bond_of_a_honeycomb():
    model = ising((2, 3), g=0, lattice="honeycomb")
    assert as_problem(model, "neel").moments[0] == pytest.approx(18)


def test_a_folder_from_an_earlier_neel_state_is_kept_and_begun_afresh(tmp_path):
    settings = {"routes": ["exact"], "out": tmp_path}
    before = qspec.compare(heisenberg((2, 2)), qspec.states.neel(4), **settings).spectra["exact"]
    manifest = tmp_path / "problem.json"
    manifest.write_text(manifest.read_text().replace(qspec.__version__, "0.1.0"))
    after = qspec.compare(heisenberg((2, 2)), "neel", **settings).spectra["exact"]
    kept = qspec.read_spectrum(tmp_path / "earlier/run-1/exact.spectrum.json")
    assert kept.weights.tolist() == before.weights.tolist() != after.weights.tolist()


@pytest.mark.parametrize(
    "arguments",
    [
        {"n": 6, "lattice": "kagome"},
        {"n": (3, 3), "lattice": "ladder"},
        {"n": (3, 3), "lattice": "cubic"},
        {"n": 4, "lattice": "penrose"},
        {"n": 4, "graph": [(0, 1, 1)]},
        {"graph": [(0, 1, 1), (1, 0, 1)]},
        {"graph": [(0, 1.5, 1)]},
        {"graph": "edges.txt"},
        {},
    ],
)
def test_bad_lattices(arguments):
    with pytest.raises(qspec.InputError):
        ising(**arguments)
