"""A Monte Carlo run over Trotter paths: its product formula, its times, and its signal."""

from dataclasses import replace

import numpy as np

from qspec.core.conditions import Noise, Origin
from qspec.core.signal import Signal
from qspec.core.tally import Tally, groups_for
from qspec.montecarlo.methods import Paths
from qspec.montecarlo.paths.sampler import SECONDS_PER_PROPAGATOR, Propagators, quiet_grouping
from qspec.montecarlo.rare_events import carriers, supported_until, unseen_variance, with_unseen
from qspec.montecarlo.runner.collect import DEFAULT_SAMPLES, Job
from qspec.montecarlo.weights import level_shift, weight_warnings
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.problem import Problem
from qspec.problem.signs import Stoquastic
from qspec.problem.trotter import Trotter, as_trotter, is_fixed, schedules
from qspec.trial.rough_levels import prior_of

TROTTER_ANGLE = 0.15


def formula_for(method: Paths, hamiltonian: Hamiltonian) -> Trotter:
    """The Trotter formula that path sampling will use for H: the one in `method`, or the default.

    If the user fixed neither the step nor how H's terms are grouped into factors, the grouping that
    gives the least Monte Carlo noise is filled in.
    """
    given, formula = method.trotter, as_trotter(method.trotter)
    if given and (given.grouping or is_fixed(given)):
        return formula
    return replace(formula, grouping=quiet_grouping(hamiltonian))


def short_times(
    longest: float, poles: np.ndarray, propagators: Propagators, points: int
) -> np.ndarray:
    """Choose the imaginary times for path sampling: `points` evenly spaced times from 0.

    The signal decays but its noise does not. So the times end after about 3 decay times of the
    lowest level, or at about 8 / gap if that is sooner.

    Args:
        longest: The latest time allowed, which is the last time of the pilot run.
        poles: Rough energies of the levels, ascending, from a fit to the pilot run.
        propagators: Gives the energy shift s in the signal <Φ|exp(-(H - s) t)|Φ>.
    """
    rates = np.append(np.diff(poles[:2]) / 8, (poles[:1] - propagators.shift) / 3)
    halvings = np.round(2 * np.log2(max(rates.max(initial=0) * longest, 1))) / 2
    return np.linspace(0, longest / 2**halvings, points)


def paths_job(
    problem: Problem, form: Stoquastic, method: Paths, propagators: Propagators, times: np.ndarray
) -> Job:
    """Set up the sampling of <Φ|exp(-(H - shift) t)|Φ> at `times`, by paths through Trotter steps.

    Unless the user fixed the step, a second step size is sampled too, to remove the Trotter error.

    Args:
        form, method: Which qubits to conjugate by Z to make H stoquastic; and how to average paths.
        propagators: The local factors of the Trotter formula, and the energy `shift` taken from H.

    Returns:
        A job to run: the sampler, its cost, and the function that turns its tally into a signal.
    """
    hamiltonian = problem.hamiltonian
    evolutions = schedules(propagators.trotter, hamiltonian, times, TROTTER_ANGLE)
    cuts = [cut for schedule, _ in evolutions for cut in schedule]
    sampler = propagators.paths(cuts, problem.state, form.cured, groups_for(method.estimator))
    sizes = np.abs(hamiltonian.coeffs)
    rates = [sum(sizes[terms].sum() for mask, terms in hamiltonian.flips.items() if mask)]
    record = problem.record() | {"estimator": method.estimator, "cured": form.cured}

    def signal(tally: Tally) -> Signal:
        every = np.tile(times, len(evolutions))
        # The paper's shift stands unless it takes the signal out of floating-point range.
        extra = level_shift(tally, every) if tally.units.min() < -200 else 0.0
        rescaled = tally.rescale(-extra * every)
        values, covariance = rescaled.estimate()
        unseen = unseen_variance(times, tally.count, rates, are_bounds=True)
        counts = carriers(tally)
        warnings = problem.state.warnings + weight_warnings(tally, 'Use method="population"', 100)
        result = None
        for index, (_, evolution) in reversed(list(enumerate(evolutions))):
            part = slice(index * times.size, (index + 1) * times.size)
            own = covariance[part] if covariance.ndim == 1 else covariance[part, part]
            own = with_unseen(own, rescaled.moduli[part], unseen)
            last = supported_until(times, counts[part], tally.count)
            result = Signal(
                "imaginary",
                times,
                values[part],
                np.sqrt(own) if own.ndim == 1 else None,
                own if own.ndim == 2 else None,
                propagators.shift + extra + hamiltonian.constant,
                record=record | {"cost": {"propagators": tally.work}},
                coarse=result,
                noise=Noise(tally.count, supported_until=last),
                evolution=evolution,
                prior=prior_of(problem),
                origin=Origin(problem.fingerprint, "montecarlo", "paths"),
                warnings=(*problem.state.caveats, *warnings),
            )
        assert result is not None
        return result

    effort = sampler.work + 200 * len(cuts)
    seconds = effort * SECONDS_PER_PROPAGATOR
    return Job(sampler, signal, 1, seconds, DEFAULT_SAMPLES, int(2e10 / effort))
