"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

PROBLEM, SIGNAL, TROTTER, RUN = "Problem", "Signal", "Product formula", "Run"


def count(text: str) -> float:
    """A count, which may be written as 1e6. The library checks that it is whole."""
    value = float(text)
    return int(value) if value.is_integer() else value


def _option(panel: str, text: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=panel, **more)


def _count(panel: str, text: str) -> Any:
    return _option(panel, text, parser=count, metavar="N")


Hamiltonian = Annotated[
    str,
    typer.Argument(
        metavar="H",
        help="A file, or a model: ising:n=6x6,g=3,h=0.1  heisenberg:n=20,j2=0.5,boundary=open  "
        "xxz:n=3x3,delta=0.5,lattice=honeycomb  xy:n=40,gamma=0.5,h=0.5  toric:n=4x4,hx=0.2  "
        "rydberg:n=4x4,omega=1,delta=1,v=7  "
        "hubbard:n=4,u=4  ising:graph=FILE,g=1",
    ),
]
State = Annotated[
    list[str] | None,
    _option(
        PROBLEM,
        "auto (default), plus, optimal, neel, dicke:K, a bit string, or a vector's or circuit's "
        "file. With --levels, repeat it to give your own trial states.",
    ),
]
Levels = Annotated[
    int | None, _count(PROBLEM, "Find the N lowest levels of H, with no state to choose.")
]
Sector = Annotated[
    list[str] | None,
    _option(
        PROBLEM,
        "With --levels, search only where a label has this value, as in parity=1, magnetisation=0, "
        "spin=1 or momentum=0,3. Repeatable.",
        metavar="NAME=VALUE",
    ),
]
Dispersion = Annotated[
    bool,
    _option(
        PROBLEM, "Instead of --levels, find the lowest level at each momentum.", "--dispersion"
    ),
]
Observe = Annotated[
    list[str] | None,
    _option(
        PROBLEM,
        'The value of an operator in each level: a file, or a sum as in zz="Z0 Z3". Repeatable.',
        metavar="NAME=OPERATOR",
    ),
]
Correlations = Annotated[
    str | None,
    _option(
        PROBLEM,
        "Give that Pauli matrix on every site and pair of sites, and its structure factor.",
        metavar="X|Y|Z",
    ),
]
Routes = Annotated[
    list[str] | None,
    typer.Option(
        "--route", metavar="NAME", help="exact, quantum or montecarlo. Repeatable; all by default."
    ),
]
QubitOrder = Annotated[
    str | None,
    _option(PROBLEM, "Where qubit 0 is in a file's dense labels: right (default) or left."),
]
Key = Annotated[str | None, _option(PROBLEM, "Which Hamiltonian of a file that holds several.")]
IntegralSymmetry = Annotated[
    int | None,
    _option(
        PROBLEM,
        "Of an FCIDUMP file that has two readings: 8 for real orbitals, 4 for complex ones.",
        metavar="4|8",
    ),
]
Dt = Annotated[float | None, _option(SIGNAL, "The time between points.")]
Points = Annotated[int | None, _count(SIGNAL, "The number of points, from time 0.")]
Shots = Annotated[int | None, _count(SIGNAL, "Shots for each part of each point.")]
Samples = Annotated[int | None, _count(SIGNAL, "Monte Carlo walkers or paths.")]
Precision = Annotated[
    float | None, _option(SIGNAL, "The error wanted on the lowest level, or on each of --levels.")
]
MaxTime = Annotated[
    float | None, _option(RUN, "Seconds after which each route stops, with its best result so far.")
]
Method = Annotated[
    str | None,
    _option(
        SIGNAL,
        "population, worldlines, paths or polynomial. By default the faster of the first two.",
    ),
]
Estimator = Annotated[str, _option(SIGNAL, "mean or median-of-means.")]
Walkers = Annotated[int | None, _count(SIGNAL, "The size of one population.")]
Guide = Annotated[bool, _option(SIGNAL, "Tune a guiding function for the walkers.")]
Bond = Annotated[
    int | None,
    _option(
        SIGNAL,
        "The largest bond dimension of the circuits' trial states; 1 for product states.",
        metavar="D",
    ),
]
Backend = Annotated[str, _option(RUN, "aer, mps, or a fake device such as fake_kingston.")]
Probe = Annotated[
    str | None,
    typer.Option(
        metavar="X|Y|Z|OPERATOR",
        help="Measure the local response to that Pauli matrix, or to a sum of one-qubit terms.",
    ),
]
TrotterOrder = Annotated[int | None, _count(TROTTER, "1, 2 (default) or a higher even order.")]
TrotterSteps = Annotated[int | None, _count(TROTTER, "Steps for every time, as in the paper.")]
TrotterStepSize = Annotated[
    float | None, _option(TROTTER, "A fixed step. By default the Trotter error is removed.")
]
TrotterGrouping = Annotated[str | None, _option(TROTTER, "terms, groups or sites.")]
Seed = Annotated[int | None, _option(RUN, "Fixes the result. By default one is drawn.")]
Threads = Annotated[int | None, _count(RUN, "By default one for each core.")]
Scheduler = Annotated[
    str | None, _option(RUN, "Run Monte Carlo on this Dask scheduler.", metavar="ADDRESS")
]
Out = Annotated[Path | None, _option(RUN, "A folder for the results.", metavar="DIR")]
Json = Annotated[bool, _option(RUN, "Print one JSON object instead of a table.", "--json")]
Twirling = Annotated[bool, typer.Option(help="Pauli twirling of the gates.")]
Decoupling = Annotated[bool, typer.Option(help="Dynamical decoupling of idle qubits.")]
Fractional = Annotated[bool, typer.Option(help="Use the device's RZZ gate.")]
