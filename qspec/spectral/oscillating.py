"""The eigenpairs of a real-time fit, and what its statistical errors leave out.

Levels that are closer than the record resolves look like one line, at their centre of weight. The
trial states still tell them apart, as long as there is one for each. So a line's systematic error
grows with its rank: the number of lower lines beyond those that have a trial state of their own.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from qspec.core.eigenpairs import PARALLEL, Eigenpair
from qspec.core.multiplets import AGREEMENT
from qspec.spectral.aliasing import aliasing_warnings
from qspec.spectral.blends import crowds_at, hidden_neighbour
from qspec.spectral.block_fit import BlockFit, fit_warnings, overlaps_of
from qspec.spectral.chances import EVIDENT, HINT
from qspec.spectral.components import component_of
from qspec.spectral.data import NEAR_ONE
from qspec.spectral.model import DAMPING
from qspec.spectral.refinement import Fit
from qspec.spectral.selection import SIDE_LOBE, Selection
from qspec.spectral.sparse_times import with_rival_energies

SEPARATE = 3 * math.pi
"""The phase over the record beyond which two lines do not disturb each other."""
FAINT = 15.0
"""An excited line whose weight is below so many errors is likely to have neighbours that are too
faint to find. They triple the variance of its energy."""
ARTEFACT_SHARE = 0.1
"""Device errors draw lines of their own, up to about this share of the lost visibility."""
SIGN_UNKNOWN = (
    "The signal has a real part alone, so the sign of a level cannot be told. Each is listed at "
    "both E and -E from the shift, with half of its weight. H may have only one of the two."
)
_TERMS = {
    "damping": "an exponential decay",
    "dephasing": "a Gaussian decay",
    "phase": "a constant phase",
    "offset": "a constant offset",
    "origin": "a jump at time 0",
}


def oscillating_eigenpairs(selection: Selection, fit: Fit) -> BlockFit:
    """Turn the exponentials of a real-time fit into eigenpairs, with systematic errors added.

    Exponentials that the data do not tell apart become one eigenpair. The result holds the
    eigenpairs, with the fit's χ² and warnings.

    Args:
        selection: The object that chose how many exponentials `fit` has. Here it tests which of
            them stand out of the noise.
    """
    data, block = fit.data, fit.data.block
    is_clear, warnings = selection.are_strong(fit) & ~_may_be_artefacts(fit), _terms_seen(fit)
    groups, pairs, count, anchor = _unresolved_groups(fit), [], 0, 0
    is_heavy = np.abs(fit.weights) > ARTEFACT_SHARE * np.abs(fit.weights).max(initial=0)
    damping = max(min(fit.states.table[DAMPING, is_heavy], default=0.0), 0.0)
    for group in groups:
        rank = max(count + 1 - block.size, 0)
        pair, is_blend = _line(fit, group, rank, damping)
        pair = replace(pair, is_clear=bool(is_clear[group].any()))
        if pair.is_clear:
            anchor = anchor if count else int(group[0])
            pair, is_hidden = _with_hidden_neighbours(fit, int(group[0]), pair, anchor)
            if count < 2 and (is_blend or is_hidden):
                warning = (_too_close if is_blend else hidden_neighbour)(pair.energy)
                pair = replace(pair, warnings=(warning,))
            count += 1
        pairs.append(pair)
    pairs, doubts = with_rival_energies(selection, fit, [int(group[0]) for group in groups], pairs)
    details = {"visibility": float(fit.weights.sum()) / block.size} if fit.model.terms else {}
    if "damping" in fit.model.terms and len(fit):
        details["damping"] = float(fit.states.table[DAMPING, 0]) / data.span
    if block.part:
        pairs = _with_mirror_images(pairs, block.poles.shift)
        warnings.append(SIGN_UNKNOWN)
    return BlockFit(
        pairs,
        block.poles.shift + fit.rates / data.span,
        None if data.band_filter else fit.values,
        fit.chi2 if data.is_known else None,
        fit.dof,
        (*(fit_warnings(fit) if count else []), *aliasing_warnings(block), *warnings, *doubts),
        details,
    )


def _with_mirror_images(pairs: list[Eigenpair], shift: float) -> list[Eigenpair]:
    """Each line at both E and -E with half its weight, since a real part does not tell the sign."""
    both = []
    for pair in pairs:
        if abs(pair.energy - shift) < pair.error:
            both.append(pair)
            continue
        half = replace(pair, weight=pair.weight / 2, weight_error=pair.weight_error / 2)
        half = replace(half, overlaps=pair.overlaps / math.sqrt(2))
        both += [half, replace(half, energy=2 * shift - pair.energy, noise=-pair.noise)]
    return sorted(both, key=lambda pair: pair.energy)


def _line(fit: Fit, group: np.ndarray, rank: int, damping: float) -> tuple[Eigenpair, bool]:
    """The centre of weight of some states, and whether it is seen to hold several levels."""
    span, first = fit.data.span, group[np.abs(fit.weights[group]).argmax()]
    line = component_of(fit, group)
    total, weight_error = line.weight, line.weight_error
    variance, doubt = max(line.variance, 0.0), line.variance_error
    # The second line is often the foot of a band, so less evidence of a width counts there.
    # Among several trial states, a second level would mostly show by its overlaps instead.
    needed = (
        EVIDENT / 2 if rank == 1 else EVIDENT if rank or fit.data.block.size == 1 else AGREEMENT
    )
    is_blend = group.size > 1 or variance > needed * doubt
    spread = 0.0
    if is_blend:
        spread = math.sqrt(variance)
    elif rank > 1:  # Spectra grow dense, so it may be two levels as far apart as the data allow.
        spread = math.sqrt(min(variance + doubt, 1)) / 2
    elif rank == 1 and _has_continuum(fit):
        spread = (variance + doubt) / math.pi  # The pull of faint levels one cell above it.
    statistical = float(np.linalg.norm(line.noise))
    pull = statistical * math.sqrt(2 / (1 + (total / (FAINT * weight_error)) ** 4)) if rank else 0.0
    overlaps, weight = overlaps_of(fit, first, total)
    pair = Eigenpair(
        fit.data.block.poles.shift + line.rate / span,
        line.noise / span,
        math.hypot(spread, pull, _shift_by_decay(fit, first, damping), _shift_by_noise(fit, first))
        / span,
        overlaps=overlaps,
        weight=weight,
        weight_error=weight_error,
        width=min(line.width, math.pi) / span,
        is_resolved=not is_blend and _stands_apart(fit, first) and fit.is_good(),
    )
    return pair, bool(is_blend)


def _shift_by_decay(fit: Fit, state: int, damping: float) -> float:
    """The systematic error of a line that decays faster than the damping that all lines share.

    The excess may be a band of levels, as far as the signal does not show a plain exponential.
    """
    extra = fit.states.table[DAMPING, state] - damping
    if fit.is_good():
        extra = min(extra, math.sqrt(abs(fit.spreads[0][state]) + HINT * fit.spreads[1][state]))
    return max(float(extra), 0.0)


def _shift_by_noise(fit: Fit, state: int) -> float:
    """The shift of a line by a simulator's gate errors, which mix states at the rate Γ: Γ² / gap.

    A line that stands alone does not tell that gap, and may move by Γ / 2.
    """
    block, width = fit.data.block, max(fit.states.table[DAMPING, state], 0.0)
    if block.is_foreign or block.noise.device is not None or not width:
        return 0.0
    gaps = np.abs(np.delete(fit.rates, state) - fit.rates[state])
    return float(width**2 / max(gaps.min() if gaps.size else 2 * width, width))


def _with_hidden_neighbours(
    fit: Fit, state: int, pair: Eigenpair, lowest: int
) -> tuple[Eigenpair, bool]:
    """Allow for rough levels that crowd within a line. Also says whether they set its error."""
    span = fit.data.span
    crowd = crowds_at(fit.data.block.prior.rough_levels, fit.rates / span, lowest, math.pi / span)[
        state
    ]
    if crowd is None:
        return pair, False
    variance, doubt = max(fit.spreads[0][state], 0.0), fit.spreads[1][state]
    hidden = crowd.allowance(math.sqrt(variance + HINT * doubt) / span)
    is_hidden = hidden > pair.error
    is_resolved = pair.is_resolved and not (is_hidden and state == lowest)
    return replace(
        pair, systematic=max(pair.systematic, hidden), is_resolved=is_resolved
    ), is_hidden


def _are_parallel(fit: Fit) -> np.ndarray:
    directions = fit.states.directions
    return np.abs(directions.conj().T @ directions) ** 2 > PARALLEL


def _stands_apart(fit: Fit, state: int) -> bool:
    """Whether no line with like overlaps is near a state, and none triples its error."""
    is_near = np.abs(fit.rates - fit.rates[state]) < SEPARATE
    row = fit.rate_rows[state]
    inflation = np.linalg.norm(fit.tangent.inverse[row]) * fit.tangent.lengths[row]
    return bool(
        np.sum(is_near & _are_parallel(fit)[state]) == 1
        and (inflation < 3 or fit.data.block.size == 1)
    )


def _unresolved_groups(fit: Fit) -> list[np.ndarray]:
    """The states in ascending groups, each with like overlaps and energies not told apart."""
    if not len(fit):
        return []
    errors = np.linalg.norm(fit.responses()[fit.rate_rows], axis=1)
    gaps = np.abs(fit.rates[:, None] - fit.rates)
    are_one = gaps < np.minimum(EVIDENT * np.maximum.outer(errors, errors), math.pi)
    evolution = fit.data.block.evolution
    if evolution and evolution.steps:  # The frequencies then drift, and lines grow side lobes.
        are_one |= (fit.weights[:, None] < SIDE_LOBE * fit.weights) & (gaps < 2 * math.pi)
    count, owners = connected_components(are_one & _are_parallel(fit), directed=False)
    return [np.flatnonzero(owners == group) for group in range(count)]


def _may_be_artefacts(fit: Fit) -> np.ndarray:
    """Which states are faint beside what noise has taken from a normalised signal."""
    block = fit.data.block
    if not (block.noise.device or (fit.model.terms and np.abs(block.values).max() >= NEAR_ONE)):
        return np.zeros(len(fit), bool)
    weights = np.abs(fit.weights)
    return weights <= ARTEFACT_SHARE * (1 - weights.sum() / block.size)


def _has_continuum(fit: Fit) -> bool:
    """Whether a tenth of the weight lies in rows of lines as close as the record can set them."""
    close = np.diff(fit.rates) < 2.5 * math.pi
    inside = close[1:] & close[:-1]
    return bool(inside.sum() >= 4 and fit.weights[1:-1][inside].sum() > 0.1)


def _terms_seen(fit: Fit) -> list[str]:
    """Say how the signal differs from a sum of undamped levels with positive weights."""
    terms, warnings, gained = fit.model.terms, [], fit.model.terms - fit.data.block.terms
    if fit.data.block.is_mitigated:
        return []
    if fit.data.block.noise.device:
        warnings.append(
            "The signal shows device noise, which is not in the error bars: coherent gate errors "
            "move levels in a way that no fit can see. Repeat on other qubits, or with twirling."
        )
    elif seen := " and ".join(text for name, text in _TERMS.items() if name in gained):
        warnings.append(
            f"The signal has {seen}, which the fit allows for. If the cause also moves the levels, "
            "that is not in the error bars."
        )
    if terms & {"widths", "bands"}:
        warnings.append(
            "Some lines decay faster than others. Such a line may be a band of many levels, and "
            "its error allows for that."
        )
    if "phases" in terms:
        warnings.append(
            "Some weights are negative or complex, as in a correlator between two states. Each is "
            "given as its modulus, with the sign of its real part."
        )
    return warnings


def _too_close(energy: float) -> str:
    return (
        f"Levels near {energy:.6g} are too close to resolve; they are reported as one, with an "
        "error that covers their spread. Take a longer record: more points."
    )
