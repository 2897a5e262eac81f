"""How far a fitted energy may be off, if it is a blend of levels too close to resolve.

Two levels much closer than one over the longest time look like one, at their centre of weight, and
that centre can be known far better than they are apart. No signal shows this, and to allow for it
in every pole would make every error many times too wide. So the allowance is made where rough
levels from outside the signal crowd together, and only as far as the signal leaves room for them.
"""

from dataclasses import dataclass

import numpy as np

from qspec.core.conditions import RoughLevels


@dataclass(frozen=True)
class Crowd:
    """The bias of a fitted energy that blends several levels, too close together to resolve.

    A fit sees such levels as one, at their weighted mean energy. The two numbers here are
    forecast from a rough variational calculation of the levels.

    Attributes:
        pull: The bias: the distance from the mean to the level with the most weight. For the
            lowest fitted energy, it is the distance to the lowest level instead.
        spread: The standard deviation of the levels' energies.
    """

    pull: float
    spread: float

    def allowance(self, largest_spread: float) -> float:
        """The systematic error of a fitted energy that may be a blend of these levels.

        It is `pull`, scaled down if `largest_spread`, the largest standard deviation of energies
        that the signal allows within the fitted pole, is less than `spread`.
        """
        return self.pull * min(largest_spread / self.spread, 1.0) if self.spread else 0.0


def crowds_at(
    rough: RoughLevels, poles: np.ndarray, lowest: int, resolution: float
) -> list[Crowd | None]:
    """Forecast the bias of each fitted energy that may be a blend of several close levels.

    Args:
        rough: The gaps and weights of the levels that a variational calculation predicts.
        poles: All the fitted energies.
        lowest: The index in `poles` of the lowest reported level, from which the gaps count.
        resolution: The distance in energy below which the signal cannot separate two levels.

    Returns:
        An entry for each fitted energy. If two or more predicted levels lie near that energy, the
        entry holds their spread, and the bias from taking them for one. Otherwise it is None.
    """
    gaps, weights = rough.gaps, rough.weights
    found: list[Crowd | None] = [None] * poles.size
    if not gaps.size:
        return found
    # Rough levels are too high by an unknown amount, so the first is put in place.
    near = gaps - gaps[0] < resolution
    resolved = np.sum(np.abs(poles - poles[lowest]) < resolution) > 1
    origin = gaps[0] if resolved else np.average(gaps[near], weights=weights[near])
    energies = poles[lowest] + gaps - origin
    distances = np.abs(energies[:, None] - poles)
    for pole in range(poles.size):
        inside = (distances.argmin(axis=1) == pole) & (distances[:, pole] < resolution)
        if inside.sum() > 1:
            found[pole] = _crowd(energies[inside], weights[inside], pole == lowest)
    return found


def hidden_neighbour(energy: float) -> str:
    """The warning that another level is expected too close to this energy to be resolved."""
    return (
        f"Another level is expected too close to {energy:.6g} to resolve. The signal does not tell "
        "it from this one, so the error allows for a blend of the two. Take later times."
    )


def _crowd(energies: np.ndarray, weights: np.ndarray, is_lowest: bool) -> Crowd:
    centre = float(np.average(energies, weights=weights))
    spread = float(np.sqrt(np.average((energies - centre) ** 2, weights=weights)))
    # The lowest pole is read as the lowest level of all; another as whichever level is strongest.
    level = energies[0] if is_lowest else energies[weights.argmax()]
    return Crowd(abs(centre - float(level)), spread)
