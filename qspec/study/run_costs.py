"""What a run on a simulator will spend."""

import math
from dataclasses import replace

from qspec.core.errors import NotApplicableError
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.quantum.experiment import Experiment
from qspec.quantum.growth import growth_for
from qspec.quantum.real_time import OUT_OF_TIME, in_rounds
from qspec.quantum.simulators.backends import engine_for
from qspec.spectral.fitter import Fitter

REHEARSAL_SECONDS = 20.0


def as_run(
    experiment: Experiment, grid: Grid, target: Target
) -> tuple[Experiment, float, list[str]]:
    """The circuits with which a run on aer ends, the seconds that they take, and notes.

    The times for DMRG states are known beforehand. Any others grow until the fit resolves the
    levels, which only a rehearsal can foretell.
    """
    try:
        engine = engine_for("aer", 1)
        engine.forecast(experiment)  # Only this shows whether the vectors of each sector fit.
    except NotApplicableError:
        return experiment, math.inf, []
    growth = growth_for(experiment, grid, replace(target, max_time=REHEARSAL_SECONDS), engine)
    notes = ["A run starts with these circuits, and adds to them if its errors are too large."]
    if experiment.trials.space or not growth.is_judged:
        notes *= growth.is_judged
    elif growth.is_affordable(experiment):
        growth.target = growth.target.restart_clock()
        try:
            experiment, signal = in_rounds(experiment, growth, Fitter().judge, 0)
        except NotApplicableError as refusal:
            notes = [f"A run would be refused: {refusal}"]
        else:
            if OUT_OF_TIME not in signal.warnings:
                notes = [
                    "A simulator lengthens this record until it resolves the levels, so the run "
                    "was rehearsed to count its circuits. To export or sample the same ones, give "
                    "their dt and points."
                ]
    return experiment, engine.forecast(experiment), notes
