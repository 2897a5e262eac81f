"""The evidence for a fit: E(τ) in imaginary time, and the lines of the spectrum in real time."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from qspec.core.labels import in_words
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.printing import with_error
from qspec.core.signal import Signal
from qspec.core.spectrum import Spectrum
from qspec.report import style
from qspec.spectral.band_filter import runs_of
from qspec.spectral.blocks import blocks_of

SHOWN_CURVES, SHOWN_LINES = 4, 6


def plot_fit(
    signal: Signal | MatrixSignal, spectrum: Spectrum, figure: Figure | None = None
) -> Figure:
    """Draw the evidence by which the fit of a signal can be judged.

    In imaginary time, each of the lowest levels gets a panel with its effective energy E(τ), the
    fit of that, and a band for the result, which spans the times that were fitted. In real time,
    the Fourier transform of the signal is drawn for each sector, with a line for each level.

    Args:
        signal: A `Signal` or a `MatrixSignal`.
        spectrum: What `estimate_spectrum` gave for it.
        figure: The figure to draw on. By default a new one is made.

    Returns:
        The figure.
    """
    figure = figure or style.new_figure(5, 4)
    draw_fit(signal, spectrum, figure, figure.add_gridspec()[0])
    return style.show_once(figure)


def has_evidence(signal: Signal | MatrixSignal, spectrum: Spectrum | None) -> bool:
    """Whether there is anything to plot by which the fit `spectrum` of a signal can be judged.

    That needs a fitted level. Unless the signal is in real time, it also needs the fit's effective
    energies E(τ).
    """
    if spectrum is None or not len(spectrum):
        return False
    return signal.kind == "real" or "effective_energies" in spectrum.record


def draw_fit(
    signal: Signal | MatrixSignal, spectrum: Spectrum, figure: Figure, place: SubplotSpec
) -> None:
    """Draw the evidence for the fit of a signal in the cell `place` of a figure's grid.

    In imaginary time that is the effective energy E(τ) of each low level of `spectrum`. In real
    time it is the Fourier transform of the signal, with the fitted levels marked.
    """
    if not has_evidence(signal, spectrum):
        ax = figure.add_subplot(place)
        ax.text(0.5, 0.5, "no fitted level to show", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
    elif signal.kind == "real":
        _draw_lines(signal, spectrum, figure.add_subplot(place))
    else:
        count = min(len(spectrum), SHOWN_CURVES)
        axes = place.subgridspec(count, 1, hspace=0).subplots(sharex=True, squeeze=False)[::-1, 0]
        for level, ax in enumerate(axes):
            _draw_effective_energy(spectrum, level, ax)
        axes[0].set_xlabel(style.TIME_LABELS[signal.kind])
        axes[count // 2].set_ylabel("E(τ) less the level")


def block_names(signal: Signal | MatrixSignal) -> list[str]:
    """A legend entry for each block of a signal, from the labels that tell it from the others."""
    if not isinstance(signal, MatrixSignal):
        return [""]
    labels = [block.labels[0] for block in signal.blocks]
    differing = {k for own in labels for k in own if any(own[k] != one.get(k) for one in labels)}
    return [_shorten_text(in_words({k: own[k] for k in own if k in differing})) for own in labels]


def _shorten_text(text: str) -> str:
    return textwrap.shorten(text, style.LEGEND_WIDTH - 6, placeholder=" …")


def _draw_effective_energy(spectrum: Spectrum, level: int, ax: Axes) -> None:
    curve, colour = spectrum.record["effective_energies"][level], style.colour("montecarlo")
    energy, error = spectrum.energies[level], spectrum.errors[level]
    times, values, errors, fitted = (
        np.array(curve[name], float) for name in ("times", "energies", "errors", "fitted")
    )
    ax.fill_between(curve["window"], -error, error, color=colour, alpha=0.2, lw=0)
    ax.errorbar(times, values - energy, errors, fmt="o", ms=2.5, lw=0.8, color=colour)
    ax.plot(times, fitted - energy, lw=0.9, color="grey")
    reach = 4 * max(error, np.median(errors) if errors.size else 0)
    ax.set_ylim(-reach, 2.5 * reach)
    ax.yaxis.set_major_formatter("{x:.2g}")
    ax.tick_params(axis="y", labelsize=7)
    name = in_words(spectrum.labels[level]) if spectrum.labels else ""
    text = _shorten_text("; ".join(filter(None, [with_error(energy, error), name])))
    ax.text(0.98, 0.93, text, ha="right", va="top", size=7, transform=ax.transAxes)


def _draw_lines(signal: Signal | MatrixSignal, spectrum: Spectrum, ax: Axes) -> None:
    """Draw the Hann-windowed Fourier transform of each block's trace. Peak heights are weights."""
    runs = runs_of(signal.times)
    early = runs[0] if runs else slice(None)
    times, energies = signal.times[early], spectrum.energies[:SHOWN_LINES]
    span = np.abs(times).max()
    margin = max(4 * math.pi / span, np.ptp(energies) / 10)
    count = int(np.clip(4 * span * (np.ptp(energies) + 2 * margin), 200, 1e7 / times.size))
    grid = np.union1d(np.linspace(energies[0] - margin, energies[-1] + margin, count), energies)
    window = np.cos(math.pi * times / (2 * span)) ** 2 * np.where(times == 0, 0.5, 1)
    waves = np.exp(1j * np.outer(grid - signal.shift, times)) * window / window.sum()
    traces = [np.trace(block.values[early], axis1=1, axis2=2) for block in blocks_of(signal)]
    curves = (waves @ np.transpose(traces)).real.T
    for block in sorted(np.argsort(-curves.max(axis=1))[:SHOWN_LINES]):
        ax.plot(grid, curves[block], lw=0.9, label=block_names(signal)[block] or "signal")
    weights = np.nan_to_num(spectrum.weights[:SHOWN_LINES], nan=curves.max())
    ax.vlines(energies, 0, weights, color=style.colour("exact"), lw=1, label="fitted levels")
    ax.set(xlabel="energy", ylabel="weight")
    style.legend_below(ax)
