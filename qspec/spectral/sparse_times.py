"""Other energies that fit a real-time signal as well, where its times are sparse or start late."""

import math
from dataclasses import replace

import numpy as np

from qspec.core.eigenpairs import Eigenpair
from qspec.spectral.linear import factorise
from qspec.spectral.model import RATE
from qspec.spectral.refinement import Fit
from qspec.spectral.selection import BEAM, FEW_DATA, REPORT_MARGIN, Selection
from qspec.spectral.subspace import even_step

FRINGE_MARGIN = 15.0
"""Faint neighbours bias the slope of a phase by many errors, so a fringe must be this many away."""


def with_rival_energies(
    selection: Selection, fit: Fit, states: list[int], pairs: list[Eigenpair]
) -> tuple[list[Eigenpair], list[str]]:
    """Widen the errors of eigenpairs where quite different energies would fit the signal as well.

    That is checked only if the times are few and uneven, or start far from 0.

    Args:
        selection: The object that searches for those other energies, and scores their fits.
        states: For each of `pairs`, the index of the exponential in `fit` that it came from.
        pairs: The eigenpairs whose errors may be widened.

    Returns:
        The eigenpairs, and a warning if a level that will be reported is affected.
    """
    data = fit.data
    if not states:
        return pairs, []
    if data.times.min() > 1 / 2 and not fit.model.terms:
        distances = _fringes(fit)
        warning = (
            "The times start so far from 0 that a level can slip by a fringe, "
            f"{2 * math.pi / data.block.times.mean():.2g}, and the errors allow for that. "
            "Add earlier times."
        )
    elif even_step(data.times) is None and len(fit) <= 2 * BEAM and data.size <= 2 * FEW_DATA:
        distances = rival_distances(selection, fit)
        warning = (
            "The times are so sparse that other energies fit nearly as well, and the errors "
            "reach those. Add times in between."
        )
    else:
        return pairs, []
    distances = distances[states] / data.span
    widened = [
        replace(pair, systematic=max(pair.systematic, float(distance)))
        for pair, distance in zip(pairs, distances, strict=True)
    ]
    is_told = any(pair.is_clear and far for pair, far in zip(pairs, distances, strict=True))
    return widened, [warning] * is_told


def rival_distances(selection: Selection, fit: Fit) -> np.ndarray:
    """How far each fitted energy could jump, to another value that fits the signal about as well.

    Sparse times leave such ambiguities. `selection` searches for the other values and scores them.
    The result has the longest jump for each state in `fit`, or 0 if there is none. Like
    `fit.rates`, the jumps are energies multiplied by the fit's unit of time.
    """
    distances, period = np.zeros(len(fit)), np.ptp(selection.window)
    for state, rate in enumerate(fit.rates):
        others = fit.with_states(fit.states.without(state))
        for rival in selection.peaks(others).rates[: BEAM + 2]:
            rates = np.where(np.arange(len(fit)) == state, rival, fit.rates)
            trial = selection.refined(fit.with_states(fit.states.with_row(RATE, rates)))
            nearest = np.abs((trial.rates - rate + period / 2) % period - period / 2).min()
            if selection.score(trial) < selection.score(fit) + REPORT_MARGIN and nearest > 1:
                distances[state] = max(distances[state], abs(rival - rate))
    return distances


def _fringes(fit: Fit) -> np.ndarray:
    """The error of each state whose phase has turned an unknown number of times since 0, or 0."""
    lines = fit.basis.groups[0]
    free = factorise(fit.data, [*fit.jacobian, lines._replace(curves=1j * lines.curves)])
    errors = np.linalg.norm(fit.responses(free)[fit.rate_rows], axis=1)
    fringe = 2 * math.pi / fit.data.times.mean()
    return np.where(fringe < FRINGE_MARGIN * errors, np.maximum(errors, fringe / 2), 0)
