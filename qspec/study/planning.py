"""What each route would cost and achieve."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qspec import bounds
from qspec.core import checks
from qspec.core.errors import NotApplicableError
from qspec.core.grid import Grid
from qspec.core.signal import Signal
from qspec.core.target import Target
from qspec.exact.levels import levels_of
from qspec.montecarlo.paths.sampler import SECONDS_PER_PROPAGATOR, Propagators
from qspec.montecarlo.polynomial import powers_for
from qspec.montecarlo.projector.one_state.job import DEFAULT_WALKERS
from qspec.montecarlo.projector.one_state.pilot import DECAYS
from qspec.montecarlo.projector.one_state.sampler import SECONDS_PER_JUMP
from qspec.montecarlo.runner.bins import default_seconds
from qspec.montecarlo.runner.collect import DEFAULT_SAMPLES
from qspec.problem.probes import ResponseQuestion
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.problem.signs import stoquastic_form
from qspec.problem.trotter import Trotter
from qspec.quantum.design import design_experiment
from qspec.quantum.devices.compiling import Device
from qspec.quantum.devices.design import design_for_device
from qspec.quantum.experiment import Experiment
from qspec.quantum.turns.design import DEEP_BOND
from qspec.report.plan import Plan
from qspec.spectral.cramer_rao import cramer_rao
from qspec.study.costs import (
    costs_as_sent,
    forecast_simulated_run,
    reach_device,
    response_costs,
    rough_costs,
)
from qspec.study.hardware import request_for
from qspec.study.questions import question_or_response

MAX_EXACT_QUBITS = 12
PAPER_STEPS = 100


def plan(
    hamiltonian: Any,
    state: Any = None,
    *,
    levels: int | None = None,
    sector: Mapping[str, Any] | None = None,
    dispersion: bool = False,
    dt: float | None = None,
    points: int | None = None,
    shots: int | None = None,
    samples: int | None = None,
    precision: float | None = None,
    trotter: Trotter | None = None,
    epsilon: float = 0.01,
    delta: float = 0.05,
    backend: Any = None,
    twirling: bool = True,
    decoupling: bool = True,
    fractional: bool = False,
    probe: Any = None,
    bond: int | None = None,
) -> Plan:
    """Forecast each route's costs and errors (Cramér-Rao), beside the paper's worst-case bounds.

    Args:
        hamiltonian, state: As for `compare`.
        levels, sector: As for `compare`. A search has costs, but no forecast of its errors.
        precision: The error wanted on the lowest level. Shots or samples that are left open are
            set to reach it, wherever there is a Cramér-Rao forecast.
        epsilon, delta: The paper's bounds count the shots or samples that bring a value of the
            signal within epsilon of the truth, with probability at least 1 - delta.
        backend, twirling, decoupling, fractional: As for `submit`. With a backend, the circuits'
            settings and costs are those of that run.
        dispersion, bond: As for `compare`.
        probe: As for `submit`. The plan is then that of the local response alone.
        dt, points, shots, samples, trotter: As for `real_time_signal` and `imaginary_time_signal`.

    Returns:
        The forecasts in `routes`, and what they assume in `notes`. It prints as a table.

    Raises:
        InputError: A setting is not valid.
    """
    checks.whole("points", 2 if points is None else points, 2)
    precision = None if precision is None else checks.positive("precision", precision)
    grid, shots = Grid.of(dt, points, None), None if shots is None else checks.whole("shots", shots)
    count = DEFAULT_SAMPLES if samples is None else checks.whole("samples", samples, 2)
    needed = bounds.shots(epsilon, delta), bounds.samples(epsilon, delta)
    problem: Any = question_or_response(None, hamiltonian, state, levels, sector, dispersion, probe)
    device, target = None, Target(shots, None if shots else precision)
    if backend is not None and not (probe is not None and backend == "mps"):
        limits, switches = Target.of("shots", shots, None), (twirling, decoupling, fractional)
        device = reach_device(
            problem, request_for(backend, grid, limits, trotter, switches), backend
        )
    if isinstance(problem, ResponseQuestion):
        bond = bond or DEEP_BOND if backend == "mps" else None
        costs, remarks = response_costs(problem, grid, shots, trotter, device, bond)
        return Plan({"quantum": costs}, remarks)
    if isinstance(problem, Search):
        return _for_search(problem, grid, target, trotter, device, bond)
    problem.hamiltonian.require_resolvable(precision)
    experiment = design_experiment(problem, grid, Target(shots), trotter)
    if device:
        experiment = design_for_device(problem, device, grid, shots, trotter)
    steps = experiment.trotter.steps or PAPER_STEPS
    energies, weights, assumption = _levels(problem)
    notes = [
        assumption,
        f"Worst cases are for ε = {epsilon:g}, δ = {delta:g} and {steps} Trotter steps.",
    ]

    def forecast(name: str, signal: Signal, count: int, is_open: bool) -> dict[str, float]:
        """A route's Cramér-Rao error, count and bounds, from a signal with one sample's errors."""
        unit = 2 * math.pi / signal.scale if signal.scale else float(signal.times[1])
        error = float(cramer_rao(signal, energies, weights)[0])
        if precision and is_open and math.isfinite(error):
            count = max(math.ceil((error / precision) ** 2), 2)
        phases = (energies - signal.shift) * unit
        theorem = bounds.esprit_error(signal.kind, phases, weights, signal.times.size, epsilon)
        facts = {
            "points": signal.times.size,
            "count": count,
            "cramer_rao": error / math.sqrt(count),
        }
        facts |= {"guaranteed_count": needed[signal.kind != "real"]}
        facts |= {"noise_limit": theorem.noise_limit or 0.0}
        facts |= {"esprit_bound": theorem.bound * 2 * math.pi / unit if theorem.holds else math.inf}
        notes.extend(f"{name}: ESPRIT's theorem {text}." for text in theorem.unmet)
        if signal.kind != "polynomial":
            last = float(signal.times[-1])
            grouping = "terms" if signal.kind == "real" else "sites"
            formula = bounds.trotter_error(
                problem.hamiltonian, last, steps, kind=signal.kind, grouping=grouping
            )
            facts |= {"dt": unit, "trotter_bound": formula.bound}
            notes.extend(f"{name}: the Trotter bound {text}." for text in formula.unmet)
        return facts

    def quantum() -> dict[str, float]:
        if device:
            run, remarks = experiment, list[str]()
            seconds = forecast_simulated_run(experiment, Grid(times=experiment.times), Target())[1]
        else:
            run, seconds, remarks = forecast_simulated_run(experiment, grid, target)
        is_open = shots is None and not remarks
        facts = forecast("quantum", _blank("real", run.times, run.shift), run.shots, is_open)
        sized = replace(run, shots=int(facts["count"]))
        costs, more = costs_as_sent(sized, device) if device else rough_costs(sized)
        notes.extend(remarks + more)
        return facts | _count_circuits(sized) | costs | {"seconds": seconds}

    def paths() -> dict[str, float]:
        stoquastic_form(problem.hamiltonian)
        shift = Propagators(problem.hamiltonian, Trotter(1, steps, grouping="sites")).shift
        # The signal decays at least at the rate of the lowest level, and its noise does not.
        rate = max(energies[0] - shift, np.ptp(energies) / 4, 1e-3 * problem.hamiltonian.norm) or 1
        times = np.arange(experiment.times.size) * (dt or 2 / rate / (experiment.times.size - 1))
        facts = forecast("paths", _blank("imaginary", times, shift), count, samples is None)
        work = times.size * steps * len(problem.hamiltonian)
        return facts | {"seconds": facts["count"] * work * SECONDS_PER_PROPAGATOR}

    def population() -> dict[str, float]:
        """The walkers and seconds of a population. Its errors need a guide that a run tunes."""
        hamiltonian, walkers = problem.hamiltonian, samples or DEFAULT_WALKERS
        stoquastic_form(hamiltonian)
        rate = sum(
            np.abs(hamiltonian.coeffs[terms]).max() for x, terms in hamiltonian.flips.items() if x
        )
        length = DECAYS / (np.ptp(energies) or hamiltonian.frequency or 1)
        return {"count": walkers, "seconds": float(walkers * rate * length) * SECONDS_PER_JUMP}

    def polynomial() -> dict[str, float]:
        powers = powers_for(problem, points, 1)
        signal = _blank("polynomial", np.arange(powers.points), powers.shift, powers.scale)
        facts = forecast("polynomial", signal, count, samples is None)
        return facts | {"seconds": powers.seconds(int(facts["count"]))}

    routes = {}
    methods = {
        "quantum": quantum,
        "population": population,
        "paths": paths,
        "polynomial": polynomial,
    }
    for name, facts_of in methods.items():
        try:
            routes[name] = facts_of()
        except NotApplicableError as refusal:
            notes.append(f"Skipped {name}: {refusal}")
    return Plan(routes, notes)


def _levels(problem: Problem) -> tuple[np.ndarray, np.ndarray, str]:
    """The two levels, less the constant, for which the forecasts are made."""
    hamiltonian = problem.hamiltonian
    ending = "Forecasts take a variance of 1 for each shot or sample."
    if hamiltonian.num_qubits <= MAX_EXACT_QUBITS:
        exact = levels_of(problem, 2, every_level=False)
        text = f"The two lowest exact levels are taken to be all that the state holds. {ending}"
        return exact.energies - hamiltonian.constant, exact.weights, text
    mean, spread = problem.moments
    gap = hamiltonian.frequency / 2 or hamiltonian.norm or 1.0
    lowest = max(mean - min(spread, spread**2 / gap), -hamiltonian.norm)
    text = f"The levels are unknown, so two are assumed, {gap:.3g} apart, each of weight 1/3."
    return np.array([lowest, lowest + gap]), np.full(2, 1 / 3), f"{text} {ending}"


def _blank(kind: str, times: np.ndarray, shift: float, scale: float | None = None) -> Signal:
    ones = np.ones(times.size)
    return Signal(kind, times, ones / 2, ones, shift=shift, scale=scale)


def _count_circuits(experiment: Experiment) -> dict[str, float]:
    return {
        "circuits": experiment.cost()["circuits"],
        "deepest_steps": experiment.deepest,
        "shots": int(experiment.allotment.sum()),
    }


def _for_search(
    search: Search,
    grid: Grid,
    target: Target,
    trotter: Trotter | None,
    device: Device | None,
    bond: int | None,
) -> Plan:
    if device:
        experiment = design_for_device(search, device, grid, target.count, trotter)
        costs, notes = costs_as_sent(experiment, device)
    else:
        planned = design_experiment(search, grid, target, trotter, bond)
        experiment, seconds, notes = forecast_simulated_run(planned, grid, target)
        costs = experiment.gate_counts() | {"seconds": seconds}
        notes.append("For the cost on a device, name it as the backend.")
    quantum = {
        "sectors": experiment.trials.searched,
        "trial_states": sum(block.size for block in experiment.trials.assembly.blocks),
        "pairs": len(experiment.tests),
        "qubits": experiment.tests[0].ancilla + 1,
        "points": experiment.times.size,
        "dt": float(np.diff(experiment.times).min()),
        "last_time": float(experiment.times.max()),
        "count": experiment.shots,
    }
    routes = {"quantum": quantum | _count_circuits(experiment) | costs}
    notes += experiment.blank().warnings
    try:
        stoquastic_form(search.hamiltonian)
        routes["population"] = {"seconds": default_seconds(search.hamiltonian.num_qubits)}
    except NotApplicableError as refusal:
        notes.append(f"Skipped population: {refusal}")
    return Plan(routes, notes)
