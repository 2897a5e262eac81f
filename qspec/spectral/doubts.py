"""Evidence in a search that its list of levels may have a hole."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from qspec.core.eigenpairs import Eigenpair, gap_error
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.multiplets import AGREEMENT, agree
from qspec.core.printing import with_error
from qspec.core.signal import Signal
from qspec.spectral.blocks import scope_of
from qspec.spectral.chances import BEYOND_DOUBT, HINT
from qspec.spectral.failures import variational_states
from qspec.spectral.signal_fit import SignalFit

Groups = Sequence[Sequence[Eigenpair]]


def find_doubts(fit: SignalFit, groups: Groups, following: Groups) -> list[str]:
    """Look for signs that a search has missed a level, and return a warning for each kind found.

    One such sign is that a sector which was not searched may hold a level below a reported one.

    Args:
        groups: For each reported level, from the lowest up, a list of its eigenpairs.
        following: The same for the first level above those. Empty if the fit cannot trust one.
    """
    signal = fit.signal
    is_list = isinstance(signal, MatrixSignal) and signal.scope.levels and not signal.scope.periods
    floor = (
        None if signal.kind == "real" else scope_of(signal).unsearched
    )  # Circuits stop below it.
    kinds = [_unsearched_sectors(floor, groups)]
    if is_list and groups and signal.kind == "real" and signal.noise.device is False:
        kinds.append(_faint_lines(fit, groups))
    # Where DMRG's states reach beyond the list, they are a better witness than these three signs.
    witnessed = max(scope_of(signal).ritz_energies, default=-math.inf)
    is_unchecked = is_list and groups and witnessed <= groups[-1][0].energy
    if is_unchecked and all(block.variational for block in fit.blocks):
        kinds += [
            _poor_trial_states(groups, following),
            _falling_states(fit, groups, following),
            _few_trial_states(fit, groups),
        ]
    return [doubt for kind in kinds if (doubt := next(kind, None))]


def _unsearched_sectors(floor: float | None, groups: Groups) -> Iterator[str]:
    """Warn if the reported levels reach up to the energies of sectors that were not searched."""
    if floor is not None and any(g[0].energy + AGREEMENT * g[0].error > floor for g in groups):
        yield (
            "A level may have been missed: H has more conserved sectors than there was time to "
            f"search, and the others may hold states from about {floor:.6g} up. Allow more time, "
            "or choose a sector to look there."
        )


def _faint_lines(fit: SignalFit, groups: Groups) -> Iterator[str]:
    """Warn of a line below the last level that is too strong for noise, but too faint to report."""
    for pair in fit.eigenpairs:
        if not pair.is_clear and pair.energy < groups[-1][0].energy:
            yield (
                f"A level may have been missed: the signal hints at one near {pair.energy:.6g}, "
                "which is too faint to be sure of. Take more shots, or a larger bond dimension."
            )


def _poor_trial_states(groups: Groups, following: Groups) -> Iterator[str]:
    """Warn if the variational energies, by which trial states are chosen, may misorder the levels.

    They may if the projection lowers one level past the middle of the way to the next. What it
    takes off every level alike does no harm.
    """
    levels = [group[0] for group in (*groups, *following)]
    spacing = (levels[-1].energy - levels[0].energy) / max(len(levels) - 1, 1)
    falls = [min(pair.variational - pair.energy for pair in group) for group in groups]
    for index, fall in enumerate(falls):
        if fall - falls[0] > spacing / 2 + HINT * gap_error(levels[index], levels[0]):
            yield (
                f"A level may have been missed: the trial states are poor. Level {index} lies "
                f"{fall:.2g} below its variational energy, and the levels are about {spacing:.2g} "
                "apart. Ask for more levels, which brings more trial states."
            )


def _falling_states(fit: SignalFit, groups: Groups, following: Groups) -> Iterator[str]:
    """Warn if the E(τ) of a state that is not reported may still fall below the last level."""
    last = groups[-1][0]
    # A next level that agrees with the last has a warning of its own.
    groups_seen = [*groups, *(group for group in following if agree(group[0], last))]
    taken = Counter(s.block for group in groups_seen for p in group for s in p.members or [p])
    rest = []
    for index, block in enumerate(fit.blocks):
        rest += block.eigenpairs[taken[index] + _implied_states(fit.signal, index, groups) :]
    for pair in sorted(rest, key=lambda pair: pair.energy):
        if pair.energy - pair.depth - HINT * pair.error < last.energy:
            yield (
                f"A level may have been missed: E(τ) of a state at "
                f"{with_error(pair.energy, pair.error)} has not levelled off, and may end below "
                f"level {len(groups) - 1}. Take more samples."
            )


def _implied_states(signal: Signal | MatrixSignal, block: int, groups: Groups) -> int:
    """The states of a block that the list counts unmeasured, as members of a spin multiplet."""
    if not (isinstance(signal, MatrixSignal) and signal.scope.has_spin):
        return 0
    own, count = signal.blocks[block].labels[0], 0
    for multiplet in (pair for group in groups for pair in group):
        sizes = {abs(label["magnetisation"]) for label in multiplet.labels}
        is_absent = abs(own["magnetisation"]) not in sizes and abs(own["magnetisation"]) < max(
            sizes
        )
        count += is_absent and own.get("momentum") in [m.get("momentum") for m in multiplet.labels]
    return count


def _few_trial_states(fit: SignalFit, groups: Groups) -> Iterator[str]:
    """Warn if a block shows no state above the last level, unless its trial states are exact."""
    assert isinstance(fit.signal, MatrixSignal)
    last = groups[-1][0]
    for index, block in enumerate(fit.signal.blocks):
        pairs, trials = fit.blocks[index].eigenpairs, variational_states(fit, index)
        if len(pairs) != len(trials):
            continue
        top, trial = pairs[-1], trials[-1]
        has_fallen = trial.energy - top.energy > BEYOND_DOUBT * (trial.error + top.error)
        is_inside = last.energy - top.energy > AGREEMENT * (last.error + top.error)
        if is_inside and (has_fallen or len(trials) < block.size):
            yield (
                f"A level may have been missed: a symmetry block has too few trial states. All "
                f"{len(pairs)} of its states lie below level {len(groups) - 1}, and it may hold "
                "more. Take more samples, or search its sector alone."
            )
