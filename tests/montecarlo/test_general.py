import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp

import qspec
from qspec.models import heisenberg
from tests import reference
from tests.reference import DATA, assert_agrees, needs_data, random_operator, random_vector


@pytest.mark.parametrize("hamiltonian", [heisenberg(5), random_operator(3, 5, 20)])
@pytest.mark.parametrize("table_qubits", [0, 10])
def test_polynomial_signal_with_a_sign_problem(hamiltonian, table_qubits, monkeypatch):
    monkeypatch.setattr("qspec.montecarlo.polynomial.MAX_TABLE_QUBITS", table_qubits)
    vector = random_vector(1, 5)
    signal = qspec.polynomial_signal(hamiltonian, vector, points=6, samples=20_000, seed=1)
    assert_agrees(signal, reference.signal_like(signal, hamiltonian, vector))
    assert signal.errors.max() < 20_000**-0.5


def test_polynomial_signal_of_fifty_spins_has_the_exact_moments():
    """The cumulants of independent spins add up."""
    rng = np.random.default_rng(0)
    fields, spins = rng.normal(size=(50, 3)), rng.normal(size=(50, 2, 2)) @ [1, 1j]
    spins /= np.linalg.norm(spins, axis=1, keepdims=True)
    terms = [(p, [q], c) for q in range(50) for p, c in zip("XYZ", fields[q], strict=True)]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, 50)
    signal = qspec.polynomial_signal(
        hamiltonian, qspec.states.product(spins), points=4, samples=60, seed=1
    )
    local = (SparsePauliOp(["X", "Y", "Z"], field).to_matrix() for field in fields)
    m1 = np.array([np.vdot(s, h @ s).real for s, h in zip(spins, local, strict=True)])
    m2 = (fields**2).sum(axis=1)
    mean = 1 - (m1.sum() - signal.shift) / signal.scale
    variance = (m2 - m1**2).sum() / signal.scale**2
    skew = 2 * (m1 * (m2 - m1**2)).sum() / signal.scale**3
    assert_agrees(signal, [1, mean, mean**2 + variance, mean**3 + 3 * mean * variance + skew])


def test_polynomial_signal_of_a_bit_string_is_exact_beyond_64_qubits():
    field = SparsePauliOp.from_sparse_list([("Y", [q], 1) for q in range(70)], 70)
    signal = qspec.polynomial_signal(field, "0" * 70, points=4, samples=2, seed=1)
    mean, variance = 1 + signal.shift / signal.scale, 70 / signal.scale**2
    np.testing.assert_allclose(
        signal.values, [1, mean, mean**2 + variance, mean**3 + 3 * mean * variance]
    )


@needs_data
@pytest.mark.parametrize("state", ["auto", np.eye(16)[3] + 0.7 * np.eye(16)[12]])
def test_polynomial_levels_of_h2(state):
    molecule = qspec.read_hamiltonian(DATA / "hamiltonians/openfermion_save_H2.data")
    found = qspec.compare(molecule, state, routes=["montecarlo"], method="polynomial", seed=1)
    reference.assert_level(
        found.spectra["montecarlo"], 0, np.linalg.eigvalsh(molecule.to_matrix())[0], 0.01
    )


def test_a_hopeless_power_is_refused():
    with pytest.raises(qspec.TooLargeError, match="fewer points"):
        qspec.polynomial_signal(heisenberg(51), "plus", points=12)


@pytest.mark.parametrize("seed", range(5))
def test_non_hermitian_operators_between_two_states(seed):
    rng = np.random.default_rng(seed)
    ket, bra = random_vector(seed, 4), random_vector(seed + 100, 4)
    operators, product = [], Operator(np.eye(16))
    for size in (1, 2, 3, 2, 1):
        matrix = rng.random((2**size,) * 2) * (rng.random((2**size,) * 2) < 0.7) + 0.3 * np.eye(
            2**size, k=1
        )
        matrix /= np.linalg.norm(matrix, 2)
        operators.append((matrix, rng.permutation(4)[:size].tolist()))
        product = product.compose(matrix, operators[-1][1])
    found = qspec.path_amplitude(operators, ket, bra, samples=400_000, seed=seed)
    miss = found.value - np.vdot(bra, product.data @ ket)
    assert abs(miss.real) < 4 * found.error.real and abs(miss.imag) < 4 * found.error.imag
    assert 0 < found.variance <= 1


def test_amplitudes_by_hand():
    raising = [[0, 0], [2, 0]]
    assert qspec.path_amplitude([(raising, [1])], "00", "10", seed=1).value == pytest.approx(2)
    assert qspec.path_amplitude([(raising, [1])], "10", "00", seed=1).value == 0
    assert qspec.path_amplitude([], "1", "r", seed=1).value == pytest.approx(-1j / np.sqrt(2))


@pytest.mark.parametrize(
    "operator", [([[1, -1], [0, 1]], [0]), (np.eye(2), [2]), (np.eye(4), [0, 0]), 3]
)
def test_bad_operators(operator):
    with pytest.raises(qspec.InputError, match="Operator 0"):
        qspec.path_amplitude([operator], "00")
