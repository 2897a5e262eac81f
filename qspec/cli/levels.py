"""The commands that find levels."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qspec
from qspec.cli import inputs
from qspec.cli import options as o
from qspec.cli.output import show
from qspec.cli.waiting import progress_bars
from qspec.core.errors import InputError


def compare(
    hamiltonian: o.Hamiltonian,
    levels: o.Levels = None,
    sector: o.Sector = None,
    dispersion: o.Dispersion = False,
    observe: o.Observe = None,
    correlations: o.Correlations = None,
    state: o.State = None,
    qubit_order: o.QubitOrder = None,
    key: o.Key = None,
    integral_symmetry: o.IntegralSymmetry = None,
    dt: o.Dt = None,
    points: o.Points = None,
    shots: o.Shots = None,
    samples: o.Samples = None,
    precision: o.Precision = None,
    method: o.Method = None,
    estimator: o.Estimator = "mean",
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
    """Levels by every route that applies, side by side."""
    given = inputs.given(
        hamiltonian, state, qubit_order, key, integral_symmetry, levels, sector, dispersion
    )
    _run(
        given,
        as_json,
        out,
        scheduler,
        observables=inputs.observables_of(observe, qubit_order),
        correlations=correlations,
        trotter=inputs.formula(trotter_order, trotter_steps, trotter_step_size, trotter_grouping),
        dt=dt,
        points=points,
        shots=shots,
        samples=samples,
        precision=precision,
        method=method,
        estimator=estimator,
        walkers=walkers,
        guide=guide,
        backend=backend,
        bond=bond,
        max_time=max_time,
        seed=seed,
        threads=threads,
    )


def quantum(
    hamiltonian: o.Hamiltonian,
    levels: o.Levels = None,
    sector: o.Sector = None,
    dispersion: o.Dispersion = False,
    observe: o.Observe = None,
    correlations: o.Correlations = None,
    state: o.State = None,
    qubit_order: o.QubitOrder = None,
    key: o.Key = None,
    integral_symmetry: o.IntegralSymmetry = None,
    dt: o.Dt = None,
    points: o.Points = None,
    shots: o.Shots = None,
    precision: o.Precision = None,
    trotter_order: o.TrotterOrder = None,
    trotter_steps: o.TrotterSteps = None,
    trotter_step_size: o.TrotterStepSize = None,
    trotter_grouping: o.TrotterGrouping = None,
    backend: o.Backend = "aer",
    bond: o.Bond = None,
    max_time: o.MaxTime = None,
    seed: o.Seed = None,
    threads: o.Threads = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Levels from Hadamard tests on a simulator."""
    given = inputs.given(
        hamiltonian, state, qubit_order, key, integral_symmetry, levels, sector, dispersion
    )
    _run(
        given,
        as_json,
        out,
        routes=["quantum"],
        observables=inputs.observables_of(observe, qubit_order),
        correlations=correlations,
        trotter=inputs.formula(trotter_order, trotter_steps, trotter_step_size, trotter_grouping),
        dt=dt,
        points=points,
        shots=shots,
        precision=precision,
        backend=backend,
        bond=bond,
        max_time=max_time,
        seed=seed,
        threads=threads,
    )


def montecarlo(
    hamiltonian: o.Hamiltonian,
    levels: o.Levels = None,
    sector: o.Sector = None,
    dispersion: o.Dispersion = False,
    observe: o.Observe = None,
    correlations: o.Correlations = None,
    state: o.State = None,
    qubit_order: o.QubitOrder = None,
    key: o.Key = None,
    integral_symmetry: o.IntegralSymmetry = None,
    dt: o.Dt = None,
    points: o.Points = None,
    samples: o.Samples = None,
    precision: o.Precision = None,
    method: o.Method = None,
    estimator: o.Estimator = "mean",
    walkers: o.Walkers = None,
    guide: o.Guide = True,
    trotter_order: o.TrotterOrder = None,
    trotter_steps: o.TrotterSteps = None,
    trotter_step_size: o.TrotterStepSize = None,
    trotter_grouping: o.TrotterGrouping = None,
    max_time: o.MaxTime = None,
    seed: o.Seed = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Levels from classical Monte Carlo. With --out, the same command resumes a run."""
    if scheduler and threads:
        raise InputError("Give --threads or --scheduler, not both.")
    given = inputs.given(
        hamiltonian, state, qubit_order, key, integral_symmetry, levels, sector, dispersion
    )
    _run(
        given,
        as_json,
        out,
        scheduler,
        routes=["montecarlo"],
        observables=inputs.observables_of(observe, qubit_order),
        correlations=correlations,
        trotter=inputs.formula(trotter_order, trotter_steps, trotter_step_size, trotter_grouping),
        dt=dt,
        points=points,
        samples=samples,
        precision=precision,
        method=method,
        estimator=estimator,
        walkers=walkers,
        guide=guide,
        max_time=max_time,
        seed=seed,
        threads=threads,
    )


def exact(
    hamiltonian: o.Hamiltonian,
    levels: o.Levels = None,
    sector: o.Sector = None,
    dispersion: o.Dispersion = False,
    observe: o.Observe = None,
    correlations: o.Correlations = None,
    state: o.State = None,
    qubit_order: o.QubitOrder = None,
    key: o.Key = None,
    integral_symmetry: o.IntegralSymmetry = None,
    seed: Annotated[int | None, typer.Option(hidden=True)] = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Exact levels: the lowest of H with --levels, or else those present in a state."""
    given = inputs.given(
        hamiltonian, state, qubit_order, key, integral_symmetry, levels, sector, dispersion
    )
    named = inputs.observables_of(observe, qubit_order)
    _run(
        given,
        as_json,
        out,
        routes=["exact"],
        seed=seed,
        observables=named,
        correlations=correlations,
    )


def fit(
    files: Annotated[
        list[Path],
        typer.Argument(help="Saved signals, or tables or arrays. Several are fitted jointly."),
    ],
    counts: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Of the circuits that were exported to the given folder."
        ),
    ] = None,
    bit_order: Annotated[
        str | None,
        typer.Option(
            metavar="right|left", help="Where bit 0 is in --counts, if they do not show it."
        ),
    ] = None,
    method: Annotated[str, typer.Option(help="auto, or the paper's esprit or pencil.")] = "auto",
    order: Annotated[int | None, typer.Option(help="The paper's number of poles.")] = None,
    truncation: Annotated[float | None, typer.Option(help="The paper's filter.")] = None,
    kind: Annotated[
        str | None, typer.Option(help="real or imaginary, where a file does not say.")
    ] = None,
    dt: Annotated[float | None, typer.Option(help="The step, where a file has no times.")] = None,
    shift: Annotated[
        float | None, typer.Option(help="What was subtracted from H, where a file does not say.")
    ] = None,
    key: Annotated[str | None, typer.Option(help="Which member, sheet or array of a file.")] = None,
    period: Annotated[
        float | None, typer.Option(help="Of a correlator that is periodic in imaginary time.")
    ] = None,
    seed: Annotated[int | None, typer.Option(hidden=True)] = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Levels from saved or foreign signals, or from the counts of exported circuits."""
    from qspec.core.turn_signal import TurnSignal

    signals: list[Any]
    if counts is None and bit_order:
        raise InputError("--bit-order goes with --counts.")
    if counts is None:
        signals = [qspec.read_signal(f, kind=kind, dt=dt, shift=shift, key=key) for f in files]
    elif files[1:] or any(option is not None for option in (kind, dt, shift, key)):
        raise InputError("--counts takes one folder of circuits, which says what its signal is.")
    else:
        signals = [qspec.signal_from_counts(files[0], counts, bit_order=bit_order)]
    result: qspec.Comparison | qspec.Response
    if len(signals) == 1 and isinstance(signals[0], TurnSignal):
        if (method, order, truncation, period) != ("auto", None, None, None):
            raise InputError("A local response takes no method, order, truncation or period.")
        result = qspec.estimate_response(signals[0])
    else:
        spectrum = qspec.estimate_spectrum(
            *signals, method=method, order=order, truncation=truncation, period=period
        )
        names = ["fit"] if len(signals) == 1 else [f"fit-{i + 1}" for i in range(len(signals))]
        result = qspec.Comparison({"fit": spectrum}, dict(zip(names, signals, strict=True)))
    if out is not None:
        result.save(out)
    show(result, as_json, out=out)


def _run(
    given: inputs.Given,
    as_json: bool,
    out: Path | None,
    scheduler: str | None = None,
    **settings: Any,
) -> None:
    with inputs.cluster(scheduler, settings.get("max_time")) as client, progress_bars(out):
        result = qspec.compare(
            given.hamiltonian,
            given.state,
            levels=given.levels,
            sector=given.sector,
            dispersion=given.dispersion,
            executor=client,
            out=out,
            **settings,
        )
    show(result, as_json, given.facts, out)
    if not as_json and all(spectrum.labels is None for spectrum in result.spectra.values()):
        print("For the lowest levels and the gap of H, with no state to choose, add --levels 2.")


COMMANDS = (compare, quantum, montecarlo, exact, fit)
