"""Graphs from files and from other packages."""

import numpy as np
import pytest
import rustworkx
from scipy import sparse
from scipy.io import mmwrite

import qspec
from qspec.models import ising
from tests.formats import graph_trials
from tests.reference import operator

PATH = operator(IZZ=0.5, ZZI=-2)
QUBO = "{(0, 0): 1, (0, 1): -1, (1, 0): -2}"


@pytest.fixture
def read(tmp_path):
    def written(text):
        (tmp_path / "edges").write_text(text)
        return ising(graph=qspec.read_edges(tmp_path / "edges"), g=0)

    return written


@pytest.mark.parametrize(
    "text",
    [
        "0 1 0.5\n1 2 -2\n",
        "i,j,J\n0,1,0.5\n1,2,-2\n",
        "I,J,j\n0,1,0.5\n1,2,-2\n",
        "J;i;j\n0,5;0;1\n-2;1;2\n",
        "0\t1\t0,500\n1\t2\t-2,000\n",
        "# i j J\n1 2 0.5\n2 3 -2 # from 1\n",
        "# J i j\n0.5 0 1\n-2 1 2\n",
        "3 2\n1 2 0.5\n3 2 -2\n",
        ",source,target,weight\n0,0,1,0.5\n1,1,2,-2\n",
        "source,target,weight,length\nFe,Co,0.5,3\nCo,Ni,-2,4\n",
        "0 1 {'weight': 0.5, 'color': '#ff0000'}\n1 2 {'weight': np.float64(-2.0)}\n",
        '{"J": [[0, 0.5, 0], [0.5, 0, -2], [0, -2, 0]]}',
        '{"J": {"0": {"1": "0.5"}, "1": {"2": "-2"}}}',
        "{(0, 1): 0.5, (1, 2): -2}",
    ],
)
def test_edges_from_a_file(read, text):
    assert read(text).equiv(PATH)


@pytest.mark.parametrize("store", [np.array, sparse.coo_array, sparse.triu])
def test_what_scipy_writes(tmp_path, store):
    mmwrite(tmp_path / "J.mtx", store(np.array([[0, 0.5, 0], [0.5, 0, -2], [0, -2, 0]])))
    assert ising(graph=qspec.read_edges(tmp_path / "J.mtx"), g=0).equiv(PATH)


@pytest.mark.parametrize(
    ("text", "constant"),
    [(f"# vartype=BINARY\n{QUBO}", 0), (f"({QUBO}, 0.25)", 0.25), ('{"Q": [[1, -1], [-2, 0]]}', 0)],
)
def test_a_qubo_keeps_its_energies(read, text, constant):
    assert np.allclose(read(text).to_matrix(), np.diag([0, 1, 0, -2]) + constant * np.eye(4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 1\n1 0 1\n", "once or twice"),
        ("0 0 1\n0 1 1\n0 0 1\n", "once or twice"),
        ("0 1\n1 1\n1 2\n", "a field a value"),
        ("0 1 1\n1 2.5 1\n", "line 2"),
        ("0 1 1\n1 2 x\n", "line 2"),
        ("0 1 1\n1 a 1\n", "all numbers or all names"),
        ("5 3\n1 2 1\n2 3 1\n", "cut short"),
        ("2 2\n1 2 1\n2 3 1\n", "numbered from 1 to 2"),
        ("3 2\n1 2\n1 3\n", "could count the sites"),
        ("0 1 1 3\n1 2 1 4\n", "any could be the coupling"),
        ("i j J h\n0 1 1 3\n", "no use for h"),
        ("i,j,length\n0,1,3\n", "could be the coupling"),
        ("i,j,weight,coupling\n0,1,3,2\n", "could each be the coupling"),
        ("0 1 {'length': 3}\n", "could be the coupling"),
        ("p edge 3 2\ne 1 2\n", "cut short"),
        ("%%MatrixMarket matrix coordinate complex general\n2 2 1\n1 2 0 1\n", "must be"),
        ("# A QUBO\n0 1 1\n", "vartype=BINARY"),
        ("# vartype=INTEGER\n0 1 1\n", "SPIN or BINARY"),
        ("{(0, 0): 1, (0, 1): -1}", "diagonal of a QUBO"),
        (f"# vartype=SPIN\n({QUBO}, 0)", "could be SPIN"),
        ('{"J": {"0,1": 1}, "b": [1, 2]}', "could be the fields"),
        ('{"J": {"0,1": "1,000"}}', "real number"),
        ("graph [\n  node [\n    id 0\n  ]\n]\n", "GML file"),
        ("1\n", "two sites"),
        ('{"h": [1, 2], "Q": {"0,1": 1}}', "belongs to spins"),
        ('{"J": {"0,1": 1}, "vartype": ""}', "SPIN or BINARY"),
        ('i,j,J\n0,1,1.5\n1,2,"1,200"\n', "could be 1.200 or 1200"),
        ("i;j;J\n0;1;1,5\n1;2;1.200\n", "could be 1.200 or 1200"),
    ],
)
def test_edges_that_could_mean_two_things_are_refused(read, text, message):
    with pytest.raises(qspec.InputError, match=message):
        read(text)


def test_the_command_says_how_it_numbered_the_sites(command, tmp_path):
    (tmp_path / "edges.txt").write_text("1 2 1\n")
    status, output, _ = command("exact ising:graph=edges.txt,g=1 --levels 1")
    assert status == 0
    assert "numbered from 1" in output
    assert f"{-(5**0.5):.10g}" in output


def test_a_graph_of_rustworkx():
    graph = rustworkx.PyGraph()
    graph.add_nodes_from([None, "removed", {"h": 0.3}, None, None])
    graph.add_edges_from([(0, 2, 0.5), (3, 2, {"weight": -2}), (0, 3, None)])
    graph.remove_node(1)
    assert ising(graph=graph, g=0).equiv(operator(IIZZ=0.5, IZZI=-2, IZIZ=1, IIZI=0.3))
    graph.add_edge(2, 0, 1.0)
    with pytest.raises(qspec.InputError, match="once or twice"):
        ising(graph=graph)


def test_a_graph_of_networkx(tmp_path):
    networkx = pytest.importorskip("networkx")
    graph = networkx.Graph([(2, 1, {"weight": -2}), (0, 1, {"weight": 0.5})])
    networkx.write_edgelist(graph, tmp_path / "edges")
    named = networkx.relabel_nodes(
        networkx.Graph(sorted(graph.edges(data=True))), "abc".__getitem__
    )
    assert ising(graph=named, g=0).equiv(operator(ZIZ=-2, IZZ=0.5))
    for form in (graph, graph.edges(data=True), qspec.read_edges(tmp_path / "edges")):
        assert ising(graph=form, g=0).equiv(PATH)
    graph.add_node(7, h=0.3)
    assert ising(graph=graph, g=0).equiv(operator(IIZZ=0.5, IZZI=-2, ZIII=0.3))
    with pytest.raises(qspec.InputError, match="once or twice"):
        ising(graph=networkx.DiGraph(graph))


@pytest.mark.parametrize(
    "graph",
    [
        {(0, 1): 0.5, (2, 1): -2},
        [(0, 1, {"weight": 0.5}), (1, 2, {"J": -2})],
        np.array([(0, 1, 0.5), (1, 2, -2)]),
    ],
)
def test_edges_in_python(graph):
    assert ising(graph=graph, g=0).equiv(PATH)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(0, 1, 1), (1, 0, 2)], "once or twice"),
        ([(0, 0, 1), (0, 0, 1)], "once or twice"),
        ([(1, 1)], "a field a value"),
        ([(0, -1, 1)], "whole number"),
        ([(0, 1.5, 1)], "whole number"),
        ([(0, 10**6, 1)], "whole number"),
        ([(0, 1, float("nan"))], "finite|real number"),
        ([(0, 1, 1j)], "real"),
    ],
)
def test_the_model_checks_what_the_reader_checks(read, rows, message):
    with pytest.raises(qspec.InputError, match=message):
        ising(graph=rows)
    with pytest.raises(qspec.InputError, match=message):
        read("".join(" ".join(map(str, row)) + "\n" for row in rows))


def test_what_is_written_is_read_back(tmp_path):
    assert sum(graph_trials.graph_round_trip(seed, tmp_path / "file") for seed in range(200)) < 3


def test_a_damaged_token_never_gives_something_else(tmp_path):
    refused = sum(graph_trials.damaged_graph(seed, tmp_path / "file") for seed in range(300))
    assert 240 < refused < 300


FIELDS, PAIRS = {4: 0.2, 5: 0, 9: -0.1, 11: 0}, {(4, 5): 1, (5, 9): -1, (9, 11): 0.5}


@pytest.mark.parametrize(
    "text",
    [
        '{"h": {"4": 0.2, "5": 0, "9": -0.1, "11": 0}, "J": {"4,5": 1, "5,9": -1, "9,11": 0.5}}',
        repr((FIELDS, PAIRS, 0.0)),
        f"BinaryQuadraticModel({FIELDS}, {PAIRS}, 0.0, 'SPIN')",
        "# vartype=SPIN\n4 4 0.2\n9 9 -0.1\n4 5 1\n5 9 -1\n9 11 0.5\n",
        '{"variable_labels": [4, 5, 9, 11], "linear_biases": [0.2, 0, -0.1, 0], "offset": 0, '
        '"quadratic_head": [0, 1, 2], "quadratic_tail": [1, 2, 3], "variable_type": "SPIN", '
        '"quadratic_biases": [1, -1, 0.5]}',
        "c the same in DIMACS\np edge 4 3\nn 1 0.2\nn 3 -0.1\ne 1 2 1\ne 2 3 -1\ne 3 4 0.5\n",
    ],
    ids=range(6),
)
def test_labels_with_gaps_are_four_qubits_in_every_form(text, tmp_path):
    (tmp_path / "graph").write_text(text)
    rows = {(i, j): value for i, j, value in qspec.read_edges(tmp_path / "graph").tolist() if value}
    assert rows == {(0, 1): 1, (1, 2): -1, (2, 3): 0.5, (0, 0): 0.2, (2, 2): -0.1}


def test_the_topology_of_qbsolv_may_be_a_word(tmp_path):
    (tmp_path / "a.qubo").write_text("c a comment\np qubo unconstrained 2 1 1\n0 0 3\n0 1 -2\n")
    model = qspec.models.ising(graph=qspec.read_edges(tmp_path / "a.qubo"), g=0)
    assert model.to_matrix().diagonal() == pytest.approx([0, 3, 0, 1])
