"""The path through the momenta along which figures are drawn."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MomentumPath:
    """The path through the Brillouin zone that is the horizontal axis of a figure.

    On a chain it runs from -π to π. On a lattice, from 0 to π along one axis after another, and
    back along the diagonal.

    Args:
        periods: The number of cells along each axis of the lattice.
    """

    def __init__(self, periods: tuple[int, ...]) -> None:
        self._periods = np.array(periods)
        # In turns of 2π. Along a side of odd length, the path stops just short of π.
        self._corners = np.array([[-0.5], [0], [0.5]])
        if len(periods) > 1:
            steps = np.tri(len(periods) + 1, len(periods), -1)
            self._corners = np.vstack([steps, steps[:1]]) * (self._periods // 2) / self._periods

    def places(self, momentum: Any) -> set[float]:
        """The horizontal positions at which the path passes through a momentum; there may be none.

        The corners of the path lie at 0, 1, 2 and so on.

        Args:
            momentum: For each axis, the whole number m of the wave number 2π m / period.
        """
        found, turns = set(), np.array(momentum) / self._periods
        for leg, (start, end) in enumerate(pairwise(self._corners)):
            for image in (turns, turns - 1):
                share = (image - start) @ (end - start) / np.sum((end - start) ** 2)
                if 0 <= round(share, 9) <= 1 and np.allclose(start + share * (end - start), image):
                    found.add(round(leg + float(share), 9))
        return found

    def mark(self, ax: "Axes", symbol: str) -> None:
        """Put a tick at each corner of the path, and name the axis by `symbol`, such as "k"."""
        names = [",".join(map(_in_pi, corner)) for corner in self._corners]
        ax.set_xticks(range(len(names)), [f"({name})" if "," in name else name for name in names])
        ax.set_xlabel(f"wave number ${symbol}$")


def _in_pi(turns: float) -> str:
    return {0: "0", 0.5: "π", -0.5: "−π"}.get(turns, f"{2 * turns:.2g}π")
