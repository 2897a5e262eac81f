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
    """Converts between a level's energy E and the rate in its term exp(-rate t) of a signal.

    Attributes:
        kind: The kind of signal. With A = E - shift, a level's term is exp(-iAt) in "real" time,
            exp(-At) in "imaginary" time, and (1 - A / scale)^t in a "polynomial" signal.
        shift: The energy that was subtracted from H.
        scale: The energy by which a polynomial signal divides H - shift. Other kinds need none.
    """

    kind: str
    shift: float = 0.0
    scale: float | None = None

    def rates(self, energies: np.ndarray) -> np.ndarray:
        """The rate for each energy. It is complex in real time, or if E - shift exceeds `scale`."""
        offsets = energies - self.shift
        if self.kind == "polynomial":
            smallest = np.finfo(float).tiny  # Keeps the pole 0 from making its zeroth power NaN.
            return -np.emath.log(1 - offsets / self._scale + smallest)
        return 1j * offsets if self.kind == "real" else offsets

    def energies(self, rates: np.ndarray) -> np.ndarray:
        """The energy for each rate. A part that no energy explains, like damping, is ignored."""
        if self.kind == "polynomial":
            return self.shift - self._scale * np.expm1(-rates).real
        return self.shift + (rates.imag if self.kind == "real" else rates.real)

    def slopes(self, rates: np.ndarray) -> np.ndarray:
        """The derivative dE / d(rate) of the energy, at each of these rates."""
        if self.kind == "polynomial":
            return self._scale * np.exp(-rates)
        return np.full(rates.shape, -1j if self.kind == "real" else 1.0)

    def values(self, energies: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The signal exp(-rate t) of each level at a weight of 1, with the axes (time, level)."""
        values = np.exp(-np.outer(times, self.rates(energies)))
        return values if self.kind == "real" else values.real

    @property
    def _scale(self) -> float:
        assert self.scale is not None
        return self.scale
