"""The basis in which the walkers of a search move: that of Z, or that of X."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qspec.core import checks
from qspec.core.errors import NotApplicableError
from qspec.core.search_plan import SearchPlan, TrialBlock
from qspec.montecarlo.projector.search.mixture import affordable, can_mix
from qspec.problem.labelling import Symmetries
from qspec.problem.search import Search
from qspec.problem.sectors import MAX_FLIPS, Sector
from qspec.problem.signs import Stoquastic, stoquastic_form
from qspec.problem.states.guesses import MeanFields
from qspec.trial.frames import rename_label, rotate_hamiltonian, rotate_symmetries
from qspec.trial.valleys import distinct_valleys, low_valleys

ORDERED = 0.9
"""The least mean |spin| at which a valley (mean-field minimum) confines the walkers. A mean field
with less order is often that of a paramagnet, whose walkers go everywhere."""


def choose_basis(
    search: Search, begun: str | None
) -> tuple[Stoquastic, Symmetries, dict[str, str] | None]:
    """Choose the frame in which a search's walkers move: usually Z, or X where that suits H better.

    X is preferred if H conserves many products of X's, as a gauge theory does. It is also preferred
    if H has more low mean-field minima than one guide can cover in the Z frame, but not in X.

    Args:
        begun: "X", "Y" or "Z" if a probe or a checkpoint has already fixed the frame; else None.

    Returns:
        H in that frame, made stoquastic; its symmetries in that frame; and a map from the names of
        the labels there to their names for the user's H, which is None if the frame is Z.
    """
    # Trial states are smooth functions of a few spins, which tell only a few flips apart. In the
    # basis of X, conserved products of X's are diagonal, and a walker never leaves its sector. In
    # an ordered chain each domain wall is a valley, and a string of X's makes each wall.
    hamiltonian = search.hamiltonian
    own = Symmetries(hamiltonian, wanted=search.sector)
    if begun in ("X", "Y"):
        form = stoquastic_form(rotate_hamiltonian(hamiltonian, begun))
        if found := rotate_symmetries(own, begun, form.cured):
            return form, *found
        raise NotApplicableError(f"In the basis of {begun}, walkers cannot keep to that sector.")
    is_moved = any((f[a.permutation] != f).any() for f in own.flips for a in own.axes)
    is_gauge = any(hamiltonian.x) and sum(flip.sum() > 1 for flip in own.flips) > MAX_FLIPS
    is_chosen = own.wanted_flips and (len(own.flips) > MAX_FLIPS or is_moved)
    if not (search.periods or begun == "Z"):
        with suppress(NotApplicableError):
            form = stoquastic_form(rotate_hamiltonian(hamiltonian, "X"))
            is_needed = is_gauge or is_chosen
            if is_needed or _has_too_many_valleys(own, search.levels):
                found = rotate_symmetries(own, "X", form.cured)
                if found and (is_needed or not _has_too_many_valleys(found[0], search.levels)):
                    return form, *found
    form = stoquastic_form(hamiltonian)
    return form, Symmetries(hamiltonian, form.cured, search.sector) if form.cured else own, None


def _has_too_many_valleys(own: Symmetries, levels: int) -> bool:
    """Whether the wanted levels may lie in more valleys than one guide can hold."""
    hamiltonian = own.hamiltonian
    if not (can_mix(own) and any(hamiltonian.x)):
        return False
    # The mean field is much cheaper than the valleys, and shows if H is far from ordered.
    if np.abs(MeanFields(hamiltonian).minima[:, :, 2]).mean(axis=1).max() < ORDERED**2:
        return False
    valleys = low_valleys(hamiltonian, levels, checks.stream(0))
    # No states of DMRG can stand in for those of one momentum, so there less order is enough.
    least = ORDERED**2 if "momentum" in own.wanted else ORDERED
    if np.abs(means := valleys[0].images[0]).mean() < least:
        return False
    sector = Sector(own, (means < 0).astype(np.uint8))
    return math.isfinite(affordable(distinct_valleys(valleys, sector))[1])


def rename_labels(plan: SearchPlan, names: dict[str, str]) -> SearchPlan:
    """Copy a plan that was made in a rotated frame, with its labels named as for the user's H.

    Args:
        names: Maps the name of each conserved quantity in the rotated frame to the user's name.
    """

    def rename(block: TrialBlock) -> TrialBlock:
        return replace(block, labels=[rename_label(label, names) for label in block.labels])

    sectors = (replace(one, blocks=tuple(map(rename, one.blocks))) for one in plan.sectors)
    return replace(plan, sectors=tuple(sectors))
