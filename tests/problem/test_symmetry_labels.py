"""Symmetries are found from H alone, and exact levels carry the right labels."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from benchmarks.families import FAMILIES, random_problem
from qspec.models import heisenberg, ising, xxz
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.labelling import Symmetries


def exact(hamiltonian, levels, **settings):
    return qspec.compare(hamiltonian, levels=levels, routes=["exact"], **settings).spectra["exact"]


def shuffled(hamiltonian):
    return hamiltonian.apply_layout(
        np.random.default_rng(1).permutation(hamiltonian.num_qubits).tolist()
    )


@pytest.mark.parametrize(
    ("hamiltonian", "order", "periods"),
    [
        (ising(9), 18, [9]),
        (ising(9, boundary="open"), 2, []),
        (ising((5, 5)), 200, [5, 5]),
        (heisenberg((6, 8)), 192, [6, 8]),
        (ising(8) + SparsePauliOp("IX" * 4, 0.1), 8, [4]),
    ],
)
def test_permutations_are_found_in_any_numbering(hamiltonian, order, periods):
    for operator in (hamiltonian, shuffled(hamiltonian)):
        found = Symmetries(as_hamiltonian(operator))
        assert len(found.listed) == order
        assert sorted(axis.period for axis in found.axes) == periods


@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_levels_written_out_are_the_bottom_of_the_spectrum(seed):
    hamiltonian = random_problem(seed)[1]
    spectrum, truth = exact(hamiltonian, 4), np.linalg.eigvalsh(hamiltonian.to_matrix())
    listed = np.repeat(spectrum.energies, spectrum.multiplicities)
    assert listed == pytest.approx(truth[: listed.size], abs=1e-8)
    assert listed.size == truth.size or (len(spectrum) == 4 and truth[listed.size] > listed[-1])


def test_lanczos_counts_repeats_within_a_block():
    ring = ising(5, 1.3) + SparsePauliOp(["IIIIZ", "IIIXI"], [0.3, 0.2])
    twice = ring.tensor(SparsePauliOp("I" * 5)) + SparsePauliOp("I" * 5).tensor(ring)
    a, b = np.linalg.eigvalsh(ring.to_matrix())[:2]
    spectrum = exact(twice, 2)
    assert spectrum.energies == pytest.approx([2 * a, a + b])
    assert spectrum.multiplicities.tolist() == [1, 2]


def test_each_momentum_is_that_of_the_dense_translation():
    n = 5
    twist = [("XY", [q, (q + 1) % n], 0.4) for q in range(n)]  # Tells k from -k.
    twist += [("YX", [q, (q + 1) % n], -0.4) for q in range(n)]
    hamiltonian = ising(n, 1.5) + SparsePauliOp.from_sparse_list(twist, n)
    hamiltonian += SparsePauliOp.from_sparse_list([("Z", [q], 0.3) for q in range(n)], n)
    vectors, index = np.linalg.eigh(hamiltonian.to_matrix())[1][:, :6], np.arange(2**n)
    moved = (index << 1 | index >> n - 1) % 2**n  # Qubit q goes to q + 1.
    phases = np.vecdot(vectors[moved], vectors, axis=0)
    momenta = np.round(-np.angle(phases) * n / (2 * np.pi)) % n
    assert len(set(momenta)) > 3
    assert [label["momentum"] for label in exact(hamiltonian, 6).labels] == [[k] for k in momenta]


def test_spin_multiplets():
    spectrum = exact(heisenberg(10), 4)
    assert spectrum.energies == pytest.approx([-18.061785, -16.368829, -15.082390, -14.173117])
    assert spectrum.multiplicities.tolist() == [1, 3, 1, 6]
    assert [label["spin"] for label in spectrum.labels] == [0, 1, 0, 1]
    assert spectrum.labels[1]["magnetisation"] == [-1, 0, 1]


def test_a_sector_restricts_the_levels():
    hamiltonian = xxz(6, 0.5)
    inside = np.bitwise_count(np.arange(64)) == 2
    lowest = np.linalg.eigvalsh(hamiltonian.to_matrix()[inside][:, inside])[0]
    for sector in ({"magnetisation": 1}, {"magnetisation": -1}, {"electrons": 2}):
        spectrum = exact(hamiltonian, 1, sector=sector)
        assert (spectrum.energies, spectrum.multiplicities) == (pytest.approx([lowest]), [1])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"levels": 1, "sector": {"magnetisation": 0}}, "It has parity, momentum"),
        ({"levels": 1, "sector": {"parity": 0}}, "No state of H has parity 0"),
        ({"levels": 1, "sector": {"momentum": [0, 0]}}, "periods"),
        ({"levels": 1, "sector": {"parity": "even"}}, "must be a number"),
        ({"levels": 1, "sector": "parity=1"}, "must be a dict"),
        ({"sector": {"parity": 1}}, "need levels"),
        ({"levels": 0}, "at least 1"),
    ],
)
@pytest.mark.parametrize("route", ["exact", "montecarlo"])
def test_bad_questions_are_refused(route, settings, words):
    with pytest.raises(qspec.InputError, match=words):
        qspec.compare(ising(4), routes=[route], **settings)
