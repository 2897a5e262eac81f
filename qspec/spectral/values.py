"""The value of each operator in each level, from a signal with that operator halfway through."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct

from qspec.core.insertions import ImaginaryInsertions, RealInsertions, Share
from qspec.core.observed import Values
from qspec.spectral.blocks import blocks_of
from qspec.spectral.extrapolation import NOISE_REMAINDER, STEP_REMAINDER
from qspec.spectral.plateaus import DECAYS, HEADROOM, plateau_of
from qspec.spectral.ritz import Ritz, solve_at
from qspec.spectral.subspace import LEAST_SHARE

SLOW_MODES = 4
"""So many of the slowest cosine modes of a record give the error of its mean over time."""


def imaginary_values(signal: ImaginaryInsertions, rows: np.ndarray) -> Values:
    """The expectation values of observables in each level, from a signal in imaginary time.

    Each value is computed in the level's variational states at every τ, and fitted for its limit at
    large τ. The result holds values and errors, with the axes (level, observable).

    Args:
        signal: Holds <a|exp(-Hτ/2) O exp(-Hτ/2)|b> for the trial states a, b and each operator O.
        rows: The indices of the wanted observables.
    """
    steps = [
        [solve_at(block, index, inserted[:, index]) for index in range(signal.times.size)]
        for block, inserted in zip(blocks_of(signal), signal.inserted, strict=True)
    ]
    found = np.array([_plateaus(signal, steps, level, rows) for level in signal.levels])
    return Values(found[:, 0], found[:, 1])


def _plateaus(
    signal: ImaginaryInsertions, steps: list[list[Ritz]], level: Sequence[Share], rows: np.ndarray
) -> np.ndarray:
    """The expectation values in one level, and their errors, from the plateaus of their curves."""
    are_seen = [[len(step) > state.rank for step in steps[state.block]] for state in level]
    seen = np.flatnonzero(np.all(are_seen, axis=0))
    if seen.size < 2 or not level:
        return np.full((2, rows.size), np.nan)
    halves, gaps = signal.times[seen] / 2, []
    curves = np.zeros((seen.size, 1 + len(np.asarray(signal.samples)), rows.size))
    for state in level:
        own, rough = [steps[state.block][index] for index in seen], signal.rough[state.block]
        for curve, step in zip(curves, own, strict=True):
            curve += state.share * (state.weights[rows] @ step.values[state.rank]).T
        gaps.append(rough[min(min(map(len, own)), rough.size - 1)] - rough[state.rank])
    slowest = max(HEADROOM * min(gaps), 1 / np.ptp(halves))
    # Symmetry makes many of the sums equal.
    keys = np.round(curves[-1].T / (np.abs(curves).max() or 1), 12)
    _, firsts, twins = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    fitted = np.zeros((firsts.size, 2))
    for result, curve in zip(fitted, np.moveaxis(curves[..., firsts], 2, 0), strict=True):
        if rounding := LEAST_SHARE * np.abs(curve).max():
            found = plateau_of(halves, curve[:, 0], curve[:, 1:], slowest * DECAYS, rounding)
            result[:] = found.energy, found.error
    values, errors = fitted[twins.ravel()].T
    return _with_constants(values, errors, level, rows)


def real_values(read: RealInsertions, rows: np.ndarray) -> Values:
    """The expectation values of observables in each level, from signals in real time.

    Putting O halfway through the evolution multiplies a level's term exp(-iEt) by <E|O|E>. So the
    value is the ratio of that term's amplitudes with and without O. The result holds values and
    errors, with the axes (level, observable).

    Args:
        read: The signals of each state, with and without each operator O.
        rows: The indices of the wanted observables.
    """
    found = np.full((len(read.levels), 2, rows.size), np.nan)
    for result, level in zip(found, read.levels, strict=True):
        if not level:
            continue
        parts = [s.share * _ratios(read, s.block) @ s.weights[rows].T.toarray() for s in level]
        ratios = np.sum(parts, axis=0)
        value, error = _extrapolate(read, np.mean(ratios, axis=1).real, _mean_errors(ratios))
        sizes = sum(state.share * abs(state.weights[rows]).sum(axis=1) for state in level)
        mixing = max(read.mixings[state.block] for state in level)
        error = np.hypot(error, sizes * np.hypot(1 / read.shots, mixing))
        result[:] = _with_constants(value, error, level, rows)
    return Values(found[:, 0], found[:, 1])


def _extrapolate(
    read: RealInsertions, values: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values at a Trotter step and a noise of zero, and their errors, from each variant's."""
    variants = np.eye(len(values))
    noiseless = variants
    if read.exposures.size:
        slope = (variants[-1] - variants[-2]) / (np.diff(read.exposures)[-1] or np.inf)
        noiseless = variants - np.outer(read.exposures, slope)
    for_noise, for_step = noiseless[0] - variants[0], np.zeros(len(values))
    if read.ratio > 1:
        for_step = (noiseless[0] - noiseless[1]) / (read.ratio - 1)
    factors = variants[0] + for_noise + for_step
    doubts = NOISE_REMAINDER * for_noise, max(STEP_REMAINDER, read.remainder) * for_step
    variances = factors**2 @ errors**2 + sum((doubt @ values) ** 2 for doubt in doubts)
    return factors @ values, np.sqrt(variances)


def _ratios(read: RealInsertions, state: int) -> np.ndarray:
    """Each operator's value in a state at each time, with the axes (variant, time, operator)."""
    plain, inserted = read.plain[state][..., None], read.inserted[state]
    lines = zip(read.plain[state], read.energies[state], strict=True)
    waves = [_line_of(signals, read.times, energy) for signals, energy in lines]
    weights = np.conj(waves)[:, None, :, None]
    weights = weights / np.mean(plain * weights, axis=2, keepdims=True)
    means = np.mean(inserted * weights, axis=2, keepdims=True).real
    return np.sum(means + (inserted - means * plain) * weights, axis=1)


def _line_of(plain: np.ndarray, times: np.ndarray, energy: float) -> np.ndarray:
    """The wave exp(-iEt) that holds most of some signals, within a quarter cycle of a known E."""
    energies = energy + np.linspace(-1, 1, 33) * np.pi / 2 / times.max()
    waves = np.exp(-1j * np.outer(energies, times))
    return waves[(waves.conj() @ plain.mean(axis=0)).real.argmax()]


def _mean_errors(ratios: np.ndarray) -> np.ndarray:
    """The errors of the ratios' means over time. Slow wandering does not average out as shots do.

    The imaginary part wanders in the same way, around 0.
    """
    modes = np.abs(dct([ratios.real, ratios.imag], axis=2, norm="ortho")) ** 2
    slow = np.concatenate([modes[0, :, 1:SLOW_MODES], modes[1, :, :SLOW_MODES]], axis=1)
    return np.sqrt(np.maximum(slow.mean(axis=1), modes[0, :, 1:].mean(axis=1)) / ratios.shape[1])


def _with_constants(
    values: np.ndarray, errors: np.ndarray, level: Sequence[Share], rows: np.ndarray
) -> np.ndarray:
    values = values + sum(state.share * state.constants[rows] for state in level)
    return np.array([values, np.where(np.isnan(values), np.nan, errors)])
