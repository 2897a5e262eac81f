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
    """Write as a dict for JSON what is needed to turn an experiment's counts into a signal later.

    Args:
        blank: The signal that the experiment will measure, with its times but no values yet.
        layout: The weights with which the measured numbers add up to the signal's values. For a
            `MatrixSignal` they are an `Assembly`, which weights overlaps; for a `TurnSignal` a
            `Window`, which weights spins. For a `Signal` this is ignored.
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
    """Read from the stored dict `design` how to turn an experiment's counts into a signal.

    Args:
        kept: An index into the experiment's times, which selects those to keep. By default all.

    Returns:
        The signal, with its times but no values yet; and the weights with which the measured
            numbers add up to those values. The weights are an `Assembly` for overlaps, or a
            `Window` for the spins of a local response.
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
