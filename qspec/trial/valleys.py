"""The valleys of H: local minima of its mean-field energy, between which walkers seldom pass.

A valley is given by the mean of each spin in it.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse

from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.sectors import Move, Sector
from qspec.problem.states.guesses import mean_fields
from qspec.trial.starts import annealed_strings

CHAINS = 256
"""The most annealing chains at each speed, in the search for mean-field minima."""
FEWEST_STARTS, MOST_STARTS, WORK = 8, 64, 4000
"""The fewest and most starts of the mean-field minimisation, and the most starts times qubits."""
ALIKE = 0.25
"""Two mean-field minima count as one if no mean spin differs by this much."""
COVERED = 0.3
"""Walkers in a mean-field minimum also visit product states with a larger squared overlap with
it."""
HELD, RELAXATIONS = 0.5, 16
"""The least |<Z>| of a spin that is kept from flipping, and the steps of that relaxation."""
SAME = 0.01
"""Mean fields within this share of a typical field count as one level."""
MARGIN = 0.4
"""A mean field may be too high by this share of its gap, plus as much of a typical field."""
VISITED = 0.02
"""A population that has this share of its walkers in a valley sees the states there."""


@dataclass(frozen=True, eq=False)
class Valley:
    """A product state at or near a local minimum of the mean-field energy of H.

    Attributes:
        images: The state as a row with <Z> of each qubit. Further rows, if any, are its distinct
            images under the symmetries of H.
        energy: The state's <H>, without the constant of H.
        gap: How far that energy lies above the lowest valley's.
        is_minimum: False if the energy was minimised with no spin allowed to change sign, as is
            done to hold a domain wall in place. True for an unconstrained local minimum.
    """

    images: np.ndarray
    energy: float
    gap: float
    is_minimum: bool


def low_valleys(hamiltonian: Hamiltonian, levels: int, rng: np.random.Generator) -> list[Valley]:
    """Find the local minima of the mean-field energy near which a low level of H may lie.

    Args:
        levels: How many of the lowest levels are wanted.

    Returns:
        A product state and its energy for each minimum, the lowest first. A few may be only near a
        minimum, such as states with a domain wall.
    """
    n = hamiltonian.num_qubits
    count = int(np.clip(WORK // n, FEWEST_STARTS, MOST_STARTS))
    chains = max(CHAINS * count // MOST_STARTS, 1)
    spins = 1.0 - 2.0 * annealed_strings(hamiltonian, chains, rng)
    if not any(z.bit_count() & 1 for z in hamiltonian.z):  # Each has an image with all reversed.
        spins = np.unique(spins * spins[:, :1], axis=0)
    order = np.argsort(product_energies(hamiltonian, _bloch(spins)), kind="stable")
    minima = mean_fields(hamiltonian, _bloch(0.8 * spins[order[:count]]))
    states = np.vstack([minima, _relax_without_flipping(hamiltonian, spins[order[: 2 * count]])])
    states /= np.linalg.norm(states, axis=2, keepdims=True)
    terms = _terms(hamiltonian, states)
    gaps = terms.sum(axis=1) - terms[0].sum()
    means = minima[:, :, 2]
    are_new = [overlaps(means[:i], one).max(initial=0) < COVERED for i, one in enumerate(means)]
    # Each valley has levels above its bottom, of which the first turn one spin over.
    turns = -2 * terms[0] @ np.bitwise_or(*hamiltonian.bit_rows)
    scale, known = (
        float(np.median(np.abs(turns))) / 4,
        np.sort(np.append(gaps[: len(minima)][are_new], turns)),
    )
    known = known[np.diff(known, append=np.inf) > SAME * scale]
    last = known[min(levels, known.size) - 1]
    return [
        Valley(
            states[None, index, :, 2],
            float(terms[index].sum()),
            float(gaps[index]),
            index < len(minima),
        )
        for index in np.argsort(
            gaps + SAME * scale * (np.arange(len(gaps)) >= len(minima)), kind="stable"
        )
        if gaps[index] <= last + MARGIN * (last + scale)
    ]


def product_energies(hamiltonian: Hamiltonian, vectors: np.ndarray) -> np.ndarray:
    """The energy of each product state, without the constant of H.

    Args:
        vectors: The states' Bloch vectors, with the axes (state, qubit, component).
    """
    return _terms(hamiltonian, vectors).sum(axis=1)


def join_searches(first: list[Valley], second: list[Valley]) -> list[Valley]:
    """Merge two lists of mean-field minima, each in ascending energy, into one such list.

    Each minimum's `gap` is measured anew, from the lowest energy in either list.
    """
    lowest = min(first[0].energy, second[0].energy)
    both = heapq.merge(first, second, key=lambda valley: valley.energy)
    return [replace(valley, gap=valley.energy - lowest) for valley in both]


def has_found(search: list[Valley], valley: Valley) -> bool:
    """Whether the mean-field minimum `valley` is already among the minima in the list `search`.

    Two minima count as the same if their product states, or any of their symmetry images, have a
    squared overlap of at least 0.3 (`COVERED`).
    """
    known = np.vstack([one.images for one in search])
    return any(overlaps(known, image).max() >= COVERED for image in valley.images)


def distinct_valleys(valleys: list[Valley], sector: Sector) -> Iterator[Valley]:
    """Yield the mean-field minima `valleys` in order, without those that duplicate an earlier one.

    Two minima are duplicates if their product states overlap strongly, perhaps after a symmetry of
    `sector` is applied. Each yielded minimum has its attribute `images` filled with all its
    symmetry images.
    """
    known, group = np.zeros((0, sector.member.size)), symmetry_group(sector)
    for valley in valleys:
        if overlaps(known, first := valley.images[0]).max(initial=0) < COVERED:
            images = first[None]
            for permutation, signs in group:
                if not are_alike(images, image := (signs * first)[permutation]).any():
                    images = np.vstack([images, image])
            known = np.vstack([known, images])
            yield replace(valley, images=images)


def overlaps(valleys: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The squared overlap of each of several product states with one other.

    Args:
        valleys, other: <Z> of each qubit: a row for each of those states, and one for the other.
            All their amplitudes are taken to be positive.
    """
    across = np.sqrt(((1 - valleys**2) * (1 - other**2)).clip(0))
    return np.prod((1 + valleys * other + across) / 2, axis=-1)


def symmetry_group(sector: Sector) -> list[tuple[np.ndarray, np.ndarray]]:
    """List the group that a sector's commuting translations, rotations and spin flips generate.

    Returns:
        A pair (permutation, signs) for each element of the group. If s holds <Z> of each qubit in a
        product state, then (signs * s)[permutation] holds those of the transformed state.
    """
    n, elements = sector.member.size, []
    for powers in product(*(range(move.period) for move in sector.moves)):
        permutation, signs = np.arange(n), np.ones(n)
        for move, power in zip(sector.moves, powers, strict=True):
            for _ in range(power):
                permutation = permutation[np.argsort(move.permutation)]
            signs = signs * (1 - 2.0 * move.flipped) ** power
        elements.append((permutation, signs))
    return elements


def move_valleys(valleys: np.ndarray, move: Move) -> np.ndarray:
    """Apply a symmetry, a qubit permutation or spin flip, to product states as rows of <Z>."""
    return valleys[..., np.argsort(move.permutation)] * (1 - 2.0 * move.flipped)


def are_alike(valleys: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each of several product states, whether it is nearly the same as the state `other`.

    A state is a row with <Z> of each qubit, and `valleys` has one row per state. Nearly the same
    means that every <Z> differs by less than 0.25 (`ALIKE`).
    """
    return np.abs(valleys - other).max(axis=-1) < ALIKE


def are_visited(valleys: list[Valley], configurations: np.ndarray) -> bool:
    """Whether a Monte Carlo's walkers have reached every one of these mean-field minima.

    Each walker counts for its nearest minimum, symmetry images included. Every minimum needs more
    than 2% (`VISITED`) of the walkers.

    Args:
        configurations: A row of bits for each walker.
    """
    spins, families = 1.0 - 2.0 * configurations, [valley.images for valley in valleys]
    nearness = [np.max(spins @ f.T - np.sum(f**2, axis=1) / 2, axis=1) for f in families]
    counts = np.bincount(np.argmax(nearness, axis=0), minlength=len(families))
    return bool(counts.min() > VISITED * len(spins))


def _bloch(spins: np.ndarray) -> np.ndarray:
    return np.stack([np.sqrt(1 - spins**2), 0 * spins, spins], axis=2)


def _relax_without_flipping(hamiltonian: Hamiltonian, spins: np.ndarray) -> np.ndarray:
    """Product states in which each spin follows its mean field, but may not turn over."""
    letters, means = _letters(hamiltonian), 0.8 * spins
    owners = np.repeat(np.arange(len(hamiltonian)), np.diff(letters.indptr))
    gather = sparse.eye_array(letters.shape[1], format="csr")[letters.indices]
    for _ in range(RELAXATIONS):
        factors = _bloch(means).reshape(len(means), -1)[:, letters.indices]
        slopes = _terms(hamiltonian, _bloch(means))[:, owners] / np.where(factors, factors, 1)
        across, _, along = (slopes @ gather).reshape(*means.shape, 3).T
        best = (-along / (np.hypot(across, along) + 1e-300)).T
        means = (means + spins * (spins * best).clip(HELD, 1 - 1e-9)) / 2
    return _bloch(means)


def _letters(hamiltonian: Hamiltonian) -> sparse.csr_array:
    """For each term, which components of the qubits' Bloch vectors it multiplies."""
    x, z = hamiltonian.bit_rows
    return sparse.csr_array(np.stack([x & (1 - z), x & z, z & (1 - x)], axis=2).reshape(len(x), -1))


def _terms(hamiltonian: Hamiltonian, vectors: np.ndarray) -> np.ndarray:
    """The mean of each term of H, in each of some product states."""
    listed = _letters(hamiltonian)
    factors = vectors.reshape(len(vectors), -1)[:, listed.indices]
    return hamiltonian.coeffs * np.multiply.reduceat(factors, listed.indptr[:-1], axis=1)
