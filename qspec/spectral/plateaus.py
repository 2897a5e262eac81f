"""The eigenpairs of a signal in imaginary time that comes with its Hamiltonian matrix.

The subspace step then needs no second time. At each time it gives energies E(τ), which fall onto
the levels as the states above the trial space decay (Ceperley and Bernu, J. Chem. Phys. 89, 6316,
1988). Each is fitted by E + a exp(-Δτ), with the covariance of its times. Neither Δ nor the time
from which one such term suffices is known, so the fits with all of them are averaged.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from qspec.core.eigenpairs import EffectiveEnergy, Eigenpair, with_common_sources
from qspec.core.multiplets import AGREEMENT
from qspec.spectral.averaging import Candidate, average
from qspec.spectral.block_fit import BlockFit
from qspec.spectral.blocks import BlockSignal
from qspec.spectral.chances import BEYOND_DOUBT, HINT
from qspec.spectral.ritz import Ritz, solve_at
from qspec.spectral.subspace import LEAST_SHARE
from qspec.spectral.whitening import Whitening, whitening_for

HEADROOM = 0.6
"""The states that have no trial state begin at this share of the way up to the top energy."""
DECAYS = np.geomspace(1, 10, 11)
"""The rates Δ tried in E + a exp(-Δτ), in units of the gap to the states with no trial state."""
DECAYED = 0.05
"""A single time may stand for the level once exp(-Δτ) has fallen below this over the window."""
SETTLED = 0.7
"""Two states are closing in if their distance has fallen below this share of its first value."""
LEAST_PULL = 0.1
"""The least that a band's lowest Ritz energy falls, for each unit by which the next one nears it.
It is 1/8 for a density E^(-1/2), and 1/3 for E^(1/2)."""


def plateau_eigenpairs(block: BlockSignal, unseen: float, levels: int | None) -> BlockFit:
    """Find a block's levels as the limits of its variational energies E(τ) at long imaginary time.

    The result holds an eigenpair for each level, and any variational states at τ = 0.

    Args:
        block: It must hold the matrices <a|H exp(-Hτ)|b> as well as <a|exp(-Hτ)|b>.
        unseen: A systematic error to add to each level, for Monte Carlo events too rare to have
            been sampled.
        levels: How many levels are wanted, or None for all. Up to two more are fitted.
    """
    steps = [solve_at(block, index) for index in np.argsort(block.times)]
    pairs: list[Eigenpair] = []
    distinct = 0
    while len(seen := [step for step in steps if len(step) > len(pairs)]) > 1:
        pair = _plateau(seen, len(pairs), block)
        # Each curve lies above the one before it, and so does its level.
        pair = replace(pair, energy=max([pair.energy, *(below.energy for below in pairs[-1:])]))
        pairs.append(replace(pair, systematic=math.hypot(pair.systematic, unseen)))
        distinct += len(pairs) < 2 or pair.energy - pairs[-2].energy > AGREEMENT * pairs[-1].error
        if levels and distinct > levels + 1:
            break
    if not pairs and block.size > 1:
        # A high trial state can be huge on rare configurations, and its noise then hides the rest.
        return plateau_eigenpairs(block.of_first(block.size // 2), unseen, levels)
    pairs, variational = with_common_sources(pairs), _variational(steps[0], block.poles.shift)
    for state, start in enumerate(variational[: len(pairs)]):
        pairs[state] = replace(pairs[state], variational=start.energy)
    poles = np.array([pair.energy for pair in pairs])
    return BlockFit(pairs, poles, None, None, 0, variational=variational)


def _variational(first: Ritz, shift: float) -> tuple[Eigenpair, ...]:
    """The Ritz states before any projection. There are none if the signal starts later."""
    states = zip(first.energies + shift, first.noise, first.imaginary_parts, strict=True)
    return () if first.time else tuple(Eigenpair(*state) for state in states)


def _plateau(steps: list[Ritz], state: int, block: BlockSignal) -> Eigenpair:
    """A state's eigenpair from its E(τ), by the best fit up to the last time or a drop in rank."""
    ranks, shift = np.array([len(step) for step in steps]), block.poles.shift
    fullest = steps[np.flatnonzero(ranks == ranks.max())[-1]].energies
    times, energies = np.transpose([(step.time, step.energies[state]) for step in steps])
    noise = np.array([step.noise[state] for step in steps])
    rounding = LEAST_SHARE * (np.abs(fullest).max() or 1)
    errors, found = _without_dips(np.hypot(np.linalg.norm(noise, axis=1), rounding)), []
    for stop in {len(steps), *(np.flatnonzero(np.diff(ranks) < 0) + 1)} - {1}:
        # Noise has swallowed the states above the rank, so they are the first without room.
        above = fullest[min(ranks[:stop].min(), fullest.size - 1)] - fullest[state]
        slowest = max(HEADROOM * above, 1 / np.ptp(times))
        curve = EffectiveEnergy(times, energies, errors, energies, (times[0], times[stop - 1]))
        pair = average(list(_trials(curve, noise, slowest * DECAYS, block.noise.replicas)))
        # Each E(τ) lies above its level, so a plainly lower one at a later time shows a miss.
        missed = pair.energy - energies[stop:] - BEYOND_DOUBT * np.hypot(errors[stop:], pair.error)
        blur = min(step.imaginary_parts[state] for step in steps[1:stop])
        systematic = math.hypot(pair.systematic, missed.max(initial=0), blur, rounding)
        found.append(replace(pair, systematic=systematic))
    best = min(found, key=lambda pair: pair.error)
    assert best.curve is not None
    overlaps = steps[int(np.searchsorted(times, best.curve.window[0]))].overlaps[state]
    return replace(
        best,
        energy=best.energy + shift,
        overlaps=overlaps / np.exp(1j * np.angle(overlaps[np.abs(overlaps).argmax()])),
        depth=max(best.energy - band_edge(steps, state), 0),
        curve=replace(best.curve, energies=energies + shift, fitted=best.curve.fitted + shift),
    )


def plateau_of(
    times: np.ndarray,
    values: np.ndarray,
    noise: np.ndarray,
    decays: np.ndarray,
    rounding: float,
) -> Eigenpair:
    """The limit of a curve that levels off, averaged over fits of E + a exp(-Δτ).

    Args:
        values: The curve, at each of the times.
        noise: Each sample's contribution to each value's error, with the axes (time, sample).
        decays: The values of Δ that are tried.
        rounding: The rounding error of the values, which is added to their errors.

    Returns:
        The limit E and its error, as the `energy` and `error` of an eigenpair. The curve itself
        need not be an energy.
    """
    errors = _without_dips(np.hypot(np.linalg.norm(noise, axis=1), rounding))
    curve = EffectiveEnergy(times, values, errors, values, (times[0], times[-1]))
    found = average(list(_trials(curve, noise, decays, noise.shape[1])))
    return replace(found, systematic=math.hypot(found.systematic, rounding))


def _without_dips(errors: np.ndarray) -> np.ndarray:
    """The errors, raised so that no time has a smaller error than both of its neighbours.

    Where rare events make the noise, a time that happened to have none looks sharp, and is biased.
    """
    floors = np.minimum(errors[:-2], errors[2:])
    return np.concatenate([errors[:1], np.maximum(errors[1:-1], floors), errors[-1:]])


def _trials(
    curve: EffectiveEnergy, noise: np.ndarray, rates: np.ndarray, replicas: int | None
) -> Iterator[Candidate]:
    """The fits of E(τ) from each first time to its window's end: a constant, and one for each Δ."""
    stop = int(np.sum(curve.times <= curve.window[1]))
    for start in range(stop - 1):
        own, first = slice(start, stop), curve.energies[start]
        decays = np.exp(-np.outer(rates, curve.times[own] - curve.times[start]))
        decays = np.vstack([decays, np.zeros(stop - start)])
        columns, values = (
            np.stack([np.ones(decays.shape), decays], axis=2),
            curve.energies[own] - first,
        )
        (best, moves, chi2s), (plain, plain_moves, _) = (
            _solve(
                columns,
                values,
                whitening_for(noise[own, None], curve.errors[own, None], replicas, least),
            )
            for least in (0.0, 1.0)
        )
        for row, shapes in enumerate(columns):
            # Correlations from few samples can cost more precision than they bring.
            is_plain = np.linalg.norm(plain_moves[row]) < np.linalg.norm(moves[row])
            (level, size), response = (
                (plain[row], plain_moves[row]) if is_plain else (best[row], moves[row])
            )
            # Where all times share their noise, a mean can be noisier than the last of them.
            if shapes[-1, 1] < DECAYED and curve.errors[own][-2:].max() < np.linalg.norm(response):
                level = values[-1] - size * shapes[-1, 1]
                response = np.pad(noise[stop - 1], (0, response.size - noise.shape[1]))
                response *= curve.errors[own][-2:].max() / curve.errors[stop - 1]
            fitted, count = np.full(curve.times.size, np.nan), 1 + int(shapes[:, 1].any())
            fitted[own], window = (
                first + shapes @ [level, size],
                (curve.times[start], curve.window[1]),
            )
            chi2, dof = float(chi2s[row]), stop - start - count
            # If the states above form a band, E(τ) falls as 1 / τ, and twice as much is left.
            systematic = math.hypot(size * shapes[-1, 1], *response[noise.shape[1] :])
            shown = replace(curve, fitted=fitted, window=window, chi2=chi2, dof=dof)
            pair = Eigenpair(first + level, response[: noise.shape[1]], systematic, curve=shown)
            yield Candidate(pair, chi2 + 2 * (count + start))


def _solve(
    columns: np.ndarray, values: np.ndarray, whitening: Whitening
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of columns: their coefficients, how the noise moves the first, and χ²."""
    assert whitening.sources is not None
    matrix = whitening(np.eye(values.size)[:, None])
    solvers = np.linalg.pinv(matrix @ columns)
    coefficients = solvers @ (matrix @ values)
    residuals = (values - (columns @ coefficients[:, :, None])[:, :, 0]) @ matrix.T
    return coefficients, solvers[:, 0] @ whitening.sources, np.sum(residuals**2, axis=1)


def band_edge(steps: list[Ritz], state: int) -> float:
    """Estimate the lowest energy of a dense band of levels, from two variational energies E(τ).

    Within a band, two neighbouring E(τ) do not level off. They approach each other and the band's
    lower edge as 1 / τ, so the edge is where they would meet. If they do not behave so, the result
    is ∞.

    Args:
        steps: The variational energies at each imaginary time τ, earliest first.
        state: Which two energies to follow: numbers `state` and `state` + 1, from the lowest.
    """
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
