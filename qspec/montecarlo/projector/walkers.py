"""The state of a population of walkers, and its resampling."""

from typing import NamedTuple

import numpy as np

from qspec.core.compiling import lean, step
from qspec.montecarlo.projector.terms import Terms

CHUNK = 8
"""Rates are searched in chunks of this many, and padded with zeros to fill the last."""


class Walkers(NamedTuple):
    """A population of walkers: their configurations, and the rates at which each can jump.

    Each array has a row for each walker. Those not listed are caches for updating the rates.

    Attributes:
        spins: The configuration, with +1 and -1 for the bits 0 and 1.
        rates: The rate of jumping by each off-diagonal term of H.
        totals: The sum of those rates.
        potentials: The diagonal energy. The local energy is `potentials - totals`.
    """

    spins: np.ndarray
    # For each flip, the column of `Terms.strengths` that holds its present matrix element.
    places: np.ndarray
    # A guide may keep the strengths at those places, ratios of ψ, and which features are -1.
    strengths: np.ndarray
    ratios: np.ndarray
    negative: np.ndarray
    # If the guide has several parts, the rates under each follow those under their sum.
    rates: np.ndarray
    # The share of each part in the guide.
    mixture: np.ndarray
    potentials: np.ndarray
    totals: np.ndarray


def allocate_walkers(
    terms: Terms, count: int, *, strengths: int = 0, ratios: int = 0, features: int = 0
) -> Walkers:
    """Allocate the arrays of `count` walkers for the H in `terms`, with no configurations set yet.

    The keywords give the lengths of three caches in each walker, which speed up its jumps.

    Args:
        strengths: The number of cached matrix elements of H.
        ratios: The number of cached ratios ψ(after a flip) / ψ(before), for the guide ψ.
        features: The number of products of Z's whose signs are cached.
    """
    flips, parts = terms.offsets.size, len(terms.strengths)
    return Walkers(
        spins=np.empty((count, terms.num_qubits)),
        places=np.empty((count, flips), np.uint32),
        strengths=np.empty((count, strengths)),
        ratios=np.empty((count, ratios)),
        negative=np.empty((count, features), np.uint8),
        rates=np.zeros((count, (parts + (parts > 1)) * row_width(flips))),
        mixture=np.ones((count, parts)),
        potentials=np.empty(count),
        totals=np.empty(count),
    )


@step
def row_width(flips: int) -> int:
    """The length of a walker's array of jump rates: `flips`, rounded up to a multiple of 8.

    `flips` is the number of off-diagonal terms of H.
    """
    return (flips + CHUNK - 1) // CHUNK * CHUNK


@lean
def resample(walkers: Walkers, weights: np.ndarray, parents: np.ndarray, offset: float) -> None:
    """Resample a population in place: copy heavy walkers over light ones, keeping its size.

    Each walker ends up with a number of copies in proportion to its weight (systematic resampling).

    Args:
        weights: The weight of each walker. The array is overwritten.
        parents: Is filled with the index of the old walker that each new one is a copy of.
        offset: A uniform random number between 0 and 1.
    """
    size, total = weights.size, 0.0
    for w in range(size):
        total += weights[w]
    spacing = total / size
    tooth, reached, taken = spacing * offset, 0.0, 0
    for w in range(size):  # Until a walker has a parent, `weights` holds its number of copies.
        reached, copies = reached + weights[w], 0
        while taken < size and (tooth < reached or w == size - 1):
            tooth, copies, taken = tooth + spacing, copies + 1, taken + 1
        weights[w], parents[w] = copies, w
    free = 0
    for w in range(size):
        for _ in range(int(weights[w]) - 1):
            while weights[free] > 0:
                free += 1
            weights[free], parents[free] = 1, w
            _copy(walkers.spins, free, w)
            _copy(walkers.places, free, w)
            _copy(walkers.strengths, free, w)
            _copy(walkers.ratios, free, w)
            _copy(walkers.negative, free, w)
            _copy(walkers.rates, free, w)
            _copy(walkers.mixture, free, w)
            walkers.potentials[free] = walkers.potentials[w]
            walkers.totals[free] = walkers.totals[w]


@step
def _copy(rows: np.ndarray, target: int, source: int) -> None:
    to, of = rows[target], rows[source]
    for column in range(to.size):
        to[column] = of[column]
