"""The lowest few states of a sector, by the density matrix renormalisation group.

All states share their tensors, and each bond keeps what is heaviest on average over them (White,
Phys. Rev. B 48, 10345, 1993). A step optimises two sites. The libraries for this find excited
states one by one, each with tensors of its own, which would need a controlled circuit for each.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from qspec.trial.chains import SectorMps, are_equal, density_of, enlarge_environment, heaviest
from qspec.trial.product_operators import Operator

STIRRING = 1e-3
"""The first weight of White's density-matrix perturbation, by which a bond can gain a charge or a
mean-field minimum that it lacks (Phys. Rev. B 72, 180403, 2005)."""
ITERATIONS = 3
"""The iterations of Davidson's method in each two-site step. Later sweeps finish the work."""
MOST_SWEEPS = 5
CARRIED = 4
"""The factor by which the last half-sweep may exceed the bond dimension beyond the middle. Each
state has no more than the bond dimension there, but the shared tensors must hold them all."""
LEAST_LEFT = 0.01
PER_SITE, PER_PRODUCT = 4e-3, 8e-9
"""The forecast seconds of all sweeps, for each state: per site, and per multiplication."""
MOST_DISCARDED, SHARE_OF_SPACING = 0.005, 0.25
"""The bond dimension is doubled until a half-sweep discards less than the first weight, and the
energies have settled to the second share of their spacing."""


@dataclass(frozen=True, eq=False)
class DmrgSolution:
    """The result of DMRG in one sector: Ritz states and their energies, in ascending order.

    Attributes:
        chain: The states, as matrix product states with shared tensors.
        doubt: The truncation and convergence error: about how far the energies may be too high.
        discarded: The weight that truncation discarded in the last half-sweep.
    """

    chain: SectorMps
    energies: np.ndarray
    doubt: float
    discarded: float


def solve(
    chain: SectorMps,
    operator: Operator,
    count: int,
    bonds: tuple[int, int],
    tolerance: float,
    rng: np.random.Generator,
    deadline: float = np.inf,
    is_strict: bool = False,
    share_of_spacing: float = SHARE_OF_SPACING,
) -> DmrgSolution:
    """Find the lowest states of one sector by DMRG, sweeping until their energies settle.

    Args:
        chain: The states to start from, which also fix the sector.
        operator: H as a matrix product operator.
        count: How many states are wanted. Fewer are returned if the sector has no more.
        bonds: The bond dimension to start with, and the largest to which it may grow.
        tolerance, share_of_spacing: The energies have settled once their error is below the
            tolerance, or below this share of their mean spacing.
        deadline: The time on the clock `time.monotonic` after which the sweeps are cut short.
        is_strict: If false, the middle bond of the result may be a few times larger than the bond
            dimension, which keeps the states more accurate. If true, that bond is truncated too.

    Returns:
        The states, their ascending energies, and estimates of their error.
    """
    if len(operator) == 1:
        energies, vectors = np.linalg.eigh(chain.matrix(operator))
        return DmrgSolution(chain.combine(vectors), energies, 0.0, 0.0)
    mirror = [tensor.swapaxes(0, 1) for tensor in operator[::-1]]
    bond, before = bonds[0], np.zeros(0)
    if max(map(len, chain.tensors[1:])) > 2 * bond:
        chain = chain.truncate(bond)[0]
    environments = chain.environments(operator)
    for sweep in range(MOST_SWEEPS):
        stirring = STIRRING / 10**sweep
        there, environments = _pass(chain, operator, environments, count, bond, stirring, rng)
        energies = there.energies
        fall = float(np.max(before - energies)) if before.size == energies.size else np.inf
        spacing = np.ptp(energies) / max(energies.size - 1, 1)
        is_close = max(fall, there.doubt) < max(tolerance, share_of_spacing * spacing)
        # A bond that lacks a needed state discards no weight. Only a larger bond reveals the lack.
        is_tried = bond > bonds[0] or bond == bonds[1]
        if is_tried and is_close and (there.discarded < MOST_DISCARDED or bond == bonds[1]):
            break
        if sweep + 1 == MOST_SWEEPS or (sweep and time.monotonic() > deadline):
            break
        before, bond = energies, min(2 * bond, bonds[1]) if sweep else bond
        back, environments = _pass(there.chain, mirror, environments, count, bond, stirring, rng)
        chain = back.chain
    last = _pass(there.chain, mirror, environments, count, bond, 0.0, rng, True, is_strict)[0]
    last = replace(last, doubt=there.doubt + (max(fall, 0) if np.isfinite(fall) else 0))
    return _rediagonalise(last, operator) if is_strict else last


def seconds_of(solution: DmrgSolution, operator: Operator, bond: int) -> float:
    """Estimate the seconds that DMRG took to find a solution. Unlike a clock, this is repeatable.

    Args:
        operator: H as a matrix product operator.
        bond: The largest bond dimension that the sweeps were allowed.
    """
    sides = np.minimum([tensor.shape[::2] for tensor in solution.chain.tensors], bond)
    products = list(map(len, operator)) @ (sides.prod(axis=1) * sides.sum(axis=1))
    return len(solution.chain) * float(PER_SITE * len(operator) + PER_PRODUCT * products)


def _rediagonalise(solution: DmrgSolution, operator: Operator) -> DmrgSolution:
    """The Ritz states in the span of the truncated states. A state mostly lost is dropped."""
    rows = solution.chain.tensors[0].reshape(len(solution.chain), -1)
    weights, axes = np.linalg.eigh(rows.conj() @ rows.T)
    is_left = weights > LEAST_LEFT * weights[-1]
    chain = solution.chain.combine(axes[:, is_left] / np.sqrt(weights[is_left]))
    energies, vectors = np.linalg.eigh(chain.matrix(operator))
    discarded = max(solution.discarded, 1 - weights.mean())
    return DmrgSolution(chain.combine(vectors), energies, solution.doubt, discarded)


def _pass(
    chain: SectorMps,
    operator: Operator,
    rights: list[np.ndarray],
    count: int,
    bond: int,
    stirring: float,
    rng: np.random.Generator,
    is_last: bool = False,
    is_strict: bool = False,
) -> tuple[DmrgSolution, list[np.ndarray]]:
    """One half-sweep from left to right. It gives the states reversed, and their environments.

    The states are best in the middle: beyond it, a bond must also tell them apart. So the energies
    are those of the middle, and the last pass only carries the states on from there.
    """
    centre, lefts = chain.tensors[0][:, None], [np.ones((1, 1, 1))]
    tensors, charges, middle = [], [chain.charges[0]], (len(operator) - 1) // 2
    losses, found = [], []
    for site, following in enumerate(chain.tensors[1:]):
        sides = chain.across(charges[-1], site), chain.across(chain.charges[site + 2], site + 1, -1)
        shape = 2 * len(sides[0]), 2 * len(sides[1])
        states = np.tensordot(centre, following.swapaxes(1, 2), 1).reshape(-1, *shape)
        if is_solved := not is_last or site <= middle:
            left = enlarge_environment(lefts[-1], operator[site])
            right = enlarge_environment(rights[site + 2], operator[site + 1].swapaxes(0, 1))
            rows = (side.reshape(size, -1) for side, size in zip(sides, shape, strict=True))
            energies, states = _lowest(left, right, are_equal(*rows), states, count, rng)
            found.append(energies)
        density = density_of(states)
        if stirring:
            density = density + stirring * density_of(left @ _root(density))
        is_carried = is_last and site >= middle
        most = CARRIED * bond if is_last and site >= middle + is_strict else bond
        basis, own = heaviest(density, sides[0], most)
        tensors.append(basis.reshape(-1, 2, basis.shape[1]))
        charges.append(own)
        if is_solved and not is_carried:
            lefts.append(basis.conj().T @ left @ basis)
        kept = basis.conj().T @ states
        losses.append(max(1 - np.vdot(kept, kept).real / np.vdot(states, states).real, 0))
        centre = kept.reshape(len(states), basis.shape[1], -1, 2).swapaxes(2, 3)
    # An energy rises in proportion to the weight that is lost, as the second half has shown.
    discarded, size = 2 * sum(losses[:middle]), min(found[middle].size, found[-1].size)
    rise = float(np.max(found[-1][:size] - found[middle][:size], initial=0))
    doubt = rise * min(discarded / (sum(losses[middle:]) or 1), 1)
    mirrored = chain.mirror(tensors, centre[..., 0], charges)
    return DmrgSolution(mirrored, found[middle], doubt, discarded), [np.zeros(0), *lefts[::-1]]


def _root(density: np.ndarray) -> np.ndarray:
    weights, vectors = np.linalg.eigh(density)
    return (vectors * np.sqrt(weights.clip(0)))[:, weights > 1e-3 * weights[-1]]


def _lowest(
    left: np.ndarray,
    right: np.ndarray,
    allowed: np.ndarray,
    guesses: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest eigenpairs of Σ left ⊗ right among the allowed entries, by Davidson's method."""
    rows, columns = allowed.shape
    wide = left.transpose(1, 2, 0).reshape(rows, -1)

    def spread(vectors: np.ndarray) -> np.ndarray:
        states = np.zeros((len(vectors), rows, columns), vectors.dtype)
        states[:, allowed] = vectors
        return states

    def applied(vectors: np.ndarray) -> np.ndarray:
        half = spread(vectors).reshape(-1, columns) @ right.reshape(-1, columns).T
        return (wide @ half.reshape(len(vectors), -1, columns))[:, allowed]

    diagonal = (left.diagonal(0, 1, 2).T @ right.diagonal(0, 1, 2)).real[allowed]
    basis = _beyond(np.zeros((0, diagonal.size)), guesses[:, allowed])
    if (lacking := min(count, diagonal.size) - len(basis)) > 0:
        basis = np.vstack([basis, _beyond(basis, rng.normal(size=(lacking, diagonal.size)))])
    # A symmetry that the guesses share would otherwise hide every state that lacks it.
    basis = np.vstack([basis, _beyond(basis, np.eye(1, diagonal.size, _lot(diagonal, count, rng)))])
    images = applied(basis)
    for iteration in range(ITERATIONS + 1):
        energies, turns = np.linalg.eigh(basis.conj() @ images.T)
        energies, turns = energies[:count], turns[:, :count].T
        vectors = turns @ basis
        residuals = turns @ images - energies[:, None] * vectors
        floor = max(np.ptp(energies), diagonal.min() - energies[0], 1e-3 * np.ptp(diagonal)) or 1
        fresh = residuals / (np.maximum(diagonal - energies[:, None], 0) + floor)
        fresh = fresh[np.linalg.norm(fresh, axis=1) > 1e-7]
        if iteration == ITERATIONS or not len(fresh := _beyond(basis, fresh)):
            break
        basis, images = np.vstack([basis, fresh]), np.vstack([images, applied(fresh)])
    return energies, spread(vectors)


def _lot(diagonal: np.ndarray, count: int, rng: np.random.Generator) -> int:
    """The index of a random one of the lowest diagonal entries."""
    return int(rng.choice(np.argsort(diagonal)[: 4 * count]))


def _beyond(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the part of `vectors` orthogonal to an orthonormal basis."""
    lengths = np.linalg.norm(vectors, axis=1)
    vectors = vectors[lengths > 0] / lengths[lengths > 0, None]
    for _ in range(2):  # The second time removes what rounding left.
        vectors = vectors - vectors @ basis.conj().T @ basis
        sizes, turns = np.linalg.eigh(vectors.conj() @ vectors.T)
        vectors = (turns[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])).T @ vectors
    return vectors
