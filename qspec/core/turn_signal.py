"""What a local response measures: how all spins move after a local rotation of some of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qspec.core.conditions import Evolution, Origin


@dataclass(frozen=True)
class TurnVariant:
    """One setting of a local response's experiment.

    Comparing variants shows how far the Trotter step, the angle, the ground state and the noise
    each move a line.

    Attributes:
        step: The step size of the product formula.
        angle: The largest angle by which a spin is rotated.
        layers: Which approximate ground state is used: its index among those made, roughest first.
        excess: That state's estimated energy above the true ground level, divided by the same for
            the best state.
        fold: How often each two-qubit gate is applied, to amplify the noise.
        exposure: The number of errors that a circuit is expected to have, on average over the
            times.
    """

    step: float
    angle: float
    layers: int
    excess: float = 1.0
    fold: int = 1
    exposure: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class TurnSignal:
    """The signal of a local response, measured after a local rotation (a turn) of the ground state.

    It is <[O†, O(t)]>* = Σ w exp(-iωt) - Σ w' exp(iω't), over the lines of O and those of O†.

    Attributes:
        values, errors: The signal, and the error of each of its parts, as (variant, time, star). A
            star is a set of momenta that symmetry gives the same response.
        variants: The settings with which it was measured. The best comes first.
        probe: The name of the probe in tables and figures.
        periods: The number of cells along each axis of the lattice, if there are momenta.
        momenta, stars: For each operator of the probe, its momentum or None, and its star's index.
        is_noisy: Whether a device measured it. Its weights are then unknown.
        evolution: The product formula of the first variant.
        record, origin, warnings: As in `Signal`.
        totals: For each approximate ground state, the total weight of each star. They are known
            only on a simulator, and for a probe that may excite a close doublet.
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    variants: tuple[TurnVariant, ...]
    probe: str
    periods: tuple[int, ...]
    momenta: list[list[int] | None]
    stars: list[int]
    evolution: Evolution
    is_noisy: bool = True
    record: dict[str, Any] = field(default_factory=dict)
    origin: Origin = Origin()
    warnings: tuple[str, ...] = ()
    totals: tuple[list[float], ...] = ()

    def __repr__(self) -> str:
        return (
            f"TurnSignal({self.times.size} points up to {self.times.max():g}, "
            f"{len(self.momenta)} momenta, {len(self.variants)} variants)"
        )


@dataclass(frozen=True, eq=False)
class Window:
    """The weights with which the measured spins add up to the signal of a local response.

    Attributes:
        factors: The weights, with the axes (star, site). A star is a set of equivalent momenta.
        arrivals: For each site, the time before which the local rotation cannot have moved it.
            Until then it would only add noise.
    """

    factors: np.ndarray
    arrivals: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """The weights at these times, as (time, star, site). Each is 0 until its site's arrival."""
        return self.factors * (self.arrivals <= times[:, None, None])
