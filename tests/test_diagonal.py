"""A diagonal H has its levels on every route, at any size."""

from collections import Counter
from math import comb

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from qspec.models import ising
from qspec.problem import classical
from qspec.problem.hamiltonian import as_hamiltonian


def frustrated_chain(n, seed):
    """Whole-number fields, and couplings to the two qubits before; and H with its qubits mixed."""
    rng = np.random.default_rng(seed)
    numbers, names = rng.integers(-40, 41, (n, 3)), rng.permutation(n).tolist()
    terms = [
        ("ZZ" if back else "Z", list({names[i], names[i - back]}), numbers[i, back])
        for i in range(n)
        for back in range(min(i, 2) + 1)
    ]
    return numbers, SparsePauliOp.from_sparse_list(terms, n)


def transfer(numbers, count):
    """The lowest energies and their multiplicities, by counting along the chain."""
    ends = {(0, 0): Counter([0])}
    for field, near, far in numbers.tolist():
        grown = {}
        for (a, b), energies in ends.items():
            for spin in (1, -1):
                step = spin * (field + near * b + far * a)
                lowest = {e + step: energies[e] for e in sorted(energies)[:count]}
                grown.setdefault((b, spin), Counter()).update(lowest)
        ends = grown
    return np.array(sorted(sum(ends.values(), Counter()).items())[:count]).T


def assert_levels(spectrum, energies, multiplicities):
    assert len(spectrum) == len(energies)
    assert np.all(np.abs(spectrum.energies - energies) <= 5 * spectrum.errors + 1e-9)
    assert spectrum.multiplicities.tolist() == list(multiplicities)
    assert not spectrum.warnings


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


SIZES = [(13, "exact"), (200, "exact"), (13, "montecarlo"), (40, "montecarlo"), (13, "quantum")]
SIZES += [slow(40, "exact"), slow(200, "montecarlo"), slow(40, "quantum"), slow(200, "quantum")]


@pytest.mark.slow
@pytest.mark.parametrize(("n", "route"), SIZES)
def test_the_levels_of_a_frustrated_chain(n, route):
    numbers, hamiltonian = frustrated_chain(n, n)
    result = qspec.compare(hamiltonian, levels=3, routes=[route], seed=1)
    assert_levels(result.spectra[route], *transfer(numbers, 3))


@pytest.mark.parametrize("n", [13, slow(40), slow(200)])
def test_a_ring_without_a_field_by_every_route(n):
    result = qspec.compare(ising(n, 0), levels=2, seed=1)
    assert not result.skipped
    for spectrum in result.spectra.values():
        assert_levels(spectrum, [-n, 4 - n], [2, 2 * comb(n, 2)])


@pytest.mark.slow
@pytest.mark.parametrize("n", [40, 200])
def test_the_automatic_state_is_the_ground_state_and_no_local_minimum(n):
    numbers, hamiltonian = frustrated_chain(n, n)
    spectrum = qspec.compare(hamiltonian, routes=["montecarlo"], seed=1).spectra["montecarlo"]
    assert spectrum.energies == pytest.approx(transfer(numbers, 1)[0])


@pytest.mark.slow
def test_more_states_are_counted_than_could_be_listed():
    spectrum = qspec.compare(ising(100, 0), levels=4, routes=["exact"]).spectra["exact"]
    assert spectrum.multiplicities.tolist() == [2 * comb(100, walls) for walls in (0, 2, 4, 6)]


def test_a_count_beyond_64_bits_is_given_in_a_warning():
    field = SparsePauliOp("I" * 65 + "Z")
    spectrum = qspec.compare(field, levels=1, routes=["exact"]).spectra["exact"]
    assert spectrum.multiplicities.tolist() == [2**63 - 1]
    assert f"{2**65:,} states" in spectrum.warnings[0]


@pytest.mark.parametrize("anneals", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_dense_glass_against_every_string(seed, anneals, monkeypatch):
    n, rng = 14, np.random.default_rng(seed)
    couplings, fields = np.triu(rng.choice([-1, 1], (n, n)), 1), seed * rng.normal(size=n)
    terms = [("ZZ", pair, couplings[tuple(pair)]) for pair in np.argwhere(couplings).tolist()]
    terms += [("Z", [qubit], field) for qubit, field in enumerate(fields)]
    spins = 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
    spins = spins[spins[:, :3].prod(axis=1) == -1]
    energies = np.vecdot(spins @ couplings, spins) + spins @ fields
    truth, counts = np.unique(energies.round(9), return_counts=True)
    if anneals:
        monkeypatch.setattr(classical, "MAX_ENTRIES", 0)
    hamiltonian = as_hamiltonian(SparsePauliOp.from_sparse_list(terms, n))
    levels, is_certain = classical.find_classical_levels(hamiltonian, 4, {0b111: -1})
    assert [level.energy for level in levels] == pytest.approx(truth[:4])
    assert [level.count for level in levels] == counts[:4].tolist()
    assert is_certain != anneals
