"""How far a pole may lie from the lowest of several levels that hide in it.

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
    """Several rough levels, known from outside the signal, that one fitted pole may stand for.

    Attributes:
        pull: How far their centre of weight is from the level that it would be taken for.
        spread: Their standard deviation.
    """

    pull: float
    spread: float

    def allowance(self, largest_spread: float) -> float:
        """The error to allow a pole: `pull`, scaled down if the pole is narrower than the crowd."""
        return self.pull * min(largest_spread / self.spread, 1.0) if self.spread else 0.0


def crowds_at(
    rough: RoughLevels, poles: np.ndarray, lowest: int, resolution: float
) -> list[Crowd | None]:
    """For each pole, the rough levels within it, if there are several.

    Args:
        poles: The energies of all that was fitted.
        lowest: The pole of the lowest reported level.
        resolution: Levels that are closer than this may share a pole.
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
    """The warning for a level whose error is set by its allowance for others."""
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
