"""A projector run from one state: how many populations of walkers to make, and their signal."""

import math

import numpy as np

from qspec.core.conditions import Noise, Origin
from qspec.core.signal import Signal
from qspec.core.tally import Tally, groups_for
from qspec.formats.stored.checkpoints import Choices
from qspec.montecarlo.methods import Population
from qspec.montecarlo.projector.one_state.sampler import Populations
from qspec.montecarlo.projector.sparse_guide import SparseProcess
from qspec.montecarlo.rare_events import carriers, supported_until
from qspec.montecarlo.runner.collect import Job
from qspec.montecarlo.weights import level_shift, weight_warnings
from qspec.problem.problem import Problem
from qspec.problem.signs import Stoquastic
from qspec.trial.rough_levels import prior_of

DEFAULT_PRECISION = 5e-5
"""The error at which a default run stops, as a share of Σ |coefficients|."""
DEFAULT_POPULATIONS, DEFAULT_WALKERS = 1024, 100_000
"""The fewest populations, and walkers in all, that a default run takes if it can afford them."""
FEW_POPULATIONS = 50


def population_job(
    problem: Problem, form: Stoquastic, method: Population, process: SparseProcess, choices: Choices
) -> Job:
    """Set up the sampling of <Φ|exp(-(H - shift) t)|Φ> by independent populations of walkers.

    Args:
        form: Says which qubits to conjugate by Z to make H stoquastic.
        process: The walkers' jump rates under the chosen guide.
        choices: The times and the population size that the pilot run chose.

    Returns:
        A job to run: the sampler, its cost, and the function that turns its tally into a signal.
    """
    sampler = Populations(
        process,
        problem.state,
        form.cured,
        choices.times,
        choices.walkers,
        choices.rate,
        choices.spread,
        groups_for(method.estimator),
        choices.flip_rates,
    )
    record = problem.record() | {"estimator": method.estimator, "cured": form.cured}
    record |= {"guide": bool(process.theta.any()), "walkers": sampler.walkers}

    def signal(tally: Tally) -> Signal:
        shift = level_shift(tally, sampler.times)
        values, covariance = sampler.estimate(tally, shift)
        last = supported_until(sampler.times, carriers(tally), tally.count)
        return Signal(
            "imaginary",
            sampler.times,
            values,
            covariance=covariance,
            shift=shift + problem.hamiltonian.constant,
            record=record | {"cost": {"jumps": tally.work}},
            noise=Noise(tally.count, supported_until=last),
            prior=prior_of(problem),
            origin=Origin(problem.fingerprint, "montecarlo", "population"),
            warnings=(*problem.state.caveats, *problem.state.warnings, *_warnings(sampler, tally)),
        )

    affordable = min(4e7 * problem.hamiltonian.num_qubits, 1.2e9) / sampler.effort
    wanted = max(DEFAULT_POPULATIONS, DEFAULT_WALKERS / sampler.walkers)
    precision = DEFAULT_PRECISION * problem.hamiltonian.norm
    return Job(
        sampler,
        signal,
        sampler.walkers,
        sampler.seconds,
        usual=int(np.clip(affordable / 2, 64, wanted)),
        most=int(affordable),
        precision=precision if precision and np.unique(sampler.times).size > 1 else None,
        fewest=2 if method.walkers else FEW_POPULATIONS,
    )


def _warnings(sampler: Populations, tally: Tally) -> list[str]:
    warnings = weight_warnings(tally, "Use more walkers in a population", math.inf)
    if tally.count < FEW_POPULATIONS:
        warnings.append(
            f"Only {tally.count} independent populations were run, so the error bars are "
            f"themselves uncertain. Take {4 * FEW_POPULATIONS * sampler.walkers:,} samples."
        )
    return warnings
