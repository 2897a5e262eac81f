"""Which spins a local response rotates, and how those that are read add up to its signal."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from qspec.core.errors import NotApplicableError
from qspec.core.turn_signal import Window
from qspec.problem.bonds import Bonds, bonds_of
from qspec.problem.probes import ResponseQuestion
from qspec.problem.waves import Waves, waves_of

MARGIN = 4
"""The number of bonds ahead of its front at which a disturbance is under a hundredth of its
size."""


@dataclass(frozen=True, eq=False)
class Placing:
    """Which spins a local response rotates at the start, and how it reads the spins at the end.

    Attributes:
        axes: For each site, the unit vector about which it is rotated, and along which it is read.
        turns: A circuit with the angle θ rotates site i by turns[i] × θ. 0 if it is not rotated.
        window: The weights with which the measured spins add up to the signal.
        is_single: Whether the rotated spins are too far apart to affect each other during the run.
            Any angle then gives the linear response. Otherwise the angle must be small.
    """

    axes: np.ndarray
    turns: np.ndarray
    window: Window
    is_single: bool


def placing_for(question: ResponseQuestion, bonds: Bonds, last_time: float) -> Placing:
    """Choose which spins a local response rotates, their axes, and the weight of each spin read.

    For a probe with momenta on a lattice, the spins of several unit cells are rotated. These cells
    lie too far apart to affect each other. Otherwise the spins that the probe acts on are rotated.

    Args:
        bonds: H as fields and bonds, which gives the distances and how fast a disturbance spreads.
        last_time: The longest evolution time.
    """
    probe, n = question.probe, len(bonds)
    if probe.periods and (waves := waves_of(question.search)):
        axes = np.tile(np.eye(3)["XYZ".index(probe.name)], (n, 1))
        return _on_lattice(waves, probe.stars, axes, bonds, bonds.speed * last_time + MARGIN)
    operator = probe.sums.operator(0)
    if not len(operator) or any(len(operator.support([t])) != 1 for t in range(len(operator))):
        raise NotApplicableError(
            "A local response turns single spins, so each term of the probe must act on one qubit. "
            "The simulator aer takes any probe."
        )
    vectors = bonds_of(operator).fields
    sizes = np.linalg.norm(vectors, axis=1)
    axes = np.where(sizes[:, None] > 0, vectors / sizes[:, None].clip(1e-300), [0, 0, 1])
    window = Window(sizes.max() * sizes[None] + 0j, np.zeros(n))
    return Placing(axes, sizes / sizes.max(), window, np.count_nonzero(sizes) == 1)


def _on_lattice(
    waves: Waves, stars: np.ndarray, axes: np.ndarray, bonds: Bonds, reach: float
) -> Placing:
    def sites_of(cell: tuple[int, ...]) -> np.ndarray:
        return waves.sublattices[:, np.ravel_multi_index(cell, waves.periods)]

    def apart(counts: tuple[int, ...]) -> list[np.ndarray]:
        rows = (
            [i * period // k for i in range(k)]
            for k, period in zip(counts, waves.periods, strict=True)
        )
        return list(map(sites_of, product(*rows)))

    def are_far(cells: list[np.ndarray]) -> bool:
        between = (
            bonds.distances[np.ix_(a, b)].min() for i, a in enumerate(cells) for b in cells[:i]
        )
        return all(distance > 2 * reach for distance in between)

    counts = [1] * len(waves.periods)
    for axis, period in enumerate(waves.periods):
        while counts[axis] < period and are_far(
            apart((*counts[:axis], counts[axis] + 1, *counts[axis + 1 :]))
        ):
            counts[axis] += 1
    cells = apart(tuple(counts))
    distances = np.array([bonds.distances[sites].min(axis=0) for sites in cells])
    nearest = np.array([sites[0] for sites in cells])[distances.argmin(axis=0)]
    phases = waves.phases / waves.phases[:, nearest] / (len(cells) * len(cells[0]))
    factors = np.array([phases[stars == star].mean(axis=0) for star in range(stars.max() + 1)])
    # Sites that no bond joins to a turn never move.
    arrivals = (distances.min(axis=0).clip(None, 1e9) - MARGIN) / (bonds.speed or 1)
    turns = np.isin(np.arange(len(bonds)), cells).astype(float)
    return Placing(axes, turns, Window(factors, arrivals), len(cells[0]) == 1)
