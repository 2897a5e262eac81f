"""The figure of a sweep: the levels beside their gaps."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qspec.core.spectrum import Spectrum
from qspec.formats.stored.sweeps import Value, shown
from qspec.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SYMBOLS = {"delta": "δ", "omega": "Ω", "u": "$U$", "v": "$V$"}


def draw(
    figure: "Figure",
    parameter: str,
    values: list[Value],
    points: list[dict[str, Spectrum]],
    least: tuple[Value, str] | None,
) -> None:
    """Draw each route's levels and gaps. Mark the least gap, with its label, and those missing."""
    places = places_of(values)
    order = np.argsort(places)
    levels, gaps = figure.subplots(1, 2)
    for route in dict.fromkeys(name for point in points for name in point):
        states = _states([point.get(route) for point in points])[:, order]
        _curves(levels, places[order], states[0], states[1], route)
        _curves(gaps, places[order], states[2, :, 1:], states[3, :, 1:], route)
    if least:
        gaps.axvline(places[values.index(least[0])], color="0.6", lw=0.7, ls=":", label=least[1])
    _mark_unmeasured(gaps, places, points)
    symbol = _SYMBOLS.get(parameter, f"${parameter}$" if _is_letter(parameter) else parameter)
    for ax, name in ((levels, "energy $E$"), (gaps, "gap $E - E_0$")):
        ax.set(xlabel=style.escape_text(symbol), ylabel=name)
        ax.tick_params(direction="in", top=True, right=True)
        if not _are_numbers(values) or all(isinstance(value, int) for value in values):
            ax.set_xticks(places, [style.escape_text(shown(value)) for value in values])
        ax.update_datalim([(place, 0) for place in places], updatey=ax is gaps)
        ax.autoscale_view()
    handles, labels = gaps.get_legend_handles_labels()
    columns = 4 if len(labels) <= 4 else 3
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def places_of(values: list[Value]) -> np.ndarray:
    """Where the values lie along the axis. Shapes and names keep their order."""
    return np.array(values, float) if _are_numbers(values) else np.arange(len(values))


def ground_states(spectrum: Spectrum) -> int:
    """How many states the lowest level holds."""
    return 0 if spectrum.multiplicities is None else int(spectrum.multiplicities[:1].sum())


def _mark_unmeasured(ax: "Axes", places: np.ndarray, points: list[dict[str, Spectrum]]) -> None:
    """The marks stand on the top of the frame, where they cannot be read as values."""
    missing = np.array([all(len(s) < 2 for s in point.values()) for point in points])
    merged = np.array([any(ground_states(s) > 1 for s in point.values()) for point in points])
    for chosen, marker, label in (
        (missing, "x", "no gap measured"),
        (merged & ~missing, "v", "several lowest states"),
    ):
        if chosen.any():
            look: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            ax.plot(places[chosen], np.ones(chosen.sum()), f"k{marker}", ms=5, label=label, **look)


def _are_numbers(values: list[Value]) -> bool:
    return all(isinstance(value, int | float) for value in values)


def _is_letter(name: str) -> bool:
    return len(name) == 1 and name.isascii() and name.isalpha()


def _states(spectra: list[Spectrum | None]) -> np.ndarray:
    """Energy, error, gap and its error; for each point; for each state, with NaN where none is.

    A level counts once for each of its states, so that a curve stays smooth where levels merge.
    The states of the lowest level have no gap: any splitting among them was not measured.
    """
    rows = [
        np.repeat([s.energies, s.errors, s.gaps, np.asarray(s.gap_errors)], s.multiplicities, 1)
        if s is not None and s.multiplicities is not None
        else np.zeros((4, 0))
        for s in spectra
    ]
    states = np.full((4, len(rows), max(2, *(row.shape[1] for row in rows))), np.nan)
    for place, row in enumerate(rows):
        states[:, place, : row.shape[1]] = row
    for place, spectrum in enumerate(spectra):
        if spectrum is not None:
            states[2:, place, : ground_states(spectrum)] = np.nan
    return states


def _curves(
    ax: "Axes", places: np.ndarray, values: np.ndarray, errors: np.ndarray, route: str
) -> None:
    ax.plot(places, values, color=style.colour(route), linewidth=0.7, alpha=0.6)
    repeated = np.repeat(places, values.shape[1])
    label = style.escape_text(style.title(route))
    ax.errorbar(repeated, values.ravel(), errors.ravel(), label=label, **style.points(route))
