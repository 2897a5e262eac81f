"""Fitting a real-time signal from its early times on, so that no phase is lost in a gap.

The subspace step takes the first even run of times. Each later stage reaches only a few times as
far as the one before, so the energies so far predict its phases to much less than a turn
(Dutkiewicz, Terhal and O'Brien, Quantum 6, 830, 2022).
"""

import numpy as np

from qspec.spectral.aliasing import repeats_after, window_of
from qspec.spectral.band_filter import BandFilter, runs_of
from qspec.spectral.blocks import BlockSignal
from qspec.spectral.data import data_of
from qspec.spectral.model import RATE
from qspec.spectral.refinement import Fit
from qspec.spectral.selection import Selection
from qspec.spectral.subspace import SHORTEST_RUN, even_start
from qspec.spectral.terms import fit_oscillations

WIDEST_SCAN = 2.0**12
"""The widest range of energies scanned for peaks, in units of one over the longest time. It is 50
cells π / T for each time, if that is wider."""
GROWTH = 4.0
"""A stage reaches at most so many times as far as the one before, if there are times between."""


def fit_in_stages(
    block: BlockSignal, band_filter: BandFilter | None = None, earlier: Fit | None = None
) -> list[tuple[Selection, Fit]]:
    """Fit a real-time block on its early times first, and then refit with ever later ones added.

    Args:
        band_filter: Removes the high levels from the signal, so that they need no fit.
        earlier: A previous fit of the block's early times, to start from.

    Returns:
        For each stage, the object that chose its number of states, and its fit. The last stage uses
        all the times.
    """
    span, edge, done = float(np.abs(block.times).max()), window_of(block), []
    for index, kept in enumerate(_stages(block, edge)):
        part = block if kept.all() else block.at(kept)
        data = data_of(part, span, band_filter and band_filter.first(index + 1))
        widest = _widest(part) / np.abs(data.times).max()
        reach = edge * span if index else min(edge * span, widest)
        top = band_filter.cut * span if band_filter else reach
        # Runs with gaps between them, and very long records, have too many peaks to scan.
        is_near_only = index > 0 and (reach > widest or bool(runs_of(block.times)))
        selection = Selection(data, (0.0 if block.part else -reach, top), is_near_only)
        fit = fit_oscillations(selection, earlier)
        done.append((selection, earlier := fit))
    if band_filter is None and (period := repeats_after(block.times)):
        period *= span
        wrapped = (fit.rates + period / 2) % period - period / 2
        if not np.allclose(wrapped, fit.rates):
            fit = selection.refined(fit.with_states(fit.states.with_row(RATE, wrapped)))
            done[-1] = selection, fit
    return done


def _widest(block: BlockSignal) -> float:
    return max(WIDEST_SCAN, 160 * block.times.size)


def _stages(block: BlockSignal, edge: float) -> list[np.ndarray]:
    """For each stage of a fit, a mask of the times that it uses."""
    if runs := runs_of(block.times):
        return [np.arange(block.times.size) < run.stop for run in runs]
    lengths, first = np.abs(block.times), even_start(block.times)
    has_run = first >= SHORTEST_RUN and lengths[:first].min() <= 2 * np.ptp(lengths[:2])
    stages = [np.ones(block.times.size, bool)]
    # With no even run, the fit starts from the peaks of as many times as can be scanned at once.
    while not has_run and edge * (last := lengths[stages[0]].max()) > _widest(block):
        early = lengths <= last / GROWTH
        if early.sum() < 3 or (early.sum() < 0.6 * stages[0].sum() and len(stages) > 1):
            break
        stages.insert(0, early)
    while has_run and stages[0].sum() > first:
        count = max(int(np.sum(lengths <= lengths[stages[0]].max() / GROWTH)), first)
        stages.insert(0, np.arange(lengths.size) < count)
    return stages
