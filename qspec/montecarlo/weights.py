"""Monte Carlo weights of any magnitude, and what their statistics say about a signal."""

import math

import numpy as np

from qspec.core.tally import Tally
from qspec.problem.states.base import LOG_ZERO

UNSEEN = 1e-150
"""A value whose mean modulus, in its own unit, is below this was reached by no sample."""


def exponentials(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn the complex logarithms of weights into numbers, in units that cannot overflow.

    Each row (index of the first axis) is divided by a unit: the largest modulus in that row.

    Returns:
        Re exp(logs) and |exp(logs)| in those units, shaped like `logs`; and the log of each unit.
    """
    inner = tuple(range(1, logs.ndim))
    units = np.maximum(logs.real.max(axis=inner, keepdims=True), LOG_ZERO / 1e6)
    moduli = np.exp(np.maximum(logs.real - units, -746.0))
    return moduli * _cosines(logs.imag) if np.iscomplexobj(logs) else moduli, moduli, units.ravel()


def relative_variance(tally: Tally) -> float:
    """The noise of one Monte Carlo estimate w, Var(w) / mean(|w|)², for the noisiest value.

    If the estimates of some value in `tally` were all 0, its noise is unknown. The result is then
    the number of estimates, as if a single one carried the whole mean.
    """
    scatter = np.diag(tally.scatter) if tally.scatter.ndim == 2 else tally.scatter
    seen = tally.moduli > UNSEEN
    variances = scatter[seen] / tally.moduli[seen] ** 2 / tally.count
    return float(variances.max(initial=0)) if seen.all() else float(tally.count)


def level_shift(tally: Tally, times: np.ndarray) -> float:
    """Choose an energy shift s that keeps a sampled signal g(t) within floating-point range.

    `tally` holds g at `times`. The shift makes exp(s t) g(t) about 1 at the last time at which the
    samples are not all 0.
    """
    seen = np.flatnonzero((tally.moduli > UNSEEN) & (times > 0))
    if not seen.size:
        return 0.0
    last = seen[times[seen].argmax()]
    return -(float(tally.units[last]) + math.log(tally.moduli[last])) / float(times[last])


def weight_warnings(tally: Tally, remedy: str, enough: float) -> list[str]:
    """Warnings for the user if a few estimates carry the tallied mean, or signs cancel most of it.

    Args:
        remedy: The first words of the advice, such as "Use more walkers in a population".
        enough: An effective number of estimates that is large enough to need no warning.
    """
    warnings = []
    effective = tally.count / (1 + relative_variance(tally))
    if effective < min(enough, tally.count / 4):
        warnings.append(
            f"The effective number of walkers has collapsed: about {effective:.0f} of "
            f"{tally.count:,} independent estimates carry the signal, so its errors may be too "
            f"small. {remedy}, shorter times, or a state nearer the ground state."
        )
    if np.any(np.abs(tally.mean) < 0.05 * tally.moduli):
        warnings.append(
            "The state's own signs swamp the signal: positive and negative walkers nearly cancel. "
            'Use a state without signs in the cured basis, such as "auto", or shorter times.'
        )
    return warnings


def _cosines(phases: np.ndarray) -> np.ndarray:
    """cos(phases), quickly where they are all multiples of π, as they are for a real state."""
    turns = np.rint(phases / np.pi)
    if np.abs(phases - np.pi * turns).max() < 1e-8:
        return 1.0 - 2.0 * (turns.astype(np.int64) & 1)
    return np.cos(phases)
