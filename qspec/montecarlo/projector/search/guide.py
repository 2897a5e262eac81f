"""Tuning the guide of a sector, by the linear method.

See Nightingale and Melik-Alaverdian, Phys. Rev. Lett. 87, 043401 (2001).

A change δ of the parameters changes the local energy by Σ δ_p K_p, where K_p is the kinetic part of
the function O_p that parameter p multiplies. At the best guide the local energy is uncorrelated
with every O_p. That gives a linear system for δ, whose noise vanishes as the guide becomes exact.

The last rounds draw from ψ times the ground state, where a population lives. ψ² may lack its tails:
the best pair guide of a Heisenberg magnet orders in a plane, and the singlet in every direction.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from qspec.core.search_plan import Features
from qspec.montecarlo.projector.process import OVERHEAD, SCATTERED, Dynamics
from qspec.montecarlo.projector.search.ensembles import stir_configurations
from qspec.montecarlo.projector.search.features import pairs_by_closeness
from qspec.montecarlo.projector.search.readings import functions_of, readings
from qspec.montecarlo.projector.walk import (
    configurations,
    local_energies,
    mix,
    place_walkers,
    project,
    split_for_threads,
)
from qspec.problem.permutations import orbits
from qspec.problem.sectors import Sector
from qspec.trial.valleys import are_alike

MAX_PAIRS, MAX_PARAMETERS = 50_000, 640
"""The most pairs in a guide, which can be read in the time of a sweep; and the most parameters,
which a few thousand walkers can fix. The closest pairs are kept."""
DRIFT = 0.25
"""How far the mean of a spin may move freely from its value in a valley."""
WALKERS_EACH = 6
"""The walkers that are needed for each parameter of a valley's guide."""
ROUNDS, FROM_NEIGHBOUR, IN_VALLEY = 16, 6, 10
"""The rounds of tuning when starting from no guide, from that of a neighbouring sector, and from a
mean field. The second half of the rounds is averaged."""
LARGEST_STEP = 0.1
"""The largest change of one parameter in a round. It changes a rate by a third, about as far as the
linear model holds."""
FIRST_DAMPING, LAST_DAMPING = 1.0, 0.03
"""The first and last damping of the steps, in units of one qubit's jump rate. A damping μ makes a
step like an imaginary time of 1 / μ, which keeps the softest modes from overshooting into an
ordered phase."""
RIDGE = 2.0
"""The ridge of a tuning step, times the number of walkers. A direction that so few walkers show is
left alone."""
PARTNERS = (8, 12, 16, 24, 32, 48, 64)
"""The numbers of partners per qubit that a guide may be cut to. The first that passes the tests of
`NEGLIGIBLE` and `TOLERATED` is taken."""
NEGLIGIBLE = 0.005
"""The limit on the eigenvalues of the couplings that are dropped from a guide. Without a gap, their
long tail pulls far more on the long waves, which are slow to forget it."""
TOLERATED, JUDGED = 1.1, 512
"""The factor by which dropping pairs may raise the local energy's variance, in JUDGED samples."""


@dataclass(frozen=True)
class TunedGuide:
    """A tuned guide log ψ = Σ b_i s_i + Σ J_ij s_i s_j, in spins s = ±1, and its last walkers.

    Attributes:
        guide: A matrix with b on its diagonal and J above.
        configurations: A row of bits for each walker, from the last round of the tuning.
    """

    guide: sparse.coo_array
    configurations: np.ndarray


def tune_guide(
    dynamics: Dynamics,
    sector: Sector,
    starts: np.ndarray,
    neighbour: sparse.coo_array | None,
    rng: np.random.Generator,
    valley: np.ndarray | None = None,
) -> TunedGuide:
    """Tune a sector's guide log ψ = Σ b_i s_i + Σ J_ij s_i s_j to approximate its ground state.

    The s_i = ±1 are the spins. The guide keeps the sector's symmetries.

    Args:
        dynamics: The stoquastic H under which the walkers move.
        starts: A row of bits in the sector for each walker.
        neighbour: A guide to start from, with b on its diagonal and J above; or None.
        valley: If given, the guide is tuned to one mean-field minimum, in which the spins have
            these means. It keeps only that minimum's symmetries. The tuning then lowers the
            variance of the local energy, since lowering its mean could lead to another minimum.
    """
    n, most = dynamics.num_qubits, MAX_PARAMETERS if valley is None else len(starts) // WALKERS_EACH
    rows, columns, classes = _parameters(sector, valley, min(most, MAX_PARAMETERS))
    products = tuple((i,) if i == j else (i, j) for i, j in zip(rows, columns, strict=True))
    members = sparse.csr_array(
        (np.ones(rows.size), (classes, np.arange(rows.size))),
        shape=(classes.max(initial=-1) + 1, rows.size),
    )
    functions = functions_of(dynamics, Features(products), members)

    def guide(theta: np.ndarray) -> sparse.coo_array:
        return sparse.coo_array((theta[classes], (rows, columns)), shape=(n, n))

    history = [np.zeros(functions.size)]
    if neighbour is not None:
        history = [members @ neighbour.toarray()[rows, columns] / np.bincount(classes)]
    rounds = ROUNDS if neighbour is None else FROM_NEIGHBOUR if valley is None else IN_VALLEY
    dampings = np.maximum(FIRST_DAMPING / 2.0 ** np.arange(ROUNDS), LAST_DAMPING)[-rounds:]
    for damping in dampings:
        process = dynamics.with_guide(guide(history[-1]))
        walkers = place_walkers(process, starts)
        walk = project if damping == LAST_DAMPING and valley is None else mix
        walk(dynamics, process, walkers, n if len(history) > 1 else 3 * n, rng)
        starts, rate = configurations(walkers), walkers.totals.mean() / n
        if not rate or not functions.size:
            break
        if valley is not None:  # Else a guide whose walkers never move would have no variance.
            walkers = place_walkers(process, stir_configurations(dynamics, starts, rng))
            rate = walkers.totals.mean() / n
        parts = dynamics.spread(partial(readings, process, functions), split_for_threads(walkers))
        values, kinetic = np.concatenate(list(parts), axis=2)
        change = find_change(
            values, kinetic / rate, local_energies(walkers) / rate, damping, valley is not None
        )
        change /= max(np.abs(change).max() / LARGEST_STEP, 1)
        if valley is not None:
            pushes = np.where(rows == columns, _push_back(starts, valley)[rows], 0)
            change += members @ pushes / np.bincount(classes)
        history.append(history[-1] + change)
    theta = np.mean(history[len(history) // 2 :], axis=0)
    return TunedGuide(drop_weak_pairs(dynamics, guide(theta), starts), starts)


def drop_weak_pairs(
    dynamics: Dynamics, guide: sparse.coo_array, samples: np.ndarray
) -> sparse.coo_array:
    """Speed up the walkers by dropping a guide's weakest couplings J, if those hardly matter.

    Args:
        guide: For log ψ = Σ b_i s_i + Σ J_ij s_i s_j in spins s: b on the diagonal, and J above.
        samples: Rows of bits. On them, the variance of the local energy of the H in `dynamics` may
            rise by at most the factor `TOLERATED`.
    """

    def variance(matrix: sparse.coo_array) -> float:
        return float(
            local_energies(place_walkers(dynamics.with_guide(matrix), samples[:JUDGED])).var()
        )

    n, is_pair = guide.shape[0], guide.row != guide.col
    sizes = np.sort(np.abs(guide.data[is_pair]))[::-1]
    for partners in PARTNERS:
        if SCATTERED * (partners + OVERHEAD) > n / 2 or partners * n // 2 >= sizes.size:
            break
        is_weak = is_pair & (np.abs(guide.data) <= sizes[partners * n // 2])
        tail = sparse.coo_array((guide.data * is_weak, guide.coords), guide.shape)
        cut, pulls = sparse.coo_array(guide - tail), np.linalg.eigvalsh(tail.toarray(), "U")
        if np.abs(pulls).max() < NEGLIGIBLE and variance(cut) <= TOLERATED * variance(guide):
            return cut
    return guide


def _push_back(configurations: np.ndarray, valley: np.ndarray) -> np.ndarray:
    """The fields that return each spin to its valley, if it has drifted far."""
    means = (1.0 - 2.0 * configurations).mean(axis=0)
    return (means.clip(valley - DRIFT, valley + DRIFT) - means) / 2


def find_change(
    values: np.ndarray, kinetic: np.ndarray, energies: np.ndarray, damping: float, by_variance: bool
) -> np.ndarray:
    """The change in a guide's parameters that lowers its energy, from a linear model of samples.

    Args:
        values: The function O_p that each parameter multiplies in log ψ, as (parameter, walker).
        kinetic: The derivative of the local energy by each parameter, with the same axes.
        energies: The local energy of each walker.
        damping: An energy that shortens the step, to about an imaginary time of 1 / damping.
        by_variance: Whether to lower the variance of the local energy, instead of its mean.
    """
    values = values - values.mean(axis=1, keepdims=True)
    effects = kinetic + damping * values
    # At the least variance, the local energy is uncorrelated with every K_p instead.
    tests = effects - effects.mean(axis=1, keepdims=True) if by_variance else values
    matrix = tests @ effects.T / energies.size
    variances = np.mean(tests**2, axis=1)
    # The ridge grows with the parameters for each walker, as the noise of the matrix does.
    ridge = RIDGE * (1 + len(values) * variances * (not by_variance)) / energies.size
    ridge += by_variance * RIDGE * variances * len(values) / energies.size / 10
    return -np.linalg.solve(matrix + np.diag(ridge), tests @ energies / energies.size)


def _parameters(
    sector: Sector, valley: np.ndarray | None, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two qubits of each factor of the guide (equal for a field), and its parameter's index."""
    n, flips, permutations = sector.member.size, sector.flips, sector.permutations
    if valley is not None:
        flips = [flip for flip in flips if are_alike(valley, valley * (1 - 2.0 * flip))]
        permutations = [p for p in permutations if are_alike(valley, valley[p])]
    pairs = pairs_by_closeness(sector.symmetries, MAX_PAIRS)
    rows, columns = np.vstack([np.arange(n)[:, None].repeat(2, axis=1), pairs]).T
    for flip in flips:
        even = np.where(rows == columns, flip[rows], flip[rows] ^ flip[columns]) == 0
        rows, columns = rows[even], columns[even]
    places = np.full((n, n), -1)
    places[rows, columns] = places[columns, rows] = np.arange(rows.size)
    images = [places[p[rows], p[columns]] for p in permutations]
    images = [np.where(image < 0, np.arange(rows.size), image) for image in images]
    classes = orbits(images, rows.size)  # They are numbered in order of their first members.
    kept = classes < max(most, classes[rows == columns].max(initial=0) + 1)
    return rows[kept], columns[kept], classes[kept]
