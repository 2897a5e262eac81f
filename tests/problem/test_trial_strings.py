"""The blocks of trial states of a search count no state twice."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from benchmarks.families import FAMILIES, random_problem
from qspec.models import heisenberg, hubbard, ising, xxz
from qspec.problem.search import as_search
from qspec.trial.frames import best_frame
from qspec.trial.trial_strings import Breadth, trial_strings
from tests.reference import ROOT

EVERYTHING = Breadth(sectors=999, fewest=999, most=999, strings=999, states=9999)
FEW = Breadth(sectors=3, fewest=2, most=3, strings=24, states=64)


def seeds(quick, total):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(total)]


def sparse_terms(rng):
    """So few terms that H has many symmetries, and with whole numbers many repeated levels."""
    letters = rng.choice(list("IXYZ"), (rng.integers(2, 8), 6), p=[0.6, 0.15, 0.05, 0.2])
    return SparsePauliOp(list(map("".join, letters)), rng.choice([-1, 1], len(letters)))


def ring(rng):
    """One or two random terms, repeated around a ring."""
    n = int(rng.choice([4, 6]))
    words = ["".join(rng.choice(list("IXYZ"), rng.integers(1, 4))) for _ in range(2)]
    terms = [(w, [(i + k) % n for k in range(len(w))], -1) for w in words for i in range(n)]
    return SparsePauliOp.from_sparse_list(terms, n)


def electrons_and_orbitals(rng):
    """Hubbard's model on a random graph, which may fall apart, in either order of the qubits."""
    m = int(rng.integers(2, 5))
    up, down = (range(m), range(m, 2 * m))
    if rng.integers(2):
        up, down = range(0, 2 * m, 2), range(1, 2 * m, 2)
    u, mu = rng.choice([0, 1, 1, -1]), rng.choice([0, 0.5])
    terms = [("ZZ", [a, b], u) for a, b in zip(up, down, strict=True)]
    terms += [("Z", [qubit], mu) for qubit in range(2 * m)]
    for i, j in [(0, 1), *(pair for pair in combinations(range(m), 2) if rng.random() < 0.3)]:
        for a, b in ((up[i], up[j]), (down[i], down[j])):
            terms += [(p + "Z" * (b - a - 1) + p, range(a, b + 1), -0.5) for p in "XY"]
    return SparsePauliOp.from_sparse_list(terms, 2 * m), list(zip(up, down, strict=True))


def electrons(rng):
    return electrons_and_orbitals(rng)[0]


def without_signs(hamiltonian):
    """With -X… in place of every term that flips a qubit."""
    flips = str.maketrans("YZ", "XI")
    return SparsePauliOp.from_list(
        (p.translate(flips), -1) if set(p) & set("XY") else (p, c) for p, c in hamiltonian.to_list()
    )


def assert_no_state_twice(hamiltonian, breadth):
    """Rayleigh-Ritz in orthogonal spaces never puts its k-th value below the k-th level."""
    search = as_search(hamiltonian, None, 4, None)
    frame = best_frame(search.hamiltonian, {})
    matrix, values = frame.symmetries.hamiltonian.matrix().toarray(), []
    for one in trial_strings(search, frame, breadth)[0]:
        indices = one.rows @ 2 ** np.arange(hamiltonian.num_qubits)
        for states, labels in one.blocks:
            assert states.conj().T @ states == pytest.approx(np.eye(states.shape[1]), abs=1e-9)
            inner = states.conj().T @ matrix[np.ix_(indices, indices)] @ states
            values += np.linalg.eigvalsh(inner).tolist() * len(labels)
    truth = np.linalg.eigvalsh(hamiltonian.to_matrix()) - search.hamiltonian.constant
    assert 0 < len(values) <= truth.size
    assert np.all(np.sort(values) >= truth[: len(values)] - 1e-9)


@pytest.mark.parametrize("breadth", [FEW, EVERYTHING], ids=["few", "everything"])
@pytest.mark.parametrize("family", [sparse_terms, ring, electrons])
@pytest.mark.parametrize("seed", seeds(quick=3, total=20))
def test_degenerate_problems(seed, family, breadth):
    assert_no_state_twice(family(np.random.default_rng(seed)), breadth)


@pytest.mark.parametrize("seed", seeds(quick=0, total=len(FAMILIES)))
def test_one_random_problem_of_each_family(seed):
    assert_no_state_twice(random_problem(seed, sizes=[4, 5, 6])[1], EVERYTHING)


@pytest.mark.parametrize(
    "hamiltonian", [heisenberg(4), xxz(6, 0), ising(6, 0), ising((2, 3), 1), hubbard(3)]
)
def test_models(hamiltonian):
    assert_no_state_twice(hamiltonian, EVERYTHING)


def levels(hamiltonian, count, route, seed=1, **settings):
    result = qspec.compare(hamiltonian, levels=count, routes=[route], seed=seed, **settings)
    return result.spectra[route]


@pytest.mark.parametrize("seed", seeds(quick=3, total=10))
def test_the_states_of_four_fields_and_of_a_ring_without_one(seed):
    fields = qspec.read_hamiltonian(ROOT / "tests/faults/sectors/four_fields.txt")
    for hamiltonian, truth in [(fields, {-4: 1, -2: 4, 0: 6}), (ising(4, 0), {-4: 2, 0: 12})]:
        spectrum = levels(hamiltonian, len(truth), "quantum", seed)
        assert spectrum.energies == pytest.approx(list(truth), abs=1e-3)
        assert spectrum.multiplicities.tolist() == list(truth.values())


def spin_squared(orbitals):
    """Its matrix, from Jordan and Wigner's operators."""
    n = 2 * len(orbitals)
    pairs = (
        [("Z" * q + p, range(q + 1), c) for p, c in (("X", 0.5), ("Y", 0.5j))] for q in range(n)
    )
    lower = [SparsePauliOp.from_sparse_list(terms, n).to_matrix(sparse=True) for terms in pairs]
    plus = sum(lower[up].T @ lower[down] for up, down in orbitals)
    along = (plus @ plus.T - plus.T @ plus) / 2
    return (plus.T @ plus + along @ along + along).toarray()


def assert_true_spins(hamiltonian, orbitals, spectrum):
    energies, states = np.linalg.eigh(hamiltonian.to_matrix())
    squared = spin_squared(orbitals)
    for energy, count, label in zip(
        spectrum.energies, spectrum.multiplicities, spectrum.labels, strict=True
    ):
        own = states[:, np.abs(energies - energy) < 0.01]
        assert count <= own.shape[1]
        truth = Counter(np.linalg.eigvalsh(own.conj().T @ squared @ own).round(6))
        spins = np.broadcast_to(label.get("spin"), count)
        assert Counter(s * (s + 1) for s in spins if s is not None) <= truth


@pytest.mark.parametrize("seed", seeds(quick=2, total=20))
def test_a_spin_is_a_label_only_of_states_that_have_it(seed):
    hamiltonian, orbitals = electrons_and_orbitals(np.random.default_rng(seed))
    assert_true_spins(hamiltonian, orbitals, levels(hamiltonian, 4, "exact"))


@pytest.mark.slow
@pytest.mark.parametrize("route", ["quantum", "montecarlo"])
@pytest.mark.parametrize("family", [sparse_terms, ring])
@pytest.mark.parametrize("seed", range(4))
def test_a_search_reports_no_more_states_than_there_are(seed, family, route):
    hamiltonian = family(np.random.default_rng(seed))
    if route == "montecarlo":
        hamiltonian = without_signs(hamiltonian)
    settings = {"samples": 20_000} if route == "montecarlo" else {}
    spectrum = levels(hamiltonian, 3, route, **settings)
    truth = np.linalg.eigvalsh(hamiltonian.to_matrix())
    tops = spectrum.energies + 5 * spectrum.errors + 1e-9
    assert np.all(np.cumsum(spectrum.multiplicities) <= np.searchsorted(truth, tops))
