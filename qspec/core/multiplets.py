"""From the states that were found in each block to the distinct levels of H."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qspec.core.eigenpairs import Eigenpair, are_parallel, gap_error
from qspec.core.labels import Label, merge_labels, plain, spatial_part
from qspec.core.spectrum import Spectrum

AGREEMENT = 4.0
"""States agree if they are closer than so many errors. Two of one level are further apart once in
16,000 times."""
CLOSE = 0.03
"""States that agree are one level only if their errors are below this share of the distance to the
nearest state that is plainly another."""
VAGUE = 10.0
"""A state with more than so many times the error of another would cost that one its precision. To
join it, it must be closer in proportion, by up to this factor."""


def group_into_levels(
    states: Sequence[Eigenpair],
    is_ground_single: bool = False,
    has_spin: bool = False,
    reach: float | None = None,
) -> list[list[Eigenpair]]:
    """Group fitted eigenpairs into degenerate levels.

    Eigenpairs share a level if their energies are equal within errors, and those errors are small
    beside the distance to the next level.

    Args:
        is_ground_single: Whether the ground level is known to be a singlet, with no other state.
        has_spin: Whether H conserves the total spin, and every magnetisation was searched.
        reach: An upper limit on the distance from a level to the next, if one is known.

    Returns:
        A list of eigenpairs for each level, by ascending energy. The most precise is first in each.
    """
    unmagnetised = [state for state in states if _magnetisation(state) == 0]
    if is_ground_single and unmagnetised:
        ground = min(unmagnetised, key=lambda state: state.energy)
        others = (state for state in states if state is not ground)
        above = [replace(state, energy=max(state.energy, ground.energy)) for state in others]
        return [[ground], *group_into_levels(above, False, has_spin, reach)]
    states = sorted(_multiplets(states) if has_spin else states, key=lambda state: state.error)
    energies, errors = np.array([[s.energy, s.error] for s in states]).reshape(-1, 2).T
    groups: list[list[Eigenpair]] = []
    for state in states:
        agreeing = [group for group in groups if all(agree(state, other) for other in group)]
        if not agreeing:
            groups.append([state])
            continue
        group = min(agreeing, key=lambda group: abs(group[0].energy - state.energy))
        distances = np.abs(energies - group[0].energy)
        are_others = distances > 2 * AGREEMENT * np.hypot(errors, group[0].error)
        sharpness = np.clip(VAGUE * group[0].error / (state.error or 1), 1 / VAGUE, 1)
        room = sharpness * distances[are_others].min(initial=reach or np.inf)
        if min(gap_error(state, group[0]), _curve_distance(state, group[0])) <= CLOSE * room:
            group.append(state)
        else:
            groups.append([state])
    return sorted(groups, key=lambda group: group[0].energy)


def spectrum_of(groups: Sequence[Sequence[Eigenpair]], has_spin: bool = False) -> Spectrum:
    """The spectrum with one level for each group of eigenpairs, at their weighted mean energy.

    Args:
        groups: The eigenpairs of each level, by ascending energy.
        has_spin: Whether H conserves the total spin. Each spin multiplet is then completed in the
            labels and multiplicities.
    """
    levels = [mean_of(group, are_equal=False) for group in groups]
    floors = [-np.inf, *(level.energy for level in levels)]
    levels = list(map(_down_to_its_edge, levels, floors))
    labels = [whole_multiplets(level.labels) if has_spin else level.labels for level in levels]
    has_variational = any(np.isfinite(level.variational) for level in levels)

    def column(name: str) -> np.ndarray:
        return np.array([getattr(level, name) for level in levels], float)

    return Spectrum(
        column("energy"),
        column("error"),
        column("weight"),
        weight_errors=None if np.isnan(column("weight_error")).any() else column("weight_error"),
        gap_errors=np.array([0.0, *(gap_error(a, levels[0]) for a in levels[1:])][: len(levels)]),
        multiplicities=np.array([len(own) for own in labels], int),
        labels=[merge_labels(own) for own in labels],
        statistical_errors=column("statistical"),
        systematic_errors=column("systematic"),
        variational_energies=column("variational") if has_variational else None,
    )


def undecided_warnings(groups: Sequence[Sequence[Eigenpair]]) -> list[str]:
    """Warn if two neighbouring levels are equal within their errors, and so may really be one.

    Args:
        groups: The eigenpairs of each level, by ascending energy, with its most precise first.

    Returns:
        A list with a warning for the lowest such pair, or an empty list.
    """
    return [
        f"Levels {index} and {index + 1} agree within their errors, and may be one. More data "
        "would tell."
        for index, (lower, upper) in enumerate(pairwise(groups))
        if agree(lower[0], upper[0])
    ][:1]


def merging_warnings(groups: Sequence[Sequence[Eigenpair]]) -> list[str]:
    """A warning for each level that merges states whose labels differ, and so may yet be split.

    Args:
        groups: The eigenpairs of each level, as `group_into_levels` gives them.
    """
    warnings = []
    for index, group in enumerate(groups):
        names = {name for state in group for label in state.labels for name in label}
        values = {
            name: {frozenset(str(label.get(name)) for label in state.labels) for state in group}
            for name in sorted(names)
        }
        if different := [name for name, own in values.items() if len(own) > 1]:
            name = "spin" if "spin" in different else different[0]
            warnings.append(
                f"Level {index} holds states that differ in {name}. They agree within "
                f"{max(state.error for state in group):.1g}, and a finer precision may split them."
            )
    return warnings


def agree(a: Eigenpair, b: Eigenpair) -> bool:
    """Whether two fitted eigenpairs may be two degenerate states of one level.

    Their energies must be equal within four standard errors. Their overlaps with the trial states
    must not be nearly proportional, since they could then be one state found twice.
    """
    distance = abs(a.energy - b.energy)
    if distance > AGREEMENT * (a.error + b.error):
        return False
    return distance <= AGREEMENT * gap_error(a, b) and not are_parallel(a, b)


def _curve_distance(a: Eigenpair, b: Eigenpair) -> float:
    """The largest distance of two E(τ), to the end of the shorter fit. Infinite without both.

    The two states of a deep doublet are read off the same walkers, and have one curve. Their errors
    are then common too, however large, and say nothing of their distance.
    """
    # Within a block, noise can turn two close levels into a complex pair with one real part.
    if a.curve is None or b.curve is None or a.block == b.block:
        return np.inf
    end = min(a.curve.window[1], b.curve.window[1])
    times, own, other = np.intersect1d(a.curve.times, b.curve.times, return_indices=True)
    distances = np.abs(a.curve.energies[own] - b.curve.energies[other])[times <= end]
    return float(distances.max()) if distances.size > 1 else np.inf


def mean_of(group: Sequence[Eigenpair], are_equal: bool) -> Eigenpair:
    """Average several eigenpairs of one level into a single eigenpair.

    The energies are weighted by their inverse variances. The weights in the trial states are added,
    and the labels are joined in one list.

    Args:
        are_equal: Whether symmetry makes the true energies equal. If not, the error of the mean is
            widened to cover each energy and its error.
    """
    best = min(group, key=lambda state: state.error)
    if len(group) == 1:
        return best
    shares = np.array([(best.error / state.error) ** 2 if state.error else 1 for state in group])
    shares = shares / shares.sum()
    energy = float(best.energy + shares @ [state.energy - best.energy for state in group])
    noise = shares @ np.array([state.noise for state in group])
    systematic = float(shares @ [state.systematic for state in group])
    if not are_equal:
        reach = max(np.hypot(state.energy - energy, state.error) for state in group)
        systematic = float(np.sqrt(max(reach**2 - noise @ noise, systematic**2)))
    mean = replace(
        best,
        energy=energy,
        noise=noise,
        systematic=systematic,
        labels=[label for state in group for label in state.labels],
        weight=sum(state.weight for state in group),
        weight_error=float(np.linalg.norm([state.weight_error for state in group])),
        depth=float(shares @ [state.depth for state in group]),
        members=[member for state in group for member in state.members or [state]],
        variational=np.fmin.reduce([state.variational for state in group]),
    )
    if are_equal and best.error < mean.error:
        return replace(mean, energy=best.energy, noise=best.noise, systematic=best.systematic)
    return mean


def _down_to_its_edge(level: Eigenpair, floor: float) -> Eigenpair:
    """A level that stands for a dense band, moved halfway down to its edge with a wider error.

    The lowest level of a band is anywhere from its edge up to the state that stands for it.
    """
    half = max(min(level.depth, level.energy - floor), 0) / 2
    return replace(level, energy=level.energy - half, systematic=np.hypot(level.systematic, half))


def _magnetisation(state: Eigenpair) -> float | None:
    value = state.labels[0].get("magnetisation")
    return None if value is None else abs(value)


def _multiplets(states: Sequence[Eigenpair]) -> list[Eigenpair]:
    """One eigenpair for each spin multiplet, whose top has a partner at each lower |M|."""

    def momenta(state: Eigenpair) -> set[str]:
        return {str(spatial_part(label)) for label in state.labels}

    left = sorted(states, key=lambda state: (-(_magnetisation(state) or 0), state.error))
    multiplets = []
    while left:
        members, is_certain = [left.pop(0)], True
        top = _magnetisation(members[0]) or 0
        for lower in np.arange(top - 1, -0.25, -1):
            best = min(members, key=lambda state: state.error)
            partners = [
                state
                for state in left
                if _magnetisation(state) == lower
                and momenta(state) == momenta(best)
                and agree(state, best)
            ]
            if partners:
                members.append(min(partners, key=lambda state: abs(state.energy - best.energy)))
                left.remove(members[-1])
                # A sharper state lends its precision only if no other could be the partner.
                is_certain &= len(partners) == 1 or 3 * members[-1].error > best.error
        multiplets.append(mean_of(members, is_certain))
    return multiplets


def whole_multiplets(labels: Sequence[Label]) -> list[Label]:
    """The labels of all states of a level, when H conserves spin and only some states were found.

    Each spin multiplet gives 2S + 1 labels, with its "spin" S and each "magnetisation" M. S is
    taken to be the highest M at which the multiplet was found.

    Args:
        labels: The labels of the states that were found in the level, each with its M.
    """
    # A state with no partner of the same momentum at a higher M is the top of a new multiplet.
    above: Counter[str] = Counter()
    whole = []
    for spin in sorted({abs(label["magnetisation"]) for label in labels}, reverse=True):
        here = [label for label in labels if label["magnetisation"] == spin]
        partners = above.copy()
        for label in here:
            shared = spatial_part(label)
            if partners[str(shared)]:
                partners[str(shared)] -= 1
                continue
            above[str(shared)] += 1
            for down in range(round(2 * spin) + 1):
                state = {"spin": spin, "magnetisation": plain(down - spin)}
                whole.append((label if spin == 0 else shared) | state)
    return [{"spin": label["spin"]} | label for label in whole]
