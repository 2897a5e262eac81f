"""The eigenpairs of a decaying signal, and what its statistical errors leave out.

A fit with a few states is a Gauss quadrature of the spectrum: its upper states stand for many
levels, and what they leave out biases the lower ones by more than their plain errors. So each level
is estimated in a model with more freedom than the data demand: a width for a state above it. That
suffices for as many levels as there are trial states. Any higher may be a blend; see `excited`.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import matmul_toeplitz
from scipy.special import chdtr

from qspec.core.conditions import RoughLevels
from qspec.core.eigenpairs import Eigenpair, with_common_sources
from qspec.spectral.blends import crowds_at, hidden_neighbour
from qspec.spectral.block_fit import BlockFit, fit_warnings, overlaps_of
from qspec.spectral.blocks import BlockSignal
from qspec.spectral.chances import HINT, UNLIKELY
from qspec.spectral.continuum import decaying_lines
from qspec.spectral.data import data_of
from qspec.spectral.effective import effective_energy
from qspec.spectral.excited import Estimate, lowest_within
from qspec.spectral.linear import Columns, Factorisation, factorise, whiten_columns
from qspec.spectral.periodic import apparent_period, without_mirrored_times
from qspec.spectral.refinement import Fit
from qspec.spectral.selection import Selection
from qspec.spectral.terms import fit_decays

SHRINKAGES = (0.0, 1e-4, 1e-2, 1.0)
"""Least shrinkages of the correlations, tried in turn until the fit is good."""
FEWEST_SUPPORTED = 5
"""The fewest well-sampled times for a level: they fit two states, and leave one to test them."""
BLUR = 0.3
"""The lowest level is resolved if its error is below this share of half the gap above it."""
EXCITED_BLUR = 0.39
"""Another level is reported if its error is below this share of the gap below it."""
FIRM = 0.03
"""A further level is sought only if an excited level's error is below this share of its gap."""
CLOSE = 0.25
"""No state stands for a rough level whose gap is below this share of the second state's."""
CROWDED = 0.1
"""Excited levels within this share of the gap below them look like one, at any noise."""
SLOW = 0.05
"""A gap below this share takes a walker so many jumps to cross that it counts as tunnelling."""


def decaying_eigenpairs(block: BlockSignal) -> BlockFit:
    """Find the levels in one block of a decaying signal, such as one in imaginary time.

    The block is fitted by a sum of exponentials. The result holds the fit's χ², its warnings, and
    an eigenpair with statistical and systematic errors for each level that can be trusted. There
    may be no such level.
    """
    used, obstacle, notes = _supported_part(block), None, []
    may_be_periodic = block.period is None and block.poles.kind == "imaginary" and block.is_foreign
    finite = None if block.period == math.inf else block.period
    fit = _best_fit(without_mirrored_times(used, finite) if finite else used)
    if block.noise.supported_until is not None and used.times.size < FEWEST_SUPPORTED:
        obstacle = (
            "No level can be trusted: at all but the first times the signal rests on a few heavy "
            'samples. Take more samples or earlier times, or use method="population".'
        )
    elif may_be_periodic and (apparent := apparent_period(fit)):
        return _as_periodic(block, fit, apparent)
    data, inflation = fit.data, _unstated_correlation(fit)
    if block.is_response:
        pairs, warnings = decaying_lines(fit), list[str]()
    else:
        pairs, warnings = ([], []) if obstacle else _levels(fit, inflation)
    if used is not block:
        notes.append(
            f"Times beyond {data.span:.3g} were left out of the fit: their signal rests on a few "
            "heavy samples. More samples reach further."
        )
    if inflation > 1:
        notes.append(
            "The errors of neighbouring times look correlated, so those of the levels were widened "
            f"{inflation:.2g} times. Give the covariance to do better."
        )
    if fit.model.is_signed:
        notes.append("Some weights are negative, as in a correlator between two states.")
    said = [*fit_warnings(fit), *warnings, *notes] if pairs else [obstacle] if obstacle else []
    window = [float(data.block.times.min()), float(data.block.times.max())]
    return BlockFit(
        pairs,
        block.poles.energies(fit.rates / data.span),
        fit.values,
        fit.chi2 if data.is_known else None,
        fit.dof,
        tuple(said),
        {"window": window} | ({"period": finite} if finite else {}),
    )


def _supported_part(block: BlockSignal) -> BlockSignal:
    """The block without the late times that rest on a few heavy samples. Two are always kept."""
    if (last := block.noise.supported_until) is None:
        return block
    return block.at(block.times <= max(last, np.unique(block.times)[1]))


def _best_fit(block: BlockSignal) -> Fit:
    for shrinkage in SHRINKAGES:
        fit = fit_decays(data_of(block, shrinkage=shrinkage))
        if block.deviations is None or fit.is_good():
            break
    return fit


def _as_periodic(block: BlockSignal, plain: Fit, period: float) -> BlockFit:
    """The fit of a block that looks periodic in imaginary time: with that period, or with no level.

    One trial state may hold the levels E and -E, so only its user can tell whether it is periodic.
    Different levels do not have the same overlaps with several states, so there the data can.
    """
    if block.size > 1:
        step = float(np.diff(np.unique(block.times)).min())
        whole = step * round(period / step)
        found = decaying_eigenpairs(replace(block, period=max(whole, float(block.times.max()))))
        if found.chi2 is None or plain.data.allows(found.chi2, found.dof):
            return found.with_warnings(
                f"The signal is periodic in time, and was fitted with the period {whole:.6g}. If "
                "that is not exact, give --period (period= in Python)."
            )
    warning = (
        f"No level is reported, because the signal looks periodic in time, with a period of about "
        f"{period:.3g}: each level has an image that grows. Give the exact period, as in --period "
        f"{period:.3g} (period= in Python), or --period inf if it is not periodic."
    )
    unperiodic = decaying_eigenpairs(replace(block, period=math.inf))
    return replace(unperiodic, eigenpairs=[], warnings=(warning,))


def _unstated_correlation(fit: Fit) -> float:
    """The factor on errors, if the residuals are smoother than independent errors allow.

    A correlator measured on one set of samples has correlated errors, but files seldom say so.
    Neighbours that differ by less than their errors give the correlation ρ, taken to fall as ρ^k.
    """
    data = fit.data
    if not (data.is_known and data.whitening.is_diagonal and fit.dof > 0 and len(fit)):
        return 1.0
    order, shape = np.argsort(data.times), data.values.shape
    residual = fit.residual.reshape(shape)[order]
    # With a tiny χ², the values are exact and their errors only a forecast.
    if np.vdot(residual[1:], residual[:-1]) <= 0 or fit.chi2 < UNLIKELY * fit.dof:
        return 1.0
    roughness = float(np.sum(np.diff(residual, axis=0) ** 2)) / 2 / fit.noise
    # Differences share their values, which leaves them two thirds of the degrees of freedom.
    if chdtr(2 * fit.dof / 3, 2 * roughness / 3) > UNLIKELY:
        return 1.0
    response = (fit.tangent.axes @ fit.tangent.inverse[fit.rate_rows[0]]).reshape(shape)[order]
    correlation = (1 - roughness / fit.dof) ** np.arange(len(response))
    factor = np.vdot(response, matmul_toeplitz(correlation, response)) / np.vdot(response, response)
    return math.sqrt(max(factor, 1.0))


def _levels(fit: Fit, inflation: float) -> tuple[list[Eigenpair], list[str]]:
    """The eigenpairs from the lowest up, for as long as each is well enough known; and warnings."""
    data, size = fit.data, fit.data.block.size
    states = np.flatnonzero(Selection(data).are_strong(fit)).tolist()
    if not states:
        return [], []
    if size == 1:
        states = list(range(len(fit)))
    lowest, warnings = _lowest(fit, states[0], inflation)
    found = {states[0]: lowest}
    for rank, state in enumerate(states[1:] if not warnings or size > 1 else [], 1):
        # A state near the limit on rates is seen by the first point alone.
        if fit.rates[state] >= fit.model.limits[1] / 2:
            break
        estimate = _with_more_freedom(fit, state, inflation)
        gap = fit.rates[state] - fit.rates[states[max(rank - size, 0)]]
        if rank >= size:
            forecast = data.block.prior.second_level if rank == 1 else None
            if (within := lowest_within(fit, state, gap, estimate, forecast)) is None:
                break
            estimate = within
            if crowd := crowds_at(_rough(fit), fit.rates, 0, CROWDED * gap)[state]:
                estimate = replace(estimate, systematic=math.hypot(estimate.systematic, crowd.pull))
        if estimate.error > max(EXCITED_BLUR * gap, 10 * lowest.error * (rank < size)):
            break
        found[state] = estimate
        if rank >= size and estimate.error > FIRM * gap:
            break
    hidden = _hidden_pull(fit)
    if hidden > lowest.error and not warnings:
        energies = data.block.poles.energies(fit.rates / data.span)
        warnings.append(hidden_neighbour(energies[states[0]]))
    found[states[0]] = replace(lowest, systematic=math.hypot(lowest.systematic, hidden))
    pairs = with_common_sources([_eigenpair(fit, *one) for one in found.items()])
    pairs[0] = replace(pairs[0], is_resolved=not warnings)
    return pairs, warnings or _short_record(fit)


def _lowest(fit: Fit, state: int, inflation: float) -> tuple[Estimate, list[str]]:
    estimate, warnings = _with_more_freedom(fit, state, inflation), []
    above = state + fit.data.block.size
    gap = float(fit.rates[above] - fit.rates[state]) if above < len(fit) else math.inf
    if estimate.error > BLUR * gap:
        # So wide an error is beyond the linear model. The level is known to lie near the pair.
        responses = inflation * fit.responses()
        weight_error = float(np.linalg.norm(responses[state]))
        noise = responses[fit.rate_rows[state]]
        estimate = Estimate(fit.rates[state], noise, BLUR * gap, fit.weights[state], weight_error)
    if estimate.error > BLUR * gap / 2:
        warnings.append(
            "The lowest levels are too close to resolve, and the error of the one reported "
            "allows for that. Take a longer record, or more samples."
        )
    return estimate, warnings


def _with_more_freedom(fit: Fit, state: int, inflation: float) -> Estimate:
    """A state's rate and weight with their errors, after one step in the model of `_freer_span`."""
    span, row = _freer_span(fit, state), fit.rate_rows[state]
    step, responses = span.solve(fit.residual)[0], inflation * fit.responses(span)
    weight_error = float(np.linalg.norm(responses[state]))
    rate, weight = fit.rates[state] + step[row], fit.weights[state] + step[state]
    return Estimate(rate, responses[row], 0.0, weight, weight_error)


def _freer_span(fit: Fit, state: int) -> Factorisation:
    """The Jacobian, with more columns for what the fit leaves out above a state.

    That is a width for the first state above it that has no trial state of its own. Above a lone
    state it is the rough levels, if there are any.
    """
    rough = _rough(fit)
    if fit.dof < 1:
        return fit.tangent
    if len(fit) > 1 or rough.gaps.size < 2:
        above = min(state + fit.data.block.size, len(fit) - 1)
        return factorise(fit.data, [*fit.jacobian, fit.derivatives(2, np.array([above]))])
    upper = rough.gaps >= CLOSE * rough.typical_gap
    return factorise(
        fit.data, [*fit.jacobian, _above(fit, rough.gaps[upper], rough.weights[upper])]
    )


def _rough(fit: Fit) -> RoughLevels:
    """The rough levels that were known before the measurement, in the units of the fit's rates."""
    block, span = fit.data.block, fit.data.span
    return block.prior.rough_levels.scaled(span / block.poles.slopes(fit.rates[:1] / span)[0])


def _above(fit: Fit, gaps: np.ndarray, weights: np.ndarray) -> Columns:
    """The signal of levels at these gaps above the lowest state."""
    curves = fit.model.curves(fit.data, np.outer([1, 0, 0, 0], fit.rates[0] + gaps))
    return Columns(curves @ weights[:, None], np.ones((1, 1, 1)))


def _hidden_pull(fit: Fit) -> float:
    """How far the lowest state is moved by rough levels just above it, which none stands for.

    Their pull is that of any term left out of a fit. But a very slow decay is one of tunnelling,
    and the walkers may never have tunnelled. The state is then at the centre of weight, however
    long the record is.
    """
    rough = _rough(fit)
    scale = min(np.ptp(fit.rates[:2]) if len(fit) > 1 else math.inf, rough.typical_gap)
    close = rough.gaps < CLOSE * scale
    if close.sum() < 2:
        return 0.0
    gaps, shares = rough.gaps[close], rough.weights[close] / rough.weights[close].sum()
    crowd = whiten_columns(fit.data, [_above(fit, gaps, fit.weights[0] * shares)])[:, 0]
    left_out = abs(float(_freer_span(fit, 0).solve(crowd)[0][fit.rate_rows[0]]))
    slow = gaps < SLOW * scale
    return max(min(left_out, float(shares @ gaps)), float(shares[slow] @ gaps[slow]))


def _short_record(fit: Fit) -> list[str]:
    """Warn if the lowest state could be two that are a tenth of one over the last time apart."""
    block = fit.data.block
    if (
        block.poles.kind != "imaginary"
        or len(fit) <= block.size
        or fit.rates[block.size] - fit.rates[0] > 10
    ):
        return []
    hidden = 2 * math.sqrt(HINT * (fit.spreads[1][0] if fit.dof else 1))
    if hidden < 0.1:
        return []
    return [
        f"The record is short: two lowest levels less than about {hidden / fit.data.span:.1g} "
        "apart would look like one, and the error bars do not cover that. Take later times."
    ]


def _eigenpair(fit: Fit, state: int, estimate: Estimate) -> Eigenpair:
    data, poles = fit.data, fit.data.block.poles
    rate, start = np.array([estimate.rate / data.span]), data.times.min()
    slope = float(poles.slopes(rate)[0]) / data.span
    # The model counts time from the first point; a weight belongs to time 0.
    growth = math.exp(min(estimate.rate * start, 700))
    overlaps, weight = overlaps_of(fit, state, growth * estimate.weight)
    return Eigenpair(
        float(poles.energies(rate)[0]),
        slope * estimate.noise,
        abs(slope) * estimate.systematic,
        overlaps=overlaps,
        weight=weight,
        weight_error=math.hypot(growth * estimate.weight_error, weight * start * estimate.error),
        curve=effective_energy(fit, state),
    )
