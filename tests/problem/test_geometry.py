"""Momenta, S(q) and the order, against their definitions from the positions of the sites."""

import json
from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.linalg import eigsh

import qspec
from qspec.models import heisenberg, ising, rydberg, toric, xxz
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.labelling import Symmetries
from qspec.problem.translations import are_unique
from tests.reference import ROOT, on_sites

ROOT_THREE = 3**0.5
CELLS = {
    None: ([[1, 0], [0, 1]], [[0, 0]]),
    "triangular": ([[1, 0], [0.5, ROOT_THREE / 2]], [[0, 0]]),
    "honeycomb": ([[ROOT_THREE, 0], [ROOT_THREE / 2, 1.5]], [[0, 0], [ROOT_THREE / 2, 0.5]]),
    "kagome": ([[2, 0], [1, ROOT_THREE]], [[0, 0], [1, 0], [0.5, ROOT_THREE / 2]]),
}
"""The steps from cell to cell, and the positions in a cell."""
SMALL = [(None, shape) for shape in [(2, 2), (2, 3), (3, 3), (4, 2), (3, 4)]]
SMALL += [("triangular", shape) for shape in [(2, 2), (3, 2), (3, 3), (2, 4)]]
SMALL += [("honeycomb", (2, 2)), ("honeycomb", (2, 3)), ("kagome", (2, 2))]
LARGER = [(None, (7,)), (None, (2, 3, 4)), ("ladder", (5, 2)), ("heavy-hex", (3, 2))]
LARGER += list(product(CELLS, [(3, 3), (4, 4), (3, 5), (6, 4)]))


def exact(hamiltonian, levels=1, **settings):
    return qspec.compare(hamiltonian, levels=levels, routes=["exact"], **settings).spectra["exact"]


def numbering(n, seed):
    return np.arange(n) if seed is None else np.random.default_rng(seed).permutation(n)


def as_file(hamiltonian, seed=None):
    """Without its lattice; and with a seed, in another numbering."""
    return SparsePauliOp(hamiltonian.apply_layout(numbering(hamiltonian.num_qubits, seed).tolist()))


def positions_of(name, shape):
    axes, sites = map(np.array, CELLS[name])
    return np.array([cell @ axes + site for cell in np.ndindex(shape) for site in sites]), axes


def defined(pairs, name, shape, momentum):
    positions, axes = positions_of(name, shape)
    q = 2 * np.pi * np.linalg.solve(axes, np.divide(momentum, shape))
    wave = np.exp(1j * positions @ q)
    return (wave @ pairs @ wave.conj()).real / len(wave)


def moved(vector, images):
    """The state with the spin of each site j carried to images[j]."""
    strings = np.arange(vector.size)
    result = np.empty_like(vector)
    result[sum((strings >> site & 1) << image for site, image in enumerate(images))] = vector
    return result


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize(("seed", "case"), list(enumerate(SMALL)))
def test_the_structure_factor_and_the_momenta_are_those_of_the_positions(seed, case, boundary):
    (name, shape), rng = case, np.random.default_rng(seed)
    where = {"lattice": name, "boundary": boundary}
    hamiltonian = [
        ising(shape, rng.uniform(0.5, 2), j=rng.choice([-1, 1]), h=rng.uniform(0, 1), **where),
        xxz(shape, rng.uniform(0.3, 2), **where),
        rydberg(shape, delta=rng.uniform(0, 2), v=rng.uniform(1, 4), **where),
    ][rng.integers(3)]
    spectrum, n = exact(hamiltonian, 2, correlations="Z"), hamiltonian.num_qubits
    assert np.allclose(hamiltonian.lattice.positions, positions_of(name, shape)[0])
    found, spins = spectrum.correlations, 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
    assert found.momenta == list(map(list, np.ndindex(shape)))
    energies, vectors = lowest_states(hamiltonian)
    for level, (energy, label) in enumerate(zip(spectrum.energies, spectrum.labels, strict=True)):
        states = vectors[:, abs(energies - energy) < 1e-7]
        pairs = spins.T @ (np.mean(abs(states) ** 2, axis=1)[:, None] * spins)
        truth = [defined(pairs, name, shape, momentum) for momentum in found.momenta]
        assert found.structure_factor.values[level] == pytest.approx(truth, abs=1e-6)
        assert found.structure_factor.values[level].min() > -1e-9
        if boundary == "open":
            assert "momentum" not in label
        else:
            assert momenta_of(states, shape) == set(
                map(tuple, np.reshape(label["momentum"], (-1, 2)))
            )


def lowest_states(hamiltonian):
    matrix = hamiltonian.to_matrix(sparse=True).real
    if matrix.shape[0] <= 512:
        return np.linalg.eigh(matrix.toarray())
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return eigsh(matrix, 16, which="SA", v0=start, ncv=60)


def momenta_of(states, shape):
    """Those that the projectors of the true translations find among some states."""
    sites = np.arange(len(states).bit_length() - 1).reshape(*shape, -1)
    traces = [
        np.vdot(states, np.apply_along_axis(moved, 0, states, images.ravel()))
        for images in (np.roll(sites, np.negative(step), (0, 1)) for step in np.ndindex(shape))
    ]
    counts = np.fft.ifft2(np.reshape(traces, shape)).real
    return set(map(tuple, np.argwhere(counts > 0.5)))


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize(("name", "shape"), LARGER)
def test_a_model_has_its_translations_and_a_file_no_others(name, shape, boundary):
    model = heisenberg(shape, lattice=name, boundary=boundary)
    own, positions = Symmetries(as_hamiltonian(model)), model.lattice.places
    assert own.has_momentum == (boundary == "periodic")
    for axis, step in zip(own.axes * own.has_momentum, np.eye(len(shape)), strict=False):
        assert np.allclose((positions[axis.permutation] - positions - step + 0.5) % shape, 0.5)
    for seed in (None, 1):
        found = Symmetries(as_hamiltonian(as_file(model, seed)))
        assert found.has_momentum == own.has_momentum
        if found.has_momentum:
            assert np.prod([axis.period for axis in found.axes]) >= np.prod(shape)
        if found.has_momentum and are_unique(found.axes, found.permutations):
            places = positions[np.argsort(numbering(len(positions), seed))]
            for axis in found.axes:
                turns = np.exp(2j * np.pi * (places[axis.permutation] - places) / shape)
                assert np.allclose(turns, turns[0])


@pytest.mark.parametrize(
    "hamiltonian",
    [
        rydberg((4, 4)),
        rydberg((3, 4)),
        heisenberg((4, 4), boundary="open", j2=1),
        heisenberg((2, 2), lattice="kagome"),
    ],
)
def test_a_rotation_is_no_momentum(hamiltonian):
    assert not Symmetries(as_hamiltonian(as_file(hamiltonian, 2))).has_momentum


def test_a_ring_with_a_spin_hanging_from_each_site_has_momenta():
    rows = [(i, (i + 1) % 4, 1.0) for i in range(4)] + [(i, i + 4, 0.5) for i in range(4)]
    found = Symmetries(as_hamiltonian(heisenberg(graph=rows)))
    assert found.has_momentum
    assert found.axes[0].permutation.tolist() == [1, 2, 3, 0, 5, 6, 7, 4]


def test_a_choice_among_translations_is_named():
    def shown(hamiltonian):
        return str(qspec.compare(hamiltonian, levels=1, routes=["exact"]))

    assert "take qubit 0 to 2 and to 1" in shown(as_file(ising((4, 2))))
    assert "several sets" not in shown(ising((4, 2))) + shown(as_file(ising(8)))


def test_a_lattice_can_be_given_to_your_own_hamiltonian():
    model = ising((2, 3), 2)
    mine = model + on_sites(6, "X", 0)
    assert model == SparsePauliOp(model)
    assert exact(mine, correlations="Z").correlations.structure_factor is None
    mine.lattice = model.lattice
    spectrum = exact(mine, correlations="Z")
    found, pairs = spectrum.correlations, spectrum.correlations.two_site.values[0]
    truth = [defined(pairs, None, (2, 3), momentum) for momentum in found.momenta]
    assert found.structure_factor.values[0] == pytest.approx(truth)
    assert "momentum" not in spectrum.labels[0]
    mine.lattice = ising(5).lattice
    with pytest.raises(qspec.InputError, match="6 qubits, but its lattice has 5"):
        exact(mine)


def test_open_lattices_have_their_structure_factor():
    square = exact(heisenberg((4, 4), boundary="open"), correlations="Z").correlations
    assert square.structure_factor.values[0, square.momenta.index([2, 2])] == pytest.approx(
        4.973, abs=5e-4
    )
    atoms = exact(rydberg((3, 4), omega=1, delta=2, v=7), correlations="Z").correlations
    assert atoms.structure_factor.values[0, 0] == pytest.approx(1.3521, abs=5e-5)


def test_the_kagome_clusters():
    twelve = heisenberg((2, 2), lattice="kagome")
    spectrum = exact(twelve, 3)
    assert [label["momentum"] for label in spectrum.labels] == [[0, 0]] * 3
    assert exact(twelve, sector={"momentum": [0, 0]}).energies == pytest.approx(
        spectrum.energies[0]
    )
    assert Symmetries(as_hamiltonian(toric((2, 3)))).axes[1].period == 3
    found = exact(heisenberg((2, 3), lattice="kagome"), correlations="Z").correlations
    truth = [defined(found.two_site.values[0], "kagome", (2, 3), m) for m in np.ndindex(2, 3)]
    assert found.structure_factor.values[0] == pytest.approx(truth)


@pytest.mark.parametrize(
    ("route", "method", "boundary"),
    [
        ("quantum", None, "open"),
        ("montecarlo", "population", "open"),
        ("montecarlo", "worldlines", "open"),
        ("montecarlo", "worldlines", "periodic"),
    ],
)
@pytest.mark.slow
def test_every_route_gives_the_structure_factor_and_the_order(route, method, boundary):
    hamiltonian = heisenberg((2, 2), lattice="honeycomb", boundary=boundary)
    limits = {"samples": 20_000, "method": method} if method else {}
    found = qspec.compare(
        hamiltonian, levels=1, correlations="Z", routes=["exact", route], seed=1, **limits
    ).spectra
    truth, own = found["exact"].correlations, found[route].correlations
    for kind in ("structure_factor", "order"):
        true, measured = getattr(truth, kind), getattr(own, kind)
        assert np.all(abs(measured.values - true.values) < 4 * measured.errors + 1e-9)
        assert measured.errors.max() < 0.1
    assert own.order_momenta == truth.order_momenta == [[0, 0]]


def test_a_response_uses_the_positions():
    hamiltonian = heisenberg((2, 2), lattice="honeycomb")
    totals = [
        one.total for one in qspec.response(hamiltonian, "Z", routes=["exact"]).lines["exact"]
    ]
    pairs = exact(hamiltonian, correlations="Z").correlations.two_site.values[0]
    truth = [defined(pairs, "honeycomb", (2, 2), m) for m in np.ndindex(2, 2)]
    assert totals == pytest.approx(truth, abs=1e-6)


def test_the_order_of_the_honeycomb_is_neel_order(command, tmp_path):
    arguments = "heisenberg:lattice=honeycomb --over n=2x2,2x3 --levels 1 --correlations Z"
    points = json.loads(command(f"sweep {arguments} --route exact --json --out study")[1])["points"]
    for point in points:
        found = point["spectra"]["exact"]["levels"][0]["correlations"]
        pairs = np.array(found["two_site"]["value"])
        signs = np.resize([1, -1], len(pairs))
        truth = signs @ pairs @ signs / len(pairs) ** 2
        assert found["order"] == {"value": pytest.approx(truth), "error": 0, "momentum": [0, 0]}
    study = qspec.read_sweep(tmp_path / "study")
    assert study.order()[0][1] == pytest.approx(truth)
    assert f"{truth:.7g} at 0,0" in str(study)
    assert f",{truth:.7g}"[:8] in (tmp_path / "study/sweep.csv").read_text()
    assert study.plot().axes[2].lines[0].get_xydata()[1] == pytest.approx([6, truth])


@pytest.mark.parametrize(("shape", "boundary"), [((4, 4), "periodic"), ((3, 3), "open")])
def test_the_order_of_a_rydberg_crystal_rises_with_the_detuning(shape, boundary):
    study = qspec.sweep(
        lambda delta: rydberg(shape, delta=delta, v=2.986, boundary=boundary),
        [-1, 0.4, 2],
        levels=1,
        correlations="Z",
        routes=["exact"],
    )
    order = study.order()[0]
    assert order[0] < order[1] < order[2] / 2
    assert order[2] > 0.5
    if boundary == "periodic":
        assert study.points[2].spectra["exact"].correlations.order_momenta == [[2, 2]]


def test_the_stored_sample_has_its_order():
    study = qspec.read_sweep(ROOT / "tests/samples/4/sweep")
    assert (study.parameter, study.values[1]) == (("n", "g"), ((2, 2), 2.0))
    found = study.points[1].spectra["exact"].correlations
    truth = np.linalg.eigvalsh(found.two_site.values[0])[-1] / 4
    assert (found.order.values[0], found.order_momenta[0]) == (pytest.approx(truth), [0, 0])
