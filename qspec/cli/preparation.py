"""The commands that prepare a run without making it: `plan` and `circuits`."""

from pathlib import Path
from typing import Annotated

import typer

import qspec
from qspec.cli import inputs
from qspec.cli import options as o
from qspec.cli.output import show
from qspec.cli.waiting import progress_bars
from qspec.core.errors import InputError


def plan(
    source: o.Source,
    question: o.Question,
    times: o.Times,
    formula: o.Formula,
    protection: o.Protection,
    common: o.Common,
    probe: o.Probe = None,
    shots: o.Shots = None,
    samples: o.Samples = None,
    precision: o.Precision = None,
    bond: o.Bond = None,
    epsilon: Annotated[float, typer.Option(help="The guaranteed error of each value.")] = 0.01,
    delta: Annotated[float, typer.Option(help="The chance that the guarantee fails.")] = 0.05,
    backend: Annotated[
        str | None,
        typer.Option(help="Give the cost on this device, real or fake, as submit would."),
    ] = None,
    seed: o.UnusedSeed = None,
) -> None:
    """Settings, forecasts, worst cases and costs of each route."""
    given = source.read(question.state)
    with progress_bars():
        result = qspec.plan(
            given.hamiltonian,
            given.state,
            probe=inputs.probe_of(probe, source.qubit_order),
            shots=shots,
            samples=samples,
            precision=precision,
            epsilon=epsilon,
            delta=delta,
            backend=backend,
            bond=bond,
            **o.keywords(question, times, formula, protection),
        )
    show(result, common.as_json, given.facts)


def circuits(
    source: o.Source,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the circuits.")],
    question: o.Question,
    times: o.Times,
    formula: o.Formula,
    common: o.Common,
    probe: o.Probe = None,
    shots: o.Shots = None,
    precision: o.Precision = None,
    bond: o.Bond = None,
    time: Annotated[float | None, typer.Option(help="One time, instead of a grid.")] = None,
    form: Annotated[str, typer.Option("--format", help="qasm, qpy or both.")] = "both",
    backend: Annotated[str | None, typer.Option(help="Transpile for this fake device.")] = None,
    seed: o.UnusedSeed = None,
) -> None:
    """Export the circuits as OpenQASM 3 and QPY."""
    from qspec.core.grid import Grid
    from qspec.core.target import Target
    from qspec.problem.probes import ResponseQuestion
    from qspec.quantum.design import design_experiment
    from qspec.quantum.export import export
    from qspec.quantum.turns.export import export_turns
    from qspec.study.questions import question_or_response

    given = source.read(question.state)
    trotter, operator = formula.keywords()["trotter"], inputs.probe_of(probe, source.qubit_order)
    problem = question_or_response(
        out, given.hamiltonian, given.state, probe=operator, **question.keywords()
    )
    if precision is not None and (question.levels is None or question.state):
        raise InputError("An export can aim at a precision only with --levels, and no --state.")
    grid = Grid.of(times.dt, times.points, None if time is None else [time])
    target = Target.of("shots", shots, precision)
    with progress_bars():
        if isinstance(problem, ResponseQuestion):
            written = export_turns(problem, grid, target.count, trotter, out, form, backend)
        else:
            written = export(
                design_experiment(problem, grid, target, trotter, bond), out, form, backend
            )
    show(written, common.as_json, given.facts, out)


COMMANDS = (plan, circuits)
