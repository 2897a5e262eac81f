"""An experiment's design as plain data: its signal with no values yet, and how counts fill it.

A hardware run and an export of circuits each keep one, so that a later process can fit the counts.
"""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from qspec.core.assembly import Assembly
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.signal import Signal, with_evolutions
from qspec.core.turn_signal import TurnSignal, Window
from qspec.formats.stored.documents import dumps, numbers
from qspec.formats.stored.matrix_signals import (
    assembly_entries,
    assembly_of,
    matrix_entries,
    matrix_signal_of,
)
from qspec.formats.stored.records import (
    entries_of,
    evolution_entries,
    evolution_of,
    with_conditions,
)
from qspec.formats.stored.turn_signals import turn_entries, turn_signal_of


def design_entries(blank: Signal | MatrixSignal | TurnSignal, layout: Any) -> dict[str, Any]:
    """An experiment's design as a dict for JSON, from which `design_of` restores it.

    Args:
        blank: The signal that the experiment will measure, with its times but no values yet.
        layout: How the measurements add up to that signal: an `Assembly` for a `MatrixSignal`, or a
            `Window` for a `TurnSignal`. A `Signal` needs none.
    """
    entries = {"times": blank.times, "record": blank.record | {"warnings": blank.warnings}}
    if isinstance(blank, TurnSignal):
        entries["turns"] = {"signal": turn_entries(blank), "window": asdict(layout)}
    elif isinstance(blank, MatrixSignal):
        entries["search"] = {"signal": matrix_entries(blank), "blocks": assembly_entries(layout)}
    else:
        evolutions = [blank.evolution, blank.coarse and blank.coarse.evolution]
        entries["shift"] = blank.shift
        entries["record"] = blank.record | entries_of(replace(blank, evolution=None))
        entries["formulas"] = [evolution_entries(one) for one in evolutions if one]
    return dict(json.loads(dumps(entries)))


def design_of(design: dict[str, Any], kept: np.ndarray | slice = slice(None)) -> tuple[Any, Any]:
    """Restore an experiment's design from the dict that `design_entries` wrote.

    Args:
        kept: Selects the times to keep, as an index into them. By default all are kept.

    Returns:
        The signal with no values yet; and how measurements add up to it, as an `Assembly` or for a
            local response a `Window`.
    """
    record = design["record"]
    if "turns" in design:
        window = design["turns"]["window"]
        blank = turn_signal_of(design["turns"]["signal"])
        layout = Window(numbers(window["factors"]), numbers(window["arrivals"]))
        origin = replace(blank.origin, seed=record.get("seed"))
        return replace(blank, times=blank.times[kept], origin=origin), layout
    if "search" in design:
        matrix = _at_times(matrix_signal_of(design["search"]["signal"]), kept, record.get("seed"))
        return matrix, assembly_of(design["search"]["blocks"])
    times = np.array(design["times"])[kept]
    signal = Signal("real", times, np.zeros(times.size), shift=design["shift"], record=record)
    signal = with_evolutions(
        with_conditions(signal, record), list(map(evolution_of, design["formulas"]))
    )
    return signal, Assembly.of_separate_states(1)


def _at_times(blank: MatrixSignal, kept: np.ndarray | slice, seed: int | None) -> MatrixSignal:
    """A blank matrix signal and its variants at some of their times, with the run's seed."""
    return replace(
        blank,
        times=blank.times[kept],
        values=blank.values[kept],
        coarse=blank.coarse and _at_times(blank.coarse, kept, seed),
        amplified=blank.amplified and _at_times(blank.amplified, kept, seed),
        origin=replace(blank.origin, seed=seed),
    )
