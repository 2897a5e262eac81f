"""The commands for IBM hardware."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import qspec
from qspec.cli import inputs
from qspec.cli import options as o
from qspec.cli.output import show
from qspec.cli.waiting import progress_bars

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder that submit wrote to.")]


def submit(
    hamiltonian: o.Hamiltonian,
    backend: Annotated[str, typer.Option(help="A device's name, least-busy, or a fake device.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder that keeps the run.")],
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
    trotter_order: o.TrotterOrder = None,
    trotter_steps: o.TrotterSteps = None,
    trotter_step_size: o.TrotterStepSize = None,
    trotter_grouping: o.TrotterGrouping = None,
    twirling: o.Twirling = True,
    decoupling: o.Decoupling = True,
    fractional: o.Fractional = False,
    max_time: Annotated[float | None, typer.Option(help="The most QPU seconds to use.")] = None,
    instance: Annotated[str | None, typer.Option(help="The instance's name or CRN.")] = None,
    seed: o.Seed = None,
    coherent: Annotated[bool, typer.Option(help="Add coherent errors to a rehearsal.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    as_json: o.Json = False,
) -> None:
    """Show the cost of a run on an IBM device, ask, and send it. Repeat to resend failures."""
    given = inputs.given(
        hamiltonian, state, qubit_order, key, integral_symmetry, levels, sector, dispersion
    )
    with progress_bars(out):
        run = qspec.submit(
            given.hamiltonian,
            given.state,
            backend=backend,
            out=out,
            levels=given.levels,
            sector=given.sector,
            dispersion=given.dispersion,
            dt=dt,
            points=points,
            shots=shots,
            trotter=inputs.formula(
                trotter_order, trotter_steps, trotter_step_size, trotter_grouping
            ),
            twirling=twirling,
            decoupling=decoupling,
            fractional=fractional,
            max_time=max_time,
            instance=instance,
            seed=seed,
            coherent=coherent,
            yes=yes,
            probe=inputs.probe_of(probe, qubit_order),
        )
    show(run, as_json, given.facts)


def status(folder: Folder, as_json: o.Json = False) -> None:
    """How a submitted run stands."""
    show(qspec.status(folder), as_json)


def fetch(
    folder: Folder,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for the queue.")] = False,
    partial: Annotated[bool, typer.Option("--partial", help="Use whatever has run.")] = False,
    unmitigated: Annotated[
        bool, typer.Option("--unmitigated", help="Also show the levels without mitigation.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Store the counts of a submitted run, and find its levels or lines."""
    from qspec.core.turn_signal import TurnSignal

    with progress_bars(folder):
        signal = qspec.fetch(folder, wait=wait, partial=partial)
    if isinstance(signal, TurnSignal):
        response = qspec.estimate_response(signal)
        response.save(folder)
        if unmitigated:
            bare = qspec.estimate_response(qspec.fetch(folder, partial=partial, mitigate=False))
            response = replace(
                response, lines=response.lines | {"unmitigated": bare.lines["quantum"]}
            )
        return show(response, as_json, out=folder)
    result = qspec.Comparison({"quantum": qspec.estimate_spectrum(signal)}, {"quantum": signal})
    result.save(folder)
    if unmitigated:
        raw = qspec.estimate_spectrum(qspec.fetch(folder, partial=partial, mitigate=False))
        result = qspec.Comparison(result.spectra | {"unmitigated": raw}, result.signals)
    return show(result, as_json, out=folder)


def cancel(folder: Folder, as_json: o.Json = False) -> None:
    """Cancel the jobs of a run that have not finished."""
    show(qspec.cancel(folder), as_json)


COMMANDS = (submit, status, fetch, cancel)
