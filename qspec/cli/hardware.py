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
    source: o.Source,
    backend: Annotated[str, typer.Option(help="A device's name, least-busy, or a fake device.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder that keeps the run.")],
    question: o.Question,
    times: o.Times,
    formula: o.Formula,
    protection: o.Protection,
    common: o.Common,
    probe: o.Probe = None,
    shots: o.Shots = None,
    max_time: Annotated[float | None, typer.Option(help="The most QPU seconds to use.")] = None,
    instance: Annotated[str | None, typer.Option(help="The instance's name or CRN.")] = None,
    seed: o.Seed = None,
    coherent: Annotated[bool, typer.Option(help="Add coherent errors to a rehearsal.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Show the cost of a run on an IBM device, ask, and send it. Repeat to resend failures."""
    given = source.read(question.state)
    with progress_bars(out):
        run = qspec.submit(
            given.hamiltonian,
            given.state,
            backend=backend,
            out=out,
            shots=shots,
            max_time=max_time,
            instance=instance,
            seed=seed,
            coherent=coherent,
            yes=yes,
            probe=inputs.probe_of(probe, source.qubit_order),
            **o.keywords(question, times, formula, protection),
        )
    show(run, common.as_json, given.facts)


def status(folder: Folder, common: o.Common) -> None:
    """Ask IBM for the state of each job of a submitted run."""
    show(qspec.status(folder), common.as_json)


def fetch(
    folder: Folder,
    common: o.Common,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for the queue.")] = False,
    partial: Annotated[bool, typer.Option("--partial", help="Use whatever has run.")] = False,
    unmitigated: Annotated[
        bool, typer.Option("--unmitigated", help="Also show the levels without mitigation.")
    ] = False,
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
        return show(response, common.as_json, out=folder)
    result = qspec.Comparison({"quantum": qspec.estimate_spectrum(signal)}, {"quantum": signal})
    result.save(folder)
    if unmitigated:
        raw = qspec.estimate_spectrum(qspec.fetch(folder, partial=partial, mitigate=False))
        result = qspec.Comparison(result.spectra | {"unmitigated": raw}, result.signals)
    return show(result, common.as_json, out=folder)


def cancel(folder: Folder, common: o.Common) -> None:
    """Cancel the jobs of a run that have not finished."""
    show(qspec.cancel(folder), common.as_json)


COMMANDS = (submit, status, fetch, cancel)
