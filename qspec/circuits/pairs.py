"""Chooses the pairs of states whose overlaps <a|exp(-iHt)|b> the Hadamard tests measure."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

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
from qspec.problem.states.guesses import bit_string
from qspec.problem.tapering import Cuts, cheapest_cuts, kept_qubits, taper_hamiltonian
from qspec.problem.trotter import Trotter
from qspec.trial.frames import best_frame, own_frame
from qspec.trial.space import Tower, TrialSpace
from qspec.trial.trial_strings import Breadth, TrialStrings, trial_strings


@dataclass(frozen=True, eq=False)
class BlockStates:
    """The trial states of one block, each as a linear combination of states that circuits prepare.

    They are kept so that a later run, such as one for observables, can prepare them again.

    Attributes:
        test: A template Hadamard test, which is copied for each pair of prepared states.
        states: The states that circuits prepare.
        columns: The amplitudes, with the axes (prepared state, trial state).
        sector: The block's sector, or None if the states are the user's.
        cuts: The qubits that the circuits leave out because a conserved product of Z's fixes their
            values. Each maps to the bit mask of that product.
        tower: The DMRG states that `states` approximate, before any qubit was left out or the bond
            dimension was reduced. None if the states are not from DMRG.
    """

    test: HadamardTest
    states: list[State]
    columns: np.ndarray
    sector: Sector | None = None
    cuts: Cuts = field(default_factory=dict)
    tower: Tower | None = None


@dataclass(frozen=True, eq=False)
class SectorTests:
    """The Hadamard tests of one sector, with the blocks of the signal that they measure.

    Attributes:
        assembly: The linear map from the overlaps of the tests to the matrix of each block.
        blocks: The trial states of each block.
    """

    tests: list[HadamardTest]
    assembly: Assembly
    blocks: list[BlockStates]

    def only(self, needed: list[bool]) -> "SectorTests":
        """A copy with only the blocks whose flag in `needed` is true, and the tests they use."""
        kept = np.flatnonzero(needed)
        sums = [self.assembly.sums[index] for index in kept]
        used = np.unique(np.concatenate([part.indices for part in sums]))
        assembly = Assembly(
            tuple(self.assembly.blocks[index] for index in kept), tuple(s[:, used] for s in sums)
        )
        return SectorTests([self.tests[i] for i in used], assembly, [self.blocks[i] for i in kept])


@dataclass(frozen=True, eq=False)
class TrialTests:
    """All the Hadamard tests that a question needs between its trial states, grouped by sector.

    A run from one state has one sector, with one block and one test.

    Attributes:
        hamiltonian: H in the frame of the circuits, on all its qubits.
        axis: The frame: the Pauli letter of the user's H that the circuits take as Z.
        searched: The number of sectors that were searched, including any that were later dropped.
        least_weight: The lowest fidelity of a prepared state to the state that it approximates.
        space: The trial space, if the states are from DMRG.
        untested: The energy above which the tests may miss levels, because DMRG states were left
            out or not sought there. None if no such energy is known.
        is_split: Whether Trotter error may mix two DMRG states that have no test between them. If
            so, the Trotter step must be kept shorter.
    """

    question: Problem | Search
    hamiltonian: Hamiltonian
    axis: str
    sectors: list[SectorTests]
    searched: int = 1
    warnings: tuple[str, ...] = ()
    least_weight: float = 1.0
    space: TrialSpace | None = None
    untested: float | None = None
    is_split: bool = False

    @property
    def search(self) -> Search:
        """The question, which must be a search."""
        assert isinstance(self.question, Search)
        return self.question

    @cached_property
    def tests(self) -> list[HadamardTest]:
        """The tests of all sectors."""
        return [test for sector in self.sectors for test in sector.tests]

    @property
    def blocks(self) -> list[BlockStates]:
        """The states of each block, in all sectors."""
        return [block for sector in self.sectors for block in sector.blocks]

    @cached_property
    def assembly(self) -> Assembly:
        """The linear map from the overlaps of all the tests to the matrix of each block."""
        return Assembly.joined([sector.assembly for sector in self.sectors])

    def record(self) -> dict[str, Any]:
        """The entries that describe the question and its tests in a signal's record."""
        if isinstance(self.question, Problem):
            return self.question.record()
        sizes = {"circuit_qubits": self.tests[0].ancilla + 1, "pairs": len(self.tests)}
        return self.question.record() | {"sectors": self.searched, "frame": self.axis} | sizes

    def only(self, needed: tuple[bool, ...]) -> "TrialTests":
        """A copy with only the needed blocks. The flags run through the blocks of all sectors."""
        flags, sectors = iter(needed), []
        for sector in self.sectors:
            own = [next(flags) for _ in sector.blocks]
            if any(own):
                sectors.append(sector if all(own) else sector.only(own))
        return replace(self, sectors=sectors)


def tests_of_state(problem: Problem, trotter: Trotter) -> TrialTests:
    """The tests of a run from one state Φ: a single Hadamard test, of <Φ|exp(-iHt)|Φ>."""
    return _tests_between(problem, [problem.state], trotter)


def tests_between_states(search: Search, trotter: Trotter) -> TrialTests:
    """The Hadamard tests of <a|exp(-iHt)|b>, for all pairs of the trial states that a user gave."""
    return _tests_between(search, list(search.states), trotter)


def _tests_between(question: Problem | Search, states: list[State], trotter: Trotter) -> TrialTests:
    test = hadamard_test_for(question.hamiltonian, states[0], trotter)
    size = len(states)
    pairs = pairs_among([(Block(size), BlockStates(test, states, np.eye(size)))], [], False)
    warnings = tuple(text for state in states for text in state.caveats)
    return TrialTests(question, question.hamiltonian, "Z", [pairs], warnings=warnings)


def tests_between_strings(search: Search, trotter: Trotter, breadth: Breadth) -> TrialTests:
    """Choose the Hadamard tests of a search whose trial states are superpositions of bit strings.

    The bit strings are those of low energy in each sector. Each test measures the overlap between
    two of them, and the overlaps between trial states are sums of those.

    Args:
        breadth: The limits on the number of sectors, bit strings and trial states.
    """
    frame = (best_frame if trotter.step is None else own_frame)(search.hamiltonian, search.sector)
    hamiltonian = frame.symmetries.hamiltonian
    found, is_complete = trial_strings(search, frame, breadth)
    keeps_charges = bool(frame.symmetries.conserved.charges.size)
    members = bits.masks_of(np.array([strings.rows[0] for strings in found]))
    vacuum = bit_string(0, hamiltonian.num_qubits)
    whole = hadamard_test_for(hamiltonian, vacuum, trotter, keeps_charges)
    # A tapered formula keeps no translation, and a translation saves far more than a qubit.
    is_lattice = any(_moves_kept(whole, strings, False) for strings in found)
    cuts = {} if is_lattice or trotter.step is not None else cheapest_cuts(hamiltonian, members[0])
    kept = kept_qubits(cuts, hamiltonian.num_qubits)
    sectors = []
    for strings, member in zip(found, members, strict=True):
        masks = bits.masks_of(strings.rows[:, kept])
        states: list[State] = [bit_string(mask, len(kept)) for mask in masks]
        test = tapered_test(whole, cuts, member, keeps_charges)
        blocks = [
            (
                Block(columns.shape[1], labels),
                BlockStates(test, states, columns, strings.sector, cuts),
            )
            for columns, labels in strings.blocks
        ]
        is_symmetric = test.symmetric and not hamiltonian.amplitudes.imag.any()
        sectors.append(pairs_among(blocks, _moves_kept(whole, strings, True), is_symmetric))
    warnings = () if is_complete else (left_out_sectors(len(found)),)
    return TrialTests(search, hamiltonian, frame.axis, sectors, len(found), warnings)


def left_out_sectors(searched: int) -> str:
    """The text of a warning: only `searched` sectors were tried, and others may hold low levels."""
    return (
        f"H has more conserved sectors than the {searched} most promising ones that were "
        "searched, and another may hold a low level. Choose a sector to look there."
    )


def tapered_test(whole: HadamardTest, cuts: Cuts, member: int, keeps_charges: bool) -> HadamardTest:
    """A Hadamard test with the evolution of `whole` within one sector, on fewer qubits.

    In a sector, each conserved product of Z's fixes one qubit given the others, so that qubit can
    be removed ("tapered"). The result's states are placeholders, which its method `between`
    replaces.

    Args:
        cuts: The qubits to remove, each with the mask of the conserved product that fixes it.
        member: Any configuration of the sector, as a bit mask.
        keeps_charges: Make the product formula conserve each sum of Z's that H conserves.
    """
    if not cuts:
        return whole
    smaller = taper_hamiltonian(whole.hamiltonian, cuts, member)
    start = bit_string(0, smaller.num_qubits)
    test = hadamard_test_for(smaller, start, whole.trotter, keeps_charges)
    test.offset = smaller.constant - whole.hamiltonian.constant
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
    blocks: list[tuple[Block, BlockStates]], steps: list[np.ndarray], is_symmetric: bool
) -> SectorTests:
    """Choose the Hadamard tests that give the matrix <a|U|b> between trial states, in each block.

    U is the evolution. Each trial state is a linear combination of states that circuits prepare,
    and a test measures the overlap of two prepared states. Overlaps that symmetry makes equal share
    one test.

    Args:
        blocks: Some blocks of one sector, each with its trial states. All use one list of prepared
            states.
        steps: Symmetries of U, each given as the permutation that it makes of the prepared states.
        is_symmetric: Whether <a|U|b> = <b|U|a> for all the prepared states.

    Returns:
        The tests, with the linear map from their overlaps to the matrix of each block.
    """
    named, sources = zip(*blocks, strict=True)
    test, states = sources[0].test, sources[0].states
    size = len(states)
    kets, bras = np.divmod(np.arange(size**2), size)
    images = [step[kets] * size + step[bras] for step in steps]
    classes = orbits(images + [bras * size + kets] * is_symmetric, size**2)
    firsts = np.unique(classes, return_index=True)[1]
    members = sparse.csr_array((np.ones(size**2), (bras * size + kets, classes)))
    sums = []
    for source in sources:
        columns = sparse.csr_array(np.where(np.abs(source.columns) > ROUNDING, source.columns, 0))
        total = sparse.csr_array(sparse.kron(columns.conj().T, columns.T) @ members, dtype=complex)
        total.data[np.abs(total.data) < ROUNDING] = 0
        total.eliminate_zeros()
        sums.append(total)
    tests = [test.between(states[bras[first]], states[kets[first]]) for first in firsts]
    return SectorTests(tests, Assembly(named, tuple(sums)), list(sources)).only(
        [True] * len(blocks)
    )
