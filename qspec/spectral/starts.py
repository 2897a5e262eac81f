"""The states from which a least-squares fit starts: from ESPRIT, or by splitting fitted ones."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qspec.spectral.blocks import BlockSignal
from qspec.spectral.chances import HINT, TINY
from qspec.spectral.linear import Columns, factorise
from qspec.spectral.model import DAMPING, PHASE, States
from qspec.spectral.peaks import best_at
from qspec.spectral.refinement import Fit
from qspec.spectral.subspace import MOST_ROWS, Pencil, even_start


def _pencil(block: BlockSignal, is_plain: bool, most_rows: int) -> tuple[Pencil, float] | None:
    """The matrix pencil of a block's first evenly spaced times, and their step. None if too few."""
    count = even_start(block.times)
    if count < 2 or (block.oscillates and 2 * count < min(block.times.size, 32)):
        return None
    values = block.values[:count]
    if block.oscillates and is_plain and block.times[0] == 0:  # g(-t) = g(t)† doubles the record.
        values = np.concatenate([values[:0:-1].conj().swapaxes(1, 2), values])
    if (key := (len(values), most_rows)) not in block.pencils:
        block.pencils[key] = Pencil.of_steps(values, most_rows)
    return block.pencils[key], float(block.times[1] - block.times[0])


def clear_ranks(block: BlockSignal, is_plain: bool) -> list[int]:
    """Guess how many levels stand above the noise of a real-time block, from its Hankel matrix.

    Args:
        is_plain: Whether the signal has no damping or offset. If so, the values at negative times
            are known from g(-t) = g(t)†, and are used too.

    Returns:
        One guess if the block has errors. Otherwise up to three, for different sizes of noise. No
        guess if too few of the first times are evenly spaced.
    """
    if (found := _pencil(block, is_plain, MOST_ROWS)) is None:
        return []
    pencil = found[0]
    if block.errors is None:  # The values may be noisy, or exact in single or double precision.
        floors = [3 * np.median(pencil.sizes), 1e-6 * pencil.sizes[0], 0.0]
        ranks = {pencil.rank_above(floor) for floor in floors}
        return sorted(ranks - {pencil.sizes.size} or ranks)
    length = len(pencil.left) + len(pencil.right.T)
    noise = float(np.mean(np.abs(block.errors) ** 2))
    return [pencil.rank_above(math.sqrt(noise * length * math.log(length) / 2))]


def subspace_energies(block: BlockSignal, rank: int, is_plain: bool) -> np.ndarray:
    """Estimate at most `rank` energies of a real-time signal by ESPRIT, to start a fit from.

    Each term exp(-iEt - Γt) of the block's values gives E - iΓ. Any energy shift that was taken
    from H is not added back. The array is empty if too few of the first times are evenly spaced.

    Args:
        is_plain: Whether the signal has no damping or offset. If so, the values at negative times
            are known from g(-t) = g(t)†, and are used too.
    """
    if (found := _pencil(block, is_plain, MOST_ROWS)) is None:
        return np.zeros(0, complex)
    pencil, step = found
    return 1j * np.log(pencil.solve(min(rank, pencil.rank_above(0)))[0] + TINY) / step


def filter_to_band(block: BlockSignal, low: float, high: float) -> BlockSignal:
    """Band-pass filter a real-time block, to keep only the levels from `low` to `high`.

    For a signal Σ w exp(-i(E - shift)t), the limits are on E - shift. The block must start with
    evenly spaced times from 0. The result has fewer times, and its shift is the middle of the band.
    Its levels keep their energies E, but not their weights w.
    """
    count, step = even_start(block.times), float(block.times[1])
    half, stride = count // 4, max(int(math.pi / (high - low) / step), 1)
    lags = np.arange(-half, half + 1)
    taps = np.kaiser(lags.size, 6) * np.sinc((high - low) * step * lags / (2 * math.pi))
    centre, places = (low + high) / 2, np.arange(0, count - half, stride)
    values = block.values[:count] * np.exp(1j * centre * block.times[:count])[:, None, None]
    both = np.concatenate([values[:0:-1].conj().swapaxes(1, 2), values])
    filtered = np.tensordot(taps / taps.sum(), both[count - 1 + lags[:, None] + places], 1)
    assert block.errors is not None
    errors = block.errors[places] * np.linalg.norm(taps / taps.sum()) * math.sqrt(2)
    poles = replace(block.poles, shift=block.poles.shift + centre)
    return replace(block, poles=poles, times=step * places, values=filtered, errors=errors)


def oscillating_start(
    empty: Fit, source: BlockSignal, rank: int, window: tuple[float, float], least: float
) -> States:
    """A first guess at the energies and overlaps of a real-time fit, by ESPRIT.

    Args:
        empty: A fit with no states yet, which supplies the data and the model.
        source: The signal that ESPRIT reads: the block to be fitted, or a band-passed copy of it.
        rank: The most energies that ESPRIT may find.
        window: The range of energies to keep, times `empty.data.span` (usually the longest time).
        least: With several trial states, a state must lower χ² by more than this to be kept.
    """
    data, terms = empty.data, empty.model.terms
    offset = source.poles.shift - data.block.poles.shift
    poles = data.span * (subspace_energies(source, rank, not terms) + offset)
    poles = poles[(poles.real >= window[0]) & (poles.real <= window[1])]
    # Poles that fit noise are the most damped.
    typical = np.quantile(-poles.imag, 0.25) if poles.size else 0.0
    widths = -poles.imag if "widths" in terms else np.full(poles.size, typical * bool(terms))
    if len(data.channels) == 1:
        states = empty.states.plus(poles.real, np.ones((1, poles.size))).with_row(DAMPING, widths)
        return with_phases(empty, states)
    # The states of one level are told apart by giving each what the earlier ones have left.
    fit = empty
    for pole in np.argsort(-best_at(empty, poles.real, typical * bool(terms))[1]):
        direction, gain = best_at(fit, poles.real[[pole]], widths[pole])
        if gain[0] > least and fit.dof > 2 * (data.channels.freedoms + 4):
            states = fit.states.plus(poles.real[[pole]], direction)
            states.table[DAMPING, -1] = widths[pole]
            fit = fit.with_states(states)
    return with_phases(empty, fit.states)


def with_phases(fit: Fit, states: States) -> States:
    """A copy of `states` in which each term exp(-iEt + iφ) has the phase φ that fits best.

    `fit` supplies only the data and the model. If that model has no separate phase for each term,
    `states` is returned unchanged.
    """
    if "phases" not in fit.model.terms or not len(states):
        return states
    curves, patterns, _ = fit.with_states(states.with_row(PHASE, 0)).basis.groups[0]
    span = factorise(fit.data, [Columns(part * curves, patterns) for part in (1, 1j)])
    real, imaginary = span.solve(fit.data.target)[0].reshape(2, -1)
    return fit.model.nearest_allowed(fit.data, states).with_row(PHASE, np.arctan2(imaginary, real))


def decaying_starts(fit: Fit, rank: int) -> Iterator[States]:
    """Yield first guesses at the decay rates and overlaps in a decaying signal, by ESPRIT.

    Each guess has at most `rank` states. There are up to two guesses, from Hankel matrices of
    different sizes. `fit` supplies only the data and the model.
    """
    data, size = fit.data, fit.data.channels.size
    block = data.block
    if fit.model.period is not None:
        block = block.at(data.times <= max(fit.model.period / 3, data.times[:4].max()))
    for most_rows in sorted({size * -(-rank // size), MOST_ROWS})[-1 if size == 1 else 0 :]:
        found = _pencil(block, True, most_rows)
        if found is None or found[0].rank_above(0) < rank:
            continue
        poles, left, right = found[0].solve(rank)
        decays = (poles.real > 0) & (np.abs(poles.imag) < poles.real / 10)
        left, right = left[:size, decays], right[decays, :size].conj().T
        scales = np.sqrt(np.linalg.norm(right, axis=0) / np.linalg.norm(left, axis=0))
        vectors = np.vstack([left * scales, right / scales][: data.channels.sides])
        if not data.channels.is_complex:  # Noise turns two equal poles into a conjugate pair.
            vectors = vectors.real + vectors.imag
        rates = -np.log(poles.real[decays]) * data.span / found[1]
        if 2 * decays.sum() > rank:
            yield States.none(data).plus(rates, vectors)


def with_wide_lines_split(fit: Fit, most: int) -> States:
    """Make a new start for a real-time fit, by splitting states that may each hide two levels.

    A state is split if the signal shows a significant spread of energies within it. Two states on
    either side of its energy then replace it. At most `most` states are split, and the result
    holds the energies and overlaps of all states, split or not.
    """
    variances, errors = fit.spreads
    wide = np.argsort(-variances / errors)[:most]
    wide = wide[variances[wide] > HINT * errors[wide]]
    # Lines within 2π share a peak, so only the widest of them is split.
    if np.any(np.abs(fit.rates[wide[1:]] - fit.rates[wide[:1]]) < 2 * math.pi):
        wide = wide[:1]
    halves = np.minimum(np.sqrt(variances[wide]), 2)
    return split_states(fit, wide, -halves, halves)


def split_states(fit: Fit, chosen: np.ndarray, below: np.ndarray, above: np.ndarray) -> States:
    """Make a new start for a fit, in which each chosen state is replaced by two at other energies.

    Both keep the overlaps of the state that they replace. The result also holds the other states.

    Args:
        chosen: The indices of the states to split.
        below, above: For each chosen state, the signed offsets of the two new energies from the
            old one, multiplied by `fit.data.span`, which is usually the signal's longest time.
    """
    rates = np.concatenate([fit.rates[chosen] + below, fit.rates[chosen] + above])
    return fit.states.without(chosen).plus(rates, np.tile(fit.states.directions[:, chosen], 2))
