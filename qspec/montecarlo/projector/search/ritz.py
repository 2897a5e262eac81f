"""Trial states ψ χ, for the guide ψ and sums χ of basis functions, by sampled Rayleigh-Ritz."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from qspec.core.search_plan import Features
from qspec.montecarlo.projector.process import Dynamics, Process
from qspec.montecarlo.projector.search.features import (
    LARGE,
    by_character,
    local_products,
    monomials_of,
    paired_products,
    spin_products,
)
from qspec.montecarlo.projector.search.readings import functions_of, readings
from qspec.montecarlo.projector.walk import local_energies, place_walkers
from qspec.problem.sectors import Character, Move, Sector
from qspec.trial.slow_strings import find_slow_products

PART = 2048
"""The number of configurations that are read at once."""
FEWEST_MODES, MOST_MODES = 3, 6
"""The range of the number of soft modes whose products are features."""
DEPENDENT = 1e-9
"""A combination of features with a smaller variance vanishes throughout the sector."""
RIDGE = 3.0
"""A state that rests on this many samples is raised by the energy scale. Such a state can show any
energy, and would otherwise pass for a low one."""
CHECKED, FEW_SAMPLES = 16, 3.5
"""Each of the CHECKED lowest states is raised further if it rests on under FEW_SAMPLES samples."""
NOISY = 3.0
"""Noise lowers a level in second order. So each of the `CHECKED` lowest states is raised by this
many times the variance of its energy, over the energy scale."""


@dataclass(frozen=True)
class Ritz:
    """The trial states of one block from Rayleigh-Ritz: the guide times sums of basis functions.

    Attributes:
        energies: Their variational energies, ascending.
        coefficients: A row for each orthonormal state, and a column for each basis function.
    """

    energies: np.ndarray
    coefficients: np.ndarray


@dataclass(frozen=True)
class SampledSector:
    """Finds the trial states of one sector by Rayleigh-Ritz, with matrices estimated from samples.

    The method `features` chooses basis functions, and `levels` diagonalises H in that basis.

    Attributes:
        process: The walkers' jump rates under the guide.
        moves: The symmetries that sort the states into blocks.
        configurations: The samples, as rows of bits.
        scale: A typical energy of H per qubit.
        images: For a guide that is a sum of parts, one for each mean-field minimum: images[g, i] is
            the part to which symmetry g maps part i.
    """

    dynamics: Dynamics
    process: Process
    moves: Sequence[Move]
    configurations: np.ndarray
    scale: float
    images: np.ndarray | None = None

    def features(self, sector: Sector, has_strings: bool) -> Features:
        """Choose the functions of the spins in which the sector's trial states are expanded.

        They are short products of spins, slow strings, and products of soft modes, which are the
        linear combinations of spins with the lowest Ritz energies.

        Args:
            has_strings: Whether to take slow strings, the products of spins that H changes most
                slowly. Only excited states need them.
        """
        n = self.dynamics.num_qubits
        linear = Features((*((qubit,) for qubit in range(n)), ()))
        modes, multiplets = _softest(self.levels(linear, None), sector)
        walkers = place_walkers(self.process, self.configurations[:PART])
        rates = walkers.rates[:, : self.dynamics.peaks.size].mean(axis=0)
        most = max(LARGE - n, n) if has_strings else 0
        strings = find_slow_products(sector, self.dynamics.flipped, rates, walkers.spins, most)
        products = tuple(dict.fromkeys([*spin_products(n, sector.symmetries), *strings]))
        if has_strings and "momentum" in sector.symmetries.wanted:
            products = self._with_particles(products, sector)
        return Features(products, monomials_of(multiplets), modes)

    def _with_particles(
        self, products: tuple[tuple[int, ...], ...], sector: Sector
    ) -> tuple[tuple[int, ...], ...]:
        """The spin products, plus all local ones and those for two lightest particles at rest."""
        features = Features(tuple(dict.fromkeys([*products, *local_products(sector.symmetries)])))
        at_rest = (0,) * len(self.moves)
        states = self.levels(features, [at_rest])[at_rest].coefficients
        pairs = paired_products(features, states[1]) if len(states) > 1 else []
        return tuple(dict.fromkeys([*features.products, *pairs]))

    def levels(
        self, features: Features, characters: Sequence[Character] | None
    ) -> dict[Character, Ritz]:
        """The Ritz energies and states in the basis `features`, by the character of each block.

        Args:
            characters: The blocks to solve, each as a quantum number for each symmetry. None is
                all.
        """
        images = np.zeros((len(self.moves), 1), int) if self.images is None else self.images
        sorted_out = by_character(features, self.moves, images)
        wanted = {k: own for k, own in sorted_out.items() if characters is None or k in characters}
        span = _span_of(list(wanted.values()), len(features) * self.process.logs.size)
        overlaps, energies, mean = self._matrices(features, span)
        ridge = RIDGE * self.scale / len(self.configurations)
        found = {}
        for character, columns in wanted.items():
            inner = span.T @ columns
            left = inner.conj().T
            levels, vectors = _solve_ritz(
                left @ (overlaps @ inner), left @ (energies @ inner), ridge
            )
            if levels.size:
                found[character] = Ritz(mean + levels, (columns @ vectors).T)
        return found

    def with_thin_states_raised(
        self, features: Features, levels: dict[Character, Ritz]
    ) -> dict[Character, Ritz]:
        """The Ritz states, sorted anew after raising the energy of low ones that few samples carry.

        Many features together can pick out one configuration, which the ridge does not prevent. Or
        they grow huge just beyond the samples, and the energy then rests on the few at that edge.

        Args:
            features, levels: The basis functions, and each block's Ritz states in that basis.
        """
        places = [(key, row) for key, ritz in levels.items() for row in range(len(ritz.energies))]
        places = sorted(places, key=lambda place: levels[place[0]].energies[place[1]])[:CHECKED]
        if not places:
            return levels
        states = [levels[key].coefficients[row] for key, row in places]
        counts, variances = self._support(features, states)
        rises = (
            self.scale * np.maximum(FEW_SAMPLES / counts - 1, 0) + NOISY * variances / self.scale
        )
        energies = {key: ritz.energies.copy() for key, ritz in levels.items()}
        for (key, row), rise in zip(places, rises, strict=True):
            energies[key][row] += rise
        orders = {key: np.argsort(own, kind="stable") for key, own in energies.items()}
        return {k: Ritz(energies[k][o], levels[k].coefficients[o]) for k, o in orders.items()}

    def _support(
        self, features: Features, states: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each state, how many samples it rests on, and the variance of its mean energy.

        That number is (Σ |χ|²)² / Σ |χ|⁴.
        """
        rows = np.vstack([np.real(states), np.imag(states)])
        functions = functions_of(self.dynamics, features, rows)

        def products(start: int) -> np.ndarray:
            walkers = place_walkers(self.process, self.configurations[start : start + PART])
            values, kinetic = readings(self.process, functions, walkers)
            both = values * np.array([values, kinetic + local_energies(walkers) * values])
            return both.reshape(2, 2, len(states), -1).sum(axis=1)

        parts = self.dynamics.spread(products, range(0, len(self.configurations), PART))
        weights, energies = np.concatenate(list(parts), axis=2)
        totals = weights.sum(axis=1, keepdims=True)
        weights, energies = weights / totals, energies / totals
        misses = energies - weights * energies.sum(axis=1, keepdims=True)
        return 1 / np.sum(weights**2, axis=1), np.sum(misses**2, axis=1)

    def _matrices(
        self, features: Features, span: sparse.csc_array
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """<f|g> and <f|H - E|g> between some sums of features, and the mean local energy E."""
        size, count = span.shape[1], len(self.configurations)
        functions = functions_of(self.dynamics, features, span.T)

        def sums(start: int) -> tuple[np.ndarray, np.ndarray, float]:
            walkers = place_walkers(self.process, self.configurations[start : start + PART])
            values, kinetic = readings(self.process, functions, walkers)
            # Configurations of one valley have no share in most of the others.
            rows = np.flatnonzero(np.abs(values).max(axis=1) > DEPENDENT)
            local = local_energies(walkers)
            values, slopes = values[rows], kinetic[rows] + local * values[rows]
            return rows, np.array([values @ values.T, values @ slopes.T]), local.sum()

        overlaps, energies = matrices = np.zeros((2, size, size))
        mean = 0.0
        for rows, part, total in self.dynamics.spread(sums, range(0, count, PART)):
            mean += total / count
            if rows.size == size:
                matrices += part / count
            else:
                matrices[:, rows[:, None], rows] += part / count
        return overlaps, energies - mean * overlaps, mean


def _span_of(blocks: list[sparse.csc_array], size: int) -> sparse.csc_array:
    """Real orthonormal sums of the features that hold some blocks; or if those are many, all.

    No block is the complex conjugate of another.
    """
    if not blocks or 8 * sum(block.shape[1] for block in blocks) > size:
        return sparse.eye_array(size, format="csc")
    parts = [
        2**0.5 * sparse.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block
        for block in blocks
    ]
    return sparse.csc_array(sparse.hstack(parts))


def _solve_ritz(
    overlaps: np.ndarray, energies: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """Solve for Ritz energies and vectors. H stays unsymmetric, so an exact state has no noise."""
    # A power of a mode can be huge on a rare configuration, and its rounding pass for a state.
    units = np.sqrt(np.maximum(np.diag(overlaps).real, 1))[:, None]
    overlaps, energies = overlaps / units / units.T, energies / units / units.T
    sizes, axes = np.linalg.eigh(overlaps)
    axes = axes[:, sizes > DEPENDENT] / np.sqrt(sizes[sizes > DEPENDENT])
    matrix = axes.conj().T @ (energies + ridge * np.eye(len(energies))) @ axes
    levels, vectors = np.linalg.eig(matrix)
    if np.isrealobj(matrix):  # Noise can turn two close levels into a complex pair.
        vectors = np.where(levels.imag < 0, vectors.imag, vectors.real)
    order = np.argsort(levels.real, kind="stable")
    return levels.real[order], axes @ linalg.qr(vectors[:, order])[0] / units


def _softest(levels: dict[Character, Ritz], sector: Sector) -> tuple[np.ndarray, list[list[int]]]:
    """The softest linear modes (real, mean 0, variance 1), and which of them the symmetries mix."""
    periods = np.array([move.period for move in sector.moves], int)
    candidates = []
    for character, ritz in levels.items():
        if character > tuple((-np.array(character, int) % periods).tolist()):
            continue  # The real and imaginary parts at k serve for -k too.
        skipped = 0 if any(character) else 1  # The lowest symmetric state is ψ itself.
        for energy, row in list(zip(ritz.energies, ritz.coefficients, strict=True))[skipped:]:
            candidates.append((energy, [row.real, row.imag] if np.iscomplexobj(row) else [row]))
    candidates.sort(key=lambda candidate: candidate[0])
    counts = np.cumsum([len(rows) for _, rows in candidates])
    gaps = np.diff([energy for energy, _ in candidates], append=np.inf)
    gaps[(counts < FEWEST_MODES) & np.isfinite(gaps)] = 0
    kept = 1 + int(np.argmax(gaps[counts <= MOST_MODES])) if candidates else 0
    modes: list[np.ndarray] = []
    multiplets = []
    for _, rows in candidates[:kept]:
        multiplets.append(list(range(len(modes), len(modes) + len(rows))))
        modes += [len(rows) ** 0.5 * row for row in rows]
    return np.reshape(modes, (-1, sector.member.size + 1)), multiplets
