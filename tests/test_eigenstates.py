"""The states that the exact route and DMRG give, and the labels from the point group."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector, entropy, partial_trace
from scipy.special import entr

import qspec
from qspec.exact import blocks
from qspec.models import heisenberg, hubbard, ising, xxz
from tests import reference

ROUTES = pytest.mark.parametrize("route", ["exact", "dmrg"])


def by(route, hamiltonian, **settings):
    return qspec.compare(hamiltonian, routes=[route], **settings).spectra[route]


def moved(permutation):
    """For each configuration, the index of its image."""
    indices = np.arange(2 ** len(permutation))
    return sum((indices >> qubit & 1) << image for qubit, image in enumerate(permutation))


@ROUTES
def test_a_state_has_its_circuit_its_samples_and_its_entropy(route):
    found = by(route, reference.random_operator(3, n=6, terms=25), levels=2)
    for level, state in enumerate(found.states):
        vector = Statevector(state.vector())
        assert vector.equiv(Statevector(state.circuit()), atol=1e-6)
        drawn = state.sample(5, np.random.default_rng(1))
        amplitudes = vector.data[drawn @ 2 ** np.arange(6)]
        assert np.exp(state.log_amplitudes(drawn)) == pytest.approx(amplitudes, abs=1e-6)
        for qubits in ([0, 1], [5], [1, 3, 4]):
            dense = entropy(partial_trace(vector, qubits), base=np.e)
            assert found.entanglement(qubits)[level] == pytest.approx(dense, abs=1e-6)
    assert found.entanglement([]) == pytest.approx(0, abs=1e-9)
    with pytest.raises(qspec.InputError, match="A qubit"):
        found.entanglement([6])


@ROUTES
def test_the_entropy_of_electrons_is_that_of_their_orbitals(route):
    """Without repulsion it follows from the one-particle density matrix (Peschel)."""
    filled = np.linalg.eigh(-np.eye(4, k=1) - np.eye(4, k=-1))[1][:, :2]
    density, qubits = np.kron(np.eye(2), filled @ filled.T), [0, 2, 5, 6]
    fillings = np.linalg.eigvalsh(density[np.ix_(qubits, qubits)])
    found = by(route, hubbard(4, 0, boundary="open"), levels=1).entanglement(qubits)
    assert found[0] == pytest.approx(np.sum(entr(fillings) + entr(1 - fillings)), abs=1e-6)


@ROUTES
@pytest.mark.parametrize("hamiltonian", [hubbard(3, boundary="open"), ising(6, 3)])
def test_matrix_elements_between_levels(route, hamiltonian):
    found, operator = by(route, hamiltonian, levels=3), reference.random_operator(1, 6, 200)
    vectors = np.array([state.vector() for state in found.states])
    dense = vectors.conj() @ operator.to_matrix() @ vectors.T
    assert found.matrix_elements(operator) == pytest.approx(dense, abs=1e-7)
    assert abs(dense[0, 1]) > 0.01
    with pytest.raises(qspec.InputError, match="has 3 qubits"):
        found.matrix_elements(reference.random_operator(1))


@ROUTES
def test_a_state_starts_another_run(route):
    magnet = xxz(6, 0.5, boundary="open")
    found = by(route, magnet, levels=2)
    again = qspec.compare(magnet, found.states[1], routes=["exact", "quantum"], seed=1).spectra
    assert again["exact"].weights.max() == pytest.approx(1)
    assert abs(again["quantum"].energies[0] - found.energies[1]) < 4 * again["quantum"].errors[0]


def test_a_state_of_dmrg_can_be_cut_to_a_shorter_circuit():
    state = by("dmrg", heisenberg(10, boundary="open")).states[0]
    cut = state.truncate(4)
    assert max(gate.operation.num_qubits for gate in cut.circuit()) == 3
    assert 0.99 < abs(np.vdot(cut.vector(), state.vector())) < 1 - 1e-5


@pytest.mark.parametrize(
    "hamiltonian",
    [
        ising((3, 3), 2),
        xxz((3, 3), 0.5, lattice="triangular", h=0.3),
        xxz((3, 3), 0.5, boundary="open"),
        ising((2, 4), 2, boundary="cylinder", h=0.2),
        heisenberg(8, j2=0.3),
    ],
)
def test_blocks_of_the_point_group_hold_every_state_with_its_labels(hamiltonian):
    found, dense = by("exact", hamiltonian, levels=12), np.linalg.eigh(hamiltonian.to_matrix().real)
    energies = np.repeat(found.energies, found.multiplicities)
    assert energies == pytest.approx(dense.eigenvalues[: energies.size])
    checked = set()
    for energy, count, label in zip(
        found.energies, found.multiplicities, found.labels, strict=True
    ):
        level = dense.eigenvectors[:, np.abs(dense.eigenvalues - energy) < 1e-8]
        for name in label.keys() & {"rotation", "reflection"}:
            values, permutation = np.broadcast_to(label[name], count), found.record[name]
            if None in values:
                continue
            order = next(k for k in range(1, 9) if is_identity(permutation, k))
            phases = values if name == "reflection" else np.exp(2j * np.pi * values / order)
            assert np.trace(level.T @ level[moved(permutation)]) == pytest.approx(phases.sum())
            checked.add(name)
    assert checked == found.record.keys() & {"rotation", "reflection"} >= {"reflection"}


def is_identity(permutation, power):
    matrix = np.eye(len(permutation))[permutation]
    return np.array_equal(np.linalg.matrix_power(matrix, power), np.eye(len(matrix)))


@pytest.mark.parametrize(
    "chosen", [{"reflection": -1}, {"rotation": 1}, {"rotation": 2, "reflection": -1}]
)
def test_a_rotation_or_a_reflection_chooses_a_sector(chosen):
    hamiltonian = ising((3, 3), 2, h=0.3)
    found = by("exact", hamiltonian, levels=3, sector=chosen, observables={"x": "X1"})
    lifted = hamiltonian.to_matrix()
    for name, value in chosen.items():
        phase = value if name == "reflection" else 1j**value
        miss = np.eye(512)[moved(found.record[name])] - phase * np.eye(512)
        lifted += 50 * miss.conj().T @ miss
    energies, vectors = np.linalg.eigh(lifted)
    assert np.repeat(found.energies, found.multiplicities) == pytest.approx(
        energies[: found.multiplicities.sum()]
    )
    lowest = vectors[:, : found.multiplicities[0]]
    mean = np.trace(lowest.conj().T @ lowest[np.arange(512) ^ 2]).real / lowest.shape[1]
    assert found.observables["x"].values[0] == pytest.approx(mean)


@pytest.mark.parametrize("route", ["exact", "quantum"])
def test_a_spin_and_a_momentum_are_chosen_together(route):
    ring = heisenberg(6)
    every = by("exact", ring, levels=12)
    singlets = (
        energy
        for energy, label in zip(every.energies, every.labels, strict=True)
        if label["spin"] == 0 and label["momentum"] == [0]
    )
    found = by(route, ring, levels=1, sector={"spin": 0, "momentum": 0}, seed=1)
    assert abs(found.energies[0] - next(singlets)) < 3 * found.errors[0] + 1e-9
    assert found.energies[0] > every.energies[1]


def test_a_small_sector_of_any_number_of_qubits():
    """Two flipped spins of the XX ring are free fermions, with an antiperiodic boundary."""
    found = by("exact", xxz(70, 0), levels=2, sector={"magnetisation": 33})
    modes = 4 * np.cos(np.pi * (2 * np.arange(70) + 1) / 70)
    pairs = np.sort(np.add.outer(modes, modes)[np.triu_indices(70, 1)])
    assert np.repeat(found.energies, found.multiplicities) == pytest.approx(pairs[:5])
    assert 0.5 < found.entanglement(range(35))[0] < np.log(4)


def test_a_matrix_in_many_parts_has_the_dense_levels(monkeypatch):
    monkeypatch.setattr(blocks, "ENTRIES_AT_ONCE", 3000)
    monkeypatch.setattr(blocks, "MOST_VALUES", 100)
    rng = np.random.default_rng(1)
    terms = [
        (pair, [i, (i + 1) % 10], rng.normal()) for i in range(10) for pair in ("XY", "ZZ", "ZX")
    ]
    hamiltonian = SparsePauliOp.from_sparse_list(terms + [("Z", [3], 1)], 10)
    found = by("exact", hamiltonian, levels=3)
    energies = np.repeat(found.energies, found.multiplicities)
    assert energies == pytest.approx(np.linalg.eigvalsh(hamiltonian.to_matrix())[: energies.size])
