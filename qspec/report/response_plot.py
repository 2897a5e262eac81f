"""The figure of a response: its lines against momentum and energy, and their weight."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qspec.core.lines import Lines
from qspec.report import style
from qspec.report.momentum_path import MomentumPath

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE = (7.0, 3.2)
"""In inches: the width of a journal's page."""
DRAWN = 0.01
"""A line is marked if it has this share of its total."""
WIDTH, FAINTEST = 0.012, 1e-3
"""The map gives a line this share of the range of energies as its width, and fades at this share of
the strongest."""


def draw(
    figure: "Figure", probe: str, periods: tuple[int, ...], lines: Mapping[str, Sequence[Lines]]
) -> None:
    """A map for a probe with momenta, and otherwise a stem for each line."""
    if not periods:
        _stems(figure.subplots(), {name: own[0] for name, own in lines.items()})
        return
    weighed = [
        name for name, own in lines.items() if any(np.isfinite(x.weights).any() for x in own)
    ]
    axes = figure.subplots(1, 2, width_ratios=[3, 2]) if weighed else [figure.subplots()]
    energies, weights = axes[0], axes[-1]
    path = MomentumPath(periods)
    on_path = {
        name: sorted(
            ((place, one) for one in own for place in path.places(one.momentum)),
            key=lambda entry: entry[0],
        )
        for name, own in lines.items()
    }
    top = 1.12 * max(_strong(one)[0].max(initial=0) for own in lines.values() for one in own) or 1
    for name in weighed[:1]:
        _shade(figure, energies, probe, name, on_path[name], top)
    for name, own in on_path.items():
        rows = np.hstack(
            [np.vstack([np.full(len(s.T), p), s]) for p, one in own for s in [_strong(one)]]
        )
        energies.errorbar(*rows[:3], label=style.title(name), **style.points(name))
        if name not in weighed:
            continue
        places, held = zip(*((place, one.weights.sum()) for place, one in own), strict=True)
        errors = [np.linalg.norm(one.weight_errors) for _, one in own]
        weights.errorbar(places, held, errors, **style.points(name))
        totals = [one.total for _, one in own]
        weights.plot(places, totals, color=style.colour(name), linewidth=0.8)
    if weighed:
        weights.plot([], [], color="0.5", linewidth=0.8, label="total")
        weights.set(ylabel="weight in lines, and total", ylim=(0, None))
    energies.set(ylabel="gap $ω$", ylim=(min(0, *energies.dataLim.intervaly), top))
    for ax in axes:
        path.mark(ax, "q")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)


def _strong(lines: Lines) -> np.ndarray:
    """Rows of the gaps, the weights and their errors, of the lines that are marked."""
    table = np.array([lines.gaps, lines.gap_errors, lines.weights, lines.weight_errors])
    return table[:, lines.are_over(DRAWN)]


def _shade(
    figure: "Figure", ax: "Axes", probe: str, route: str, own: list[tuple[float, Lines]], top: float
) -> None:
    """S(q, ω) by one route, with a width given to each line."""
    from matplotlib.colors import LogNorm

    grid, width = np.linspace(0, top, 400), WIDTH * top
    peaks = [
        np.exp(-((grid[:, None] - one.gaps) ** 2) / (2 * width**2)) @ one.weights for _, one in own
    ]
    if not (largest := np.max(peaks)):
        return
    scale = LogNorm(FAINTEST * largest, 3 * largest)
    places, shades = [place for place, _ in own], np.transpose(peaks).clip(FAINTEST * largest)
    mesh = ax.pcolormesh(places, grid, shades, norm=scale, cmap="Greys", alpha=0.6, rasterized=True)
    title = f"$S^{{{probe.lower() * 2}}}(q, ω)$: weight, {style.title(route)}"
    figure.colorbar(mesh, ax=ax, label=title, pad=0.02)


def _stems(ax: "Axes", lines: Mapping[str, Lines]) -> None:
    for name, own in lines.items():
        gaps, gap_errors, weights, weight_errors = _strong(own)
        label = style.title(name)
        if np.isnan(weights).any():  # Each is then a band as wide as its error.
            for gap, error in zip(gaps, gap_errors, strict=True):
                ax.axvspan(
                    gap - error, gap + error, color=style.colour(name), alpha=0.3, label=label
                )
                label = ""
            continue
        ax.vlines(gaps, 0, weights, color=style.colour(name), linewidth=0.7)
        if np.isfinite(own.total):
            label += f": {own.weights.sum():.3g} of {own.total:.3g} in lines"
        ax.errorbar(gaps, weights, weight_errors, gap_errors, label=label, **style.points(name))
    ax.set(xlabel="gap $ω$", ylabel="weight")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
