"""The figure of a sweep: the levels beside their gaps, and any observables below."""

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
    observed = _observed(points)
    levels, gaps, *others = figure.subplots(_rows(observed), 2).ravel()
    panels = [(levels, "energy $E$"), (gaps, "gap $E - E_0$")]
    for ax, (title, by_route) in zip(others, observed.items(), strict=False):
        panels.append((ax, style.escape_text(title)))
        for route, own in by_route.items():
            _curves(ax, places[order], own[0, order, None], own[1, order, None], route)
    for ax in others[len(observed) :]:
        ax.remove()
    for route in dict.fromkeys(name for point in points for name in point):
        states = _states([point.get(route) for point in points])[:, order]
        _curves(levels, places[order], states[0], states[1], route)
        _curves(gaps, places[order], states[2, :, 1:], states[3, :, 1:], route)
    if least:
        gaps.axvline(places[values.index(least[0])], color="0.6", lw=0.7, ls=":", label=least[1])
    _mark_unmeasured(gaps, places, points)
    symbol = _SYMBOLS.get(parameter, f"${parameter}$" if _is_letter(parameter) else parameter)
    for ax, name in panels:
        ax.set(xlabel=style.escape_text(symbol), ylabel=name)
        ax.tick_params(direction="in", top=True, right=True)
        if not _are_numbers(values) or all(isinstance(value, int) for value in values):
            ax.set_xticks(places, [style.escape_text(shown(value)) for value in values])
        ax.update_datalim([(place, 0) for place in places], updatey=ax is gaps)
        ax.autoscale_view()
    handles, labels = gaps.get_legend_handles_labels()
    columns = 4 if len(labels) <= 4 else 3
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def size_for(points: list[dict[str, Spectrum]]) -> tuple[float, float]:
    """In inches. The width is that of a journal's page."""
    return 7.0, 0.5 + 2.4 * _rows(_observed(points))


def observable_names(points: list[dict[str, Spectrum]]) -> list[str]:
    """Those that any route has."""
    return list(dict.fromkeys(k for point in points for s in point.values() for k in s.observables))


def _rows(observed: dict[str, Any]) -> int:
    return 1 + (len(observed) + 1) // 2


def _observed(points: list[dict[str, Spectrum]]) -> dict[str, dict[str, np.ndarray]]:
    """By title and route, the values in the ground level at each point, and their errors."""
    found: dict[str, dict[str, np.ndarray]] = {}
    for place, point in enumerate(points):
        for route, spectrum in ((k, one) for k, one in point.items() if len(one)):
            own = {
                f"{k} in level 0": (v.values[0], v.errors[0])
                for k, v in spectrum.observables.items()
            }
            if (all_ := spectrum.correlations) and (waves := all_.structure_factor):
                peak, n = np.nan_to_num(waves.values[0]).argmax(), all_.one_site.values.shape[1]
                title = f"largest $S^{{{all_.letter.lower() * 2}}}(q) / n$"
                own[title] = waves.values[0, peak] / n, waves.errors[0, peak] / n
            for title, pair in own.items():
                blank = np.full((2, len(points)), np.nan)
                found.setdefault(title, {}).setdefault(route, blank)[:, place] = pair
    return found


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
