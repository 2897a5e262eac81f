"""How a level shows in a signal: as exp(-rate t), with a rate that depends on the kind.

==========  ==============================
kind        rate of the level E = shift + A
==========  ==============================
real        i A
imaginary   A
polynomial  -log(1 - A / scale)
==========  ==============================
"""

from dataclasses import dataclass

import numpy as np

KINDS = ("real", "imaginary", "polynomial")


@dataclass(frozen=True)
class Poles:
    """The map between energies and rates, for one kind of signal."""

    kind: str
    shift: float = 0.0
    scale: float | None = None

    def rates(self, energies: np.ndarray) -> np.ndarray:
        """The rate of each level. It is complex in real time, and for a pole below 0."""
        offsets = energies - self.shift
        if self.kind == "polynomial":
            smallest = np.finfo(float).tiny  # Keeps the pole 0 from making its zeroth power NaN.
            return -np.emath.log(1 - offsets / self._scale + smallest)
        return 1j * offsets if self.kind == "real" else offsets

    def energies(self, rates: np.ndarray) -> np.ndarray:
        """The energy for each rate. What no level explains, such as damping, is left out."""
        if self.kind == "polynomial":
            return self.shift - self._scale * np.expm1(-rates).real
        return self.shift + (rates.imag if self.kind == "real" else rates.real)

    def slopes(self, rates: np.ndarray) -> np.ndarray:
        """The derivative of the energy by the rate."""
        if self.kind == "polynomial":
            return self._scale * np.exp(-rates)
        return np.full(rates.shape, -1j if self.kind == "real" else 1.0)

    def values(self, energies: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The signal of each level with the weight 1: a row for each time."""
        values = np.exp(-np.outer(times, self.rates(energies)))
        return values if self.kind == "real" else values.real

    @property
    def _scale(self) -> float:
        assert self.scale is not None
        return self.scale
