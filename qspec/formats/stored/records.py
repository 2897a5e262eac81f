"""A signal's conditions (origin, noise, product formula, prior and warnings) as plain data.

Version 1 of a signal kept its conditions in the record, and a hardware run still does. A signal
that qspec makes repeats them there under the same keys, for people and their programs to read.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from qspec.core.conditions import (
    EnergyRange,
    Evolution,
    Noise,
    Origin,
    Prior,
    RoughLevels,
    SecondLevel,
)
from qspec.core.errors import InputError
from qspec.core.signal import Signal
from qspec.problem.trotter import Trotter


def repeat_conditions_in_record(signal: Any) -> Any:
    """A `Signal` with its origin, noise, evolution, prior and warnings copied into its `record`.

    The record is a dict for people to read. Any other type of signal is returned as it is.
    """
    if not isinstance(signal, Signal):
        return signal
    coarse = signal.coarse and repeat_conditions_in_record(signal.coarse)
    return replace(signal, record=signal.record | entries_of(signal), coarse=coarse)


def entries_of(signal: Signal) -> dict[str, Any]:
    """A signal's origin, noise, evolution, prior and warnings as plain data, as far as known."""
    origin, noise, prior = signal.origin, signal.noise, signal.prior
    entries: dict[str, Any] = {
        "problem": origin.problem,
        "route": origin.route,
        "method": origin.method,
        "seed": origin.seed,
        "replicas": noise.replicas,
        "device": noise.device,
        "supported_until": noise.supported_until,
        "trotter": signal.evolution and evolution_entries(signal.evolution),
    }
    if band := prior.band:
        entries |= {"band": [band.low, band.high], "mean": band.mean, "spread": band.spread}
    if (rough := prior.rough_levels).gaps.size:
        entries["rough_levels"] = {"gaps": rough.gaps.tolist(), "weights": rough.weights.tolist()}
    if second := prior.second_level:
        entries["forecast"] = {"gap": second.gap, "ratio": second.ratio}
    known = {key: value for key, value in entries.items() if value is not None}
    if origin.route == "quantum":
        known["device"] = noise.device
    if signal.warnings or origin.route:
        known["warnings"] = list(signal.warnings)
    return known


def with_conditions(signal: Signal, entries: dict[str, Any]) -> Signal:
    """The signal with its origin, noise, evolution, prior and warnings set from `entries`.

    `entries` is a dict as `entries_of` writes it.
    """
    return replace(signal, **_conditions(entries))


def conditions_in_record(record: dict[str, Any]) -> dict[str, Any]:
    """The entries of an old signal's `record` dict that `with_conditions` can read without error.

    A user may have stored something else under one of our keys, and such an entry is left out.
    """
    moments, found = {key: record[key] for key in ("mean", "spread") if key in record}, {}
    for key, value in record.items():
        with suppress(InputError, LookupError, TypeError):
            _conditions(moments | {key: value})
            found[key] = value
    return found


def _conditions(entries: dict[str, Any]) -> dict[str, Any]:
    """The fields of a signal that these entries give."""
    band, rough, second = map(entries.get, ("band", "rough_levels", "forecast"))
    trotter, warnings = entries.get("trotter"), entries.get("warnings") or []
    if not (isinstance(warnings, list) and all(isinstance(one, str) for one in warnings)):
        raise TypeError(f"the warnings must be a list of texts; got {warnings!r}.")
    return {
        "origin": Origin(*map(entries.get, ("problem", "route", "method", "seed"))),
        "noise": Noise(*map(entries.get, ("replicas", "device", "supported_until"))),
        "evolution": None if trotter is None else evolution_of(trotter),
        "prior": Prior(
            None
            if band is None
            else EnergyRange(band[0], band[1], entries["mean"], entries["spread"]),
            RoughLevels() if rough is None else RoughLevels.of(rough["gaps"], rough["weights"]),
            None if second is None else SecondLevel(second["gap"], second["ratio"]),
        ),
        "warnings": tuple(warnings),
    }


def formula_entries(formula: Trotter | Evolution) -> dict[str, Any]:
    """A product formula as plain data."""
    return {
        "order": formula.order,
        "steps": formula.steps,
        "step_size": formula.step_size,
        "grouping": formula.grouping,
    }


def evolution_entries(evolution: Evolution) -> dict[str, Any]:
    """The product formula of a signal as plain data, with what is known of its Trotter error."""
    entries = formula_entries(evolution)
    if evolution.remainder is not None:
        entries["remainder"] = evolution.remainder
    if evolution.is_exact:
        entries["exact"] = True
    return entries


def evolution_of(entries: Any) -> Evolution:
    """The product formula in the plain data that `evolution_entries` wrote."""
    return Evolution(
        entries["order"],
        entries.get("steps"),
        entries.get("step_size"),
        entries.get("grouping"),
        entries.get("remainder"),
        bool(entries.get("exact")),
    )
