"""Sorting approximate eigenstates by the symmetries that a matrix product does not build in.

Translations, flips and the total spin are kept only as well as the states are accurate. Their
matrices among the states show which combinations have each label.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qspec.core.labels import Label, plain
from qspec.core.multiplets import whole_multiplets
from qspec.problem.sectors import Character, Move, Sector
from qspec.problem.spin import Spin
from qspec.problem.states.family import Layout, MpsFamily, MpsMember
from qspec.trial.chains import SectorMps
from qspec.trial.dmrg import DmrgSolution
from qspec.trial.product_operators import Operator, product_operator
from qspec.trial.space import Tower, TrialSpace

PURE = 0.75
"""The weight that a state must have under one label to be given it."""
SAMPLES = 96
"""The samples per state that fit a symmetry's matrix. The fit is exact if it keeps their span."""


@dataclass(frozen=True, eq=False)
class Kind:
    """Approximate eigenstates that share a momentum, parity and spin, as sums of DMRG states.

    Attributes:
        character: The momentum and parities, as a whole number k for each translation, rotation or
            spin flip of the sector. The eigenvalue of that symmetry is exp(-2πi k / period).
        spin: The total spin, or None if it is not used as a quantum number.
        energies: The ascending energies of the eigenstates.
        columns: Their coefficients, with the axes (DMRG state, eigenstate).
    """

    character: Character
    spin: float | None
    energies: np.ndarray
    columns: np.ndarray


def sort_into_towers(
    space: TrialSpace, sector: Sector, solution: DmrgSolution, rng: np.random.Generator
) -> tuple[list[Tower], float]:
    """Recombine the DMRG states of a sector into states of definite momentum, parities and spin.

    Args:
        space: Gives DMRG's order of the qubits, and the quantum numbers that the user allows.
        solution: The DMRG states of `sector`, with their energies.
        rng: For sampling the matrices of the symmetries between those states.

    Returns:
        A group (tower) of new states for each allowed set of quantum numbers. Then the energy of
        the lowest state that could not be given definite ones, or inf if there is none.
    """
    chain = solution.chain
    family, spin = chain.family(space.layout), spin_matrix(space, sector, chain)
    kinds, unsorted = sort_states(family, solution.energies, sector.moves, spin, rng)
    blocks, towers = dict(sector.blocks()), []
    for kind in kinds:
        labels = wanted_labels(space, blocks.get(kind.character, []), kind.spin)
        # A multiplet is measured once, in its most magnetised state.
        is_repeated = space.search.has_spin and kind.spin != magnetisation_of(sector)
        if labels and not is_repeated:
            states, flaws = chain.combine(kind.columns), (solution.doubt, solution.discarded)
            towers.append(Tower(sector, states, labels, kind.energies, *flaws))
    return towers, unsorted


def magnetisation_of(sector: Sector) -> float:
    """|S_z| of the configuration that represents a sector: half of |zeros - ones|."""
    return abs(sector.member.sum() - sector.member.size / 2)


def labelling_spin(space: TrialSpace) -> Spin | None:
    """The total spin operator S by which to label the states of a trial space, if there is one.

    The result is None if the search does not label its levels by spin, or if DMRG worked on a
    rotated H, with X or Y taken as Z.
    """
    return space.search.total_spin if space.frame.axis == "Z" else None


def spin_matrix(
    space: TrialSpace, sector: Sector, chain: SectorMps
) -> tuple[np.ndarray, float] | None:
    """Compute the total spin squared between the DMRG states Φ_a of `chain`, to sort them by spin.

    Returns:
        The matrix <Φ_a|S²|Φ_b>, and the sector's |S_z|, which is the least S that can occur. None
        if the trial space `space` does not label the states of `sector` by total spin.
    """
    spin = labelling_spin(space)
    if not spin or (spin.orbitals and not sector.copies_keep_spin):
        return None
    return chain.matrix(_squared_operator(spin, space.layout)), abs(spin.projection(sector.member))


@lru_cache(maxsize=1)  # Every sector and level asks again.
def _squared_operator(spin: Spin, layout: Layout) -> Operator:
    """S² as a matrix product operator."""
    return product_operator(spin.squared_terms.with_constant_as_term(), layout)


def wanted_labels(space: TrialSpace, labels: list[Label], spin: float | None) -> list[Label]:
    """The labels to show the user for a level in one block: one for each degenerate state.

    Args:
        space: The trial space, which knows the user's request and how DMRG rotated H.
        labels: The quantum numbers of the block and of its symmetry partners, for the rotated H.
        spin: The level's total spin, or None if spin is not used.

    Returns:
        The quantum numbers for the user's own H, with the total spin added. The list is empty if
        the user asked for another spin.
    """
    labels, search = list(map(space.frame.label, labels)), space.search
    if spin is None or not labels:
        return labels
    if search.spin is not None:
        return search.with_spin(labels) if spin == search.spin else []
    if search.electron_spin:
        return [label | {"spin": spin} for label in labels]
    tops = [label | {"magnetisation": spin} for label in labels if label["magnetisation"] >= 0]
    return whole_multiplets(tops)


def sort_states(
    family: MpsFamily,
    energies: np.ndarray,
    moves: list[Move],
    spin: tuple[np.ndarray, float] | None,
    rng: np.random.Generator,
) -> tuple[list[Kind], float]:
    """Group Ritz states by symmetry and spin. Also give the lowest energy that fits no group.

    Args:
        spin: If H conserves it, the matrix of S², and the least spin that the sector can have.
    """
    parts: list[tuple[tuple, np.ndarray]] = [((), np.eye(len(family)))]
    drawn = [MpsMember(family, a).sample(SAMPLES, rng) for a in range(len(family)) if moves]
    splits: list[dict] = [_projectors(family, np.vstack(drawn), move) for move in moves]
    splits.append(spin_projectors(*spin) if spin else {None: np.eye(len(family))})
    for projectors in splits:
        before, parts = parts, []
        for values, columns in before:
            for value, projector in projectors.items():
                weights, turns = np.linalg.eigh(columns.conj().T @ projector @ columns)
                if weights[-1] > PURE:
                    parts.append(((*values, value), columns @ turns[:, weights > PURE]))
    kinds, sorted_shares = [], np.zeros(len(family))
    for (*character, total), columns in parts:
        own, turns = np.linalg.eigh(columns.conj().T * energies @ columns)
        kinds.append(Kind(tuple(character), total, own, _real_if_so(columns @ turns)))
        sorted_shares += np.sum(np.abs(columns) ** 2, axis=1)
    return kinds, float(energies[sorted_shares < PURE].min(initial=np.inf))


def _projectors(family: MpsFamily, drawn: np.ndarray, move: Move) -> dict[int, np.ndarray]:
    """The projector, between the states, on each k with Φ(move(x)) = exp(2πi k / period) Φ(x).

    The column of a state is as noisy as the part of its images that the states do not span. Each
    element is fitted in two columns, and is taken mostly from the less noisy one.
    """
    amplitudes = family.amplitudes(drawn)
    scales = 1 / np.abs(amplitudes).max(axis=1, keepdims=True)
    scales /= np.linalg.norm(scales * amplitudes, axis=1, keepdims=True)
    inverse, powers = np.linalg.pinv(scales * amplitudes), [np.eye(len(family))]
    noise = np.full(len(family), np.finfo(float).eps)
    for _ in range(move.period - 1):
        drawn = move(drawn)
        images = scales * family.amplitudes(drawn)
        powers.append(inverse @ images)
        noise += np.sum(np.abs(images - scales * amplitudes @ powers[-1]) ** 2, axis=0)
    trust = noise[:, None] / np.add.outer(noise, noise)
    sums = trust * np.fft.fft(powers, axis=0) / move.period
    return {k: np.real_if_close(one + one.conj().T, 1e-9) for k, one in enumerate(sums)}


def spin_projectors(squared: np.ndarray, least: float) -> dict[float, np.ndarray]:
    """Estimate the projectors P_S on each total spin S, from the matrix of S² between states Φ_a.

    Each eigenvector of that matrix is assigned to the nearest S. The further its eigenvalue is from
    S (S + 1), the less that eigenvector contributes to P_S.

    Args:
        squared: The matrix <Φ_a|S²|Φ_b>.
        least: The least spin that the states can have, which is their |S_z|.

    Returns:
        The matrix <Φ_a|P_S|Φ_b> for each S that occurs.
    """
    values, turns = np.linalg.eigh(squared)
    spins = least + np.round(np.sqrt(values.clip(0) + 0.25) - 0.5 - least).clip(0)
    shares = 1 - np.abs(values - spins * (spins + 1)) / (2 * spins + 2)
    return {plain(s): turns * (shares * (spins == s)) @ turns.conj().T for s in np.unique(spins)}


def _real_if_so(columns: np.ndarray) -> np.ndarray:
    """The columns, without the phases that an eigensolver may give to real vectors."""
    largest = columns[np.abs(columns).argmax(axis=0), np.arange(columns.shape[1])]
    return np.real_if_close(columns * (np.abs(largest) / largest), 1e-9)
