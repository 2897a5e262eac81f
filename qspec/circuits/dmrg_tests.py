"""The Hadamard tests of a search in a few good trial states: a DMRG state for each low state of H.

States of one label that lie closer than the record resolves form a block, and are tested against
each other. Rough states, which are not sorted by symmetry, form one block in each sector. Each
block is truncated to the smallest bond dimension that keeps most of the weight of its states.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qspec.circuits.hadamard import DEFAULT_ANGLE, HadamardTest
from qspec.circuits.own_steps import hadamard_test_for
from qspec.circuits.pairs import (
    BlockStates,
    SectorTests,
    TrialTests,
    left_out_sectors,
    pairs_among,
    tapered_test,
)
from qspec.core.assembly import Assembly
from qspec.core.matrix_signal import Block
from qspec.problem import bits
from qspec.problem.sectors import Sector
from qspec.problem.states.base import State
from qspec.problem.states.family import MpsMember
from qspec.problem.states.guesses import bit_string
from qspec.problem.tapering import Cuts, cheapest_cuts, two_qubit_gates
from qspec.problem.trotter import Trotter
from qspec.trial.chains import SectorMps
from qspec.trial.projectors import symmetry_classes
from qspec.trial.space import DOUBTS, SPARE, Tower, TrialSpace

FAIR, GOOD, FINE = 0.8, 0.97, 0.995
"""Weights of a DMRG state that a truncation keeps: always the first, the second if that costs few
gates, and the third if it costs next to none. The evolution is then long, and its many shots would
show the rest."""
CROWD = 6
"""The most DMRG states in a block, whose tests grow as their square. More are tested one by one, if
they are so well converged that no mixing among them could move a level by its error."""
FEWEST_ROUGH = 4
"""The fewest rough DMRG states tested in a sector. Fewer may all be nearly orthogonal to a
level."""
VERY_ROUGH = 0.05
"""The discarded weight above which DMRG states share a low level out among all of them."""
SHARE_OF_GATES = 0.25
"""Preparing a state counts as cheap if it takes this share of the gates of the evolution."""


def tests_between_dmrg_states(space: TrialSpace, trotter: Trotter, last_time: float) -> TrialTests:
    """Choose the Hadamard tests of a search whose trial states, in `space`, come from DMRG.

    The states are compressed to a smaller bond dimension, so that fewer gates prepare them. Each
    is tested against itself, and as a rule against states too close in energy to be resolved.

    Args:
        last_time: The longest planned evolution time. Energies within π / `last_time` count as
            close.
    """
    hamiltonian, conserved = space.frame.symmetries.hamiltonian, space.frame.symmetries.conserved
    n, keeps_charges = hamiltonian.num_qubits, bool(conserved.charges.size)
    whole = hadamard_test_for(hamiltonian, bit_string(0, n), trotter, keeps_charges)
    ground = min(tower.energies[0] for tower in space.towers)
    tops = {tower: max(min(space.top_of(tower), space.ceiling), ground) for tower in space.towers}
    wanted = [tower for tower, top in tops.items() if tower.energies[0] <= top]
    members = {tower.sector: bits.masks_of(tower.sector.member[None])[0] for tower in wanted}
    shifts = [m.permutation for sector in members for m in sector.moves if not m.flipped.any()]
    # Tapering would break a translation, and so split the levels that it makes equal.
    is_whole = shifts or trotter.step is not None
    cuts = {} if is_whole else cheapest_cuts(hamiltonian, members[wanted[0].sector])
    tests = {s: tapered_test(whole, cuts, member, keeps_charges) for s, member in members.items()}
    # A state takes about 2 bond² gates for each qubit, and a step of the test half of those of H.
    evolution = two_qubit_gates(hamiltonian) / 2 * last_time * hamiltonian.frequency / DEFAULT_ANGLE
    cheap_bond = math.sqrt(SHARE_OF_GATES * evolution / (2 * n))

    blocks: dict[Sector, list[SectorTests]] = {sector: [] for sector in members}
    untested, weights, is_split = space.ceiling, [], not all(map(whole.is_kept_by, shifts))
    for tower, top in tops.items():
        runs = list(_runs(tower.energies, top, math.pi / last_time))
        is_crowded = any(run.stop - run.start > CROWD for run in runs)
        if space.is_rough:
            runs = [slice(0, _rough_size(tower, top))] if runs else []
        elif is_crowded and DOUBTS * tower.doubt < space.precision:
            runs = [slice(a, a + 1) for a in range(int(np.sum(tower.energies <= top)))]
            is_split = True
        if not (space.is_rough and runs):  # Rough states show any level of their sector.
            untested = tower.energies[runs[-1].stop if runs else 0 :].min(initial=untested)
        for run in runs:
            states = tower.chain.combine(np.eye(len(tower.chain))[:, run])
            part = replace(tower, chain=states, energies=tower.energies[run])
            chain, weight = _shallow(states, cheap_bond, space.limits.state_bond)
            blocks[tower.sector].append(_block_tests(space, part, chain, tests[tower.sector], cuts))
            weights.append(weight)

    top = max(tops.values())
    return TrialTests(
        space.search,
        hamiltonian,
        space.frame.axis,
        list(map(_join_blocks, blocks.values())),
        len(space.candidates),
        tuple(_warnings(space)),
        least_weight=min(weights),
        space=space,
        untested=max(untested, top) + hamiltonian.constant if untested < np.inf else None,
        is_split=is_split and not space.is_rough,
    )


def _warnings(space: TrialSpace) -> Iterator[str]:
    """Warn of the sectors and the energies that the trial space does not reach."""
    if not space.is_complete:
        yield left_out_sectors(len(space.candidates))
    if space.ceiling < space.top:
        ceiling = space.ceiling + space.search.hamiltonian.constant
        yield (
            f"Levels from about {ceiling:.6g} up are not listed: there the low states are too "
            "many, or too entangled, to make a trial state for each. Ask for fewer levels, choose "
            "a sector, or give your own trial states."
        )


def _rough_size(tower: Tower, top: float) -> int:
    """How many rough DMRG states of a sector are tested. Rougher states call for more."""
    wanted = int(np.sum(tower.energies <= top)) * (2 if tower.discarded > VERY_ROUGH else 1)
    return min(max(wanted + SPARE, FEWEST_ROUGH), tower.energies.size)


def _runs(energies: np.ndarray, top: float, cell: float) -> Iterator[slice]:
    """Blocks of ascending energies, split at gaps over `cell`, to a cell past the last wanted."""
    if not (wanted := int(np.sum(energies <= top))):
        return
    end = int(np.sum(energies <= energies[wanted - 1] + cell))
    cuts = [0, *(np.flatnonzero(np.diff(energies[:end]) > cell) + 1).tolist(), end]
    yield from map(slice, cuts, cuts[1:])


def _shallow(chain: SectorMps, cheap: float, each: int | None) -> tuple[SectorMps, float]:
    """DMRG states truncated to the least bond dimension that will do, and the least weight kept.

    Args:
        cheap: The bond dimension up to which a state costs few gates beside the evolution.
        each: The most bond dimension for each state, if there is a limit.
    """

    def wanted(bond: int) -> float:
        return FINE if 16 * bond <= cheap else GOOD if 2 * bond <= cheap else FAIR

    bond, most = 1, each * len(chain) if each else math.inf
    while (cut := chain.truncate(bond))[1] < wanted(bond) and bond < most:
        bond = int(min(2 * bond, most))
    return cut


def _block_tests(
    space: TrialSpace, tower: Tower, chain: SectorMps, test: HadamardTest, cuts: Cuts
) -> SectorTests:
    """The tests among the states of a tower, which `chain` holds in their truncated form."""
    constant, sector = space.search.hamiltonian.constant, tower.sector
    energies = chain.matrix(space.operator).diagonal().real + constant
    expected = tower.energies + constant
    block = Block(len(chain), tower.labels, tuple(energies.tolist()), tuple(expected.tolist()))
    if space.is_rough:
        block = replace(block, symmetries=symmetry_classes(space, sector, chain))
    family = chain.family(space.layout).taper(cuts, bits.masks_of(sector.member[None])[0])
    states: list[State] = [
        MpsMember(family, index, f"the state near {energy:.6g}")
        for index, energy in enumerate(expected)
    ]
    is_complex = any(map(np.iscomplexobj, family.tensors)) or test.hamiltonian.amplitudes.imag.any()
    source = BlockStates(test, states, np.eye(block.size), sector, cuts, tower)
    return pairs_among([(block, source)], [], test.symmetric and not is_complex)


def _join_blocks(parts: list[SectorTests]) -> SectorTests:
    """The tests of one sector, from those of each of its blocks."""
    tests = [test for part in parts for test in part.tests]
    blocks = [block for part in parts for block in part.blocks]
    return SectorTests(tests, Assembly.joined([part.assembly for part in parts]), blocks)
