"""A good approximation to each low state of H, in every sector that may hold one.

The low strings suggest the sectors, and start a matrix product in each. The states of a sector
are then doubled in number until they reach clearly above the last wanted level. Good states are
sorted by their labels. Rough ones have none, and each sector's are kept together.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from qspec.core import checks, progress
from qspec.core.blas import single_threaded
from qspec.core.errors import TooLargeError
from qspec.core.labels import Label
from qspec.core.matrix_signal import SymmetryClass
from qspec.core.multiplets import whole_multiplets
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.trial.chains import SectorMps
from qspec.trial.dmrg import SHARE_OF_SPACING, DmrgSolution, seconds_of, solve
from qspec.trial.frames import Frame
from qspec.trial.loops import loops_of
from qspec.trial.low_strings import LowStrings, promising_sectors
from qspec.trial.product_operators import Operator, choose_layout, product_operator
from qspec.trial.projectors import character_projectors, rotation_projectors
from qspec.trial.sorting import sort_states, spin_projectors

QUICK_BOND, FIRST_BOND, LARGEST_BOND = 8, 16, 64
"""DMRG's bond dimensions: for the quick run that ranks a sector, and the first and the largest for
its states. The last two are raised to twice the number of states, if that is more."""
SPARE, MOST_STATES = 2, 128
"""The states with which a sector starts beyond the number of wanted levels, and its most states."""
GOOD_LOSS, ROUGH_LOSS, ROUGH_EXCESS = 1e-3, 0.02, 0.1
"""DMRG states are good if their discarded weight is under GOOD_LOSS, and rough over ROUGH_LOSS. In
between they are rough if that weight, times the fastest frequency of H, is over ROUGH_EXCESS of
their spacing. Rough states may each mix several levels."""
ROUGH_SPARE = 9
"""The spare states of a sector whose states are rough. With fewer, DMRG often loses a low state."""
NEW = 0.25
"""A state counts as missing if the DMRG states hold less than this share of its weight."""
FAINT_CLASS = 0.005
"""The least total weight of the rough states in a symmetry class that can show an eigenstate."""
DISTINCT = 8.0
"""Energies count as two levels if they are so many errors apart. A fit may join closer ones."""
DOUBTS = 2.0
"""A state is kept if it lies within so many truncation errors of the wanted levels."""
SHARE_OF_NORM, CHEMICAL = 5e-4, 4e-4
"""The default error, as a share of Σ |coefficients| per qubit; and its most for a molecule, in
hartree, which is a quarter of chemical accuracy."""
SHARE_OF_SPREAD, CLOSEST = 0.005, 4
"""The default error falls to the first share of the range of the low energies, but by no more than
the second factor."""


@dataclass(frozen=True, eq=False)
class Tower:
    """The DMRG states of one sector that share their labels, ascending; or all, if they are rough.

    Attributes:
        labels: The label of these states, and of each other set that symmetry gives their levels.
        energies: The energies of the states, without the constant of H.
        doubt, discarded: The truncation error of the energies, and the discarded weight.
    """

    sector: Sector
    chain: SectorMps
    labels: list[Label]
    energies: np.ndarray
    doubt: float
    discarded: float


class LowStates:
    """The low eigenstates of H by DMRG, in each promising sector. Building this runs the search.

    Attributes:
        frame, layout, operator: The basis, the order of the qubits, and H as a matrix product.
        towers: All the states that were found, grouped by sector and labels.
        searched: How many sectors were looked at.
        is_complete: Whether no promising sector had to be left out.
        is_rough: Whether the states are too inaccurate to be sorted by their labels.
    """

    def __init__(
        self,
        search: Search,
        frame: Frame,
        precision: float | None,
        deadline: float = np.inf,
        bond: int | None = None,
        first_bond: int = FIRST_BOND,
        may_be_rough: bool = True,
        seconds: float = np.inf,
        most_states: int = MOST_STATES,
    ) -> None:
        """Run DMRG to the `precision` asked for, if any. Past the deadline, sweeps are few.

        Args:
            bond: The bond dimension that the user chose, if any.
            first_bond: The bond dimension to start from, if the user chose none.
            may_be_rough: If false, the states are sorted as far as they can be, however poor.
            seconds: The most time that DMRG may take, by the forecast.
            most_states: The number of states at which a sector gets no more.

        Raises:
            TooLargeError: DMRG would take longer than `seconds`.
        """
        self.search, self._asked, self._deadline = search, precision, deadline
        self.frame, self._bond, self._first_bond = frame, bond, first_bond
        self.is_rough, self._count = False, search.levels + ROUGH_SPARE
        self._may_be_rough, self._seconds_left, self._last_seconds = may_be_rough, seconds, 0.0
        symmetries, self._rng = self.frame.symmetries, checks.stream(0)
        self._spin = search.total_spin if self.frame.axis == "Z" else None
        electrons = self._spin if self._spin and self._spin.orbitals else None
        self.layout = choose_layout(symmetries.hamiltonian, electrons)
        self._found: dict[Sector, tuple[DmrgSolution, list[Tower], float]] = {}
        self._most_states, self._share_of_spacing = most_states, SHARE_OF_SPACING
        with single_threaded():
            self.operator = product_operator(symmetries.hamiltonian, self.layout)
            candidates, self.is_complete = promising_sectors(symmetries, 2 * search.levels + 2)
            self.searched = len(candidates)
            self._explore(candidates)
        progress.report("Trial states", 1)
        if not self.towers:
            raise search.empty()

    @property
    def towers(self) -> list[Tower]:
        return [tower for _, towers, _ in self._found.values() for tower in towers]

    @property
    def state_energies(self) -> np.ndarray:
        """The energies of all states, ascending, each repeated for its symmetry partners."""
        states = [np.repeat(tower.energies, len(tower.labels)) for tower in self.towers]
        return np.sort(np.concatenate([[], *states]))

    @property
    def ceiling(self) -> float:
        """The energy below which no state of a searched sector is missing from the towers."""
        return min((ceiling for _, _, ceiling in self._found.values()), default=np.inf)

    @property
    def has_every_level(self) -> bool:
        """Whether the last wanted level begins below the ceiling."""
        energies = np.concatenate([[], *(tower.energies for tower in self.towers)])
        return _last_level(energies, self.search.levels, DISTINCT * self.precision) <= self.ceiling

    @property
    def precision(self) -> float:
        """The energy error to aim at: the user's, or else a default from H and its low energies."""
        if self._asked:
            return self._asked
        hamiltonian = self.search.hamiltonian
        usual = SHARE_OF_NORM * (hamiltonian.norm or 1) / hamiltonian.num_qubits
        usual = min(usual, CHEMICAL) if hamiltonian.filling else usual
        lowest = self.state_energies[: self.search.levels + 3]
        spread = np.ptp(lowest) if lowest.size else 0.0
        if spread < usual:  # They are one level, which takes no more to place than any other.
            return usual
        return float(np.clip(SHARE_OF_SPREAD * spread, usual / CLOSEST, usual))

    @property
    def top(self) -> float:
        """The highest energy at which a state may belong to a wanted level."""
        energies = np.sort(np.concatenate([[], *(tower.energies for tower in self.towers)]))
        if self.is_rough and energies.size:
            # The order of rough states says little, so the lower half of them all get a test.
            return float(energies[: max(self._count // 2, self.search.levels)][-1])
        width = DISTINCT * self.precision
        doubt = max((tower.doubt for tower in self.towers), default=0.0)
        least = _last_level(energies, self.search.levels, width) + width
        safe = _last_level(energies, self.search.levels, width + doubt) + width + DOUBTS * doubt
        # Close states are too high by much the same, so the margin need not cover ever more.
        most = energies[2 * np.sum(energies <= least) + SPARE :].min(initial=np.inf)
        return float(max(least, min(safe, most)))

    def widen(self) -> "LowStates | None":
        """A wider set: these states unsorted, or twice as many if rough. None if doubled before.

        Still more states would share the same bonds, and so each be rougher.
        """
        if self._count > self.search.levels + ROUGH_SPARE:
            return None
        wider, count = copy(self), self._count * (2 if self.is_rough else 1)
        with single_threaded():
            wider._unsort(count)
        return wider

    def sweep_to_precision(self) -> "LowStates":
        """The states after more sweeps, in each wanted sector that has not reached the precision.

        Energies that have settled only to a share of their spacing may belong to blends of two
        levels. If the time runs out, the states are returned as they were.
        """
        finer, top = copy(self), self.top
        finer._found, finer._counts = dict(self._found), dict(self._counts)
        finer._share_of_spacing, finer._first_bond = 0.0, self._bond or LARGEST_BOND
        try:
            with single_threaded():
                for sector, (solution, _, _) in self._found.items():
                    if solution.doubt > self.precision and solution.energies[0] <= top:
                        finer._solve(sector, solution.chain, self._counts[sector])
                finer._add_states()
        except TooLargeError:
            return self
        return finer

    def symmetry_classes(self, sector: Sector, chain: SectorMps) -> tuple[SymmetryClass, ...]:
        """The symmetry classes of the eigenstates that the rough states of a sector may show."""
        characters = character_projectors(chain.family(self.layout), sector.moves, self._rng)
        spins: dict[Any, np.ndarray] = {None: np.eye(len(chain))}
        if self._spin and not self._spin.orbitals:
            spins = rotation_projectors(chain, self._spin.projection(sector.member))
        elif spin := self._spin_matrix(sector, chain):
            spins = spin_projectors(*spin)
        classes = []
        for (character, labels), (total, by_spin) in product(sector.blocks(), spins.items()):
            star = sector.star(character)
            matrices = np.real_if_close(sum(characters[one] for one in star), 1e-9), by_spin
            is_seen = min(np.trace(matrix).real for matrix in matrices) > FAINT_CLASS
            if is_seen and self._may_have_spin(labels[0], total):
                classes.append(SymmetryClass(self._labels(labels, total), len(star), matrices))
        return tuple(classes)

    def _explore(self, candidates: list[LowStrings]) -> None:
        quick = {low.sector: self._quick(low) for low in candidates}
        self._strings = {low.sector: low for low in candidates}
        self._unmagnetised = min(map(self._magnetisation, quick), default=0.0)
        slack = 0.0
        for done, low in enumerate(sorted(candidates, key=lambda low: quick[low.sector])):
            progress.report("Trial states", done / len(candidates))
            if quick[low.sector] - slack <= self.top and not self._is_implied(low.sector):
                self._solve_afresh(low.sector, self.search.levels + SPARE)
                solution = self._found[low.sector][0]
                slack = max(slack, 2 * (quick[low.sector] - solution.energies[0] + solution.doubt))
                if len(self._found) > 1:  # Until then, the top says little.
                    waiting = np.sum(np.sort(list(quick.values()))[done + 1 :] <= self.top + slack)
                    self._require_time((waiting - SPARE) * self._last_seconds)
        self._counts = dict.fromkeys(self._found, self.search.levels + SPARE)
        self._add_states()
        if self.is_rough:
            self._unsort(self._count)

    def _add_states(self) -> None:
        """Double the states of each sector until they reach above the wanted levels."""
        counts, most_states = self._counts, self._most_states
        while not self.is_rough and (
            short := [
                sector
                for sector, (_, _, ceiling) in self._found.items()
                if ceiling <= self.top and ceiling < np.inf and counts[sector] < most_states
            ]
        ):
            sector = min(short, key=lambda sector: self._found[sector][2])
            counts[sector] = min(2 * counts[sector], most_states)
            self._solve(sector, self._found[sector][0].chain, counts[sector])

    def _unsort(self, count: int) -> None:
        """Give each sector that may hold a wanted level one tower, of at least so many states."""
        found, self._found = self._found, {}
        self.is_rough, self._count = True, count
        least = min(map(self._magnetisation, found))
        for sector in sorted(found, key=lambda sector: found[sector][0].energies[0]):
            if self.search.has_spin and self._magnetisation(sector) > least:
                continue
            if found[sector][0].energies[0] <= self.top:
                self._solve_afresh(sector, count)
            else:
                self._keep_rough(sector, found[sector][0])

    def _magnetisation(self, sector: Sector) -> float:
        return abs(sector.member.sum() - sector.member.size / 2)

    def _is_implied(self, sector: Sector) -> bool:
        """Whether to skip a sector, as the least magnetised one holds every rough multiplet."""
        is_solved = any(self._magnetisation(one) == self._unmagnetised for one in self._found)
        return self.is_rough and self.search.has_spin and is_solved

    def _quick(self, low: LowStrings) -> float:
        """A quick upper bound on the lowest energy of a sector, by DMRG at a small bond."""
        bond = min(QUICK_BOND, self._bond or QUICK_BOND)
        start, bonds = self._start_from_strings(low, QUICK_BOND), (bond, bond)
        operator = self._operator_with_penalty(low.sector)
        return float(solve(start, operator, 2, bonds, np.inf, self._rng, 0.0).energies[0])

    def _start_from_strings(self, low: LowStrings, count: int) -> SectorMps:
        """DMRG's start: the best bit strings, and their spin-flip images in other minima."""
        rows = low.rows[:count]
        for flip in low.sector.flips:
            rows = bits.distinct(np.vstack([rows, rows ^ flip]))[: 2 * count]
        return SectorMps.of_strings(rows, self.frame.symmetries.conserved, self.layout)

    def _solve_afresh(self, sector: Sector, count: int) -> None:
        self._solve(
            sector,
            self._start_from_strings(self._strings[sector], max(FIRST_BOND, 2 * count)),
            count,
        )

    def _require_time(self, seconds: float) -> None:
        if seconds > self._seconds_left:
            raise TooLargeError("DMRG would take too long.")

    def _solve(self, sector: Sector, start: SectorMps, count: int) -> None:
        self._require_time(0)
        bond = max(self._first_bond, 2 * count)
        bonds, operator = (bond, max(bond, LARGEST_BOND)), self._operator_with_penalty(sector)
        if self._bond:
            bonds = min(max(bond, self._bond // 4), self._bond), self._bond
        limits = self.precision, self._rng, self._deadline, bool(self._bond), self._share_of_spacing
        solution = solve(start, operator, count, bonds, *limits)
        if len(start := self._with_loops(solution.chain)) > len(solution.chain):
            solution = solve(start, operator, len(start), bonds, *limits)
            lowest = solution.chain.combine(np.eye(len(solution.chain))[:, :count])
            solution = replace(solution, chain=lowest, energies=solution.energies[:count])
        self._last_seconds = seconds_of(solution, operator, bonds[1])
        self._seconds_left -= self._last_seconds
        self.is_rough |= self._are_rough(solution) and solution.energies[0] <= self.top
        if self.is_rough:
            self._keep_rough(sector, solution)
            return
        chain, energies = solution.chain, solution.energies
        family, spin = chain.family(self.layout), self._spin_matrix(sector, chain)
        kinds, ceiling = sort_states(family, energies, sector.moves, spin, self._rng)
        blocks, flaws = dict(sector.blocks()), (solution.doubt, solution.discarded)
        towers = [
            Tower(sector, chain.combine(kind.columns), labels, kind.energies, *flaws)
            for kind in kinds
            if (labels := self._labels(blocks.get(kind.character, []), kind.spin))
            # A multiplet is measured once, in its most magnetised state.
            and not (self.search.has_spin and kind.spin != self._magnetisation(sector))
        ]
        ceiling = min(ceiling, energies[-1] if energies.size >= count else np.inf)
        self._found[sector] = solution, towers, ceiling

    def _with_loops(self, chain: SectorMps) -> SectorMps:
        """Add each image of the lowest state under a loop operator that the states do not span."""
        ground, n = chain.combine(np.eye(len(chain), 1)), len(chain.tensors)
        for loop in self._loops if len(chain) > 1 else ():
            image = ground.turned(*bits.rows_of(loop, n)[:, self.layout.qubits].astype(int))
            if image and np.sum(np.abs(chain.overlaps(image)) ** 2) < NEW:
                chain = chain.joined(image, LARGEST_BOND)
        return chain

    @cached_property
    def _loops(self) -> list[tuple[int, int]]:
        return [] if self.layout.crossings.size else loops_of(self.frame.symmetries.hamiltonian)

    def _are_rough(self, solution: DmrgSolution) -> bool:
        lost, energies = solution.discarded, solution.energies
        spacing = np.ptp(energies) / max(energies.size - 1, 1)
        is_mixed = lost * self.search.hamiltonian.frequency > ROUGH_EXCESS * spacing
        return self._may_be_rough and bool(lost > ROUGH_LOSS or (lost > GOOD_LOSS and is_mixed))

    def _keep_rough(self, sector: Sector, solution: DmrgSolution) -> None:
        labels = [self.frame.label(self.frame.symmetries.diagonal_label(sector.member))]
        flaws = solution.doubt, solution.discarded
        tower = Tower(sector, solution.chain, labels, solution.energies, *flaws)
        self._found[sector] = solution, [tower], np.inf

    def _spin_matrix(self, sector: Sector, chain: SectorMps) -> tuple[np.ndarray, float] | None:
        """The matrix of S² among the states and the sector's least spin, if spin is a label."""
        if not self._spin or (self._spin.orbitals and not sector.copies_keep_spin):
            return None
        return chain.matrix(self._squared_spin), abs(self._spin.projection(sector.member))

    def _may_have_spin(self, label: Label, spin: float | None) -> bool:
        """Whether a label allows spin S. At zero magnetisation, its parity is (-1)^(S + n/2)."""
        if spin is None or self.search.electron_spin or "parity" not in label:
            return True
        return label["parity"] == (-1) ** round(spin + self.search.hamiltonian.num_qubits / 2)

    def _labels(self, labels: list[Label], spin: float | None) -> list[Label]:
        """The labels of a state of this spin, in the user's terms. Empty if it is not wanted."""
        labels, search = list(map(self.frame.label, labels)), self.search
        if spin is None or not labels:
            return labels
        if search.spin is not None:
            return search.with_spin(labels) if spin == search.spin else []
        if search.electron_spin:
            return [label | {"spin": spin} for label in labels]
        tops = [label | {"magnetisation": spin} for label in labels if label["magnetisation"] >= 0]
        return whole_multiplets(tops)

    def _operator_with_penalty(self, sector: Sector) -> Operator:
        """H as a matrix product, with a penalty where a product of X's lacks its wanted value."""
        if not sector.required_flips:
            return self.operator
        h = self.frame.symmetries.hamiltonian
        masks, values = zip(*sector.required_flips, strict=True)
        lift, none = h.frequency or h.norm, (0,) * len(masks)
        coeffs = np.concatenate([h.coeffs, -lift * np.array(values), [lift * len(masks)]])
        penalised = Hamiltonian(h.num_qubits, (*h.x, *masks, 0), (*h.z, *none, 0), coeffs, 0.0)
        return product_operator(penalised, self.layout)

    @cached_property
    def _squared_spin(self) -> Operator:
        assert self._spin
        h = self._spin.squared_terms
        coeffs = np.append(h.coeffs, h.constant)
        whole = Hamiltonian(h.num_qubits, (*h.x, 0), (*h.z, 0), coeffs, 0.0)
        return product_operator(whole, self.layout)


def _last_level(energies: np.ndarray, levels: int, width: float) -> float:
    """Where the last of so many levels begins, if each takes in the states within this width."""
    last = -np.inf
    for _ in range(levels):
        last = energies[energies > last + width].min(initial=np.inf)
    return float(last)
