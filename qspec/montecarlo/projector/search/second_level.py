"""The rough second level in one given state Φ, from the trial states of a search.

A decaying signal cannot tell one level from a few close ones, but the weights of Φ in the trial
states can. They are never reported: the fit uses them to judge whether its second pole is single.
"""

import math

import numpy as np
from scipy import sparse

from qspec.core.conditions import SecondLevel
from qspec.core.errors import TooLargeError
from qspec.core.search_plan import Features
from qspec.montecarlo.projector.lists import matrix_of
from qspec.montecarlo.projector.process import Dynamics, log_guide
from qspec.montecarlo.projector.search.ensembles import draw_configurations
from qspec.montecarlo.projector.search.features import spin_products
from qspec.montecarlo.projector.search.planning import planning_seconds
from qspec.montecarlo.projector.search.readings import functions_of, readings
from qspec.montecarlo.projector.search.ritz import PART, SampledSector
from qspec.montecarlo.projector.sparse_guide import SparseProcess
from qspec.montecarlo.projector.walk import mix, place_walkers
from qspec.problem.signs import Stoquastic
from qspec.problem.states.base import State, cured_logs
from qspec.trial.cheap_dmrg import AID_SECONDS

WALKERS, SAMPLES_PER_STATE, FEWEST_SAMPLES, MOST_SAMPLES = 1024, 512, 16_384, 98_304
FAINT = 0.007
"""The least weight that counts as a level, as a share of the weight of all the rough levels."""
POOLED = 0.03
"""Rough levels within this share of a gap, and the noise, are taken for one."""


def second_level(
    form: Stoquastic, jumps: SparseProcess, state: State, rng: np.random.Generator
) -> SecondLevel | None:
    """Estimate the gap and the weight ratio of the two lowest levels that the state Φ overlaps.

    Rayleigh-Ritz on samples gives rough eigenstates of H, and Φ is expanded in those. The result is
    None if that would take too long, or if Φ overlaps no second level among them.

    Args:
        form, state: The stoquastic H, and Φ.
        jumps: The walkers' jump rates under a guide. The rough eigenstates are built on that guide.
    """
    n = state.num_qubits
    count = int(np.clip(SAMPLES_PER_STATE * len(spin_products(n)), FEWEST_SAMPLES, MOST_SAMPLES))
    if planning_seconds(form.hamiltonian, count // 4) / 12 > AID_SECONDS:
        return None
    try:
        dynamics = Dynamics(form)
    except TooLargeError:
        return None
    guide, features = _pair_part(jumps, n), Features(spin_products(n))
    process, starts = dynamics.with_guide(guide), state.sample(count, rng)
    configurations = draw_configurations(dynamics, process, starts[:WALKERS], count // 4, mix, rng)[
        0
    ]
    scale = form.hamiltonian.norm / n
    ritz = SampledSector(dynamics, process, (), configurations, scale).levels(features, None)[()]
    # <ψ χ|Φ>, up to a common factor, is the mean of χ ψ / Φ* over |Φ|².
    logs = log_guide(guide, starts) - np.conj(cured_logs(state, starts, form.cured))
    ratios = np.exp(logs - logs.real.max())
    functions = functions_of(dynamics, features, sparse.eye_array(len(features)))
    parts = (slice(start, start + PART) for start in range(0, count, PART))
    sums = sum(
        readings(process, functions, place_walkers(process, starts[p]))[0] @ ratios[p]
        for p in parts
    )
    weights = np.abs(ritz.coefficients @ sums) ** 2
    return _second(ritz.energies, weights / (weights.sum() or 1), len(features) / count)


def _pair_part(jumps: SparseProcess, n: int) -> sparse.coo_array:
    qubits = sparse.lil_array(matrix_of(jumps.features, n)).rows
    kept = [index for index, row in enumerate(qubits) if len(row) <= 2]
    places = [qubits[index][0] for index in kept], [qubits[index][-1] for index in kept]
    return sparse.coo_array((jumps.theta[kept], places), shape=(n, n))


def _second(levels: np.ndarray, weights: np.ndarray, noise: float) -> SecondLevel | None:
    """The second level among rough ones. Noise splits a level, so its neighbours are pooled."""
    faint = max(FAINT, 3 * noise)
    ground = int(np.argmax(weights > faint))
    gaps, excited = levels[ground + 1 :] - levels[ground], weights[ground + 1 :]
    if excited.sum() <= faint:
        return None
    first = gaps[np.argmax(np.cumsum(excited) > faint)]
    pool = excited * (gaps <= first * (1 + POOLED + 3 * math.sqrt(noise)))
    gap = float(pool @ gaps / pool.sum())
    return SecondLevel(gap, float(pool.sum() / weights[ground])) if gap > 0 else None
