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
from qspec.circuits.pairs import (
    MadeBlock,
    SearchTests,
    SectorTests,
    hadamard_test_of,
    left_out_sectors,
    pairs_among,
    tapered_test,
)
from qspec.core.assembly import Assembly
from qspec.core.matrix_signal import Block
from qspec.problem import bits
from qspec.problem.sectors import Sector
from qspec.problem.states.family import MpsFamily, MpsMember
from qspec.problem.states.guesses import bit_string
from qspec.problem.tapering import cheapest_cuts, two_qubit_gates
from qspec.problem.trotter import Trotter
from qspec.trial.chains import SectorMps
from qspec.trial.low_states import DOUBTS, SPARE, LowStates, Tower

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


def made_trials(low: LowStates, trotter: Trotter, last_time: float) -> SearchTests:
    """The tests of the wanted DMRG states, and of neighbours too close for the times to resolve."""
    hamiltonian, conserved = low.frame.symmetries.hamiltonian, low.frame.symmetries.conserved
    n, keeps_charges = hamiltonian.num_qubits, bool(conserved.charges.size)
    whole = hadamard_test_of(hamiltonian, bit_string(0, n), trotter, keeps_charges)
    top = max(min(low.top, low.ceiling), min(tower.energies[0] for tower in low.towers))
    wanted = [tower for tower in low.towers if tower.energies[0] <= top]
    members = {tower.sector: bits.masks_of(tower.sector.member[None])[0] for tower in wanted}
    shifts = [m.permutation for sector in members for m in sector.moves if not m.flipped.any()]
    # Tapering would break a translation, and so split the levels that it makes equal.
    is_whole = shifts or trotter.step is not None
    cuts = {} if is_whole else cheapest_cuts(hamiltonian, members[wanted[0].sector])
    tests = {s: tapered_test(whole, cuts, member, keeps_charges) for s, member in members.items()}
    # A state takes about 2 bond² gates for each qubit, and a step of the test half of those of H.
    evolution = two_qubit_gates(hamiltonian) / 2 * last_time * hamiltonian.frequency / DEFAULT_ANGLE
    cheap = math.sqrt(SHARE_OF_GATES * evolution / (2 * n))
    sectors: dict[Sector, list[SectorTests]] = {sector: [] for sector in members}
    made: dict[Sector, list[MadeBlock]] = {sector: [] for sector in members}
    untested, weights, is_split = low.ceiling, [], not all(map(whole.is_kept_by, shifts))
    ceiling = low.ceiling + hamiltonian.constant
    for tower in low.towers:
        runs = list(_runs(tower.energies, top, math.pi / last_time))
        if low.is_rough:
            runs = [slice(0, _rough_size(tower, top))] if runs else []
        elif DOUBTS * tower.doubt < low.precision and any(r.stop - r.start > CROWD for r in runs):
            runs = [slice(a, a + 1) for a in range(int(np.sum(tower.energies <= top)))]
            is_split = True
        if not (low.is_rough and runs):  # Rough states show any level of their sector.
            untested = tower.energies[runs[-1].stop if runs else 0 :].min(initial=untested)
        for run in runs:
            uncut = tower.chain.combine(np.eye(len(tower.chain))[:, run])
            chain, weight = _shallow(uncut, cheap)
            family = chain.family(low.layout).taper(cuts, members[tower.sector])
            own = chain.matrix(low.operator).diagonal().real + hamiltonian.constant
            expected = tower.energies[run] + hamiltonian.constant
            block = Block(len(chain), tower.labels, tuple(own.tolist()), tuple(expected.tolist()))
            if low.is_rough:
                block = replace(block, symmetries=low.symmetry_classes(tower.sector, chain))
            sectors[tower.sector].append(_pairs(tests[tower.sector], family, block))
            source = tower.sector, cuts, tests[tower.sector], family, low.layout, uncut
            made[tower.sector].append(MadeBlock(*source, tower.discarded, ceiling))
            weights.append(weight)
    warnings = [] if low.is_complete else [left_out_sectors(low.searched)]
    if low.ceiling < low.top and low.ceiling < np.inf:
        warnings.append(
            f"Levels from about {low.ceiling + hamiltonian.constant:.6g} up are not listed: there "
            "the low states are too many, or too entangled, to make a trial state for each. Ask "
            "for fewer levels, choose a sector, or give your own trial states."
        )
    pairs = [
        SectorTests([t for p in own for t in p.tests], Assembly.joined([p.assembly for p in own]))
        for own in sectors.values()
    ]
    return SearchTests(
        low.search,
        hamiltonian,
        low.frame.axis,
        pairs,
        low.searched,
        tuple(warnings),
        untested=max(untested, top) + hamiltonian.constant if untested < np.inf else None,
        least_weight=min(weights),
        is_split=is_split and not low.is_rough,
        made=tuple(block for own in made.values() for block in own),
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


def _shallow(chain: SectorMps, cheap: float) -> tuple[SectorMps, float]:
    """DMRG states truncated to the least bond dimension that will do, and the least weight kept."""

    def wanted(bond: int) -> float:
        return FINE if 16 * bond <= cheap else GOOD if 2 * bond <= cheap else FAIR

    bond = 1
    while (cut := chain.truncate(bond))[1] < wanted(bond):
        bond *= 2
    return cut


def _pairs(test: HadamardTest, family: MpsFamily, block: Block) -> SectorTests:
    states = [MpsMember(family, a, f"the state near {e:.6g}") for a, e in enumerate(block.expected)]
    is_complex = any(map(np.iscomplexobj, family.tensors))
    is_real = not (is_complex or test.problem.hamiltonian.amplitudes.imag.any())
    whole = [(np.eye(block.size), list(block.labels))]
    pairs = pairs_among(test, list(states), [], is_real and test.symmetric, whole)
    return SectorTests(pairs.tests, replace(pairs.assembly, blocks=(block,)))
