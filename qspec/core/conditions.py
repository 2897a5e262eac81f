"""What a fit must know of a signal besides its numbers."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError


@dataclass(frozen=True)
class Noise:
    """Where the noise of a signal comes from.

    Attributes:
        replicas: The number of independent estimates from which the covariance was measured. A fit
            trusts a covariance from few of them less. None if the errors are known exactly.
        device: Whether a quantum device, real or fake, measured the signal. A fit then allows for
            damping and readout bias. None if that is not known: the fit then tests for them.
        supported_until: The last time to fit, or None. After it, a few samples dominate the errors.
    """

    replicas: int | None = None
    device: bool | None = None
    supported_until: float | None = None

    def __post_init__(self) -> None:
        if self.replicas is not None:
            object.__setattr__(self, "replicas", checks.whole("replicas", self.replicas))
        if not isinstance(self.device, bool | None):
            raise InputError(f"device must be True, False or None; got {self.device!r}.")
        if self.supported_until is not None:
            checks.finite("supported_until", self.supported_until)


@dataclass(frozen=True)
class Evolution:
    """The product formula with which a signal was made.

    Attributes:
        order, grouping: The order of the formula and the choice of its factors, as in `Trotter`.
        steps: The number of steps, if every time took the same number.
        step_size: If `steps` is None, the largest step that was taken.
        remainder: The estimated ratio of the next order of the Trotter error to the leading order.
            Extrapolation to a step of zero removes only the leading order. None if not known.
        is_exact: Whether all terms commute, so that there is no Trotter error.
    """

    order: int = 2
    steps: int | None = None
    step_size: float | None = None
    grouping: str | None = None
    remainder: float | None = None
    is_exact: bool = False

    def __post_init__(self) -> None:
        checks.whole("The Trotter order", self.order)
        if self.steps is not None:
            checks.whole("Trotter steps", self.steps)
        elif not self.is_exact:
            checks.finite("The Trotter step size", self.step_size)
        if self.remainder is not None:
            checks.finite("remainder", self.remainder)


@dataclass(frozen=True)
class EnergyRange:
    """The range of energy, `low` to `high`, outside which the state Φ has no weight.

    Attributes:
        mean, spread: The mean and the standard deviation of H in Φ.
    """

    low: float
    high: float
    mean: float
    spread: float

    def __post_init__(self) -> None:
        for value in (self.low, self.high, self.mean, self.spread):
            checks.finite("Each number of a band", value)


@dataclass(frozen=True, eq=False)
class RoughLevels:
    """Variational estimates of the levels in the state Φ, made before the signal is measured.

    Attributes:
        gaps: The distance of each level from the lowest, ascending.
        weights: The weight |<E|Φ>|² of each level.
    """

    gaps: np.ndarray = field(default_factory=lambda: np.zeros(0))
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, gaps: Any, weights: Any) -> "RoughLevels":
        """Rough levels from a file's lists of gaps and weights, checked and sorted by gap."""
        gaps, weights = checks.array("The rough gaps", gaps), checks.array("Their weights", weights)
        if gaps.ndim != 1 or gaps.shape != weights.shape or np.any(weights <= 0):
            raise InputError("Rough gaps and weights must be lists of one length, weights above 0.")
        return cls(np.sort(gaps), weights[np.argsort(gaps)])

    @property
    def typical_gap(self) -> float:
        """The gap that carries most of the variance of the energy: <gap²> / <gap>."""
        mean = float(self.weights @ self.gaps)
        return float(self.weights @ self.gaps**2) / mean if mean else 0.0

    def scaled(self, factor: float) -> "RoughLevels":
        """These levels in another unit of energy: each gap is multiplied by the factor."""
        return RoughLevels(factor * self.gaps, self.weights)


@dataclass(frozen=True)
class SecondLevel:
    """A rough estimate, by Monte Carlo's walkers, of the second lowest level in the state Φ.

    Attributes:
        gap: Its distance from the lowest level.
        ratio: Its weight over that of the lowest level.
    """

    gap: float
    ratio: float

    def __post_init__(self) -> None:
        checks.positive("The forecast's gap", self.gap)
        checks.positive("The forecast's ratio", self.ratio)


@dataclass(frozen=True)
class Prior:
    """Rough knowledge of the levels in the state Φ, from before its signal was measured.

    A fit may use these estimates, but never reports them as results.

    Attributes:
        band: The range of energy in which Φ has weight, if it is known.
        rough_levels: Variational estimates of the gaps and weights. There may be none.
        second_level: Monte Carlo's estimate of the second level's gap and weight, if it made one.
    """

    band: EnergyRange | None = None
    rough_levels: RoughLevels = field(default_factory=RoughLevels)
    second_level: SecondLevel | None = None


@dataclass(frozen=True)
class Origin:
    """Which problem and run made a signal. A joint fit uses it to check that signals go together.

    Any field is None if it is not known.

    Attributes:
        problem: The hashes of H and of Φ, joined by a hyphen.
        route, method, seed: The run's route, method and random seed. If two signals agree in every
            field, they have the same noise, and so are not independent data.
    """

    problem: str | None = None
    route: str | None = None
    method: str | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(x, str | None) for x in (self.problem, self.route, self.method)):
            raise InputError("The problem, route and method of a signal must be text.")
        if self.seed is not None:
            checks.seed_or_draw(self.seed)

    @property
    def hamiltonian(self) -> str | None:
        """The hash of H."""
        return self.problem and self.problem.split("-")[0]


@dataclass(frozen=True, eq=False)
class Thermal:
    """The inverse temperature and thermal energy that come with a signal from world lines.

    That signal decays with the gaps of H, and so does not show the ground energy. The fit takes
    the ground energy from the thermal energy <H> instead. Excited states bias that slightly.

    Attributes:
        beta: The inverse temperature β.
        energies: <H> in each sample. Empty for a response, which needs only gaps.
        gap: A rough value of the lowest gap. 0 for a response.
        states: An assumed limit on the number of excited states at that gap. Their Boltzmann
            weight is then at most states × exp(-β gap), which limits the bias.
    """

    beta: float
    energies: np.ndarray = field(default_factory=lambda: np.zeros(0))
    gap: float = 0.0
    states: int = 0

    def excited_weight(self, gap: float) -> float:
        """The most Boltzmann weight of all excited states together, if they lie `gap` above E0."""
        return self.states * math.exp(-self.beta * gap)
