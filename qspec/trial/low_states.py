"""Finding the trial space, by DMRG.

The low bit strings suggest the sectors, and start a matrix product in each. The states of a sector
are then doubled in number until they reach clearly above the last wanted level. Good states are
sorted by their labels. Rough ones have none, and each sector's are kept together.
"""

from dataclasses import replace

import numpy as np

from qspec.core import checks, progress
from qspec.core.blas import single_threaded
from qspec.core.errors import TooLargeError
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.trial.chains import SectorMps
from qspec.trial.dmrg import DmrgSolution, seconds_of, solve
from qspec.trial.frames import Frame
from qspec.trial.loops import loops_of
from qspec.trial.low_strings import promising_sectors
from qspec.trial.product_operators import Operator, choose_layout, product_operator
from qspec.trial.sorting import magnetisation_of, sort_into_towers
from qspec.trial.space import (
    FIRST_BOND,
    LARGEST_BOND,
    QUICK_BOND,
    SPARE,
    DmrgLimits,
    SolvedSector,
    Tower,
    TrialSpace,
)

GOOD_LOSS, ROUGH_LOSS, ROUGH_EXCESS = 1e-3, 0.02, 0.1
"""DMRG states are good if their discarded weight is under GOOD_LOSS, and rough over ROUGH_LOSS. In
between they are rough if that weight, times the fastest frequency of H, is over ROUGH_EXCESS of
their spacing. Rough states may each mix several levels."""
ROUGH_SPARE = 9
"""The spare states of a sector whose states are rough. With fewer, DMRG often loses a low state."""
NEW = 0.25
"""A state counts as missing if the DMRG states hold less than this share of its weight."""


def find_trial_space(search: Search, frame: Frame, limits: DmrgLimits) -> TrialSpace:
    """Approximate the low states of H, by DMRG in each sector that may hold a wanted level.

    DMRG works on the rotated H in `frame`, to the precision, time and bond dimension in `limits`.
    `TooLargeError` is raised if it would take longer than that time.
    """
    rng = checks.stream(0)
    with single_threaded():
        empty = empty_space(search, frame, limits)
        space = _add_states(_solve_low_sectors(empty, rng), rng)
        if space.is_rough:
            space = _with_room_for_each(empty, space) or _unsort(space, space.rough_count, rng)
    progress.report("Trial states", 1)
    if not space.towers:
        raise search.empty()
    return space


def empty_space(search: Search, frame: Frame, limits: DmrgLimits) -> TrialSpace:
    """Set up DMRG for a search, and return a trial space that has no states yet.

    The space holds the sectors that may have a low level, bit strings to start from in each, and H
    as a matrix product operator.

    Args:
        limits: The precision, time and bond dimension that DMRG will work to.
    """
    hamiltonian = frame.symmetries.hamiltonian
    spin = search.total_spin if frame.axis == "Z" else None
    layout = choose_layout(hamiltonian, spin if spin and spin.orbitals else None)
    strings, is_complete = promising_sectors(
        frame.symmetries, 2 * search.levels + 2, limits.most_sectors, limits.string_work
    )
    candidates = {low.sector: low for low in strings}
    operator = product_operator(hamiltonian, layout)
    return TrialSpace(search, frame, layout, operator, limits, candidates, is_complete)


def widen(space: TrialSpace) -> TrialSpace | None:
    """Run DMRG again for more states in each sector, and return the larger trial space.

    Each sector gets a few more states than there are wanted levels, with no definite momentum,
    parity or spin. If `space` already has such states, their number is doubled instead.

    Returns:
        The new space, or None if the number has already been doubled once. Also None for a
        dispersion, which needs states of definite momentum.
    """
    usual = space.search.levels + ROUGH_SPARE
    if space.rough_count > usual or space.search.periods:
        return None
    with single_threaded():
        return _unsort(space, 2 * space.rough_count or usual, checks.stream(0, 1))


def sweep_to_precision(space: TrialSpace) -> TrialSpace:
    """Refine a trial space by more DMRG sweeps, aiming at the energy error `space.precision`.

    This separates close levels, which the states of `space` may still mix. Only sectors that may
    hold a wanted level are refined. If that would take too long, `space` is returned unchanged.
    """
    rng, first_bond = checks.stream(0, 2), space.limits.bond or LARGEST_BOND
    finer = replace(space, limits=replace(space.limits, share_of_spacing=0, first_bond=first_bond))
    try:
        with single_threaded():
            for sector, solved in space.solved.items():
                solution = solved.solution
                if solution.doubt > space.precision and solution.energies[0] <= space.top:
                    finer = _solve(finer, sector, solution.chain, solved.count, rng)
            return _add_states(finer, rng)
    except TooLargeError:
        return space


def quick_solution(space: TrialSpace, sector: Sector, rng: np.random.Generator) -> DmrgSolution:
    """Roughly find the two lowest states of a sector and their energies, by a short DMRG run.

    Args:
        space: Supplies H, and the bit strings of `sector` from which DMRG starts.
    """
    bond = min(QUICK_BOND, space.limits.bond or QUICK_BOND)
    start, operator = start_states(space, sector, QUICK_BOND), penalised_operator(space, sector)
    return solve(start, operator, 2, (bond, bond), np.inf, rng, deadline=0.0)


def _solve_low_sectors(space: TrialSpace, rng: np.random.Generator) -> TrialSpace:
    """Solve the sectors in the order of their quick energies, until those are clearly too high."""
    quick = {sector: quick_solution(space, sector, rng).energies[0] for sector in space.candidates}
    count, slack = space.search.levels + SPARE, 0.0
    for done, sector in enumerate(sorted(quick, key=quick.__getitem__)):
        progress.report("Trial states", done / len(quick))
        if quick[sector] - slack > space.top or _has_every_multiplet(space):
            continue
        before, space = space.seconds, _solve_afresh(space, sector, count, rng)
        solution = space.solved[sector].solution
        slack = max(slack, 2 * (quick[sector] - solution.energies[0] + solution.doubt))
        if len(space.solved) > 1:  # Until then, the top says little.
            waiting = np.sum(np.sort(list(quick.values()))[done + 1 :] <= space.top + slack)
            _require_time(space, (waiting - SPARE) * (space.seconds - before))
    return space


def _with_room_for_each(empty: TrialSpace, rough: TrialSpace) -> TrialSpace | None:
    """Good states where the user's bond dimension suits one state, but not several that share it.

    That is so on a long chain. The shared tensors then get that bond dimension for each state.

    Args:
        empty, rough: The space with no states, and with the rough ones that share the user's bond.
    """
    bond, rng = empty.limits.bond, checks.stream(0, 3)
    if not bond:
        return None
    sector = min(rough.solved, key=lambda sector: rough.solved[sector].solution.energies[0])
    chain, operator = rough.solved[sector].solution.chain, penalised_operator(empty, sector)
    alone = solve(chain.combine(np.eye(len(chain), 1)), operator, 1, (bond, bond), np.inf, rng)
    if alone.discarded > ROUGH_LOSS:
        return None
    # More states than the bond has room for would spoil each other, and so call for yet more.
    count = empty.search.levels + SPARE
    limits = replace(empty.limits, bond=bond * count, state_bond=bond, most_states=count)
    limits = replace(limits, may_be_rough=False)
    space = _add_states(_solve_low_sectors(replace(empty, limits=limits), rng), rng)
    return space if all(tower.discarded < ROUGH_LOSS for tower in space.towers) else None


def _has_every_multiplet(space: TrialSpace) -> bool:
    """Whether rough states were found at the least magnetisation, where every multiplet has one."""
    least = min(map(magnetisation_of, space.candidates))
    is_solved = any(magnetisation_of(sector) == least for sector in space.solved)
    return space.is_rough and space.search.has_spin and is_solved


def _add_states(space: TrialSpace, rng: np.random.Generator) -> TrialSpace:
    """Double the states of each sector until they reach above the wanted levels."""
    most = space.limits.most_states
    while not space.is_rough:
        ceilings = {
            sector: solved.ceiling
            for sector, solved in space.solved.items()
            if solved.ceiling <= space.top and solved.ceiling < np.inf and solved.count < most
        }
        if not ceilings:
            break
        sector = min(ceilings, key=ceilings.__getitem__)
        solved = space.solved[sector]
        space = _solve(space, sector, solved.solution.chain, min(2 * solved.count, most), rng)
    return space


def _unsort(space: TrialSpace, count: int, rng: np.random.Generator) -> TrialSpace:
    """Give each sector that may hold a wanted level one tower, of at least so many states."""
    rough = replace(space, solved={}, rough_count=count)
    least = min(map(magnetisation_of, space.solved))
    solutions = {sector: solved.solution for sector, solved in space.solved.items()}
    for sector, solution in sorted(solutions.items(), key=lambda item: item[1].energies[0]):
        if space.search.has_spin and magnetisation_of(sector) > least:
            continue
        if solution.energies[0] <= rough.top:
            rough = _solve_afresh(rough, sector, count, rng)
        else:
            rough = _with_rough_sector(rough, sector, solution)
    return rough


def _solve_afresh(
    space: TrialSpace, sector: Sector, count: int, rng: np.random.Generator
) -> TrialSpace:
    return _solve(
        space, sector, start_states(space, sector, max(FIRST_BOND, 2 * count)), count, rng
    )


def start_states(space: TrialSpace, sector: Sector, count: int) -> SectorMps:
    """DMRG's start: the best bit strings, and their spin-flip images in other minima."""
    rows = space.candidates[sector].rows[:count]
    for flip in sector.flips:
        rows = bits.distinct(np.vstack([rows, rows ^ flip]))[: 2 * count]
    return SectorMps.of_strings(rows, space.frame.symmetries.conserved, space.layout)


def _solve(
    space: TrialSpace, sector: Sector, start: SectorMps, count: int, rng: np.random.Generator
) -> TrialSpace:
    """The space with the `count` lowest states of one sector, which DMRG reaches from `start`."""
    _require_time(space, 0)
    limits, operator = space.limits, penalised_operator(space, sector)
    first = max(limits.first_bond, 2 * count)
    bonds = first, max(first, LARGEST_BOND)
    if limits.bond:
        bonds = min(max(first, limits.bond // 4), limits.bond), limits.bond
    stopping = space.precision, rng, limits.deadline, bool(limits.bond), limits.share_of_spacing
    solution = solve(start, operator, count, bonds, *stopping)
    start = _with_loops(space, solution.chain)
    if len(start) > len(solution.chain):
        solution = solve(start, operator, len(start), bonds, *stopping)
        lowest = solution.chain.combine(np.eye(len(solution.chain))[:, :count])
        solution = replace(solution, chain=lowest, energies=solution.energies[:count])

    space = replace(space, seconds=space.seconds + seconds_of(solution, operator, bonds[1]))
    if not space.is_rough and _are_rough(space, solution) and solution.energies[0] <= space.top:
        space = replace(space, rough_count=space.search.levels + ROUGH_SPARE)
    if space.is_rough:
        return _with_rough_sector(space, sector, solution)
    towers, ceiling = sort_into_towers(space, sector, solution, rng)
    if solution.energies.size >= count:  # The sector has more states.
        ceiling = min(ceiling, solution.energies[-1])
    solved = SolvedSector(solution, count, towers, ceiling)
    return replace(space, solved={**space.solved, sector: solved})


def _require_time(space: TrialSpace, seconds: float) -> None:
    if space.seconds + seconds > space.limits.seconds:
        raise TooLargeError("DMRG would take too long.")


def _with_loops(space: TrialSpace, chain: SectorMps) -> SectorMps:
    """Add each image of the lowest state under a loop operator that the states do not span."""
    if len(chain) == 1 or space.layout.crossings.size:
        return chain
    ground, n = chain.combine(np.eye(len(chain), 1)), len(chain.tensors)
    for loop in loops_of(space.frame.symmetries.hamiltonian):
        image = ground.turned(*bits.rows_of(loop, n)[:, space.layout.qubits].astype(int))
        if image and np.sum(np.abs(chain.overlaps(image)) ** 2) < NEW:
            chain = chain.joined(image, LARGEST_BOND)
    return chain


def _are_rough(space: TrialSpace, solution: DmrgSolution) -> bool:
    lost, energies = solution.discarded, solution.energies
    spacing = np.ptp(energies) / max(energies.size - 1, 1)
    is_mixed = lost * space.search.hamiltonian.frequency > ROUGH_EXCESS * spacing
    return space.limits.may_be_rough and bool(lost > ROUGH_LOSS or (lost > GOOD_LOSS and is_mixed))


def _with_rough_sector(space: TrialSpace, sector: Sector, solution: DmrgSolution) -> TrialSpace:
    """The space with all the states of a sector in one tower, labelled by the sector alone."""
    labels = [space.frame.label(space.frame.symmetries.diagonal_label(sector.member))]
    chain, energies = solution.chain, solution.energies
    tower = Tower(sector, chain, labels, energies, solution.doubt, solution.discarded)
    solved = SolvedSector(solution, len(chain), [tower], np.inf)
    return replace(space, solved={**space.solved, sector: solved})


def penalised_operator(space: TrialSpace, sector: Sector) -> Operator:
    """H as a matrix product, with a penalty where a product of X's lacks its wanted value."""
    if not sector.required_flips:
        return space.operator
    hamiltonian = space.frame.symmetries.hamiltonian
    return product_operator(hamiltonian.plus(_flip_penalty(hamiltonian, sector)), space.layout)


def _flip_penalty(hamiltonian: Hamiltonian, sector: Sector) -> Hamiltonian:
    """Terms that are 0 if each of a sector's `required_flips` has its value, and else are large."""
    masks = tuple(mask for mask, _ in sector.required_flips)
    factors = np.array([*(-value for _, value in sector.required_flips), len(masks)])
    lift, none = hamiltonian.frequency or hamiltonian.norm, (0,) * (len(masks) + 1)
    return Hamiltonian(hamiltonian.num_qubits, (*masks, 0), none, lift * factors, 0.0)
