"""The levels of a block whose trial states were each made for one level.

Such a signal is a strong line for each state, and a faint remainder of many high levels. A few
uneven times then do: the remainder acts as a little more noise, which the residual measures.

A line is reported only if over half of its eigenstate lies in the block. The trial states are
orthogonal, so no other block can report it too, whatever symmetry they break.
"""

import math
from dataclasses import replace

import numpy as np

from qspec.core.eigenpairs import Eigenpair
from qspec.core.multiplets import AGREEMENT
from qspec.spectral.block_fit import BlockFit, overlaps_of
from qspec.spectral.blocks import BlockSignal
from qspec.spectral.data import data_of
from qspec.spectral.model import DAMPING, Model, States
from qspec.spectral.refinement import Fit, fit_weights
from qspec.spectral.selection import Selection

HALF = 0.5
FEW_STATES = 3
"""Faint neighbours are always sought beside so few states, and beside more if the fit is poor."""
SCANNED, GROWTH = 129, 3.0
"""A scan tries so many energies, and the next takes in times that are so much later."""
DAMPED = (
    "The signal decays, which the fit allows for. If the cause also moves the levels, that is not "
    "in the error bars."
)


def strong_eigenpairs(block: BlockSignal) -> BlockFit:
    """Time 0 is left out: it tells no energy, and there the remainder adds up in phase."""
    late = block.at(block.times != 0)
    if late.times.size < 2:
        return BlockFit([], np.zeros(0), None, None, 0)
    data = data_of(late)
    edge = math.pi / np.abs(data.times).min()
    selection = Selection(data, (-edge, edge), is_near_only=True)
    rates = np.array([_peak(late, state) for state in range(block.size)]) * data.span
    start = States.none(data).plus(rates, np.eye(block.size))
    fits = [selection.refined(fit_weights(data, Model(), start))]
    if block.noise.device is not False:
        damped = Model(frozenset({"damping"}))
        starts = (fit_weights(data, damped, start.with_row(DAMPING, d)) for d in (0, 3, 10, 30))
        fits.append(selection.refined(min(starts, key=selection.score)))
    fit = min(fits, key=selection.score)
    if block.size <= FEW_STATES or not fit.is_good(0.01):
        fit = selection.grown(fit)
    # Noise takes weight from every line alike.
    least = HALF * (fit.weights.max(initial=0) if block.noise.device is not False else 1)
    heaviest = np.argsort(-fit.weights)[: block.size]
    is_strong = selection.are_strong(fit) & (fit.weights > least)
    pairs = [_line(fit, state) for state in sorted(heaviest) if is_strong[state]]
    is_damped = bool(fit.model.terms and len(fit))
    return BlockFit(
        pairs,
        block.poles.shift + fit.rates / data.span,
        fit.values(block.times),
        fit.chi2 if data.is_known else None,
        fit.dof,
        (DAMPED,) * is_damped,
        {"damping": float(fit.states.table[DAMPING, 0]) / data.span} if is_damped else {},
    )


def _peak(block: BlockSignal, state: int) -> float:
    """The energy of the strongest line of one state. Each scan narrows the range of the next."""
    times, values = block.times, block.values[:, state, state]
    if block.errors is not None:
        values = values / np.abs(block.errors[:, state, state]).clip(1e-12) ** 2
    first = np.abs(times).min()
    centre, reach, end = 0.0, math.pi / first, GROWTH * first
    while True:
        early = np.abs(times) <= end
        grid = centre + np.linspace(-reach, reach, SCANNED)
        centre = grid[(np.exp(1j * np.outer(grid, times[early])) @ values[early]).real.argmax()]
        if early.all():
            return float(centre)
        reach = min(reach, 4 * math.pi / np.abs(times[early]).max())
        end *= GROWTH


def _line(fit: Fit, state: int) -> Eigenpair:
    block, span, responses = fit.data.block, fit.data.span, fit.responses()
    overlaps, weight = overlaps_of(fit, state, float(fit.weights[state]))
    variance, doubt = (row[state] for row in fit.spreads)
    is_blend = variance > AGREEMENT * doubt
    # Gate errors mix states at the rate of the damping, which moves a line by less than that.
    width = max(fit.states.table[DAMPING, state], 0.0)
    shares = np.abs(fit.states.directions[: block.size, state]) ** 2
    pair = Eigenpair(
        block.poles.shift + fit.rates[state] / span,
        responses[fit.rate_rows[state]] / span,
        math.hypot(math.sqrt(variance) if is_blend else 0.0, width / 2) / span,
        overlaps=overlaps,
        weight=weight,
        weight_error=float(np.linalg.norm(responses[state])),
        is_resolved=not is_blend,
    )
    return replace(pair, variational=float(shares @ block.energies))
