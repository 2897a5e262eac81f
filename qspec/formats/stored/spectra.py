"""Writing a `Spectrum` as JSON or CSV, and reading it back from JSON."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from qspec.core.errors import InputError
from qspec.core.observed import Correlations, Values
from qspec.core.spectrum import Spectrum
from qspec.formats.stored.documents import (
    PathLike,
    as_path,
    csv_of,
    numbers,
    open_document,
    write_atomically,
    write_document,
)
from qspec.formats.stored.ownership import require_replaceable

_COLUMNS = ("energy", "error", "weight", "weight_error")
_SEARCH_COLUMNS = ("gap", "gap_error", "multiplicity")


def write_spectrum(spectrum: Spectrum, path: PathLike) -> None:
    """Save a spectrum whole, as JSON; or if the name ends in .csv, its levels as a table.

    Args:
        spectrum: The spectrum.
        path: The file to write.

    Raises:
        InputError: A file that qspec did not write has that name.
        RunError: The disk failed.
    """
    if not isinstance(spectrum, Spectrum):
        raise InputError(f"write_spectrum takes a Spectrum and then a path; got {spectrum!r}.")
    require_replaceable(as_path(path))
    if as_path(path).suffix.lower() == ".csv":
        write_atomically(path, spectrum_table(spectrum))
    else:
        extras = {name: getattr(spectrum, name) for name in ("record", "fitted", "overlaps")}
        search = {"search": spectrum.labels is not None}
        write_document(path, "spectrum", spectrum.to_dict() | search | extras)


def spectrum_table(spectrum: Spectrum) -> bytes:
    """Format a spectrum as the bytes of a CSV file, with a row for each level.

    The columns are the energy and weight, with their errors. A search adds the gap, multiplicity,
    labels and the values of any observables.
    """
    levels = spectrum.to_dict()["levels"]
    columns = {name: [level[name] for level in levels] for name in _COLUMNS}
    if spectrum.labels is None:
        return csv_of(columns)
    more = {name: [level[name] for level in levels] for name in _SEARCH_COLUMNS}
    more["labels"] = [json.dumps(label) for label in spectrum.labels]
    cells = [observed_cells(level) for level in levels]
    names = cells[0] if cells else {}
    return csv_of(columns, more | {name: [own[name] for own in cells] for name in names})


def observed_cells(level: dict[str, Any]) -> dict[str, Any]:
    """List the expectation values in one level for its row of a CSV file, as {heading: number}.

    An observable named m gives the headings "<m>" and "<m>_error". An order parameter, found from
    spin correlations, gives "order", "order_error" and "order_momentum".

    Args:
        level: One level as a dict, from the list `spectrum.to_dict()["levels"]`.
    """
    entries = {f"<{name}>": entry for name, entry in level.get("observables", {}).items()}
    if order := level.get("correlations", {}).get("order"):
        entries["order"] = order
    cells = {
        name + suffix: entry[key]
        for name, entry in entries.items()
        for key, suffix in (("value", ""), ("error", "_error"))
    }
    if order:
        cells["order_momentum"] = order["momentum"] and json.dumps(order["momentum"])
    return cells


def read_spectrum(path: PathLike) -> Spectrum:
    """Read a spectrum that was saved as JSON.

    Args:
        path: The file.

    Returns:
        The spectrum.

    Raises:
        InputError: The file is missing, damaged, or of a later format version.
    """
    with open_document(path, "spectrum") as document:
        energies, errors, weights, weight_errors = (
            np.array([level[name] for level in document["levels"]], float) for name in _COLUMNS
        )
        spectrum = Spectrum(
            energies,
            errors,
            weights,
            tuple(document["warnings"]),
            None if np.isnan(weight_errors).any() else weight_errors,
            document["chi2"],
            document["dof"],
            tuple(numbers(fitted) for fitted in document["fitted"]),
            document["record"],
        )
        if document["overlaps"] is not None:
            overlaps = [numbers(rows) for rows in document["overlaps"]]
            spectrum = replace(spectrum, overlaps=overlaps)
        if all("statistical_error" in level for level in document["levels"] or [{}]):
            statistical, systematic = (
                np.array([level[name] for level in document["levels"]], float)
                for name in ("statistical_error", "systematic_error")
            )
            spectrum = replace(
                spectrum, statistical_errors=statistical, systematic_errors=systematic
            )
        if any("variational_energy" in level for level in document["levels"]):
            variational = [level["variational_energy"] for level in document["levels"]]
            spectrum = replace(spectrum, variational_energies=np.array(variational, float))
        if not document["search"]:
            return spectrum
        return replace(
            _with_values(spectrum, document["levels"]),
            gap_errors=np.array([level["gap_error"] for level in document["levels"]], float),
            multiplicities=np.array([level["multiplicity"] for level in document["levels"]], int),
            labels=[dict(level["labels"]) for level in document["levels"]],
            periods=tuple(document.get("periods", ())),
        )


def _with_values(spectrum: Spectrum, levels: list[dict[str, Any]]) -> Spectrum:
    first = levels[0] if levels else {}
    observables = {
        name: Values.of_entries([level["observables"][name] for level in levels])
        for name in first.get("observables", ())
    }
    correlations = [level["correlations"] for level in levels if "correlations" in first]
    found = Correlations.of_entries(correlations) if correlations else None
    return replace(spectrum, observables=observables, correlations=found)
