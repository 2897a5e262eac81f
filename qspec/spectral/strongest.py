"""The one level of a state that was made for it, in a device's signal.

Ten noisy points cannot choose among many shapes, and these circuits cancel a constant phase or
offset. So the model is a damped line, with neighbours only where they narrow it.
"""

import math
from dataclasses import replace

import numpy as np

from qspec.core.eigenpairs import Eigenpair
from qspec.spectral.aliasing import repeats_after, window_of
from qspec.spectral.block_fit import BlockFit
from qspec.spectral.blocks import BlockSignal
from qspec.spectral.data import data_of
from qspec.spectral.model import Model
from qspec.spectral.refinement import Fit
from qspec.spectral.selection import Selection
from qspec.spectral.sparse_times import rival_distances


def strongest_eigenpair(block: BlockSignal) -> BlockFit:
    """Time 0 is left out: it tells no energy, and escapes the gates that begin an evolution."""
    late = block.at(block.times != 0)
    # A line has an energy, a weight and a damping, and the fit must be put to a test.
    if late.times.size < 3:
        return BlockFit([], np.zeros(0), None, None, 0)
    data, model = data_of(late), Model(frozenset({"damping"}))
    edge = window_of(late) * data.span
    selection = Selection(data, (-edge, edge))
    only_one = replace(selection, most=1)
    alone = only_one.best(model)
    if not only_one.are_strong(alone).any():
        return BlockFit([], np.zeros(0), None, None, 0)
    best, fit = _line(alone, 0), alone
    if rival := rival_distances(only_one, alone)[0] / data.span:
        best = replace(best, systematic=rival)
    else:
        several = selection.best(model)
        for line in (_line(several, state) for state in range(len(several))):
            is_same_peak = abs(line.energy - best.energy) * data.span < math.pi
            if is_same_peak and line.error < best.error:
                best, fit = line, several
    return BlockFit([best], np.array([best.energy]), fit.values(block.times), None, 0)


def _line(fit: Fit, state: int) -> Eigenpair:
    block, responses, weight = fit.data.block, fit.responses(), float(fit.weights[state])
    energy = math.remainder(
        fit.rates[state] / fit.data.span, repeats_after(block.times) or math.inf
    )
    return Eigenpair(
        block.poles.shift + energy,
        responses[fit.rate_rows[state]] / fit.data.span,
        0.0,
        overlaps=np.sqrt([weight]),
        weight=weight,
        weight_error=float(np.linalg.norm(responses[state])),
    )
