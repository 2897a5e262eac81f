"""The command for a response."""

from typing import Annotated

import typer

import qspec
from qspec.cli import inputs
from qspec.cli import options as o
from qspec.cli.output import show
from qspec.cli.waiting import progress_bars

Probe = Annotated[
    str,
    typer.Option(
        metavar="X|Y|Z|OPERATOR",
        help='That Pauli matrix at every momentum; or one operator, as a file or a sum: "Z0 Z3".',
    ),
]


def response(
    hamiltonian: o.Hamiltonian,
    probe: Probe,
    routes: o.Routes = None,
    sector: o.Sector = None,
    qubit_order: o.QubitOrder = None,
    key: o.Key = None,
    integral_symmetry: o.IntegralSymmetry = None,
    dt: o.Dt = None,
    points: o.Points = None,
    shots: o.Shots = None,
    samples: o.Samples = None,
    precision: o.Precision = None,
    method: o.Method = None,
    walkers: o.Walkers = None,
    guide: o.Guide = True,
    trotter_order: o.TrotterOrder = None,
    trotter_steps: o.TrotterSteps = None,
    trotter_step_size: o.TrotterStepSize = None,
    trotter_grouping: o.TrotterGrouping = None,
    backend: o.Backend = "aer",
    bond: o.Bond = None,
    max_time: o.MaxTime = None,
    seed: o.Seed = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """The gaps and weights with which the ground level answers a probe, such as S(q, ω)."""
    from qspec.study.keywords import ROUTES

    given = inputs.given(hamiltonian, None, qubit_order, key, integral_symmetry, None, sector)
    with inputs.cluster(scheduler, max_time) as client, progress_bars(out):
        result = qspec.response(
            given.hamiltonian,
            inputs.probe_of(probe, qubit_order),
            sector=given.sector,
            routes=routes or ROUTES,
            dt=dt,
            points=points,
            shots=shots,
            samples=samples,
            precision=precision,
            max_time=max_time,
            trotter=inputs.formula(
                trotter_order, trotter_steps, trotter_step_size, trotter_grouping
            ),
            backend=backend,
            bond=bond,
            method=method,
            walkers=walkers,
            guide=guide,
            seed=seed,
            threads=threads,
            executor=client,
            out=out,
        )
    show(result, as_json, given.facts, out)
