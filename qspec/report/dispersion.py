"""The lowest level at each momentum, as a table and as a figure."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from qspec.core.errors import InputError
from qspec.core.spectrum import Spectrum
from qspec.report import style
from qspec.report.momentum_path import MomentumPath

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def is_dispersion(spectra: Mapping[str, Spectrum]) -> bool:
    """Whether the routes' spectra all come from a search for the lowest level at each momentum."""
    return bool(spectra) and all(spectrum.periods for spectrum in spectra.values())


def momentum_rows(spectra: Mapping[str, Spectrum]) -> dict[str, dict[str, int]]:
    """Which level of each route's spectrum belongs in each row of a dispersion's table.

    Returns:
        For each row's heading, "ground" or a momentum such as "0,3", the level's index by route.
    """
    rows: dict[tuple[int, ...], dict[str, int]] = {}
    for name, spectrum in spectra.items():
        for index, label in enumerate(spectrum.labels or ()):
            rows.setdefault(tuple(label["momentum"]) if index else (), {})[name] = index
    return {",".join(map(str, momentum)) or "ground": rows[momentum] for momentum in sorted(rows)}


def wave_numbers_in_words(spectra: Mapping[str, Spectrum]) -> str:
    """The sentence under a dispersion's table that says what its rows and momenta mean."""
    numbers = " and ".join(f"2π m / {period}" for period in next(iter(spectra.values())).periods)
    return (
        "Each row has the lowest level above the ground level at a momentum m, whose wave number "
        f"is {numbers}."
    )


def plot_dispersion(spectra: Mapping[str, Spectrum], ax: "Axes | None" = None) -> "Axes":
    """Draw the gap against the wave number, with its errors.

    A chain is drawn from -π to π. A lattice is drawn along a path: from 0 to π along one axis
    after another, and back along the diagonal.

    Args:
        spectra: The spectra by name, such as the `spectra` of `compare(H, dispersion=True)`.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: A spectrum is not a dispersion.
    """
    if not is_dispersion(spectra):
        raise InputError("plot_dispersion takes the spectra of compare(H, dispersion=True).")
    ax = ax or style.new_figure(5, 3.5).subplots()
    path = MomentumPath(next(iter(spectra.values())).periods)
    for name, spectrum in spectra.items():
        assert spectrum.gap_errors is not None and spectrum.labels is not None
        found = [
            (place, spectrum.gaps[index], spectrum.gap_errors[index])
            for index, label in enumerate(spectrum.labels[1:], 1)
            for place in path.places(label["momentum"])
        ]
        places, gaps, errors = np.reshape(sorted(found), (-1, 3)).T
        ax.errorbar(places, gaps, errors, label=style.title(name), **style.points(name))
        ax.plot(places, gaps, color=style.colour(name), linewidth=0.6, alpha=0.5)
    path.mark(ax, "k")
    ax.set_ylabel("$E(k) - E_0$")
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    ax.legend(frameon=False)
    return ax
