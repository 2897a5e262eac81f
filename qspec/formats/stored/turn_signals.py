"""The signal of a local response, as plain data and as a table."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from qspec.core.conditions import Origin
from qspec.core.turn_signal import TurnSignal, TurnVariant
from qspec.formats.stored.documents import csv_of, numbers
from qspec.formats.stored.records import evolution_entries, evolution_of


def turn_entries(signal: TurnSignal) -> dict[str, Any]:
    """Convert a local response's signal, with its errors and settings, to a dict for JSON."""
    names = ("probe", "periods", "momenta", "stars", "is_noisy", "record", "warnings", "totals")
    return {name: getattr(signal, name) for name in (*names, "times", "values", "errors")} | {
        "variants": list(map(asdict, signal.variants)),
        "evolution": evolution_entries(signal.evolution),
        "origin": asdict(signal.origin),
    }


def turn_signal_of(entries: dict[str, Any]) -> TurnSignal:
    """Rebuild a local response's signal from `entries`, the dict in which it was saved as JSON."""
    times, values, errors = (numbers(entries[name]) for name in ("times", "values", "errors"))
    variants, stars = (
        tuple(TurnVariant(**one) for one in entries["variants"]),
        list(entries["stars"]),
    )
    shape = len(variants), times.size, max(stars) + 1
    if values.shape != shape or errors.shape != shape or len(stars) != len(entries["momenta"]):
        raise ValueError("its values do not match its variants, times and momenta.")
    return TurnSignal(
        *(times, values, errors, variants),
        str(entries["probe"]),
        tuple(entries["periods"]),
        list(entries["momenta"]),
        stars,
        evolution_of(entries["evolution"]),
        bool(entries["is_noisy"]),
        dict(entries["record"]),
        Origin(**entries["origin"]),
        tuple(entries["warnings"]),
        tuple(entries["totals"]),
    )


def turn_table(signal: TurnSignal) -> bytes:
    """A local response's signal as the bytes of a CSV file: a row per variant, time and momentum.

    Where symmetry gives several momenta the same response, only the first of them is listed.
    """
    variant, point, star = np.indices(signal.values.shape).reshape(3, -1)
    momenta = [json.dumps(signal.momenta[signal.stars.index(one)]) for one in star]
    columns = {"variant": variant, "t": signal.times[point], "momentum": np.array(momenta)}
    columns |= {"re": signal.values.real, "im": signal.values.imag, "error": signal.errors}
    return csv_of({name: column.ravel().tolist() for name, column in columns.items()})
