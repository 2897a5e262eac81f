"""The files of a response: their names, and its lines as JSON and as CSV."""

import glob
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qspec.core.lines import COLUMNS, Lines
from qspec.formats.stored.documents import csv_of

DOCUMENT, TABLE, FIGURE = "response.json", "response.csv", "response.png"


def response_names(routes: Iterable[str]) -> list[str]:
    """Glob patterns for the files that a response writes, given the names of its routes."""
    parts = ("signal.json", "signal.csv", "spectrum.json", "spectrum.csv")
    return [
        DOCUMENT,
        TABLE,
        FIGURE,
        *(f"{glob.escape(r)}.{part}" for r in routes for part in parts),
    ]


def lines_from(document: dict[str, Any], route: str) -> list[Lines]:
    """Read one route's spectral lines from `document`, the parsed file response.json.

    The result has a `Lines` for each momentum, with the gaps, weights and widths of its peaks. A
    width that is not known is NaN.
    """
    found = []
    for entries, rest in zip(document["responses"][route], document["rests"][route], strict=True):
        total, error = np.array([entries["total"], entries["total_error"]], float)
        gap, width = np.array([rest["gap"], rest["width"]], float)
        rows = [[line[name] for name in COLUMNS] for line in entries["lines"]]
        lines = Lines.of(total, error, rows)
        found.append(replace(lines, momentum=entries["momentum"], rest_gap=gap, rest_width=width))
    return found


def response_table(lines: Mapping[str, Sequence[Lines]]) -> bytes:
    """A response as CSV, with a row for each route, momentum and line.

    Args:
        lines: For each route's name, the `Lines` at each momentum. A momentum with no line still
            gets one row.
    """
    rows = [
        entries | line | {"route": route, "momentum": json.dumps(entries["momentum"])}
        for route, own in lines.items()
        for entries in (one.to_dict() for one in own)
        for line in entries["lines"] or [{}]
    ]
    names = ("route", "momentum", *COLUMNS[:-1], "total", "total_error", "width")
    return csv_of({name: [row.get(name) for row in rows] for name in names})
