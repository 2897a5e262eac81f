"""Where the walkers of a sector start, and under which guide.

Where H fluctuates, a population in its steady state passes through every kind of
excitation, and each step is a new time origin. Where H is nearly classical it does not: an
excited state may lie in configurations that the ground state all but lacks, or that no walker can
reach from it. There the guide is flattened until the low configurations are all visited, and each
origin has fresh walkers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import softmax

from qspec.montecarlo.projector.process import Dynamics, Process, log_guide
from qspec.montecarlo.projector.walk import (
    configurations,
    local_energies,
    mix,
    place_walkers,
    project,
)
from qspec.problem.bits import distinct

POWERS = (1.0, 0.8, 0.6, 0.45, 0.3, 0.2, 0.12, 0.06, 0.0)
"""The powers of the tuned guide that are tried in turn, to flatten it."""
CONCENTRATED = 0.05
"""A guide is nearly classical if the low configurations hold this share of its square."""
VISITED = 2e-3
"""The least share of the samples for each low configuration: some twenty in Rayleigh-Ritz."""
SHUNNED = 1e-6
"""The most energy that a guide may hide, as a share of Σ |coefficients|: about the least error."""
STIRRED = 0.3
"""The share of the configurations that `stir_configurations` changes."""
FRONTIER, FRONTIER_STEPS, FRONTIER_COPIES = 1 / 100, 2, 4
"""Each of the FRONTIER_STEPS steps of `with_frontier` adds at most the share FRONTIER of new
configurations, with at most FRONTIER_COPIES of each."""
TRIAL_WALKERS = 1024
SWEEPS = 3
"""The sweeps, of one jump per qubit, after which the walkers have forgotten their starts."""


@dataclass(frozen=True)
class Ensemble:
    """A guide ψ for one sector, and sampled configurations from which its walkers can start.

    ψ may be a sum of several parts, one for each valley (mean-field minimum) of H.

    Attributes:
        guides: A matrix for each part, with b on its diagonal and J above. The log of the part is
            Σ b_i s_i + Σ J_ij s_i s_j, in the spins s = ±1.
        process: The walkers' jump rates under ψ.
        configurations: Rows of bits, drawn from about ψ², or if `is_steady` from ψ × ground state.
        is_steady: Whether one long-running population makes many measurements. If false, each
            measurement starts fresh walkers from `configurations`.
        spread, rate: The standard deviation of the local energy, and the mean rate of jumps.
        images: With several parts, images[g, i] is the part to which symmetry g maps part i.
        reach: Levels with a gap above this may be missed, because their valleys were left out.
    """

    guides: tuple[sparse.coo_array, ...]
    process: Process
    configurations: np.ndarray
    is_steady: bool
    spread: float
    rate: float
    images: np.ndarray | None = None
    reach: float = math.inf


def ensemble_for(
    dynamics: Dynamics,
    guide: sparse.coo_array,
    typical: np.ndarray,
    known: np.ndarray,
    low_count: int,
    size: int,
    rng: np.random.Generator,
) -> Ensemble:
    """Choose the final guide ψ for a sector's walkers, and draw about `size` starts for them.

    Usually ψ is `guide`. But if H is nearly classical, walkers get stuck on a few low
    configurations. `guide` is then raised to a power p ≤ 1, so that they visit all the low ones.

    Args:
        dynamics: H, as tables of the walkers' jumps.
        guide: A rough ground state, as the fields (diagonal) and couplings (above it) in its log.
        typical: Rows of bits sampled under `guide`.
        known: More rows of bits in the sector, among them any known to have a low diagonal energy.
        low_count: The walkers must be able to visit this many of the lowest configurations.
    """
    n = dynamics.num_qubits
    low = _lowest(dynamics, np.vstack([known, typical]))
    if not _are_sticky(dynamics, guide, low[:low_count], typical, rng):
        return draw_steady_ensemble(dynamics, guide, typical, size, rng)
    starts = np.vstack([known, low[:low_count]])
    trial = starts[rng.integers(len(starts), size=TRIAL_WALKERS)]
    power = _power(dynamics, guide, trial, low[:low_count], known, rng)
    guide = sparse.coo_array(power * guide)
    process = dynamics.with_guide(guide)
    count = min(size, max(len(typical), len(starts)))
    starts = np.resize(rng.permutation(starts), (count, n))
    found, spread, rate = draw_configurations(dynamics, process, starts, size, mix, rng)
    found = np.vstack([found, stir_configurations(dynamics, found[: len(found) // 4], rng)])
    found = with_frontier(dynamics, found, rng)
    return Ensemble((guide,), process, rng.permutation(found), False, spread, rate)


def draw_steady_ensemble(
    dynamics: Dynamics,
    guide: sparse.coo_array,
    typical: np.ndarray,
    size: int,
    rng: np.random.Generator,
) -> Ensemble:
    """Sample starting configurations for walkers, from the distribution ψ × ground state.

    A resampled population settles into that distribution under the guide ψ.

    Args:
        dynamics: H, as tables of the walkers' jumps.
        guide: The fields (on the diagonal) and couplings (above it) in log ψ.
        typical: Rows of bits from which the sampling sets out.
        size: The least number of configurations to draw.
    """
    process, starts = dynamics.with_guide(guide), rng.permutation(typical)[:size]
    found, spread, rate = draw_configurations(dynamics, process, starts, size, project, rng)
    return Ensemble((guide,), process, rng.permutation(found), True, spread, rate)


def draw_configurations(
    dynamics: Dynamics,
    process: Process,
    starts: np.ndarray,
    size: int,
    walk: Callable[..., None],
    rng: np.random.Generator,
) -> tuple[np.ndarray, float, float]:
    """Draw `size` or more configurations, by walkers that set out from the rows of `starts`.

    Args:
        dynamics, process: H as tables of jumps, and the rates of those jumps under a guide ψ.
        walk: The function that moves the walkers between samples. Pass `mix` to sample ψ², or
            `project` to sample ψ × ground state.

    Returns:
        The configurations, as rows of bits; the standard deviation of their local energy; and their
        mean rate of jumps.
    """
    walkers, found, energies, rates = place_walkers(process, starts), [], [], []
    for look in range(-SWEEPS, math.ceil(size / len(starts))):
        walk(dynamics, process, walkers, dynamics.num_qubits, rng)
        if look >= 0:
            found.append(configurations(walkers))
            energies.append(local_energies(walkers))
            rates.append(walkers.totals.mean())
    return np.vstack(found), float(np.std(energies)), float(np.mean(rates))


def stir_configurations(
    dynamics: Dynamics, found: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Copy the rows of bits in `found`, and apply a random off-diagonal term of H to about 30%.

    This adds configurations next to a mean-field minimum, which walkers may visit too rarely.
    """
    found, chosen = found.copy(), rng.random(len(found)) < STIRRED
    found[chosen] = flip_once(dynamics, found[chosen], rng)
    return found


def with_frontier(dynamics: Dynamics, found: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add a few missed neighbours to the walkers' starts, to expose errors of the trial states.

    `found` and the result are rows of bits. The new rows are reached from `found` by one or two
    off-diagonal terms of H, which `dynamics` lists. They are at most 2% of the total.
    """
    # Trial states that are exact on every start have no noise, and yet are wrong by what the
    # missing configurations would add. More starts bias no level: they change only the weights.
    room = int(FRONTIER * len(found))
    for _ in range(FRONTIER_STEPS):
        known = distinct(found)
        tried = flip_once(dynamics, rng.choice(known, TRIAL_WALKERS), rng)
        fresh = distinct(np.vstack([known, tried]))[len(known) :]
        found = np.vstack([found, np.tile(fresh, (FRONTIER_COPIES, 1))[:room]])
    return found


def flip_once(dynamics: Dynamics, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Copy `rows` of bits, and in each flip the qubits of one random off-diagonal term of H.

    Only terms with a nonzero matrix element at that row are drawn. A row with none is unchanged.
    """
    if not dynamics.peaks.size:
        return rows
    strengths = place_walkers(dynamics.unguided, rows).strengths
    flips = np.argmax((strengths > 0) * rng.random(strengths.shape), axis=1)
    is_allowed = strengths[np.arange(len(rows)), flips] > 0
    return rows ^ (dynamics.flipped[flips].toarray().astype(np.uint8) * is_allowed[:, None])


def _norm(dynamics: Dynamics) -> float:
    return float(np.abs(dynamics.unguided.terms.potential).sum() + dynamics.peaks.sum()) or 1.0


def _lowest(dynamics: Dynamics, candidates: np.ndarray) -> np.ndarray:
    """The distinct candidates and the neighbours of the best, by ascending diagonal energy."""

    def ascending(rows: np.ndarray) -> np.ndarray:
        rows = distinct(rows)
        walkers = place_walkers(dynamics.unguided, rows)
        return rows[np.lexsort((-walkers.totals, walkers.potentials.round(9)))]

    found = ascending(candidates)[:TRIAL_WALKERS]
    allowed = place_walkers(dynamics.unguided, found[:1]).strengths[0] > 0
    neighbours = found[0] ^ dynamics.flipped[np.flatnonzero(allowed)].toarray().astype(np.uint8)
    return ascending(np.vstack([found, neighbours[:TRIAL_WALKERS]]))


def _are_sticky(
    dynamics: Dynamics,
    guide: sparse.coo_array,
    low: np.ndarray,
    typical: np.ndarray,
    rng: np.random.Generator,
) -> bool:
    """Whether walkers gather on the low configurations, or stay there if they start there.

    They stay in a part of the sector that H does not connect to the rest.
    """
    process = dynamics.with_guide(guide)
    walkers = place_walkers(process, np.resize(low, (TRIAL_WALKERS // 4, dynamics.num_qubits)))
    for _ in range(SWEEPS):
        mix(dynamics, process, walkers, dynamics.num_qubits, rng)
    return max(_share(typical, low), _share(configurations(walkers), low)) >= CONCENTRATED


def _share(sample: np.ndarray, low: np.ndarray) -> float:
    keys = {row.tobytes() for row in low}
    return float(np.mean([row.tobytes() in keys for row in sample]))


def _power(
    dynamics: Dynamics,
    guide: sparse.coo_array,
    starts: np.ndarray,
    low: np.ndarray,
    known: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """The highest power of the guide that visits each low configuration, or else comes nearest.

    A power that shuns other configurations which matter is never taken.
    """
    logs = log_guide(guide, low)
    rarest = {}
    norm = _norm(dynamics)
    for power in POWERS:
        shares = softmax(2 * power * logs)
        if shares.min() < VISITED / len(low) and power:
            continue
        process = dynamics.with_guide(sparse.coo_array(power * guide))
        if (
            _energy_missed_by_walkers(process, known, 2 * power * log_guide(guide, known), norm)
            > SHUNNED
        ):
            continue
        walkers = place_walkers(process, starts)
        for _ in range(SWEEPS):
            mix(dynamics, process, walkers, dynamics.num_qubits, rng)
        rarest[power] = _share(configurations(walkers), low) * shares.min()
        if rarest[power] >= VISITED:
            return power
    return max(rarest, key=rarest.__getitem__)


def _energy_missed_by_walkers(
    process: Process, known: np.ndarray, logs: np.ndarray, norm: float
) -> float:
    """About the energy that walkers would miss, as a share of the norm of H.

    Where a guide is far too small, the local energy is far below every level. Such a configuration
    lowers the levels by its share of ψ² times the square of that, and is too rare to be drawn.
    """
    energies = local_energies(place_walkers(process, known)) / norm
    return float(softmax(logs) @ np.where(energies < -2, energies, 0) ** 2)
