"""DMRG as an aid to other methods, for the problems on which it takes only seconds."""

import math
from dataclasses import replace

from qspec.core.errors import NotApplicableError
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.search import Search
from qspec.trial.frames import Frame, own_frame, rotate_hamiltonian, rotate_symmetries
from qspec.trial.low_states import find_trial_space
from qspec.trial.product_operators import choose_layout, product_operator
from qspec.trial.space import FIRST_BOND, SPARE, DmrgLimits, TrialSpace

SECONDS_PER_QUBIT, USUAL_CHANNELS = 0.06, 6
"""DMRG is forecast to take SECONDS_PER_QUBIT × (1 + (D / USUAL_CHANNELS)²) seconds for each qubit,
where D is the bond dimension of H as a matrix product operator."""
AID_SECONDS = 10.0
"""The forecast time that an aid such as DMRG may add to a run from one state."""
OVERRUN = 1.67
"""DMRG is given up if it turns out to need so many times the seconds that it was allowed."""
MOST_TERMS = 2000
"""The most terms of an H on which DMRG may be cheap. Beyond them the forecast itself takes long."""
FULL_QUBITS = 24
"""The number of qubits beyond which each sector gets only a few states, at one small bond."""
WIDTH = 2e-3
"""The energy error that a cheap DMRG search aims at, as a share of Σ |coefficients| per qubit."""


def is_cheap(hamiltonian: Hamiltonian, seconds: float) -> bool:
    """Whether DMRG is forecast to find the low states of H within so many seconds."""
    least = SECONDS_PER_QUBIT * hamiltonian.num_qubits
    if least > seconds or len(hamiltonian) > MOST_TERMS:
        return False
    channels = max(map(len, product_operator(hamiltonian, choose_layout(hamiltonian, None))))
    return least * (1 + (channels / USUAL_CHANNELS) ** 2) <= seconds


def cheap_trial_space(
    search: Search, axis: str, seconds: float, deadline: float = math.inf
) -> TrialSpace | None:
    """Find the low states of a search by DMRG, if that is forecast to take under `seconds`.

    Args:
        axis: The frame to work in: the letter "X", "Y" or "Z" of the user's H that is taken as Z.
        deadline: The time on the clock `time.monotonic` after which the sweeps are cut short.

    Returns:
        The states, or None if DMRG would be too slow. Also None for a molecule, for a search by
        momentum, or if the frame cannot express a quantum number that the search needs.
    """
    hamiltonian, n = search.hamiltonian, search.hamiltonian.num_qubits
    # To reach a given momentum, DMRG would have to find all the states below the wanted ones.
    if n < 2 or search.periods or "momentum" in search.sector or hamiltonian.filling:
        return None
    if not is_cheap(hamiltonian if axis == "Z" else rotate_hamiltonian(hamiltonian, axis), seconds):
        return None
    frame = own_frame(hamiltonian, search.sector)
    if axis != "Z":
        if search.has_spin or not (found := rotate_symmetries(frame.symmetries, axis)):
            return None
        frame = Frame(axis, *found)
    precision = WIDTH * hamiltonian.norm / n
    limits = DmrgLimits(precision, deadline, OVERRUN * seconds, may_be_rough=False)
    if n > FULL_QUBITS:
        bond = FIRST_BOND * (2 if n <= 2 * FULL_QUBITS else 1)
        limits = replace(limits, bond=bond, most_states=search.levels + SPARE)
    try:
        return find_trial_space(search, frame, limits)
    except NotApplicableError:
        return None
