"""The methods of Monte Carlo, each with its own settings."""

from dataclasses import dataclass
from typing import Any

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.tally import groups_for
from qspec.problem.trotter import Trotter, as_trotter, require_formula

NAMES = ("population", "worldlines", "paths", "polynomial")


@dataclass(frozen=True)
class Population:
    """The projector Monte Carlo: guided walkers sample exp(-Hτ), with no Trotter error.

    Attributes:
        walkers: The size of a population. By default the pilot run chooses it.
        guide: Whether to tune a guiding function for the walkers.
        estimator: "mean", or "median-of-means".
    """

    walkers: int | None = None
    guide: bool = True
    estimator: str = "mean"

    def __post_init__(self) -> None:
        groups_for(self.estimator)
        if self.walkers is not None:
            object.__setattr__(self, "walkers", checks.whole("walkers", self.walkers))


@dataclass(frozen=True)
class Worldlines:
    """The Monte Carlo method that samples exp(-βH), for the ground level, the gap and responses.

    H must be an XXZ model on a bipartite graph, or an unfrustrated transverse-field Ising model.

    Attributes:
        beta: The inverse temperature. By default a pilot run chooses it from the gap.
    """

    beta: float | None = None

    def __post_init__(self) -> None:
        if self.beta is not None:
            object.__setattr__(self, "beta", checks.positive("beta", self.beta))


@dataclass(frozen=True)
class Paths:
    """The Monte Carlo method that samples <Φ|exp(-Hτ)|Φ> by independent random paths.

    A path is a bit string that each Trotter factor moves in turn, as in the paper's Algorithm 1.

    Attributes:
        trotter: The product formula, of order 1 or 2. By default the Trotter error is removed.
        guide: Whether the pilot run, which chooses the times, may guide its walkers.
        estimator: "mean", or "median-of-means".
    """

    trotter: Trotter | None = None
    guide: bool = True
    estimator: str = "mean"

    def __post_init__(self) -> None:
        groups_for(self.estimator)
        require_formula(as_trotter(self.trotter), "Monte Carlo")
        if (order := as_trotter(self.trotter).order) > 2:
            raise InputError(
                f"Imaginary time takes Trotter orders 1 and 2; got {order}. Higher orders have "
                "negative steps, whose propagators have a sign problem."
            )


@dataclass(frozen=True)
class Polynomial:
    """The Monte Carlo method that samples <Φ|(1 - (H - shift) / scale)^k|Φ>, the paper's g_D(k).

    H need not be stoquastic, but the cost grows exponentially with the power k.

    Attributes:
        estimator: "mean", or "median-of-means".
    """

    estimator: str = "mean"

    def __post_init__(self) -> None:
        groups_for(self.estimator)


Method = Population | Worldlines | Paths | Polynomial


def method_of(method: Any, trotter: Any, estimator: Any, walkers: Any, guide: Any) -> Method:
    """The Monte Carlo method, with its settings, that a user's keywords describe.

    Args:
        method: One of `NAMES`, or a method object. None means paths if `trotter` is given, and
            otherwise a population.
        trotter: The product formula of paths, or None.
        estimator: "mean", or "median-of-means".
        walkers, guide: The size of a population, or None; and whether to tune a guide.
    """
    if isinstance(method, Method):
        if (trotter, estimator, walkers, guide) != (None, "mean", None, True):
            raise InputError(
                f"method={method!r} has its own settings. Give trotter, estimator, walkers and "
                "guide there, or give the method by its name."
            )
        return method
    default = "population" if trotter is None else "paths"
    name = checks.choice("method", method or default, NAMES)
    if name == "population":
        if trotter is not None:
            raise InputError('method="population" has no Trotter steps; use "paths" for a formula.')
        return Population(walkers, bool(guide), estimator)
    if name == "worldlines":
        if (trotter, estimator, walkers) != (None, "mean", None):
            raise InputError('method="worldlines" takes the mean, and no formula or walkers.')
        return Worldlines()
    if name == "paths":
        if walkers is not None:
            raise InputError('walkers is the size of a population, and method="paths" has none.')
        return Paths(trotter, bool(guide), estimator)
    if trotter is not None or walkers is not None:
        raise InputError('method="polynomial" takes points, but no dt, times, formula or walkers.')
    return Polynomial(estimator)


def is_left_open(method: Any, chosen: Method) -> bool:
    """Whether qspec may pick the Monte Carlo method, as the user gave no method and no settings.

    Args:
        method: The user's keyword `method`; None if it was not given.
        chosen: The method object built from all the user's keywords, which shows any settings.
    """
    return method is None and chosen == Population()
