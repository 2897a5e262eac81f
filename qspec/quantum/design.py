"""From a question to its experiment. A run, a plan and an export all start here."""

import math
from typing import Any

from qspec.core import checks
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.problem.trotter import as_trotter
from qspec.quantum.experiment import Tests, experiment_for
from qspec.quantum.made_experiment import made_experiment
from qspec.quantum.matrix_experiment import matrix_experiment_for
from qspec.trial.frames import own_frame, plainest_frame
from qspec.trial.low_states import FIRST_BOND, LowStates

PLANNING_SHARE = 0.3
"""The share of a time limit after which DMRG finishes the trial states in the fewest sweeps."""


def tests_for(
    question: Problem | Search,
    grid: Grid,
    target: Target,
    trotter: Any,
    bond: int | None = None,
    first_bond: int = FIRST_BOND,
) -> Tests:
    """The Hadamard tests for a question, with trial states and any open settings chosen.

    The bond dimensions are as in `LowStates`.
    """
    question.hamiltonian.require_resolvable(target.precision)
    bond = None if bond is None else checks.whole("bond", bond)
    if isinstance(question, Problem):
        return experiment_for(question, grid, target.count, trotter)
    if not is_for_made_states(question, bond):
        return matrix_experiment_for(question, grid, target.count, trotter)
    deadline = target.started + PLANNING_SHARE * (target.max_time or math.inf)
    formula = as_trotter(trotter)
    choose_frame = plainest_frame if formula.step is None else own_frame
    frame = choose_frame(question.hamiltonian, question.sector)
    low = LowStates(question, frame, target.precision, deadline, bond, first_bond)
    return made_experiment(low, grid, target.count, formula)


def is_for_made_states(search: Search, bond: int | None = None) -> bool:
    """Whether a search takes its trial states from DMRG, and not from the user or bit strings.

    Bit strings are the states of bond dimension 1, and the eigenstates of a diagonal H. Their sums
    also have any momentum exactly, however high its lowest level lies.
    """
    has_momentum = bool(search.periods) or "momentum" in search.sector
    return not (search.states or has_momentum or search.hamiltonian.is_diagonal or bond == 1)
