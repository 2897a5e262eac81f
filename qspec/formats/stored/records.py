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
    """Return a copy of a `Signal` with a summary of how it was made added to its `record`.

    The record is a dict for people to read. It gains the route, seed, noise, product formula,
    warnings and prior estimates of the levels. Other kinds of signal are returned unchanged.
    """
    if not isinstance(signal, Signal):
        return signal
    coarse = signal.coarse and repeat_conditions_in_record(signal.coarse)
    return replace(signal, record=signal.record | entries_of(signal), coarse=coarse)


def entries_of(signal: Signal) -> dict[str, Any]:
    """Describe how a signal was made, as a dict for JSON. What is not known is left out.

    It has the problem's hash, the route, method and seed, the noise, the product formula, the
    warnings, and any estimates of the levels from before the signal was measured.
    """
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
    """Copy a signal, setting its origin, noise, product formula, prior and warnings from a dict.

    `entries` is that dict, as read from a file, with keys such as "route", "seed" and "trotter".
    """
    return replace(signal, **_conditions(entries))


def conditions_in_record(record: dict[str, Any]) -> dict[str, Any]:
    """Filter the `record` of an old signal file, so that it can say how the signal was made.

    In old files this one dict holds both qspec's settings, such as "seed" and "trotter", and the
    user's own notes. The result omits any entry that has a setting's key but an invalid value.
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
    """Convert a Trotter formula to a dict for JSON: its order, steps, step size and grouping."""
    return {
        "order": formula.order,
        "steps": formula.steps,
        "step_size": formula.step_size,
        "grouping": formula.grouping,
    }


def evolution_entries(evolution: Evolution) -> dict[str, Any]:
    """Convert the Trotter formula with which a signal was made to a dict for JSON.

    The dict has the formula's order, steps, step size and grouping of terms, and whatever is known
    about the size of its Trotter error.
    """
    entries = formula_entries(evolution)
    if evolution.remainder is not None:
        entries["remainder"] = evolution.remainder
    if evolution.is_exact:
        entries["exact"] = True
    return entries


def evolution_of(entries: Any) -> Evolution:
    """Rebuild the Trotter formula with which a signal was made, from the dict saved in its file."""
    return Evolution(
        entries["order"],
        entries.get("steps"),
        entries.get("step_size"),
        entries.get("grouping"),
        entries.get("remainder"),
        bool(entries.get("exact")),
    )
