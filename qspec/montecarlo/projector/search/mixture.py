"""A guide that is a sum over valleys (mean-field minima), so one run sees the levels in all.

One guide lives in one valley, and flattening it to reach the others ruins it in each. So every
valley gets a guide ψ_v of its own. The walkers are guided by their sum, and the trial states are
Σ ψ_v χ_v, which hold the tunnelling between valleys too. A population would drain into the lowest
valley, so each time origin has fresh walkers from all of them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.special import entr

from qspec.core.search_plan import Features
from qspec.montecarlo.projector.process import Dynamics, log_guide
from qspec.montecarlo.projector.search.ensembles import (
    Ensemble,
    draw_configurations,
    stir_configurations,
    with_frontier,
)
from qspec.montecarlo.projector.search.features import pairs_by_closeness
from qspec.montecarlo.projector.search.guide import tune_guide
from qspec.montecarlo.projector.walk import local_energies, mix, place_walkers
from qspec.problem.labelling import Symmetries
from qspec.problem.sectors import Sector
from qspec.trial.valleys import (
    ALIKE,
    Valley,
    are_alike,
    move_valleys,
    symmetry_group,
)

MOST_PARTS = 20
"""The most parts that are planned for a guide. A jump takes a time in proportion to their
number."""
SAFE = 0.7
"""Valleys or sectors that are left out may have levels from this share of their rough gap up."""
MOST_FEATURES, FEATURES_EACH = 1100, 300
"""The most features in all valleys together, and about the most in each. Rayleigh-Ritz then takes
seconds."""
WALKERS = 1536
"""The number of walkers in each round of tuning a valley's guide."""
SHARPNESS = (0.7, 0.9, 0.97, 0.995, 0.9995, 0.99999)
"""Limits that are tried on the mean of a spin, in the guide that tuning starts from."""


@dataclass(frozen=True, eq=False)
class _Part:
    """One part of a mixture guide: the tuned guide of one valley.

    Attributes:
        valley: The mean of each spin.
        matrix, log: log ψ, as a symmetric matrix and a constant.
        spins: Samples of ψ².
        spread, rate: The spread of the local energy, and the mean rate of jumps.
    """

    valley: np.ndarray
    matrix: np.ndarray
    log: float
    spins: np.ndarray
    spread: float
    rate: float


def can_mix(symmetries: Symmetries) -> bool:
    """Whether walkers can use a guide that is a sum of guides, one for each mean-field minimum.

    They cannot if H conserves a sum of Z's, or more than one product of Z's. A mean-field state is
    then spread over many sectors, while a walker stays in one.
    """
    conserved = symmetries.conserved
    return not conserved.charges.size and len(conserved.parities) <= 1


def mixture_for(
    dynamics: Dynamics,
    sector: Sector,
    candidates: Iterable[Valley],
    samples: int,
    widest_spread: float,
    rng: np.random.Generator,
) -> Ensemble | None:
    """Build a guide for a sector as a sum of guides, one for each low valley (mean-field minimum).

    Args:
        dynamics, candidates: H as tables, and its valleys from the lowest. Only some may be used.
        samples: About a third of this many starting configurations are drawn, over all valleys.
        widest_spread: The largest acceptable spread of the local energy in the lowest valley.

    Returns:
        The guide, with starting configurations for walkers. None if the sector has no valley or too
        many, or if `widest_spread` is exceeded.
    """
    chosen, reach = affordable(candidates)
    parts: list[_Part] = []
    each = max(samples // (3 * len(chosen) or 1), WALKERS)
    for valley in chosen:
        part = _part_for(dynamics, sector, valley.images[0], each, rng)
        if part and not parts and part.spread > widest_spread:
            return None
        # Two mean fields may turn out to be one valley.
        if part and not any(are_alike(other.valley, part.valley) for other in parts):
            parts += _with_images(part, sector)
    if not 0 < len(parts) <= 2 * MOST_PARTS:
        return None
    valleys = np.array([part.valley for part in parts])
    images = [cdist(move_valleys(valleys, move), valleys).argmin(axis=1) for move in sector.moves]
    guides = tuple(sparse.coo_array(np.triu(part.matrix)) for part in parts)
    found = (np.vstack([part.spins for part in parts]) < 0).astype(np.uint8)
    return Ensemble(
        guides,
        dynamics.with_guide(*guides, logs=[part.log for part in parts]),
        with_frontier(dynamics, stir_configurations(dynamics, found, rng), rng),
        is_steady=False,
        spread=float(np.mean([part.spread for part in parts])),
        rate=float(np.mean([part.rate for part in parts])),
        images=np.array(images, int).reshape(-1, len(parts)),
        reach=reach,
    )


def affordable(candidates: Iterable[Valley]) -> tuple[list[Valley], float]:
    """Choose which valleys (mean-field minima of H) a guide will cover, up to a limit of 20.

    `candidates` are taken in order, the lowest first. Each symmetry image of a valley uses up one
    of the 20 places.

    Returns:
        The chosen valleys; and the gap above which levels may be missed because a valley was left
        out. That gap is infinite if no valley that matters was left out.
    """
    chosen: list[Valley] = []
    room = MOST_PARTS
    for valley in candidates:
        if len(valley.images) <= room:
            room -= len(valley.images)
            chosen.append(valley)
        elif not any(_is_beside(valley, other) for other in chosen):
            return chosen, SAFE * valley.gap
    return chosen, math.inf


def _is_beside(valley: Valley, other: Valley) -> bool:
    """Whether `valley` is `other` with up to two spins held flipped, which features can cover."""
    turned = np.sum(other.images * valley.images[0] < 0, axis=1).min()
    return not valley.is_minimum and turned <= 2


def valley_features(sector: Sector, parts: int) -> Features:
    """Choose products of Z's as basis functions for trial states in a mean-field valley.

    The products are the constant, each single Z, the closest pairs, and as many connected clusters
    as there is room for. Clusters matter because a low state often has a whole cluster flipped.

    Args:
        parts: The number of valleys that the guide covers. With more, each gets fewer products.
    """
    n, most = (
        sector.member.size,
        min(MOST_FEATURES // parts, FEATURES_EACH + 2 * sector.member.size),
    )
    pairs = pairs_by_closeness(sector.symmetries, max(min(most, 4 * n + 60) - n, 0))
    products = [(), *((qubit,) for qubit in range(n)), *map(tuple, pairs.tolist())]
    bonds = pairs_by_closeness(sector.symmetries, 2 * n)
    bonds = bonds[sector.symmetries.hops[tuple(bonds.T)] == 1].tolist()
    clusters = set(map(frozenset, bonds))
    while clusters := {
        one | {a, b} for one in clusters for a, b in bonds if (a in one) != (b in one)
    }:
        if len(products) + len(clusters) > most:
            break
        products += sorted(tuple(sorted(one)) for one in clusters)
    return Features(tuple(products))


def _part_for(
    dynamics: Dynamics, sector: Sector, valley: np.ndarray, samples: int, rng: np.random.Generator
) -> _Part | None:
    """The tuned guide of a valley, or None if the valley is not in the sector."""
    soft = valley.clip(-SHARPNESS[1], SHARPNESS[1])
    starts = (rng.random((WALKERS, valley.size)) > (1 + soft) / 2).astype(np.uint8)
    if not (starts := starts[sector.holds(starts)]).size:
        return None
    starts = np.resize(starts, (WALKERS, valley.size))
    best = tune_guide(dynamics, sector, starts, _first_guide(dynamics, valley, rng), rng, valley)
    process = dynamics.with_guide(best.guide)
    found, spread, rate = draw_configurations(
        dynamics, process, best.configurations, samples, mix, rng
    )
    spins = 1.0 - 2.0 * rng.permutation(found)
    means, upper = spins.mean(axis=0), best.guide.toarray()
    # ψ² is normalised as if its spins were independent. That only places the valley's borders.
    entropy = float(np.sum(entr((1 + means) / 2) + entr((1 - means) / 2)))
    log = -float(log_guide(best.guide, found).mean()) - entropy / 2
    return _Part(means, upper + np.triu(upper, 1).T, log, spins, spread, rate)


def _first_guide(
    dynamics: Dynamics, valley: np.ndarray, rng: np.random.Generator
) -> sparse.coo_array:
    """A valley's product state as a guide, softened: a mean field misses multi-spin flips."""
    guides = [sparse.coo_array(np.diag(np.arctanh(valley.clip(-m, m)) / 2)) for m in SHARPNESS]
    tried = stir_configurations(
        dynamics, np.tile(valley < 0, (WALKERS // 4, 1)).astype(np.uint8), rng
    )
    return min(
        guides, key=lambda one: local_energies(place_walkers(dynamics.with_guide(one), tried)).std()
    )


def _with_images(part: _Part, sector: Sector) -> list[_Part]:
    """A guide part's images under the symmetries. Those in one valley are averaged into one."""
    group = symmetry_group(sector)
    valleys = np.array([(signs * part.valley)[permutation] for permutation, signs in group])
    count, owners = connected_components(cdist(valleys, valleys, "chebyshev") < ALIKE)
    own = np.flatnonzero(owners == owners[0])
    matrix = sum(_moved_matrix(part.matrix, *group[index]) for index in own) / own.size
    found = []
    for owner, spins in enumerate(np.array_split(part.spins, count)):
        permutation, signs = group[int(np.argmax(owners == owner))]
        found.append(
            replace(
                part,
                valley=valleys[owners == owner].mean(axis=0),
                matrix=_moved_matrix(np.asarray(matrix), permutation, signs),
                spins=(signs * spins)[:, permutation],
            )
        )
    return found


def _moved_matrix(matrix: np.ndarray, permutation: np.ndarray, signs: np.ndarray) -> np.ndarray:
    factors = np.where(np.eye(signs.size), signs, np.outer(signs, signs))
    return (factors * matrix)[np.ix_(permutation, permutation)]
