"""DMRG as a check on other methods, for the problems on which it takes only seconds."""

from functools import cached_property
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import NotApplicableError
from qspec.problem.moments import moments
from qspec.problem.search import Search
from qspec.problem.states.base import State
from qspec.problem.states.family import MpsMember
from qspec.problem.survey import Survey
from qspec.trial.frames import Frame, own_frame, rotate_hamiltonian, turn_symmetries
from qspec.trial.low_states import FIRST_BOND, SPARE, LowStates
from qspec.trial.product_operators import choose_layout, product_operator

SECONDS_PER_QUBIT, USUAL_CHANNELS = 0.06, 6
"""DMRG is forecast to take SECONDS_PER_QUBIT × (1 + (D / USUAL_CHANNELS)²) seconds for each qubit,
where D is the bond dimension of H as a matrix product operator."""
OVERRUN = 1.67
"""DMRG is given up if it turns out to need so many times the seconds that it was allowed."""
MOST_QUBITS, MOST_TERMS = 256, 2000
"""The most qubits and terms for cheap DMRG. Beyond them even the forecast would take long."""
FULL_QUBITS = 24
"""The number of qubits beyond which each sector gets only a few states, at one small bond."""
WIDTH = 2e-3
"""The energy error that a cheap DMRG search aims at, as a share of Σ |coefficients| per qubit."""
SURVEY_SECONDS = 10.0
"""The forecast time that DMRG may add to a run from one state."""
OVERLAP_SAMPLES = 4096
"""The samples that estimate the weight of Φ in a DMRG state. A true 0 gives about 1 over this."""


def cheap_low_states(
    search: Search, axis: str, seconds: float, deadline: float = np.inf
) -> LowStates | None:
    """The low states of DMRG, with `axis` as Z. None if they would take more than these seconds.

    The states of one momentum are left out, since DMRG would have to find all that lie below them.
    """
    hamiltonian, n = search.hamiltonian, search.hamiltonian.num_qubits
    is_large = n > MOST_QUBITS or len(hamiltonian) > MOST_TERMS
    if is_large or n < 2 or search.periods or "momentum" in search.sector or hamiltonian.filling:
        return None
    seen = hamiltonian if axis == "Z" else rotate_hamiltonian(hamiltonian, axis)
    channels = max(map(len, product_operator(seen, choose_layout(seen, None))))
    if SECONDS_PER_QUBIT * n * (1 + (channels / USUAL_CHANNELS) ** 2) > seconds:
        return None
    frame = own_frame(hamiltonian, search.sector)
    if axis != "Z":
        if search.has_spin or not (found := turn_symmetries(frame.symmetries, axis)):
            return None
        frame = Frame(axis, *found)
    width = WIDTH * hamiltonian.norm / n
    limits: dict[str, Any] = {"may_be_rough": False, "seconds": OVERRUN * seconds}
    if n > FULL_QUBITS:
        limits["bond"] = FIRST_BOND * (2 if n <= 2 * FULL_QUBITS else 1)
        limits["most_states"] = search.levels + SPARE
    try:
        return LowStates(search, frame, width, deadline, **limits)
    except NotApplicableError:
        return None


class DmrgSurvey(Survey):
    """A survey that goes on by DMRG where H is too large for a matrix."""

    @cached_property
    def _search(self) -> Search:
        return Search(self.hamiltonian, 1, {})

    @cached_property
    def low_states(self) -> LowStates | None:
        """The DMRG states of the lowest level and a few above it. None if they are not cheap."""
        if self.hamiltonian.is_diagonal:
            return None
        return cheap_low_states(self._search, "Z", SURVEY_SECONDS)

    def levels_in(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The few levels of DMRG on which a state has weight, and one that stands for the rest.

        Levels crowd at the low end when H has several valleys, so only then is DMRG run.
        """
        has_valleys = not self.pieces and len(self.guesses.minima) > 1
        # DMRG lists only one member of each spin multiplet, so it cannot weigh those.
        if not has_valleys or self._search.has_spin or not self.low_states:
            return super().levels_in(state)
        energies, weights = _weights_in(state, self.low_states)
        is_seen = weights > 10 / OVERLAP_SAMPLES
        energies, weights = energies[is_seen], weights[is_seen]
        if energies.size < 2:
            return energies, weights
        rest = max(1 - weights.sum(), 1 / OVERLAP_SAMPLES)
        mean_of_rest = (moments(self.hamiltonian, state)[0] - weights @ energies) / rest
        highest = self.low_states.state_energies[-1]
        return np.append(energies, max(mean_of_rest, highest)), np.append(weights, rest)


def _weights_in(state: State, low: LowStates) -> tuple[np.ndarray, np.ndarray]:
    """The ascending energies of DMRG's states ψ, and the weight |<ψ|Φ>|² of a state Φ in each.

    The weight is the mean of ψ / Φ over |Φ|², times the mean of Φ / ψ over |ψ|². That holds even
    if Φ is not normalised. It is summed over the sectors that symmetry makes equal.
    """
    rng, energies, weights = checks.stream(0), [], []
    from_state = state.sample(OVERLAP_SAMPLES, rng)
    own_logs = state.log_amplitudes(from_state)
    for tower in low.towers:
        family = tower.chain.family(low.layout)
        for index, energy in enumerate(tower.energies):
            level = MpsMember(family, index)
            from_level = level.sample(OVERLAP_SAMPLES, rng)
            level_logs, weight = level.log_amplitudes(from_level), 0.0
            for flip in tower.sector.copies.values():
                there = np.exp(level.log_amplitudes(from_state ^ flip) - own_logs).mean()
                back = np.exp(state.log_amplitudes(from_level ^ flip) - level_logs).mean()
                weight += abs(there * back)
            energies.append(energy)
            weights.append(weight)
    order = np.argsort(energies)
    return np.array(energies)[order], np.array(weights)[order]
