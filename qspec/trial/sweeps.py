"""Sweeping DMRG's states to and fro along the chain, at one bond dimension.

All states share their tensors, and each bond keeps what is heaviest on average over them (White,
Phys. Rev. B 48, 10345, 1993). A step optimises two sites. The libraries for this find excited
states one by one, each with tensors of its own, which would need a controlled circuit for each.

A sweep always runs from left to right. At the end, the chain is mirrored.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from qspec.trial.chains import NEGLIGIBLE, SectorMps, basis_of
from qspec.trial.charge_blocks import Blocking
from qspec.trial.davidson import Davidson
from qspec.trial.environments import Environment, Map, operator_sites
from qspec.trial.product_operators import Operator
from qspec.trial.two_sites import MixedMps, TwoSiteHamiltonian, TwoSites, densities_of, stirred

THREADED = 3e7
"""The multiplications of a dense step above which it is worth sharing among threads."""


class OutOfTime(Exception):
    """A sweep was given up at its deadline."""


@dataclass(frozen=True)
class Stretch:
    """What DMRG found on a stretch of a sweep.

    Attributes:
        energies: The ascending energies of the states, in the last step.
        losses: The weight that truncation took from each state, with the axes (step, state).
    """

    energies: np.ndarray
    losses: list[np.ndarray]


class Sweeper:
    """Optimises several states of one sector, two sites at a time.

    Args:
        mps: The states to start from.
        operator: H as a matrix product operator, in the same direction as `mps`.
        count: How many states are wanted. Fewer are found if the sector has no more.
        bond: The bond dimension.
        negligible: The weight below which a bond drops a basis state, even if it has room.
        spread: Runs the larger products of matrices, perhaps on several threads.

    Attributes:
        mps: The states as they are now.
        steps, products: The two-site steps taken so far, and the multiplications in them.
    """

    def __init__(
        self,
        mps: MixedMps,
        operator: Operator,
        count: int,
        bond: int,
        rng: np.random.Generator,
        negligible: float = NEGLIGIBLE,
        spread: Map = map,
    ) -> None:
        self.mps, self.bond, self.steps, self.products = mps, bond, 0, 0.0
        self._count, self._rng, self._negligible = count, rng, negligible
        chain, self._operators = mps.chain, count * max(map(len, operator))
        widest = min(bond, count * 2 ** min(len(operator) // 2, 30))
        self._blocking = Blocking.fastest(chain.moduli, widest, self._operators)
        self._there, self._back = operator_sites(operator, chain.steps, self._blocking)
        self._threads = spread
        self._rights = chain.environments(self._back, self._blocking, mps.site + 2)
        self._lefts = [Environment.empty(self._blocking)]
        for site, tensor in enumerate(mps.tensors):
            enlarged = self._lefts[-1].enlarge(self._there[site])
            groups = self._blocking.groups(mps.charges[site + 1])
            self._lefts.append(enlarged.project(basis_of(tensor), groups))

    @property
    def middle(self) -> int:
        """The left one of the two middle sites."""
        return (len(self._there) - 1) // 2

    def to_middle(
        self,
        davidson: Davidson,
        stirring: float = 0.0,
        deadline: float = math.inf,
        middle_bond: int | None = None,
        in_middle: Davidson | None = None,
    ) -> Stretch:
        """Mirror the chain if a sweep has ended, and sweep on to the middle.

        The states are best there: further on, a bond must also tell them apart.

        Args:
            stirring: The weight of the perturbation of the density matrix.
            deadline: The time on the clock `time.monotonic` at which to raise `OutOfTime`.
            middle_bond, in_middle: The bond dimension and the eigensolver of the step in the
                middle, if they are to be others.
        """
        if self.mps.is_at_end:
            self.mps = MixedMps.at_start(self.mps.mirrored())
            self._there, self._back = self._back, self._there
            self._lefts, self._rights = self._lefts[:1], self._lefts
        steps = [(self.bond, davidson)] * (self.middle - self.mps.site)
        steps.append((middle_bond or self.bond, in_middle or davidson))
        return self._sweep(steps, stirring, deadline)

    def to_end(
        self, davidson: Davidson, stirring: float = 0.0, deadline: float = math.inf
    ) -> Stretch:
        """Sweep on to the end of the chain. The arguments are those of `to_middle`."""
        steps = [(self.bond, davidson)] * (len(self._there) - 1 - self.mps.site)
        return self._sweep(steps, stirring, deadline)

    def _sweep(
        self, steps: list[tuple[int, Davidson]], stirring: float, deadline: float
    ) -> Stretch:
        energies, losses = np.zeros(0), []
        for bond, davidson in steps:
            if time.monotonic() > deadline:
                raise OutOfTime
            energies, lost = self._step(bond, davidson, stirring)
            losses.append(lost)
        return Stretch(energies, losses)

    def _step(
        self, bond: int, davidson: Davidson, stirring: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Optimise two sites and move on. Give each state's energy, and the weight that it lost."""
        sites, beyond = TwoSites(self.mps, self._blocking), len(self._there) - 2 - self.mps.site
        largest = max(map(len, sites.rows.values()))
        spread = self._threads if self._operators * largest**3 > THREADED else map
        del self._rights[beyond + 1 :]
        halves = self._lefts[-1], self._rights[beyond]
        crossed = self._there[self.mps.site], self._back[beyond]
        left, right = spread(Environment.enlarge, halves, crossed)
        matrix = TwoSiteHamiltonian(sites, left, right, spread)
        guesses = sites.flatten(sites.states())
        energies, vectors = davidson.lowest(
            matrix.apply, matrix.diagonal, guesses, self._count, self._rng
        )
        states = sites.unflatten(vectors)
        densities = densities_of(states)
        if stirring:
            densities = stirred(densities, left, stirring)
        self.mps, losses = sites.truncate(states, densities, bond, self._negligible, spread)
        groups = self._blocking.groups(self.mps.charges[-1])
        self._lefts.append(left.project(basis_of(self.mps.tensors[-1]), groups, spread))
        self.steps += 1
        self.products += matrix.products
        return energies, losses


def carry_to_end(mps: MixedMps, bond: int, negligible: float = NEGLIGIBLE) -> SectorMps:
    """End a sweep with no more optimising, and give the states with their sites reversed.

    Args:
        bond: The bond dimension of the rest of the chain, which must tell the states apart too.
    """
    blocking = Blocking.fastest(mps.chain.moduli, max(map(len, mps.chain.tensors)), len(mps.centre))
    while not mps.is_at_end:
        sites = TwoSites(mps, blocking)
        states = sites.states()
        mps = sites.truncate(states, densities_of(states), bond, negligible)[0]
    return mps.mirrored()


def compress(chain: SectorMps, bond: int, negligible: float = NEGLIGIBLE) -> SectorMps:
    """States at a bond dimension of at most `bond`. They are not made orthonormal again."""
    for _ in range(2):
        chain = carry_to_end(MixedMps.at_start(chain), bond, negligible)
    return chain
