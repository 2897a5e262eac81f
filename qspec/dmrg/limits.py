"""Which searches DMRG can do, and how far it raises its bond dimension."""

import math
import time
from dataclasses import dataclass

import numpy as np

from qspec.core import budget
from qspec.core.errors import NotApplicableError, TooLargeError
from qspec.core.memory import usable_memory
from qspec.core.target import Target
from qspec.dmrg.sectors import LowSectors
from qspec.dmrg.stages import SECONDS_PER_STEP
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.search import Search
from qspec.problem.symmetries import conserved_quantities
from qspec.trial.charge_blocks import BLOCKS_OF_A_SUM, PRODUCTS_PER_SECOND
from qspec.trial.product_operators import choose_layout

QUICK_SECONDS, USUAL_SECONDS, MOST_SECONDS = 15.0, 400.0, 3600.0
"""Limits on the forecast time of a run on one core: once the errors are small beside the gap, by
default, and if the user asked for a precision or a bond dimension."""
SHARE_OF_NORM, SHARE_OF_GAP = 1e-9, 1e-4
"""The default error, as a share of Σ |coefficients|; and a small one, as a share of the gap."""
LEAST_GROWTH, MOST_BOND = 1.3, 2**14
"""The least factor by which the bond dimension is raised, and the largest bond dimension."""
USEFUL_BOND, LEAST_BOND = 64, 4
"""The bond dimension at which the cost of a search is forecast, and the least that is accepted."""


@dataclass(frozen=True)
class Limits:
    """When a run of DMRG stops.

    Attributes:
        target: The user's precision and time limit.
        bond: The largest bond dimension, if the user chose one.
        seconds: A limit on the forecast time, for a run that is only one route among several.
    """

    target: Target
    bond: int | None = None
    seconds: float = math.inf

    def precision(self, hamiltonian: Hamiltonian) -> float:
        """The error at which the run ends."""
        return self.target.precision or SHARE_OF_NORM * hamiltonian.norm

    def allowed_seconds(self, is_precise: bool = False) -> float:
        """The most forecast time. `is_precise` says whether the errors are small beside the gap."""
        target = self.target
        if target.precision or self.bond or (target.max_time and not is_precise):
            return min(self.seconds, math.inf if target.max_time else MOST_SECONDS)
        return min(self.seconds, target.effort * (QUICK_SECONDS if is_precise else USUAL_SECONDS))

    def next_bond(self, found: LowSectors) -> int | None:
        """The bond dimension of the next stage, or None if the run is to end."""
        bond, levels = found.bonds[-1], found.levels()
        error = max((pair.error for level in levels for pair in level), default=math.inf)
        error = math.inf if found.lacking() else error
        if error <= self.precision(found.space.search.hamiltonian):
            return None
        left = self.allowed_seconds(error <= SHARE_OF_GAP * found.next_gap()) - found.seconds
        if self.target.max_time:
            spent = time.monotonic() - self.target.started
            left = min(left, 0.9 * (self.target.max_time - spent) * found.seconds / spent)
        most = min(self.bond or MOST_BOND, _largest_bond(found))
        for growth in np.linspace(2, LEAST_GROWTH, 8):
            larger = min(int(growth * bond), most)
            if larger >= LEAST_GROWTH * bond and found.forecast(larger / bond) <= left:
                return larger
        return None


def require_dmrg(search: Search, limits: Limits) -> None:
    """Raise `NotApplicableError` if DMRG cannot do a search, or would take too long."""
    if search.states:
        raise NotApplicableError("DMRG makes its own states, and takes none of yours.")
    if search.periods or "momentum" in search.sector:
        raise NotApplicableError("DMRG cannot keep to one momentum.")
    if limits.bond and limits.bond < (least := max(LEAST_BOND, 2 * search.levels)):
        raise NotApplicableError(f"DMRG needs a bond dimension of at least {least} here.")
    seconds = forecast_seconds(search, min(limits.bond or USEFUL_BOND, USEFUL_BOND))
    if seconds > min(limits.seconds, budget.DAY):
        raise TooLargeError(
            f"DMRG would take about {budget.duration(seconds)} for rough levels, since H couples "
            "many qubits across the middle of any chain."
        )


def forecast_seconds(search: Search, bond: int = USEFUL_BOND) -> float:
    """Roughly the seconds that DMRG takes to reach a bond dimension. H is not compressed for it."""
    hamiltonian, n = search.hamiltonian, search.hamiltonian.num_qubits
    spin = search.electron_spin
    x, z = hamiltonian.bit_rows
    left, right = np.split((x + 2 * z)[:, choose_layout(hamiltonian, spin).qubits], [n // 2], 1)
    crossing = left.any(axis=1) & right.any(axis=1)
    parts = (len({row.tobytes() for row in side[crossing]}) for side in (left, right))
    channels = min(2 + min(parts), n**2)
    sums = min(len(conserved_quantities(hamiltonian).charges), 2)
    sides = np.minimum(2.0 ** np.minimum(np.arange(n), np.arange(n)[::-1]).clip(max=30), 2 * bond)
    # Each site is optimised about 12 times, by 4 products on either side for each state.
    products = 8 * (search.levels + 1) * channels * np.sum(sides**3) / BLOCKS_OF_A_SUM**sums
    return 12 * (n * SECONDS_PER_STEP + products / PRODUCTS_PER_SECOND)


def _largest_bond(found: LowSectors) -> int:
    """The largest bond dimension at which DMRG is forecast to fit in half of the memory."""
    space, lasts = found.space, [one.stages[-1] for one in found.followed if one.pairs]
    sums = min(len(space.frame.symmetries.conserved.charges), 2)
    channels = np.array([len(tensor) for tensor in space.operator]) / BLOCKS_OF_A_SUM**sums
    stored, working = 0.0, 1.0
    for last in lasts:
        sizes = np.array([tensor.nbytes for tensor in last.chain.tensors])
        # The states are held about four times, and a step enlarges two environments fourfold.
        stored += 4 * sizes.sum()
        working = max(working, channels @ sizes / 2 + (8 * channels.max() + 10) * sizes.max())
    return int(found.bonds[-1] * math.sqrt(usable_memory() / 2 / (stored + working)))
