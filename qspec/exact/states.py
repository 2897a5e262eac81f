"""The low states of H, gathered from one sector after another."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from qspec.core.eigenpairs import Eigenpair
from qspec.core.labels import Label
from qspec.core.matrix_signal import Scope
from qspec.core.wanted import wanted_groups
from qspec.exact.blocks import Orbits
from qspec.exact.eigensolver import RESOLUTION, lowest_states
from qspec.problem.search import Search
from qspec.problem.sectors import Character, Sector
from qspec.problem.spin import spin_of
from qspec.problem.states.base import configurations_of


@dataclass(frozen=True, eq=False)
class Eigenstate:
    """An exact eigenstate of H, as amplitudes on the configurations of its sector.

    Attributes:
        indices: Those configurations, as ascending integers.
        vector: The amplitude on each.
        labels: The label of this state, and of each degenerate partner that a symmetry maps it to.
            The partners are not stored.
    """

    sector: Sector
    indices: np.ndarray
    vector: np.ndarray
    labels: Sequence[Label]


class LowestEigenstates:
    """Collects the lowest eigenstates of H, as `add` diagonalises one sector after another.

    Args:
        needs_states: Whether to keep the eigenvectors, and not only energies and labels.
        pool: The threads that build and apply the matrices.

    Attributes:
        groups: The eigenpairs of each of the lowest levels found so far.
        ceiling: The energy above which no state is needed, just above the last wanted level. It is
            infinite until enough levels are found.
        unsorted: The lowest energy found whose momentum is unknown, because its sector has none
            defined. It stays infinite unless the search asks for one momentum.
    """

    def __init__(self, search: Search, needs_states: bool, pool: Executor) -> None:
        self._search, self._needs_states, self._pool = search, needs_states, pool
        self._scope = Scope(search.levels, periods=search.periods)
        self._states: list[Eigenpair] = []
        self._sources: list[tuple[Sector, Orbits, Character] | None] = []
        self.groups: list[list[Eigenpair]] = []
        self.ceiling = self.unsorted = np.inf

    def may_lie_in(self, labels: list[Label]) -> bool:
        """Whether a sector or block with these labels may hold a wanted state.

        If H conserves the spin, a state with |magnetisation| ≥ 1 has a less magnetised partner in
        its multiplet, which must be among the states found.
        """
        if not self._search.has_spin or (size := abs(labels[0]["magnetisation"])) < 1:
            return True
        lower = (
            label
            for state in self._states
            if state.energy <= self.ceiling
            for label in state.labels
        )
        momenta = [
            label.get("momentum") for label in lower if abs(label["magnetisation"]) == size - 1
        ]
        own = [label.get("momentum") for label in labels]
        return any(a == b or a is None or b is None for a in own for b in momenta)

    def add(self, sector: Sector, indices: np.ndarray) -> None:
        """Diagonalise each block of a sector that may hold a wanted state, and keep the lowest.

        Args:
            indices: The sector's configurations, as ascending integers.
        """
        search, hamiltonian, pool = self._search, self._search.hamiltonian, self._pool
        if "momentum" in search.sector and not sector.has_momentum:
            whole = Orbits([], indices)
            matrix = whole.matrix(whole.rows_of(hamiltonian, pool), (), pool)
            self.unsorted = lowest_states(matrix, 1, self.ceiling, hamiltonian.norm)[0].min(
                initial=self.unsorted
            )
        orbits = Orbits(sector.moves, indices)
        rows = orbits.rows_of(hamiltonian, pool)
        spin = search.total_spin if search.spin is not None else None
        spin_rows = orbits.rows_of(spin.squared_terms, pool) if spin else None
        for character, labels in sector.blocks():
            if not self.may_lie_in(labels):
                continue
            matrix = orbits.matrix(rows, character, pool)
            if spin_rows is None:
                energies, vectors = lowest_states(
                    matrix, search.levels, self.ceiling, hamiltonian.norm
                )
                named = [
                    [label | own for label in labels]
                    for own in self._spins(sector, orbits, character, energies, vectors)
                ]
            else:
                energies, vectors = self._of_one_spin(
                    matrix, orbits.matrix(spin_rows, character, pool)
                )
                named = [search.with_spin(labels)] * energies.size
            del matrix  # The next would otherwise be built beside it.
            self._keep(energies, vectors, named, (sector, orbits, character))

    def eigenstate(self, pair: Eigenpair) -> Eigenstate:
        """The state of a collected eigenpair, as amplitudes on its sector's configurations."""
        source = self._sources[pair.block]
        assert source
        sector, orbits, character = source
        vector = orbits.expand_states(pair.overlaps[:, None], character)[:, 0]
        return Eigenstate(sector, orbits.indices, vector, pair.labels)

    def _keep(
        self,
        energies: np.ndarray,
        vectors: np.ndarray,
        named: list[list[Label]],
        source: tuple[Sector, Orbits, Character],
    ) -> None:
        rounding, block = RESOLUTION * self._search.hamiltonian.norm, len(self._sources)
        self._sources.append(source if self._needs_states and energies.size else None)
        kept = vectors.T.copy() if self._needs_states else np.zeros((energies.size, 0))
        self._states = [state for state in self._states if state.energy <= self.ceiling] + [
            Eigenpair(energy, np.zeros(0), rounding, own, block, vector)
            for energy, own, vector in zip(energies, named, kept, strict=True)
        ]
        self.groups = wanted_groups(self._states, self._scope)
        if len(self.groups) == self._scope.count:
            self.ceiling = self.groups[-1][0].energy + 10 * rounding

    def _spins(
        self,
        sector: Sector,
        orbits: Orbits,
        character: Character,
        energies: np.ndarray,
        vectors: np.ndarray,
    ) -> list[Label]:
        """A label for each of the ascending states: the spin of its electrons, if it has one."""
        spin, rounding = self._search.electron_spin, RESOLUTION * self._search.hamiltonian.norm
        if not (spin and sector.copies_keep_spin and energies.size):
            return [{}] * energies.size
        configurations = configurations_of(orbits.indices, spin.num_qubits)
        vectors = orbits.expand_states(vectors, character)
        squared = vectors.conj().T @ (spin.squared_among(configurations) @ vectors)
        starts = np.flatnonzero(np.diff(energies) > 10 * rounding) + 1
        levels = np.split(np.arange(energies.size), starts)
        values, turns = zip(*(np.linalg.eigh(squared[np.ix_(k, k)]) for k in levels), strict=True)
        sharp = spin.are_sharp(configurations, vectors @ linalg.block_diag(*turns))
        pairs = zip(np.concatenate(values), sharp, strict=True)
        return [{"spin": spin_of(value)} if is_sharp else {} for value, is_sharp in pairs]

    def _of_one_spin(
        self, matrix: LinearOperator, squared: LinearOperator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lowest eigenpairs of the wanted spin, the least here. A penalty lifts the others."""
        search = self._search
        assert search.total_spin and search.spin is not None
        terms, norm = search.total_spin.squared_terms, search.hamiltonian.norm
        rest = terms.constant - search.spin * (search.spin + 1)
        excess = squared + rest * aslinearoperator(sparse.eye_array(matrix.shape[0]))
        for lift in (norm or 1) * np.array([0.02, 0.2, 1.1]):  # An excess is 2 or more.
            top = norm + lift * (terms.norm + rest)
            energies, vectors = lowest_states(
                matrix + lift * excess, search.levels, self.ceiling, top
            )
            if not energies.size:
                return energies, vectors
            if (is_within := np.linalg.norm(excess @ vectors, axis=0) < 1e-3).all():
                break
        return energies[is_within], vectors[:, is_within]
