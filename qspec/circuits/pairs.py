"""Which Hadamard tests a search needs: one for each pair of states that symmetry leaves open."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.own_steps import hadamard_test_for
from qspec.core.assembly import Assembly
from qspec.core.matrix_signal import Block
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian
from qspec.problem.permutations import orbits
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.problem.sectors import Move, Sector
from qspec.problem.states.base import State
from qspec.problem.states.family import Layout, MpsFamily
from qspec.problem.states.guesses import bit_string
from qspec.problem.survey import Survey
from qspec.problem.tapering import Cuts, cheapest_cuts, kept_qubits, taper_hamiltonian
from qspec.problem.trotter import Trotter
from qspec.trial.chains import SectorMps
from qspec.trial.frames import best_frame, own_frame
from qspec.trial.trial_strings import Breadth, TrialStrings, trial_strings


@dataclass(frozen=True, eq=False)
class SectorTests:
    """The tests of one sector, and how their overlaps make its blocks."""

    tests: list[HadamardTest]
    assembly: Assembly

    def only(self, needed: list[bool]) -> "SectorTests":
        """A copy with only the needed blocks, and the tests that they use."""
        kept = np.flatnonzero(needed)
        sums = [self.assembly.sums[index] for index in kept]
        used = np.unique(np.concatenate([part.indices for part in sums]))
        blocks = tuple(self.assembly.blocks[index] for index in kept)
        return SectorTests(
            [self.tests[index] for index in used], Assembly(blocks, tuple(s[:, used] for s in sums))
        )


@dataclass(frozen=True, eq=False)
class MadeBlock:
    """The source of one block's trial states, which are truncated DMRG states.

    Attributes:
        cuts, test, family: The qubits that are tapered away; and the evolution and the states on
            the others.
        layout, chain: The states on all qubits, before they were truncated.
        discarded: The weight that DMRG had already discarded from those states.
        ceiling: From this energy up, with the constant of H, there are states that DMRG lacks.
    """

    sector: Sector
    cuts: Cuts
    test: HadamardTest
    family: MpsFamily
    layout: Layout
    chain: SectorMps
    discarded: float
    ceiling: float


@dataclass(frozen=True, eq=False)
class SearchTests:
    """The Hadamard tests of a search for the lowest levels, by sector.

    Attributes:
        hamiltonian: H in the frame of the circuits, before any qubit is tapered away.
        axis: The letter of the user's H that is Z in that frame.
        searched: How many sectors had trial states at first.
        untested: The lowest energy at which a DMRG state is known to have no test, or None.
        least_weight: The least weight that a truncated trial state keeps of its DMRG state.
        is_split: Whether the product formula may mix DMRG states that have no test between them.
        made: The source of each block, if the trial states come from DMRG.
    """

    search: Search
    hamiltonian: Hamiltonian
    axis: str
    sectors: list[SectorTests]
    searched: int = 1
    warnings: tuple[str, ...] = ()
    untested: float | None = None
    least_weight: float = 1.0
    is_split: bool = False
    made: tuple[MadeBlock, ...] = ()

    def only(self, needed: tuple[bool, ...]) -> "SearchTests":
        """A copy with only the needed blocks. The flags run through the blocks of all sectors."""
        flags = iter(needed)
        own = [[next(flags) for _ in sector.assembly.blocks] for sector in self.sectors]
        sectors = [
            s if all(f) else s.only(f) for s, f in zip(self.sectors, own, strict=True) if any(f)
        ]
        return replace(self, sectors=sectors)


def trials_for(search: Search, trotter: Trotter, breadth: Breadth) -> SearchTests:
    """The Hadamard tests between the user's trial states, or else bit strings chosen here."""
    if search.states:
        test = hadamard_test_of(search.hamiltonian, search.states[0], trotter, keeps_charges=False)
        size = len(search.states)
        pairs = pairs_among(test, list(search.states), [], False, [(np.eye(size), [{}])])
        warnings = tuple(text for state in search.states for text in state.caveats)
        return SearchTests(search, search.hamiltonian, "Z", [pairs], warnings=warnings)
    frame = (best_frame if trotter.step is None else own_frame)(search.hamiltonian, search.sector)
    hamiltonian = frame.symmetries.hamiltonian
    found, is_complete = trial_strings(search, frame, breadth)
    keeps_charges = bool(frame.symmetries.conserved.charges.size)
    members = bits.masks_of(np.array([strings.rows[0] for strings in found]))
    whole = hadamard_test_of(
        hamiltonian, bit_string(0, hamiltonian.num_qubits), trotter, keeps_charges
    )
    # A tapered formula keeps no translation, and a translation saves far more than a qubit.
    is_lattice = any(_moves_kept(whole, strings, False) for strings in found)
    cuts = {} if is_lattice or trotter.step is not None else cheapest_cuts(hamiltonian, members[0])
    kept = kept_qubits(cuts, hamiltonian.num_qubits)
    sectors = []
    for strings, member in zip(found, members, strict=True):
        states: list[State] = [
            bit_string(s, len(kept)) for s in bits.masks_of(strings.rows[:, kept])
        ]
        test = tapered_test(whole, cuts, member, keeps_charges)
        steps = _moves_kept(whole, strings, True)
        is_symmetric = test.symmetric and not hamiltonian.amplitudes.imag.any()
        sectors.append(pairs_among(test, states, steps, is_symmetric, strings.blocks))
    warnings = () if is_complete else (left_out_sectors(len(found)),)
    return SearchTests(search, hamiltonian, frame.axis, sectors, len(found), warnings)


def left_out_sectors(searched: int) -> str:
    """The warning that H has more promising sectors than were searched."""
    return (
        f"H has more conserved sectors than the {searched} most promising ones that were "
        "searched, and another may hold a low level. Choose a sector to look there."
    )


def hadamard_test_of(
    hamiltonian: Hamiltonian, state: State, trotter: Trotter, keeps_charges: bool
) -> HadamardTest:
    """The Hadamard test of one state with itself."""
    return hadamard_test_for(
        Problem(hamiltonian, state, Survey(hamiltonian)), trotter, keeps_charges
    )


def tapered_test(whole: HadamardTest, cuts: Cuts, member: int, keeps_charges: bool) -> HadamardTest:
    """The test `whole` with qubits tapered away, in the sector of the bit string `member`."""
    if not cuts:
        return whole
    smaller = taper_hamiltonian(whole.problem.hamiltonian, cuts, member)
    start = bit_string(0, smaller.num_qubits)
    test = hadamard_test_of(smaller, start, whole.trotter, keeps_charges)
    test.offset = smaller.constant - whole.problem.hamiltonian.constant
    return test


def _moves_kept(test: HadamardTest, strings: TrialStrings, with_flips: bool) -> list[np.ndarray]:
    """Where the symmetries of the product formula take each string.

    A flip commutes with every term. Of a translation, only a power may keep each layer as it is.
    """
    steps = []
    for move in strings.sector.moves:
        if move.flipped.any():
            steps += [strings.images(move)] * with_flips
            continue
        power = move.permutation
        for _ in range(move.period - 1):
            if test.is_kept_by(power):
                steps.append(strings.images(Move(power, move.flipped, move.period)))
                break
            power = move.permutation[power]
    return steps


def pairs_among(
    test: HadamardTest,
    states: list[State],
    steps: list[np.ndarray],
    is_symmetric: bool,
    blocks: list[tuple[np.ndarray, list]],
) -> SectorTests:
    """One test for each class of pairs that have the same overlap.

    Args:
        steps: Permutations of the states that change no overlap.
        is_symmetric: Whether the two states of a pair may change places.
    """
    size = len(states)
    kets, bras = np.divmod(np.arange(size**2), size)
    images = [step[kets] * size + step[bras] for step in steps]
    classes = orbits(images + [bras * size + kets] * is_symmetric, size**2)
    firsts = np.unique(classes, return_index=True)[1]
    members = sparse.csr_array((np.ones(size**2), (bras * size + kets, classes)))
    sums = []
    for columns, _ in blocks:
        columns = sparse.csr_array(np.where(np.abs(columns) > ROUNDING, columns, 0))
        total = sparse.csr_array(sparse.kron(columns.conj().T, columns.T) @ members, dtype=complex)
        total.data[np.abs(total.data) < ROUNDING] = 0
        total.eliminate_zeros()
        sums.append(total)
    named = tuple(Block(columns.shape[1], labels) for columns, labels in blocks)
    tests = [test.between(states[bras[first]], states[kets[first]]) for first in firsts]
    return SectorTests(tests, Assembly(named, tuple(sums))).only([True] * len(blocks))
