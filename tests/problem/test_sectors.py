"""Conserved quantities, and automatic states that keep to one sector of them."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.sparse.linalg import eigsh
from scipy.stats import chisquare

import qspec
from benchmarks.families import FAMILIES, random_problem
from benchmarks.hydrogen import molecule
from qspec.models import heisenberg, ising, xxz
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.spin import conserved_spin
from qspec.problem.states.base import configurations_of
from qspec.problem.states.product import Product
from qspec.problem.states.sector import InSector
from qspec.problem.symmetries import conserved_quantities
from qspec.trial.automatic import as_problem


def chain(spacing, atoms, interleaved=True):
    return molecule(np.outer(spacing * np.arange(atoms), [0, 0, 1]), interleaved)


def hopping(fields):
    n = len(fields)
    terms = [(p, [q, q + 1], -0.5) for q in range(n - 1) for p in ("XX", "YY")]
    terms += [("Z", [q], field) for q, field in enumerate(fields)]
    return SparsePauliOp.from_sparse_list(terms, n)


@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_every_diagonal_conserved_sum_and_product_is_found(seed):
    hamiltonian = random_problem(seed, sizes=[4, 6])[1]
    n, conserved = hamiltonian.num_qubits, conserved_quantities(as_hamiltonian(hamiltonian))
    configurations = configurations_of(np.arange(2**n), n).astype(int)
    before, after = np.nonzero(np.abs(hamiltonian.to_matrix()) > 1e-12)
    sectors = conserved.sectors(configurations)
    assert np.array_equal(sectors[before], sectors[after])
    moves = configurations[before] - configurations[after]
    assert 2 ** len(conserved.parities) == np.sum(~(moves @ configurations.T % 2).any(axis=0))
    frozen = np.sum(~moves.any(axis=0))
    assert len(conserved.charges) + frozen == n - np.linalg.matrix_rank(moves)


def test_charges_by_hand():
    def charges(hamiltonian):
        return conserved_quantities(as_hamiltonian(hamiltonian)).charges.tolist()

    assert charges(heisenberg((20, 20))) == [[1] * 400]
    assert charges(SparsePauliOp(["XX", "YY"], [1, -1])) == [[-1, 1]]
    assert charges(xxz(4) + SparsePauliOp("IIXX", 1e-4)) == []
    assert sorted(charges(chain(2, 3))) == [[0, 1] * 3, [1, 0] * 3]


@pytest.mark.parametrize("count", [1, 2])
def test_a_state_in_a_sector_is_the_projected_sum(count):
    rng = np.random.default_rng(count)
    parts = [Product(rng.normal(size=(6, 2, 2)) @ [1, 1j]) for _ in range(count)]
    model = xxz(4).expand(SparsePauliOp("II")) + SparsePauliOp("XXIIII")
    conserved = conserved_quantities(as_hamiltonian(model))
    state = InSector(parts, conserved, np.array([1, 0, 1, 0, 1, 0], np.uint8), "projected", 16)
    index = np.arange(64)
    inside = (np.bitwise_count(index % 16) == 2) & (np.bitwise_count(index // 16) == 1)
    expected = sum(part.vector() for part in parts) * inside
    expected /= np.linalg.norm(expected)
    np.testing.assert_allclose(state.vector(), expected, atol=1e-12)
    assert abs(np.vdot(Statevector(state.circuit()).data, expected)) == pytest.approx(1)
    counts = np.bincount(state.sample(20_000, rng) @ 2 ** np.arange(6), minlength=64)
    assert counts[inside].sum() == 20_000
    assert chisquare(counts[inside], 20_000 * np.abs(expected[inside]) ** 2).pvalue > 1e-3


@pytest.mark.parametrize("seed", range(100, 100 + 2 * len(FAMILIES)))
def test_the_automatic_state_lies_in_the_sector_of_the_ground_state(seed):
    hamiltonian = random_problem(seed, sizes=range(3, 8))[1]
    problem, n = as_problem(hamiltonian, None), hamiltonian.num_qubits
    vector = problem.state.vector()
    assert abs(np.vdot(Statevector(problem.state.circuit()).data, vector)) == pytest.approx(1)
    occupied = configurations_of(np.flatnonzero(np.abs(vector) > 1e-12), n)
    assert not conserved_quantities(problem.hamiltonian).sectors(occupied).any()
    energies, states = np.linalg.eigh(hamiltonian.to_matrix())
    assert np.sum(np.abs(vector @ states.conj())[energies < energies[0] + 1e-9] ** 2) > 0.15


@pytest.mark.parametrize(
    "hamiltonian",
    [heisenberg(6), chain(6, 2), chain(5, 3, False), chain(5, 4), -ising(5, 0.2), ising(13, 0.5)],
    ids=["a magnet", "H2", "H3", "H4", "a frustrated ring", "a doublet"],
)
def test_the_automatic_state_holds_the_ground_level_and_not_the_next(hamiltonian):
    """The next level has another spin, momentum or parity, and may be too close to resolve."""
    matrix = hamiltonian.to_matrix(sparse=True).real
    energies, states = eigsh(matrix, 8, which="SA", v0=np.cos(np.arange(matrix.shape[0]) ** 2))
    weights = np.abs(as_problem(hamiltonian, None).state.vector() @ states) ** 2
    is_ground = energies < energies.min() + 1e-9
    is_next = np.isclose(energies, energies[~is_ground].min(), rtol=0, atol=1e-9)
    assert weights[is_ground].sum() > 0.65 and weights[is_next].sum() < 0.01


def test_no_spin_where_none_is_conserved():
    assert conserved_spin(as_hamiltonian(xxz(4, 0.9))) is None


@pytest.mark.parametrize("n", [14, 24])
@pytest.mark.slow
def test_hopping_in_random_fields_has_the_levels_of_free_fermions(n):
    fields = np.random.default_rng(n).uniform(-1, 1.5, n)
    modes = np.linalg.eigvalsh(np.diag(-2 * fields) - np.eye(n, k=1) - np.eye(n, k=-1))
    problem = as_problem(hopping(fields), None)
    [ones] = set(problem.state.sample(100, np.random.default_rng(0)).sum(axis=1).tolist())
    spectrum = qspec.estimate_spectrum(
        qspec.imaginary_time_signal(problem, dt=0.5, points=21, samples=8000, seed=1)
    )
    assert abs(spectrum.energies[0] - fields.sum() - modes[:ones].sum()) < 4 * spectrum.errors[0]
    assert ones == np.sum(modes < 0)
    assert not any("another may hold a lower level" in w for w in spectrum.warnings)
