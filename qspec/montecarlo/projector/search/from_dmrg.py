"""The trial states, the guide and the starting configurations of a sector, from DMRG states."""

import math

import numpy as np
from scipy import sparse

from qspec.core.search_plan import Features, MatrixProducts, TrialBlock, TrialSector
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search.ensembles import flip_once
from qspec.montecarlo.projector.search.features import pairs_by_closeness
from qspec.montecarlo.projector.search.guide import MAX_PARAMETERS
from qspec.montecarlo.projector.search.matrix_products import (
    amplitudes,
    draw,
    log_factors,
    move_index_to_middle,
)
from qspec.montecarlo.projector.walk import local_energies, place_walkers
from qspec.trial.space import LARGEST_BOND, Tower, TrialSpace

STARTS, FITTED = 16384, 4096
"""How many configurations are drawn from the DMRG states, and to how many the guide is fitted."""
LOUDNESS = 100.0
"""About the size given to χ = Φ / ψ, so that the floor in `importance` is negligible."""


def trial_sector(
    space: TrialSpace, towers: list[Tower], dynamics: Dynamics, rng: np.random.Generator
) -> TrialSector:
    """Prepare one sector for Monte Carlo, with DMRG's states as its trial states.

    Args:
        space: The result of DMRG, which gives the order of the qubits along its chain.
        towers: The DMRG states of this sector, grouped by block.
        dynamics: The stoquastic H under which the walkers move.

    Returns:
        The trial states, a guide fitted to them, and starting configurations drawn from them.
    """
    # The towers share all their tensors but the first, which is complex at most momenta.
    firsts = [tower.chain.tensors[0] for tower in towers]
    parts = [np.vstack([one.real, one.imag]) if np.iscomplexobj(one) else one for one in firsts]
    tensors = [np.vstack(parts), *towers[0].chain.tensors[1:]]
    states = move_index_to_middle(space.layout.qubits, tensors, LARGEST_BOND)
    units = np.split(np.eye(len(states.middle)), np.cumsum(list(map(len, parts)))[:-1])
    blocks = []
    for tower, rows in zip(towers, units, strict=True):
        real, imaginary = np.split(rows, [len(tower.chain)])
        coefficients = real + 1j * imaginary if imaginary.size else real
        blocks.append(TrialBlock(coefficients, tower.energies, tower.labels))
    starts = draw(states, STARTS, rng)
    guide, log = _guide_for(states, starts[:FITTED], space, dynamics, rng)
    walkers = place_walkers(dynamics.with_guide(guide), starts[:FITTED])
    features = Features((), states=states)
    rate, spread = float(walkers.totals.mean()), float(local_energies(walkers).std())
    return TrialSector((guide,), starts, False, rate, spread, features, tuple(blocks), (log,), True)


def _guide_for(
    states: MatrixProducts,
    rows: np.ndarray,
    space: TrialSpace,
    dynamics: Dynamics,
    rng: np.random.Generator,
) -> tuple[sparse.coo_array, float]:
    """The pair guide that best follows the DMRG states' rms over a jump, and its log's constant."""
    n = dynamics.num_qubits
    pairs = pairs_by_closeness(space.frame.symmetries, MAX_PARAMETERS - n).T

    def products(rows: np.ndarray) -> np.ndarray:
        spins = 1.0 - 2.0 * rows
        return np.hstack([spins, spins[:, pairs[0]] * spins[:, pairs[1]]])

    def logs(rows: np.ndarray) -> np.ndarray:
        return np.log(np.mean(amplitudes(states, rows) ** 2, axis=0).clip(1e-300)) / 2

    moved = flip_once(dynamics, rows, rng)
    own, factors, before = logs(rows), log_factors(dynamics.form, rows), products(rows)
    # A configuration that the states lack counts as merely rare.
    rises = (logs(moved) - own).clip(-6, 6)
    weights = np.exp(rises.clip(-2, 0) / 2)
    rises -= log_factors(dynamics.form, moved) - factors
    changes = weights[:, None] * (products(moved) - before)
    ridge = np.eye(changes.shape[1])
    theta = np.linalg.solve(changes.T @ changes + ridge, changes.T @ (weights * rises))
    guide = sparse.coo_array((theta, np.hstack([[range(n)] * 2, pairs])), shape=(n, n))
    return guide, float(np.mean(own - factors - before @ theta)) - math.log(LOUDNESS)
