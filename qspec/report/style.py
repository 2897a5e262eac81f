"""What all tables and figures share: the names and colours of the routes, and safe text."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = {
    "exact": "#444444",
    "quantum": "#0072b2",
    "montecarlo": "#d55e00",
    "dmrg": "#cc79a7",
    "other": "#009e73",
}
"""The colour of each route. Colour-blind readers can tell these apart."""
TIME_LABELS = {"real": "real time t", "imaginary": "imaginary time τ", "polynomial": "power k"}
LEGEND_WIDTH = 64
"""The width of a legend in letters: about that of one panel."""
_MARKERS = {"exact": "_", "quantum": "s", "montecarlo": "o", "dmrg": "x"}


def title(route: str) -> str:
    """A route's name as tables and figures show it, such as "Monte Carlo" for "montecarlo"."""
    return {"montecarlo": "Monte Carlo", "dmrg": "DMRG"}.get(route, route)


def colour(route: str) -> str:
    """The colour in which all figures draw a route, as a hex code such as "#0072b2"."""
    return COLOURS.get(route, COLOURS["other"])


def points(route: str, own_colour: Any = None) -> dict[str, Any]:
    """The keywords of Matplotlib's `errorbar` for a route's points, with a marker of its own.

    The markers stay visible where routes overlap.

    Args:
        own_colour: A Matplotlib colour to use in place of the route's.
    """
    size = {"exact": 9, "quantum": 6}.get(route, 3.5)
    edge = own_colour or colour(route)
    face = edge if route == "montecarlo" else "none"
    return {
        "fmt": _MARKERS.get(route, "D"),
        "color": edge,
        "markerfacecolor": face,
        "markersize": size,
        "linewidth": 0.9,
        "capsize": 0 if route == "exact" else 2,
    }


def legend_below(ax: "Axes") -> None:
    """Put a legend under the axes, where it covers nothing however long its entries are."""
    longest = max(map(len, ax.get_legend_handles_labels()[1]), default=0)
    columns = int(np.clip(LEGEND_WIDTH // (longest + 6), 1, 4))
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    ax.legend(frameon=False, ncols=columns, fontsize=7, columnspacing=1, borderaxespad=4.5, **place)


def escape_text(text: str) -> str:
    """A user's text, made safe for Matplotlib: if it is invalid mathtext, each $ is escaped."""
    from matplotlib.cbook import is_math_text
    from matplotlib.mathtext import MathTextParser

    try:
        for line in filter(is_math_text, text.split("\n")):
            MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return text.replace("$", r"\$")
    return text


def new_figure(width: float, height: float) -> "Figure":
    """A new Matplotlib figure of this size in inches, set up so that no notebook shows it twice."""
    from matplotlib import pyplot  # Only a figure that is to be shown needs a backend.

    return show_once(pyplot.figure(figsize=(width, height), layout="constrained"))


def show_once(figure: "Figure") -> "Figure":
    """Stop a notebook from showing this figure twice, and return the figure.

    Jupyter would otherwise draw it once as the cell's value, and again as an open pyplot figure.
    """
    vars(figure).setdefault("_repr_mimebundle_", partial(_close_inline, figure))
    return figure


def _close_inline(figure: "Figure", **_: Any) -> None:
    """Close an inline figure. IPython calls this just before it draws the figure as any other."""
    from matplotlib import get_backend, pyplot

    if "inline" in get_backend():
        pyplot.close(figure.figure)
