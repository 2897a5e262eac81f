"""The ground state alone, by DMRG, for a run that has no search of its own."""

from dataclasses import dataclass

import numpy as np

from qspec.core import checks, progress
from qspec.core.blas import single_threaded
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.probes import Probe
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.problem.states.family import MpsMember
from qspec.trial.chains import SectorMps
from qspec.trial.dmrg import solve
from qspec.trial.frames import own_frame
from qspec.trial.low_states import empty_space, quick_solution
from qspec.trial.product_operators import product_operator
from qspec.trial.space import DmrgLimits


@dataclass(frozen=True, eq=False)
class DmrgGround:
    """A ground state from DMRG, and its energy without the constant of H.

    Attributes:
        state, chain: The same matrix product state, as a `State` and in the form that DMRG uses.
        string: If H conserves the magnetisation, a bit string of low energy that has the ground
            state's magnetisation; else None.
        sector: The symmetry sector that the state lies in.
    """

    state: MpsMember
    energy: float
    string: np.ndarray | None
    chain: SectorMps
    sector: Sector

    def doublet_totals(self, probe: Probe) -> list[float]:
        """The total weight <O†O> of a probe O that may connect the two states of a ground doublet.

        Tunnelling splits two ordered states into an even and an odd one, and only a probe that is
        odd too connects them. Its mean is then 0.

        Returns:
            A total for each set of the probe's momenta that symmetry relates; nothing if the probe
            cannot connect such a doublet.
        """
        x, z = (rows.astype(int) for rows in probe.sums.strings.bit_rows)
        signs = [z @ flip for flip in self.sector.flips]
        signs += [x @ parity for parity in self.sector.symmetries.conserved.parities]
        if len(self.sector.copies) > 1 or not any(np.all(own % 2) for own in signs):
            return []
        totals = []
        for row in np.unique(probe.stars, return_index=True)[1]:
            operator = product_operator(probe.sums.operator(row), self.state.family.layout)
            squared = [
                np.einsum("abus,cdut->acbdst", one.conj(), one).reshape(len(one) ** 2, -1, 2, 2)
                for one in operator
            ]
            totals.append(float(self.chain.matrix(squared)[0, 0].real))
        return totals


def dmrg_grounds(hamiltonian: Hamiltonian, bonds: list[int]) -> list[DmrgGround]:
    """Find the ground state of H and its energy by DMRG, once at each bond dimension in `bonds`.

    `bonds` must ascend, since each run starts from the one before. All the states lie in one
    symmetry sector, which is the lowest in a quick first run.
    """
    rng, grounds = checks.stream(0), list[DmrgGround]()
    with single_threaded():
        space = empty_space(Search(hamiltonian, 1, {}), own_frame(hamiltonian, {}), DmrgLimits())
        quick = {sector: quick_solution(space, sector, rng) for sector in space.candidates}
        sector = min(quick, key=lambda sector: quick[sector].energies[0])
        chain, conserved = quick[sector].chain, space.frame.symmetries.conserved
        is_magnet = conserved.charges.size and conserved.has_sum(np.ones(hamiltonian.num_qubits))
        string = space.candidates[sector].rows[0] if is_magnet else None
        for bond in bonds:
            progress.report("Ground state", sum(bonds[: len(grounds)]) / sum(bonds))
            solution = solve(chain, space.operator, 1, (bond, bond), 0.0, rng, is_strict=True)
            chain, energy = solution.chain, float(solution.energies[0])
            state = MpsMember(chain.family(space.layout), 0)
            grounds.append(DmrgGround(state, energy, string, chain, sector))
    progress.report("Ground state", 1)
    return grounds
