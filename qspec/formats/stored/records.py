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
    """Return a copy of a `Signal` whose `record`, a dict for people to read, says how it was made.

    The record gains the route, seed, noise, product formula, warnings and any earlier estimates of
    the levels. A `MatrixSignal` or `TurnSignal` is returned unchanged.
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
    """Return a copy of a signal with the stored facts on how it was made put back in its fields.

    `entries` is the dict of those facts, with keys such as "route", "seed", "device" and "trotter".
    """
    return replace(signal, **_conditions(entries))


def conditions_in_record(record: dict[str, Any]) -> dict[str, Any]:
    """Drop the invalid entries from the `record` dict of an old signal file, and return the rest.

    Old files say how a signal was made under keys such as "seed" and "trotter". A user may have
    stored something else under such a key, which would make reading the file fail.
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
    """The product formula with which a signal was made, as a dict for JSON.

    Beside the order and steps, the dict has "exact" if there is no Trotter error, and "remainder",
    the relative size of that error's next term, if known.
    """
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
