"""The files of a parameter sweep: its index, its CSV and the names of its points' folders."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qspec.core.spectrum import Spectrum
from qspec.formats.stored.documents import csv_of, open_document, write_document
from qspec.formats.stored.spectra import observed_cells

INDEX, TABLE, FIGURES = "sweep.json", "sweep.csv", ("sweep.png", "sweep.pdf")
Value = int | float | str | tuple[Any, ...]
"""A point of a sweep: a number, a name or a shape; or a tuple with one for each parameter."""
Parameter = str | tuple[str, ...]


@dataclass(frozen=True)
class Outcome:
    """How the run at one parameter value of a sweep ended: which routes gave levels, or why none.

    Attributes:
        settings: The user's settings for that run by name, each as text.
        routes: The names of the routes that gave levels.
        skipped: For each route that failed or did not apply, the reason.
        failure: The error message if the whole run failed, and otherwise None.
    """

    settings: dict[str, str]
    routes: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    failure: str | None = None


@dataclass
class Index:
    """The record of a sweep that is kept in its folder, as sweep.json, so that it can resume.

    Attributes:
        parameter: The name of the swept parameter, or a tuple of names.
        values: The parameter's value at each point of the latest sweep in the folder.
        outcomes: How every point so far ended, by the name of its subfolder, such as "g=0.5".
    """

    parameter: Parameter
    seed: int
    values: list[Value]
    outcomes: dict[str, Outcome] = field(default_factory=dict)


def format_value(value: Value) -> str:
    """Write a swept parameter's value as text: 0.5 as "0.5", and the shape (4, 4) as "4x4"."""
    if isinstance(value, tuple):
        return "x".join(map(str, value))
    return value if isinstance(value, str) else f"{value:.12g}"


def names_of(parameter: Parameter) -> tuple[str, ...]:
    """The names of the swept parameters as a tuple, even if there is only one."""
    return (parameter,) if isinstance(parameter, str) else parameter


def by_name(parameter: Parameter, value: Any) -> dict[str, Value]:
    """Pair the swept parameters with their values at one point of a sweep, as a dict.

    "g" and 0.5 give {"g": 0.5}. ("g", "n") and (0.5, 8) give {"g": 0.5, "n": 8}.
    """
    if isinstance(parameter, str):
        return {parameter: value}
    return dict(zip(parameter, value, strict=True))


def point_name(parameter: Parameter, value: Value) -> str:
    """The name of the subfolder for one point of a sweep, as in g=0.5 or g=0.5_h=0.

    A hash takes the place of a name that is too long or has unusual characters.
    """
    name = "_".join(f"{key}={format_value(own)}" for key, own in by_name(parameter, value).items())
    if re.fullmatch(r"[\w=.+-]{1,80}", name, re.ASCII):
        return name
    return f"point-{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def write_index(folder: Path, index: Index) -> None:
    """Save a sweep's parameter, values, seed and how each point ended, in its sweep.json."""
    points = {
        name: {
            "settings": outcome.settings,
            "routes": outcome.routes,
            "skipped": outcome.skipped,
            "failure": outcome.failure,
        }
        for name, outcome in index.outcomes.items()
    }
    entries = {"parameter": index.parameter, "seed": index.seed, "values": index.values}
    write_document(folder / INDEX, "sweep", entries | {"points": points})


def read_index(folder: Path) -> Index:
    """Load a sweep's parameter, values, seed and how each point ended, from its sweep.json."""
    with open_document(folder / INDEX, "sweep") as document:
        keys = ("settings", "routes", "skipped", "failure")
        outcomes = {
            name: Outcome(*(point[key] for key in keys))
            for name, point in document["points"].items()
        }
        values = list(map(_as_tuples, document["values"]))
        return Index(_as_tuples(document["parameter"]), int(document["seed"]), values, outcomes)


def _as_tuples(entry: Any) -> Any:
    return tuple(map(_as_tuples, entry)) if isinstance(entry, list) else entry


def sweep_table(
    parameter: Parameter, points: list[tuple[Value, dict[str, Spectrum], str | None]]
) -> bytes:
    """A sweep as CSV, with a row for each point, route and level. A failed point's row says why.

    Args:
        parameter: The name of the swept parameter, or a tuple of names.
        points: For each point, the parameter's value, the spectrum of each route by name, and why
            the point failed or else None.
    """
    numbers = ("energy", "error", "gap", "gap_error", "multiplicity")
    rows: list[dict[str, Any]] = []
    for value, spectra, failure in points:
        if failure:
            rows.append({"at": by_name(parameter, value), "note": failure})
        for route, spectrum in spectra.items():
            shared: dict[str, Any] = {"at": by_name(parameter, value), "route": route}
            shared["note"] = " ".join(spectrum.warnings)
            levels = spectrum.to_dict()["levels"]
            if not levels:
                rows.append(shared)
            for number, level in enumerate(levels):
                own = {"level": number, "labels": json.dumps(level["labels"])}
                own |= observed_cells(level)
                rows.append(shared | own | {name: level[name] for name in numbers})
    names = ("route", "level", *numbers, "labels", "note")
    columns = {name: [row.get(name) for row in rows] for name in names}
    observed = dict.fromkeys(name for row in rows for name in row if name not in ("at", *names))
    last = {name: [row.get(name) for row in rows] for name in observed}
    # A parameter must not take the name of another column.
    taken = {*names, *observed, "qspec_version"}
    first = {
        f"parameter_{name}" if name in taken else name: [
            format_value(row["at"][name]) for row in rows
        ]
        for name in names_of(parameter)
    }
    return csv_of(first | columns, last)
