"""What a local response measures: how all spins move after some of them were turned."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qspec.core.conditions import Evolution, Origin


@dataclass(frozen=True)
class Variant:
    """One way to run the experiment. Several tell what each fault does to a line.

    Attributes:
        step: That of the product formula.
        angle: The largest by which a spin is turned.
        layers: Those of the ground state.
        excess: Its estimated energy above the true one, in units of that of the best state.
        fold: How often each two-qubit gate is applied.
        exposure: The errors that a circuit is expected to have, on average over the times.
    """

    step: float
    angle: float
    layers: int
    excess: float = 1.0
    fold: int = 1
    exposure: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class TurnSignal:
    """<[O†, O(t)]>* = Σ w exp(-iωt) - Σ w' exp(iω't), over the lines of O and those of O†.

    Attributes:
        values, errors: With the axes (variant, time, star). An error is that of each part.
        variants: The best comes first.
        probe, periods, momenta, stars: As in `Probe`.
        is_noisy: Whether a device measured it. Its weights are then unknown.
        evolution: That of the first variant.
        record, origin, warnings: As in `Signal`.
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    variants: tuple[Variant, ...]
    probe: str
    periods: tuple[int, ...]
    momenta: list[list[int] | None]
    stars: list[int]
    evolution: Evolution
    is_noisy: bool = True
    record: dict[str, Any] = field(default_factory=dict)
    origin: Origin = Origin()
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"TurnSignal({self.times.size} points up to {self.times.max():g}, "
            f"{len(self.momenta)} momenta, {len(self.variants)} variants)"
        )


@dataclass(frozen=True, eq=False)
class Window:
    """How the spins that are read add up to the signal.

    Attributes:
        factors: With the axes (star, site).
        arrivals: For each site, the time before which the turn cannot have moved it. Until then it
            would only add noise.
    """

    factors: np.ndarray
    arrivals: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """The factors, with the axes (time, star, site)."""
        return self.factors * (self.arrivals <= times[:, None, None])
