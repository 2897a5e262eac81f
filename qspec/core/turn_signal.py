"""What a local response measures: how all spins move after a local rotation of some of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qspec.core.conditions import Evolution, Origin


@dataclass(frozen=True)
class TurnVariant:
    """The settings of one run of a local response: rotate spins of the ground state, then evolve.

    The run is repeated with one setting changed at a time, to find the error that each causes.

    Attributes:
        step: The Trotter step size.
        angle: The largest angle by which a spin is rotated.
        layers: Which approximate ground state is prepared, as an index into the experiment's list
            of them. The last is the most accurate.
        excess: That state's estimated error in energy, divided by the most accurate state's.
        fold: How many times each two-qubit gate is applied. More than 1 amplifies the noise.
        exposure: The expected number of errors in a circuit, on average over the times.
    """

    step: float
    angle: float
    layers: int
    excess: float = 1.0
    fold: int = 1
    exposure: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class TurnSignal:
    """The signal of a local response: how the ground state's spins move after a few are rotated.

    For a probe O it is <[O†, O(t)]>* = Σ w exp(-iωt) - Σ w' exp(iω't). The gaps ω and weights w
    are those of O|0>, and ω' and w' those of O†|0>. Momenta that have the same response by
    symmetry form a star, and share one signal.

    Attributes:
        values, errors: The signal and its errors, with the axes (variant, time, star). The errors
            are complex: one for the real part and one for the imaginary part.
        variants: The settings of each repeat, such as its Trotter step. The most accurate is first.
        probe: The name of the probe in tables and figures.
        periods: The number of cells along each axis of the lattice, if there are momenta.
        momenta, stars: Each momentum of the probe, and the index of its star. A probe that is a
            single operator has the momentum None.
        is_noisy: Whether a device measured the signal. The weights w cannot then be found.
        evolution: The Trotter formula of the first variant.
        record, origin, warnings: Notes for people, the run that made the signal, and its warnings.
        totals: The total weight <O†O>, by approximate ground state and star. It reveals a line too
            near ω = 0 to show in the signal. Empty unless a simulation suspects such a line.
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
    """The coefficients that sum a local response's measured spins into its signal at each momentum.

    Attributes:
        factors: The complex coefficient of each spin, with the axes (momentum, site). Momenta that
            have the same response by symmetry share one row.
        arrivals: For each site, the earliest time at which the initial rotation can affect it.
            Before that, the site is left out of the sum, since it would only add noise.
    """

    factors: np.ndarray
    arrivals: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """The weights at these times, as (time, star, site). Each is 0 until its site's arrival."""
        return self.factors * (self.arrivals <= times[:, None, None])
