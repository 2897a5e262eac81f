"""Trial states by the density matrix renormalisation group: the lowest few of one sector.

The sweeps end as soon as the states are good enough to start another method from.
"""

import time
from dataclasses import dataclass

import numpy as np

from qspec.trial.chains import SectorMps
from qspec.trial.davidson import Davidson
from qspec.trial.product_operators import Operator, mirror_operator
from qspec.trial.sweeps import Sweeper, carry_to_end
from qspec.trial.two_sites import MixedMps

STIRRING = 1e-3
"""The weight of the perturbation of the density matrix, in the first sweep."""
MOST_SWEEPS = 5
LAST_VECTORS = 72
"""The size of Davidson's basis in the last step, which must part close levels. Their mixing hardly
shows in the energies, but moves an observable."""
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
    bond, before = bonds[0], np.zeros(0)
    if max(map(len, chain.tensors[1:])) > 2 * bond:
        chain = chain.truncate(bond)[0]
    sweeper = Sweeper(MixedMps.at_start(chain), operator, count, bond, rng)
    for sweep in range(MOST_SWEEPS):
        stirring = STIRRING / 10**sweep
        energies, doubt, discarded = _half_sweep(sweeper, stirring)
        fall = float(np.max(before - energies)) if before.size == energies.size else np.inf
        spacing = np.ptp(energies) / max(energies.size - 1, 1)
        is_close = max(fall, doubt) < max(tolerance, share_of_spacing * spacing)
        # A bond that lacks a needed state discards no weight. Only a larger bond reveals the lack.
        is_tried = bond > bonds[0] or bond == bonds[1]
        if is_tried and is_close and (discarded < MOST_DISCARDED or bond == bonds[1]):
            break
        if sweep + 1 == MOST_SWEEPS or (sweep and time.monotonic() > deadline):
            break
        before = energies
        if sweep and bond < bonds[1]:
            bond, start = min(2 * bond, bonds[1]), MixedMps.at_start(sweeper.mps.mirrored())
            sweeper = Sweeper(start, mirror_operator(operator), count, bond, rng)
        _half_sweep(sweeper, stirring)
    thorough = Davidson(iterations=max(LAST_VECTORS // max(count, 3), Davidson.iterations))
    middle_bond = bond if is_strict else CARRIED * bond
    last = sweeper.to_middle(Davidson(), middle_bond=middle_bond, in_middle=thorough)
    doubt += max(fall, 0) if np.isfinite(fall) else 0
    chain, discarded = carry_to_end(sweeper.mps, CARRIED * bond), 2 * _total(last.losses[:-1])
    solution = DmrgSolution(chain, last.energies, doubt, discarded)
    return _rediagonalise(solution, operator) if is_strict else solution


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


def _half_sweep(sweeper: Sweeper, stirring: float) -> tuple[np.ndarray, float, float]:
    """Sweep to the far end. Give the energies in the middle, their error, and the lost weight."""
    first, second = sweeper.to_middle(Davidson(), stirring), sweeper.to_end(Davidson(), stirring)
    discarded, later = 2 * _total(first.losses[:-1]), _total(first.losses[-1:] + second.losses)
    # An energy rises in proportion to the weight that is lost, as the second half has shown.
    size = min(first.energies.size, second.energies.size)
    rise = float(np.max(second.energies[:size] - first.energies[:size], initial=0))
    return first.energies, rise * min(discarded / (later or 1), 1), discarded


def _total(losses: list[np.ndarray]) -> float:
    """The weight that the states have lost on average, summed over some steps."""
    return float(sum(step.mean() for step in losses))
