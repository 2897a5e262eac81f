"""The commands that run nothing."""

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
    hamiltonian: o.Hamiltonian,
    levels: o.Levels = None,
    sector: o.Sector = None,
    dispersion: o.Dispersion = False,
    probe: o.Probe = None,
    state: o.State = None,
    qubit_order: o.QubitOrder = None,
    key: o.Key = None,
    integral_symmetry: o.IntegralSymmetry = None,
    dt: o.Dt = None,
    points: o.Points = None,
    shots: o.Shots = None,
    samples: o.Samples = None,
    precision: o.Precision = None,
    bond: o.Bond = None,
    trotter_order: o.TrotterOrder = None,
    trotter_steps: o.TrotterSteps = None,
    trotter_step_size: o.TrotterStepSize = None,
    trotter_grouping: o.TrotterGrouping = None,
    epsilon: Annotated[float, typer.Option(help="The guaranteed error of each value.")] = 0.01,
    delta: Annotated[float, typer.Option(help="The chance that the guarantee fails.")] = 0.05,
    backend: Annotated[
        str | None,
        typer.Option(help="Give the cost on this device, real or fake, as submit would."),
    ] = None,
    twirling: o.Twirling = True,
    decoupling: o.Decoupling = True,
    fractional: o.Fractional = False,
    seed: Annotated[int | None, typer.Option(hidden=True)] = None,
    as_json: o.Json = False,
) -> None:
    """Settings, forecasts, worst cases and costs of each route."""
    given = inputs.given(
        hamiltonian, state, qubit_order, key, integral_symmetry, levels, sector, dispersion
    )
    with progress_bars():
        result = qspec.plan(
            given.hamiltonian,
            given.state,
            levels=given.levels,
            sector=given.sector,
            dispersion=given.dispersion,
            dt=dt,
            points=points,
            shots=shots,
            samples=samples,
            precision=precision,
            trotter=inputs.formula(
                trotter_order, trotter_steps, trotter_step_size, trotter_grouping
            ),
            epsilon=epsilon,
            delta=delta,
            backend=backend,
            bond=bond,
            twirling=twirling,
            decoupling=decoupling,
            fractional=fractional,
            probe=inputs.probe_of(probe, qubit_order),
        )
    show(result, as_json, given.facts)


def circuits(
    hamiltonian: o.Hamiltonian,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the circuits.")],
    levels: o.Levels = None,
    sector: o.Sector = None,
    dispersion: o.Dispersion = False,
    probe: o.Probe = None,
    state: o.State = None,
    qubit_order: o.QubitOrder = None,
    key: o.Key = None,
    integral_symmetry: o.IntegralSymmetry = None,
    dt: o.Dt = None,
    points: o.Points = None,
    shots: o.Shots = None,
    precision: o.Precision = None,
    bond: o.Bond = None,
    time: Annotated[float | None, typer.Option(help="One time, instead of a grid.")] = None,
    trotter_order: o.TrotterOrder = None,
    trotter_steps: o.TrotterSteps = None,
    trotter_step_size: o.TrotterStepSize = None,
    trotter_grouping: o.TrotterGrouping = None,
    form: Annotated[str, typer.Option("--format", help="qasm, qpy or both.")] = "both",
    backend: Annotated[str | None, typer.Option(help="Transpile for this fake device.")] = None,
    seed: Annotated[int | None, typer.Option(hidden=True)] = None,
    as_json: o.Json = False,
) -> None:
    """Export the circuits as OpenQASM 3 and QPY."""
    from qspec.core.grid import Grid
    from qspec.core.target import Target
    from qspec.problem.probes import Probed
    from qspec.quantum.design import tests_for
    from qspec.quantum.export import export
    from qspec.quantum.turns.export import export_turns
    from qspec.study.questions import question_of

    given = inputs.given(
        hamiltonian, state, qubit_order, key, integral_symmetry, levels, sector, dispersion
    )
    trotter = inputs.formula(trotter_order, trotter_steps, trotter_step_size, trotter_grouping)
    times = None if time is None else [time]
    asked = given.levels, given.sector, dispersion, inputs.probe_of(probe, qubit_order)
    problem = question_of(out, given.hamiltonian, given.state, *asked)
    if precision is not None and (given.levels is None or state):
        raise InputError("An export can aim at a precision only with --levels, and no --state.")
    grid, target = Grid.of(dt, points, times), Target.of("shots", shots, precision)
    with progress_bars():
        if isinstance(problem, Probed):
            written = export_turns(problem, grid, target.count, trotter, out, form, backend)
        else:
            written = export(tests_for(problem, grid, target, trotter, bond), out, form, backend)
    show(written, as_json, given.facts, out)


COMMANDS = (plan, circuits)
