"""Tuning the guide, by lowering its variational energy.

The gradient by θ is 2 Cov(E_local, χ) over ψ². Near the ground state the curvature is twice the
Dirichlet form of the jump process, which is sparse and has little noise; so Newton's method works.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qspec.core import progress
from qspec.montecarlo.projector.lists import matrix_of
from qspec.montecarlo.projector.one_state.traps import weaken_guide
from qspec.montecarlo.projector.sparse_guide import SparseProcess
from qspec.montecarlo.projector.walk import configurations, explore, local_energies, place_walkers
from qspec.montecarlo.projector.walkers import Walkers
from qspec.problem.problem import Problem
from qspec.problem.symmetries import conserved_quantities

ROUNDS, AVERAGED = 16, 6
LARGEST_STEP = 0.1
CURVATURE_SAMPLES = 64


@dataclass(frozen=True)
class Guide:
    """A guide log ψ = Σ θ_f χ_f, for products of Z's χ_f, and how walkers behave under it.

    Attributes:
        rates: The mean rate at which a walker jumps by each off-diagonal term of H.
        spread: About the standard deviation of the local energy.
    """

    theta: np.ndarray
    rates: np.ndarray
    spread: float


def guides_for(
    process: SparseProcess, problem: Problem, tune: bool, rng: np.random.Generator
) -> list[Guide]:
    """List the guides that a pilot run should compare, for walkers that start from the state Φ.

    The list has a guide tuned to a low variational energy, and then the constant guide ψ = 1. Each
    comes with the jump rates and the spread of the local energy that walkers have under it.

    Args:
        process: The walkers' jump rates under H, with no guide yet.
        tune: Whether to include the tuned guide. It is also left out if H leaves nothing to tune.
    """
    count = int(np.clip(2e5 / max(process.terms.offsets.size, 1), 256, 2048))
    starts = np.ascontiguousarray(problem.state.sample(count, rng))
    if not process.terms.offsets.size:
        return [Guide(process.theta, np.zeros(0), 0.0)]
    candidates = [(process, place_walkers(process, starts))]
    if tune and process.theta.size:
        sectors = conserved_quantities(problem.hamiltonian).sectors(starts)
        tuned, walkers = _tune_once(*candidates[0], sectors, rng)
        theta = weaken_guide(tuned, walkers, problem, rng)
        # Rounding makes the walk the same in any unit of energy.
        candidates.insert(0, (process.with_guide(theta.round(5)), walkers))
    return [_measure_guide(process, walkers, starts, rng) for process, walkers in candidates]


def _tune_once(
    process: SparseProcess, walkers: Walkers, sectors: np.ndarray, rng: np.random.Generator
) -> tuple[SparseProcess, Walkers]:
    classes = _classes(process)
    history = [process.theta]
    for done in range(ROUNDS):
        progress.report("Tuning the guide", done / ROUNDS)
        walkers = _mix_walkers(process, walkers, rng)
        step = classes @ _newton_step(process, walkers, classes, sectors)
        history.append(history[-1] + step / max(np.abs(step).max() / LARGEST_STEP, 1))
        process = process.with_guide(history[-1])
    progress.report("Tuning the guide", 1)
    return process.with_guide(np.array(history[-AVERAGED:]).mean(axis=0)), walkers


def _measure_guide(
    process: SparseProcess, walkers: Walkers, starts: np.ndarray, rng: np.random.Generator
) -> Guide:
    walkers = _mix_walkers(process, walkers, rng)
    at_start = local_energies(place_walkers(process, starts))
    spread = max(local_energies(walkers).std(), at_start.std() / 3)
    return Guide(
        process.theta, walkers.rates[:, : process.terms.offsets.size].mean(axis=0), float(spread)
    )


def _mix_walkers(process: SparseProcess, walkers: Walkers, rng: np.random.Generator) -> Walkers:
    """The walkers after an unweighted walk of about two jumps for each flip of H."""
    rate = walkers.totals.mean() / process.terms.offsets.size
    return explore(process, configurations(walkers), 2 / rate if rate else 0.0, rng)


def _newton_step(
    process: SparseProcess, walkers: Walkers, classes: sparse.csr_array, sectors: np.ndarray
) -> np.ndarray:
    signs = 1.0 - 2.0 * walkers.negative
    energies = local_energies(walkers)
    # No walker can move to a sector of lower energy, however hard the guide pushes it there.
    means = np.bincount(sectors, energies) / np.bincount(sectors)
    gradient = (energies - means[sectors]) @ signs @ classes / energies.size
    # A row for each sample and flip: √rate times the change that the flip makes in each feature.
    toggled = matrix_of(process.toggled, process.theta.size)
    samples = int(np.clip(2e6 / max(toggled.nnz, 1), 4, CURVATURE_SAMPLES))
    rows = sparse.csr_array(sparse.kron(np.ones((samples, 1)), toggled, format="csr"))
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    roots = np.sqrt(walkers.rates[:samples, : toggled.shape[0]]).ravel()
    rows.data = 2 * roots[owners] * signs[owners // toggled.shape[0], rows.indices]
    changes = rows @ classes
    curvature = changes.T @ changes / (2 * samples)
    diagonal = curvature.diagonal()
    if not diagonal.any():
        return np.zeros(diagonal.size)
    ridge = sparse.diags_array(0.1 * diagonal + 0.02 * diagonal.mean())
    # A feature that no flip changes only tells conserved sectors apart, and guides nothing.
    return -spsolve(sparse.csc_array(curvature + ridge), gradient * (diagonal > 0))


def _classes(process: SparseProcess) -> sparse.csr_array:
    """The matrix that ties features with alike surroundings to one θ, by colour refinement."""

    def ranks(*columns: np.ndarray) -> np.ndarray:
        return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()

    def hashed(colours: np.ndarray) -> np.ndarray:
        return np.random.default_rng(0).integers(2**40, size=colours.max(initial=0) + 1)[colours]

    terms, n = process.terms, process.terms.num_qubits
    features, flipped = matrix_of(process.features, n), matrix_of(terms.flipped, n)
    unit = terms.strengths.max()
    sizes = 1 << np.bincount(terms.readers.items, minlength=terms.offsets.size)
    means = [
        terms.strengths[0, at : at + size].mean()
        for at, size in zip(terms.offsets, sizes, strict=True)
    ]
    potential = np.pad(terms.potential, (0, process.theta.size - terms.potential.size))
    colours, flips = (
        ranks(np.round(potential / unit, 6)),
        ranks(np.round(np.array(means) / unit, 6)),
    )
    # Features that are not terms of H differ in how far apart their qubits are.
    touching = matrix_of(process.touching, flips.size)
    for _ in range(4):
        qubits = hashed(ranks(hashed(colours) @ features, hashed(flips) @ flipped))
        colours = ranks(colours, features @ qubits, touching @ hashed(flips))
        flips = ranks(flips, flipped @ qubits)
    entries = (np.ones(colours.size), (np.arange(colours.size), colours))
    return sparse.csr_array(entries, shape=(colours.size, colours.max(initial=-1) + 1))
