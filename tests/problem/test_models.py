import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from qspec.models import heisenberg, ising, xxz
from tests.reference import ising_levels, operator


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_ising_chain_has_the_free_fermion_levels(boundary):
    found = np.linalg.eigvalsh(ising(6, g=1.7, boundary=boundary).to_matrix())[:2]
    np.testing.assert_allclose(found, ising_levels(6, 1.7, boundary), atol=1e-10)


def test_xxz_by_hand():
    expected = operator(XXI=1, YYI=1, ZZI=0.5, IXX=1, IYY=1, IZZ=0.5)
    assert xxz(3, 0.5, boundary="open").equiv(expected)


@pytest.mark.parametrize(
    ("shape", "boundary", "bonds"),
    [((3, 4), "periodic", 24), ((3, 4), "open", 17), ((2, 3), "periodic", 9), (2, "periodic", 1)],
)
def test_each_edge_counts_once(shape, boundary, bonds):
    model = heisenberg(shape, boundary=boundary).simplify()
    assert model.coeffs.tolist() == [1] * 3 * bonds


@pytest.mark.parametrize(
    "arguments", [{"n": 0}, {"n": 2.5}, {"n": 3, "g": np.nan}, {"n": 3, "boundary": "twisted"}]
)
def test_bad_models(arguments):
    with pytest.raises(qspec.InputError):
        ising(**arguments)


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [
        (SparsePauliOp(["XY"], [1j]), "not Hermitian: Y0 X1"),
        (SparsePauliOp(["X"], [np.nan]), "finite"),
        (np.eye(2), "SparsePauliOp"),
    ],
)
def test_bad_hamiltonians(hamiltonian, message):
    with pytest.raises(qspec.InputError, match=message):
        qspec.exact_spectrum(hamiltonian)
