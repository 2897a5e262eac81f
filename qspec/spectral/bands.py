"""Recognising Ritz energies that stand for a dense band, and not for levels.

Such energies are the nodes of a Gauss quadrature of the band. They never level off, but close in
on its edge together, as 1 / τ. So the edge is where the lowest would be if its distance from the
next were 0.
"""

import math
from itertools import combinations

import numpy as np

from qspec.spectral.chances import BEYOND_DOUBT, HINT
from qspec.spectral.ritz import Ritz

SETTLED = 0.7
"""Two states are closing in if their distance has fallen below this share of its first value."""
LEAST_PULL = 0.1
"""The least that a band's lowest Ritz energy falls, for each unit by which the next one nears it.
It is 1/8 for a density E^(-1/2), and 1/3 for E^(1/2)."""


def band_edge(steps: list[Ritz], state: int) -> float:
    """The lower edge of a dense band, if a Ritz state behaves like its lowest; or else infinity."""
    both = [step for step in steps if len(step) > state + 1]
    pulls, last = [], steps[0]
    for early, late in combinations(both, 2):
        change = late.noise[state : state + 2] - early.noise[state : state + 2]
        nearing = early.spacing(state) - late.spacing(state)
        if nearing > BEYOND_DOUBT * np.linalg.norm(change[1] - change[0]):
            pulls.append(_most_fall(early, late, state, 1.0) / nearing)
            last = max(last, late, key=lambda step: step.time)
    if not pulls or not 0 < last.spacing(state) < SETTLED * both[0].spacing(state):
        return math.inf
    # Where noise hides how the next node nears it, the lowest must still go on falling.
    start = min(last.time, steps[len(steps) // 3].time)
    speed = (1 / last.spacing(state) - 1 / both[0].spacing(state)) / (last.time - both[0].time)
    for early, late in combinations([step for step in steps if step.time >= start], 2):
        if len(late) >= len(early):
            before, after = (
                1 / (1 / last.spacing(state) + speed * (step.time - last.time))
                for step in (early, late)
            )
            pulls.append(_most_fall(early, late, state, HINT) / (before - after))
    if min(pulls) < LEAST_PULL:
        return math.inf
    return float(last.energies[state] - min(pulls) * last.spacing(state))


def _most_fall(early: Ritz, late: Ritz, state: int, errors: float) -> float:
    """How far a Ritz energy has fallen between two times, plus so many errors of that fall."""
    doubt = np.linalg.norm(early.noise[state] - late.noise[state])
    return float(early.energies[state] - late.energies[state] + errors * doubt)
