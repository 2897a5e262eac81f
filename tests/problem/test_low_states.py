"""The cheap approximations to the low states, beyond the sizes at which all could be tried."""

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

from benchmarks import net
from qspec.formats.stored.folders import claimed, problem_for
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.labelling import Symmetries
from qspec.problem.problem import Problem
from qspec.problem.survey import Survey
from qspec.trial.automatic import as_problem, automatic
from qspec.trial.low_strings import low_strings
from qspec.trial.starts import find_starts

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


def released_problem():
    survey = Survey(as_hamiltonian(GLASS))
    return Problem(survey.hamiltonian, automatic(survey, seeks_valleys=False), survey)


def test_the_automatic_state_of_a_glass_lies_in_its_lowest_valley():
    ground = eigsh(GLASS.to_matrix(sparse=True).real, 1, which="SA", tol=1e-4)[1][:, 0]
    assert abs(ground @ as_problem(GLASS, None).state.vector()) ** 2 > 0.3
    assert abs(ground @ released_problem().state.vector()) ** 2 < 0.01


def test_a_folder_keeps_the_automatic_state_that_it_began_with(tmp_path):
    with claimed(tmp_path, released_problem().fingerprint, []):
        assert problem_for(tmp_path, GLASS, None).fingerprint == released_problem().fingerprint
