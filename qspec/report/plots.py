"""Figures of signals and levels. Each function draws on the caller's axes, if given any."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qspec.core.matrix_signal import MatrixSignal
from qspec.core.printing import with_error
from qspec.core.signal import Signal
from qspec.core.spectrum import Spectrum
from qspec.report import style
from qspec.report.dispersion import is_dispersion, plot_dispersion
from qspec.report.fit_plots import block_names, draw_fit, has_evidence

SHOWN_LEVELS = 6


def plot_signal(
    signal: Signal | MatrixSignal, spectrum: Spectrum | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a signal with its errors, and the fit that `spectrum` made of this signal alone.

    With a spectrum, the lowest energy is as a rule subtracted from H, so that its term is constant.
    Of a matrix signal, only the diagonal entries of the first few states of the blocks are drawn.

    Args:
        signal: A `Signal` or a `MatrixSignal`.
        spectrum: What `estimate_spectrum` gave for it.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    ax = ax or style.new_figure(5, 3.5).subplots()
    if isinstance(signal, MatrixSignal):
        return _plot_diagonal(signal, spectrum, ax)
    model = None
    if spectrum is not None and (curves := _curves_of(signal, spectrum)):
        model = Signal("imaginary", curves[0], curves[1][:, 0].real)
        if signal.kind != "polynomial":
            model = Signal(signal.kind, curves[0], curves[1][:, 0], shift=signal.shift)
    if spectrum is not None and len(spectrum) and signal.kind != "polynomial":
        shift = signal.shift if signal.has_only_real_part else spectrum.energies[0]
        signal, model = signal.with_shift(shift), model and model.with_shift(shift)
    order = np.argsort(signal.times)
    times = signal.times[order]
    parts: list[tuple[Any, str, str]] = [(np.real, "signal", style.COLOURS["montecarlo"])]
    if signal.kind == "real":
        parts = [(np.real, "Re", style.COLOURS["quantum"]), (np.imag, "Im", style.COLOURS["other"])]
    for part, label, colour in parts[: 1 if signal.has_only_real_part else 2]:
        errors = None if signal.errors is None else part(signal.errors)[order]
        size = 3 if times.size < 100 else 1.5
        values = part(signal.values)[order]
        ax.errorbar(times, values, errors, fmt="o", ms=size, lw=0.8, color=colour, label=label)
        if model is not None:
            ax.plot(model.times, part(model.values), lw=0.9, color=colour, alpha=0.7)
    if model is not None:
        ax.plot([], [], lw=0.9, color="grey", label="fit")
    gaps = np.diff(np.unique(times))
    if signal.kind == "imaginary" and gaps.size and gaps[-1] >= 7 * gaps[0]:
        ax.set_xscale("function", functions=(_root, lambda x: x * np.abs(x)))
        ax.set_xlim(-times[-1] / 2000, 1.05 * times[-1])
        ticks = times[-1] * np.array([0, 0.03, 0.12, 0.3, 0.55, 0.95])
        ax.xaxis.set_ticks(
            [float(f"{tick:.1g}") for tick in ticks[:-1]] + [float(f"{ticks[-1]:.2g}")]
        )
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set(
        xlabel=style.TIME_LABELS[signal.kind],
        ylabel=f"g, with shift {with_error(signal.shift, 0, 6)}",
    )
    ax.legend(frameon=False, ncols=3, loc="upper right")
    ax.margins(y=0.15)
    return ax


def _plot_diagonal(signal: MatrixSignal, spectrum: Spectrum | None, ax: Axes) -> Axes:
    ranks = np.concatenate([np.arange(block.size) for block in signal.blocks])
    owners = np.cumsum(ranks == 0) - 1
    order, is_real = np.argsort(signal.times), signal.kind == "real"
    times, shift = signal.times[order], signal.shift
    if is_real and spectrum is not None and len(spectrum):
        shift = float(spectrum.energies[0])
    turns = np.exp(1j * (shift - signal.shift) * times)
    curves, names = None if spectrum is None else _curves_of(signal, spectrum), block_names(signal)
    for a in np.argsort(ranks, kind="stable")[: SHOWN_LEVELS // (1 + is_real)]:
        values, errors = (signal.values[order, a, a] * turns).real, None
        if signal.errors is not None:
            own = signal.errors[order, a, a]
            errors = np.hypot(own.real * turns.real, own.imag * turns.imag)
        name, number = names[owners[a]], f"state {ranks[a]}"
        label = f"{name}, {number}" if name and ranks[a] else name or number
        size = 2.5 if times.size < 100 else 1
        points = ax.errorbar(times, values, errors, fmt="o", ms=size, lw=size / 3, label=label)
        if curves:
            line = curves[1][:, a] * np.exp(1j * (shift - signal.shift) * curves[0])
            ax.plot(curves[0], line.real, lw=0.6, alpha=0.6, color=points[0].get_color())
    ax.set(
        xlabel=style.TIME_LABELS[signal.kind], ylabel=f"Re g, with shift {with_error(shift, 0, 6)}"
    )
    style.legend_below(ax)
    return ax


def _curves_of(
    signal: Signal | MatrixSignal, spectrum: Spectrum
) -> tuple[np.ndarray, np.ndarray] | None:
    """The fitted curves of a spectrum, if they are those of this signal."""
    is_its_own = [fit.shape for fit in spectrum.fitted] == [signal.values.shape]
    return spectrum.curves if is_its_own else None


def plot_levels(spectra: Mapping[str, Spectrum], ax: Axes | None = None) -> Axes:
    """Draw the lowest levels of several spectra side by side, each with its error.

    Args:
        spectra: The spectra by name, such as the `spectra` of a `Comparison`.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    ax = ax or style.new_figure(5, 3.5).subplots()
    estimated = [s.energies[:SHOWN_LEVELS] for name, s in spectra.items() if name != "exact"]
    found = np.concatenate([np.zeros(0), *estimated])
    ceiling = found.max() + 0.1 * np.ptp(found) if found.size > 1 else np.inf
    # Above the last exact level that is drawn, an estimate would look like a ghost.
    if len(spectra.get("exact", ())) > SHOWN_LEVELS:
        ceiling = min(ceiling, spectra["exact"].energies[SHOWN_LEVELS - 1 :][:2].mean())
    for column, (name, spectrum) in enumerate(spectra.items()):
        colour = style.colour(name)
        shown = np.flatnonzero(spectrum.energies <= ceiling)[:SHOWN_LEVELS]
        shown = shown if shown.size else np.arange(min(len(spectrum), 1))
        energies, errors = spectrum.energies[shown], np.nan_to_num(spectrum.errors[shown])
        ax.hlines(energies, column - 0.4, column + 0.4, color=colour, lw=1.2)
        ax.bar(column, 2 * errors, 0.8, energies - errors, color=colour, alpha=0.25)
        labelled = -np.inf
        for index, energy, error in zip(shown, energies, errors, strict=True):
            if energy - labelled > 0.06 * np.ptp(energies):
                text, labelled = with_error(energy, error, 7), energy
                if spectrum.multiplicities is not None and spectrum.multiplicities[index] > 1:
                    text += f" ×{spectrum.multiplicities[index]}"
                ax.annotate(
                    text, (column, energy), (0, 2), textcoords="offset points", ha="center", size=7
                )
    ax.use_sticky_edges = False
    ax.margins(y=0.12)
    ax.set_xticks(range(len(spectra)), [style.escape_text(style.title(name)) for name in spectra])
    ax.set(ylabel="energy", xlim=(-0.6, len(spectra) - 0.4))
    return ax


def overview(
    signals: Mapping[str, Signal | MatrixSignal],
    spectra: Mapping[str, Spectrum],
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of a `Comparison`: a column for each signal, and the levels in a last panel.

    Each column has the signal and its fit, above the fit's effective energies or Fourier transform.

    Args:
        signals, spectra: The signal and the spectrum of each route, by the route's name.
        figure: The figure to draw on. By default a new one is made.
    """
    figure = figure or style.new_figure(*overview_size(signals, spectra))
    grid = figure.add_gridspec(_rows(signals, spectra), len(signals) + 1)
    panels = [figure.add_subplot(grid[0, column]) for column in range(len(signals))]
    last = figure.add_subplot(grid[:, -1])
    for ax, (name, signal) in zip(panels, signals.items(), strict=True):
        plot_signal(signal, spectra.get(name), ax).set_title(style.escape_text(style.title(name)))
    if is_dispersion(spectra):
        plot_dispersion(spectra, last).set_title("dispersion")
    else:
        plot_levels(spectra, last).set_title("levels")
    for column, (name, signal) in enumerate(signals.items()):
        if has_evidence(signal, spectra.get(name)):
            draw_fit(signal, spectra[name], figure, grid[1, column])
    return style.show_once(figure)


def overview_size(
    signals: Mapping[str, Signal | MatrixSignal], spectra: Mapping[str, Spectrum]
) -> tuple[float, float]:
    """The width and height in inches of the `overview` figure of the routes' signals and levels."""
    return 4.2 * (len(signals) + 1), 3.6 * _rows(signals, spectra)


def _rows(signals: Mapping[str, Signal | MatrixSignal], spectra: Mapping[str, Spectrum]) -> int:
    return 1 + any(has_evidence(signal, spectra.get(name)) for name, signal in signals.items())


def _root(x: np.ndarray) -> np.ndarray:
    """The signed square root, as an axis scale that spreads out the dense early times."""
    return np.sign(x) * np.sqrt(np.abs(x))
