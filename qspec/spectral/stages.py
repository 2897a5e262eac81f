"""Fitting a real-time signal from its early times on, so that no phase is lost in a gap."""

from dataclasses import replace

import numpy as np

from qspec.spectral.aliasing import repeats_after, window_of
from qspec.spectral.band_filter import BandFilter, runs_of
from qspec.spectral.blocks import BlockSignal
from qspec.spectral.data import data_of
from qspec.spectral.model import RATE, States
from qspec.spectral.refinement import Fit, fit_weights
from qspec.spectral.selection import Selection
from qspec.spectral.terms import fit_oscillations

WIDEST_SCAN = 2.0**12
"""In units of one over the longest time; or 50 cells π / T for each time, if that is wider."""


def fit_in_stages(
    block: BlockSignal,
    band_filter: BandFilter | None = None,
    cut: float | None = None,
    earlier: Fit | None = None,
) -> list[tuple[Selection, Fit]]:
    """The fit after each stage. The last is that of the whole signal.

    Args:
        band_filter, cut: The filter, and the energy above which it removes the levels.
        earlier: The first stage of a fit with a lower cut, to start from.
    """
    span, edge, done = float(np.abs(block.times).max()), window_of(block), []
    for index, kept in enumerate(_stages(block, edge)):
        part = block if kept.all() else block.at(kept)
        data = data_of(part, span, band_filter and band_filter.first(index + 1))
        reach = edge * span if index else min(edge * span, _widest(part) / np.abs(data.times).max())
        selection = Selection(data, (-reach, reach if cut is None else cut * span), index > 0)
        if earlier is None:
            fit = fit_oscillations(selection)
        else:
            model = replace(earlier.model, limits=(earlier.model.limits[0], np.inf))
            fit = selection.grown(selection.settled(fit_weights(data, model, earlier.states)))
            fit = min(fit, fit.with_states(States.none(data)), key=selection.score)
        done.append((selection, earlier := fit))
    if band_filter is None and (period := repeats_after(block.times)):
        period *= span
        wrapped = (fit.rates + period / 2) % period - period / 2
        if not np.allclose(wrapped, fit.rates):
            done[-1] = (
                selection,
                selection.refined(fit.with_states(fit.states.with_row(RATE, wrapped))),
            )
    return done


def _widest(block: BlockSignal) -> float:
    return max(WIDEST_SCAN, 160 * block.times.size)


def _stages(block: BlockSignal, edge: float) -> list[np.ndarray]:
    """Which times each stage has."""
    if runs := runs_of(block.times):
        return [np.arange(block.times.size) < run.stop for run in runs]
    stages, lengths = [np.ones(block.times.size, bool)], np.abs(block.times)
    # Times that thin out, as powers of two do, leave too many peaks to scan at once.
    while edge * (last := lengths[stages[0]].max()) > _widest(block):
        early = lengths <= last / 4
        if early.sum() < max(0.6 * stages[0].sum(), 3):
            break
        stages.insert(0, early)
    return stages
