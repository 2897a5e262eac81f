"""The lowest levels at each value of a parameter."""

import inspect
import math
import numbers
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any

from qspec.core import checks, progress
from qspec.core.errors import InputError
from qspec.core.labels import as_label
from qspec.formats.stored.documents import PathLike, as_path
from qspec.formats.stored.folders import claim_folder, result_names
from qspec.formats.stored.sweeps import (
    FIGURES,
    INDEX,
    TABLE,
    Outcome,
    Parameter,
    Value,
    by_name,
    point_name,
    read_index,
)
from qspec.montecarlo.methods import Method
from qspec.problem.interpolation import between
from qspec.problem.observables import Observables, require_observables
from qspec.problem.search import MAX_LEVELS, Search, as_search
from qspec.problem.trotter import Trotter
from qspec.report.comparison import Comparison
from qspec.report.sweep import Sweep, keep_summary
from qspec.study.comparison import side_by_side
from qspec.study.keywords import ROUTES, Keywords, routes_for
from qspec.study.observing import observables_for
from qspec.study.routes import Route
from qspec.study.sweep_folder import SweepFolder, stored_point

EFFORT = 0.2
"""The share of a lone Monte Carlo search's work that each point takes, for twice the error."""
MAX_POINTS = 10_000


@dataclass(frozen=True)
class _Question:
    search: Search
    observables: Observables | None


def sweep(
    hamiltonian: Any,
    values: Iterable[Any] | Mapping[str, Iterable[Any]],
    *,
    to: Any = None,
    parameter: str | None = None,
    levels: int = 2,
    sector: Mapping[str, Any] | None = None,
    observables: Mapping[str, Any] | None = None,
    correlations: str | None = None,
    routes: Collection[str] = ROUTES,
    shots: int | None = None,
    samples: int | None = None,
    precision: float | None = None,
    max_time: float | None = None,
    trotter: Trotter | None = None,
    backend: Any = "aer",
    bond: int | None = None,
    method: str | Method | None = None,
    walkers: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    out: PathLike | None = None,
) -> Sweep:
    """Find the lowest levels at each value of a parameter, going on past any point that fails.

    Args:
        hamiltonian: A function from a value to H. With `to`, a fixed Hamiltonian A instead.
        values: Numbers; or shapes such as (4, 4), or names. For several parameters, a dict with
            the values of each by its name, as in {"g": [1, 2], "n": [8, 16]}. The function then
            gets those keywords, in every combination.
        to: A second Hamiltonian B. The sweep is then of (1 - s) A + s B, over the values s.
        parameter: Its name in tables and figures. By default, that of the function's argument.
        levels, sector, observables, correlations, routes: As for `compare`. An observable given as
            text, such as "Z0 Z3", serves for every size of H that has those qubits.
        shots, samples, precision, max_time: As for `compare`, for each point. With none of them,
            Monte Carlo does a fifth of its usual work.
        trotter, backend, bond, method, walkers, threads, executor: As for `compare`.
        seed: Fixes each point's random numbers, whatever other values are swept. Random by default.
        out: A folder for a CSV, a figure and each point's results. The same call resumes there.

    Returns:
        The levels at each value.

    Raises:
        InputError: A setting is not valid, or the folder holds another sweep. If every point fails,
            the error of the first is raised.

    >>> study = qspec.sweep(lambda g: qspec.models.ising(8, g), [1, 2], routes=["exact"])
    >>> study.gaps()[0].round(3)
    array([0.197, 2.003])
    """
    build, swept, points_at = _family(hamiltonian, values, to, parameter)
    named = _name_points(swept, points_at)
    checks.whole("levels", levels, maximum=MAX_LEVELS)
    as_label({} if sector is None else sector)
    settings: dict[str, Any] = {"shots": shots, "samples": samples, "precision": precision}
    settings |= {"max_time": max_time, "trotter": trotter, "backend": backend, "walkers": walkers}
    settings |= {"bond": bond}
    settings["method"] = method
    effort = EFFORT if samples is precision is max_time is None else 1.0
    keywords = Keywords(
        **settings, threads=threads, executor=executor, is_search=True, effort=effort
    )
    chosen = routes_for(routes, keywords, has_state=False)
    require_observables(observables, correlations)

    def question_at(value: Value) -> _Question:
        search = as_search(build(value), None, levels, sector)
        return _Question(search, observables_for(search, observables, correlations))

    questions = {name: _attempt(partial(question_at, value)) for name, value in named.items()}
    asked = {name: one for name, one in questions.items() if isinstance(one, _Question)}
    settings["observables"] = next(
        (q.observables.fingerprint for q in asked.values() if q.observables), None
    )
    with (
        nullcontext() if out is None else claim_folder(out, None, [INDEX, TABLE, *FIGURES]) as path
    ):
        folder = SweepFolder(path, swept, list(named.values()), seed, _as_text(settings, chosen))
        folder.begin({name: one.search.fingerprint for name, one in asked.items()})
        results: list[Comparison | Exception] = []
        for name, question in questions.items():
            progress.report("Sweep", len(results) / len(questions))
            results.append(_point(folder, name, question, chosen))
        progress.report("Sweep", 1)
        if isinstance(results[0], Exception) and all(isinstance(r, Exception) for r in results):
            raise results[0]
        points = [r if isinstance(r, Comparison) else Comparison({}) for r in results]
        failures = [folder.index.outcomes[name].failure for name in named]
        study = Sweep(swept, list(named.values()), points, failures, folder.index.seed)
        if path is not None:
            keep_summary(path, study)
        return study


def read_sweep(folder: PathLike) -> Sweep:
    """Read the last sweep that was run in a folder, as far as it has come.

    Args:
        folder: The `out` of that sweep.

    Returns:
        The sweep. A point that has not ended counts as failed.

    Raises:
        InputError: The folder holds no sweep, or a file is damaged.
    """
    index = read_index(path := as_path(folder))
    names = [point_name(index.parameter, value) for value in index.values]
    unfinished = Outcome({}, failure="It has not been run to its end.")
    outcomes = [index.outcomes.get(name, unfinished) for name in names]
    points = [stored_point(path / n, outcome) for n, outcome in zip(names, outcomes, strict=True)]
    return Sweep(index.parameter, index.values, points, [o.failure for o in outcomes], index.seed)


def _family(
    hamiltonian: Any, values: Any, to: Any, parameter: Any
) -> tuple[Callable[[Any], Any], Parameter, list[Value]]:
    """The function from a point's value to H; the name of the parameter; and each point's value."""
    if parameter is not None:
        checks.instance("parameter", parameter, str, "a name")
    build: Callable[..., Any] = hamiltonian if to is None else between(hamiltonian, to)
    first = _first_argument(build) if to is None else "s"
    if not isinstance(values, Mapping):
        return build, parameter or first, _check_values(values)
    names = tuple(values)
    if to is not None or parameter or not names or not all(isinstance(k, str) for k in names):
        raise InputError(
            "A dict of values names the keywords of a function, as in "
            '{"g": [1, 2], "n": [8, 16]}. It goes with neither `to` nor `parameter`.'
        )
    lists = list(map(_check_values, values.values()))
    checks.whole("The number of values", math.prod(map(len, lists)), maximum=MAX_POINTS)
    swept, points = (names, list[Value](product(*lists))) if names[1:] else (names[0], lists[0])
    return lambda value: build(**by_name(swept, value)), swept, points


def _first_argument(function: Any) -> str:
    try:
        return next(iter(inspect.signature(function).parameters))
    except (TypeError, ValueError, StopIteration):
        raise InputError(
            "sweep takes a function from a value to H, as in lambda g: qspec.models.ising(8, g); "
            f"or one Hamiltonian, and another as `to`. Got {type(function).__name__}."
        ) from None


def _check_values(values: Any) -> list[Value]:
    """Check the values of one parameter, and return them as plain numbers, shapes or names."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"values must be a list; got {values!r}.")
    found = list(map(_plain, islice(values, MAX_POINTS + 1)))
    checks.whole("The number of values", len(found), maximum=MAX_POINTS)
    return found


def _name_points(parameter: Parameter, values: list[Value]) -> dict[str, Value]:
    """Each value by the name of its point."""
    named: dict[str, Value] = {}
    for value in values:
        if (name := point_name(parameter, value)) in named:
            raise InputError(f"values must all differ, but {value!r} comes twice.")
        named[name] = value
    return named


def _plain(value: Any) -> Value:
    if isinstance(value, str):
        return value
    if isinstance(value, Iterable):
        return tuple(checks.whole("Each size of a shape", side) for side in value)
    return int(value) if isinstance(value, numbers.Integral) else checks.finite("A value", value)


def _as_text(settings: dict[str, Any], routes: list[Route]) -> dict[str, str]:
    """The settings, as text, that a finished point must share with this sweep to be used again."""
    backend = settings["backend"]
    name = backend if isinstance(backend, str) else getattr(backend, "name", type(backend).__name__)
    given = settings | {"backend": name, "routes": ",".join(route.name for route in routes)}
    return {key: str(value) for key, value in given.items() if value is not None}


def _attempt(work: Callable[..., Any]) -> Any:
    """The result of `work()`, or else its error. The user's own function may raise anything."""
    try:
        return work()
    except Exception as error:
        return error


def _point(
    folder: SweepFolder, name: str, question: _Question | Exception, routes: list[Route]
) -> Comparison | Exception:
    if isinstance(question, Exception):
        folder.end(name, question)
        return question
    if finished := folder.finished_point(name):
        return finished
    seed = int(checks.stream(folder.index.seed, zlib.crc32(name.encode())).integers(2**32))
    result = _attempt(partial(_run, question, routes, seed, folder.path and folder.path / name))
    folder.end(name, result)
    return result


def _run(question: _Question, routes: list[Route], seed: int, out: Path | None) -> Comparison:
    names, search = result_names(route.name for route in routes), question.search
    with nullcontext() if out is None else claim_folder(out, search, names) as folder:
        return side_by_side(search, routes, seed, folder, question.observables)
