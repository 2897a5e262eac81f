"""The question "what are the lowest levels of H?", in the form that every route starts from."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from qspec.core import checks
from qspec.core.errors import InputError, NotApplicableError
from qspec.core.labels import Label, as_label, sector_in_words
from qspec.problem.hamiltonian import Hamiltonian, as_hamiltonian
from qspec.problem.labelling import Symmetries
from qspec.problem.problem import is_auto
from qspec.problem.spin import Spin, commutes_with, conserved_spin, is_of_electrons
from qspec.problem.states.base import State
from qspec.problem.states.basis import Basis
from qspec.problem.states.build import state_for

MAX_LEVELS = 64


@dataclass(frozen=True, eq=False)
class Search:
    """The `levels` lowest distinct energies of H.

    Attributes:
        sector: The labels that they must have.
        states: The user's trial states. If there are none, each route chooses its own.
        periods: Those of the lattice, if the dispersion is wanted: the ground level, and the lowest
            above it at each momentum. `levels` is then 2. Otherwise empty.
    """

    hamiltonian: Hamiltonian
    levels: int
    sector: Label
    states: tuple[State, ...] = ()
    periods: tuple[int, ...] = ()

    @cached_property
    def has_spin(self) -> bool:
        """Whether the levels form spin multiplets, of which every member is searched."""
        if self.sector or self.states or not len(self.hamiltonian):
            return False
        return commutes_with(self.hamiltonian, Spin(self.hamiltonian.num_qubits))

    @cached_property
    def electron_spin(self) -> Spin | None:
        """The total spin, if the qubits are spin orbitals and H conserves it."""
        spin = conserved_spin(self.hamiltonian)
        return spin if spin and is_of_electrons(self.hamiltonian, spin) else None

    @property
    def fingerprint(self) -> str:
        """A hash that tells this question from others."""
        parts = self.levels, sorted(self.sector.items()), [s.fingerprint for s in self.states]
        text = repr(parts) + (" dispersion" if self.periods else "")
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        return f"{self.hamiltonian.fingerprint}-{digest}"

    def record(self) -> dict[str, Any]:
        """The entries that describe the question in a record."""
        return {
            "problem": self.fingerprint,
            "qubits": self.hamiltonian.num_qubits,
            "levels": self.levels,
            "sector": self.sector,
            "trial_states": [state.name for state in self.states],
        }

    def empty(self, is_listed: bool = False) -> InputError:
        """The error for a sector in which no state was found, among all or among a few."""
        symmetries = Symmetries(self.hamiltonian, wanted=self.sector)
        words = sector_in_words(self.sector)
        if "momentum" in self.sector and not symmetries.keeps_momentum:
            return NotApplicableError(
                f"The levels with {words} cannot be singled out: a translation changes the other "
                "conserved quantities of this H, by which its states are sorted. Leave the "
                "momentum out."
            )
        if is_listed or symmetries.is_contradictory:
            return InputError(f"No state of H has {words}. Choose another sector.")
        return NotApplicableError(
            f"No state with {words} is among the trial states of this route. There may be none; "
            "the exact route tells for certain."
        )


def as_search(operator: Any, state: Any, levels: Any, sector: Any) -> Search:
    """Check a user's question. `state` is None or "auto", or holds their trial states."""
    hamiltonian = as_hamiltonian(operator)
    count = checks.whole("levels", levels, maximum=MAX_LEVELS)
    label = as_label({} if sector is None else sector)
    if is_auto(state):
        return Search(hamiltonian, count, _in_molecule(hamiltonian, label))
    if label:
        raise InputError("Give trial states or a sector, not both: the states choose the sector.")
    given = state.states if isinstance(state, Basis) else [state]
    states = tuple(state_for(hamiltonian, one) for one in given)
    return Search(hamiltonian, count, label, states)


def as_dispersion(operator: Any, state: Any, levels: Any, sector: Any) -> Search:
    """Check a user's question for the lowest level at each momentum."""
    if levels is not None or not is_auto(state):
        raise InputError("The dispersion chooses its own levels and states, so give neither.")
    search = as_search(operator, None, 2, sector)
    if "momentum" in search.sector:
        raise InputError("The dispersion covers every momentum, so leave that out of the sector.")
    symmetries = Symmetries(search.hamiltonian)
    if not symmetries.has_momentum:
        raise NotApplicableError(
            "This H has no dispersion, because no translation of its qubits leaves it unchanged. "
            "That takes periodic boundaries and no disorder, and spins rather than electrons."
        )
    return replace(search, periods=tuple(axis.period for axis in symmetries.translations))


def _in_molecule(hamiltonian: Hamiltonian, label: Label) -> Label:
    """A molecule's own sector, as far as the user has not chosen another."""
    if hamiltonian.filling is None:
        return label
    electrons, ms2 = hamiltonian.filling
    if label.get("electrons", electrons) != electrons:
        ms2 = int(label["electrons"]) % 2
    return {"electrons": electrons, "ms2": ms2} | label


def is_search(state: Any, levels: Any, sector: Any) -> bool:
    """Whether the user asks for the lowest levels of H, and not for those of one state."""
    if levels is None and (sector is not None or isinstance(state, Basis)):
        raise InputError("A sector, or several trial states, need levels: how many to find.")
    return levels is not None
