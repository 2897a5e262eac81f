"""The cheap approximations to the low states, beyond the sizes at which all could be tried."""

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

import qspec
from benchmarks import net
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.labelling import Symmetries
from qspec.trial.automatic import as_problem
from qspec.trial.low_strings import low_strings
from qspec.trial.starts import find_starts
from tests import reference

GLASS = net.problem(0, ["annealing"], [17])[1]


@pytest.mark.parametrize("family", ["glass", "bosons", "gauge"])
def test_the_search_finds_the_string_that_the_matrix_of_h_scores_best(family):
    operator = net.problem(0, [family], [15])[1]
    matrix = operator.to_matrix(sparse=True).real.tocoo()
    diagonal, is_flip = matrix.diagonal(), matrix.row != matrix.col
    halves = np.abs(diagonal[matrix.row] - diagonal[matrix.col]) / 2
    lowerings = np.bincount(matrix.row, is_flip * (np.hypot(halves, matrix.data) - halves))
    symmetries = Symmetries(as_hamiltonian(operator))
    found = low_strings(symmetries, find_starts(symmetries, np.random.default_rng(1)), 4, 2e7)
    assert min(low.scores[0] for low in found) == pytest.approx(min(diagonal - lowerings / 2))


def test_the_automatic_state_of_a_glass_lies_in_its_lowest_valley():
    ground = eigsh(GLASS.to_matrix(sparse=True).real, 1, which="SA", tol=1e-4)[1][:, 0]
    assert abs(ground @ as_problem(GLASS, None).state.vector()) ** 2 > 0.3


def free_fermions(n, field):
    """The energies of the single fermions of an open XX chain in a field."""
    return 4 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) + 2 * field


def test_the_automatic_state_of_a_long_chain_lies_in_the_sector_of_the_ground_level():
    """The mean field has 3 of the 20 spins turned, and the ground state has 5."""
    state = as_problem(qspec.models.xxz(20, delta=0, h=1.4, boundary="open"), None).state
    ones = state.sample(20, np.random.default_rng(0)).sum(axis=1)
    assert set(np.minimum(ones, 20 - ones)) == {np.sum(free_fermions(20, 1.4) < 0)}
    assert not state.caveats


def test_a_sector_that_dmrg_cannot_check_is_named_as_unsure():
    state = as_problem(qspec.models.xxz((8, 8), delta=0, h=1.4), None).state
    assert "another may hold a lower level" in state.caveats[0]


@pytest.mark.slow
def test_the_error_from_one_state_covers_a_close_level_on_a_long_ring():
    """A weak field splits the two ordered states by 0.02, and Φ holds both alike."""
    n, g, h = 20, 0.3, 0.0005
    half_split = n * h * (1 - g**2) ** (1 / 8)
    ground = reference.ising_levels(n, g)[0] - half_split
    same = np.einsum("ab,ac->abc", np.eye(2), np.eye(2))
    cat = qspec.states.mps([np.eye(2)[None], *[same] * (n - 2), np.eye(2)[:, :, None]])
    signal = qspec.imaginary_time_signal(qspec.models.ising(n, g, h=h), cat, samples=20_000, seed=1)
    assert signal.prior.rough_levels.gaps[1] == pytest.approx(2 * half_split, rel=0.05)
    reference.assert_level(qspec.estimate_spectrum(signal), 0, ground, 2 * half_split)
