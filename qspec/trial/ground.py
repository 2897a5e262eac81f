"""The ground state alone, by DMRG, for a run that has no search of its own."""

from dataclasses import dataclass

import numpy as np

from qspec.core import checks, progress
from qspec.core.blas import single_threaded
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.labelling import Symmetries
from qspec.problem.states.family import MpsMember
from qspec.trial.chains import SectorMps
from qspec.trial.dmrg import solve
from qspec.trial.low_states import QUICK_BOND
from qspec.trial.low_strings import promising_sectors
from qspec.trial.product_operators import choose_layout, product_operator

SECTORS = 4
"""The number of promising sectors that are compared, to find that of the ground state."""


@dataclass(frozen=True, eq=False)
class DmrgGround:
    """A ground state from DMRG, and its energy without the constant of H.

    Attributes:
        string: A low bit string with the state's magnetisation, if H conserves that; else None.
    """

    state: MpsMember
    energy: float
    string: np.ndarray | None


def dmrg_grounds(hamiltonian: Hamiltonian, bonds: list[int]) -> list[DmrgGround]:
    """A DMRG ground state for each ascending bond dimension, all in the lowest sector."""
    symmetries, rng = Symmetries(hamiltonian), checks.stream(0)
    layout, conserved = choose_layout(hamiltonian, None), symmetries.conserved
    operator = product_operator(hamiltonian, layout)

    def solved(chain: SectorMps, bond: int) -> tuple[SectorMps, float]:
        solution = solve(chain, operator, 1, (bond, bond), 0.0, rng, is_strict=True)
        return solution.chain, float(solution.energies[0])

    def quick(rows: np.ndarray) -> tuple[SectorMps, float]:
        start = SectorMps.of_strings(rows[:QUICK_BOND], conserved, layout)
        solution = solve(start, operator, 1, (QUICK_BOND, QUICK_BOND), np.inf, rng, 0.0)
        return solution.chain, float(solution.energies[0])

    with single_threaded():
        strings = [low.rows for low in promising_sectors(symmetries, SECTORS)[0]]
        (chain, _), rows = min(((quick(own), own) for own in strings), key=lambda one: one[0][1])
        is_magnet = conserved.charges.size and conserved.has_sum(np.ones(hamiltonian.num_qubits))
        grounds: list[DmrgGround] = []
        for bond in bonds:
            progress.report("Ground state", sum(bonds[: len(grounds)]) / sum(bonds))
            chain, energy = solved(chain, bond)
            state = MpsMember(chain.family(layout), 0)
            grounds.append(DmrgGround(state, energy, rows[0] if is_magnet else None))
    progress.report("Ground state", 1)
    return grounds
