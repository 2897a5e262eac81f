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
    """Describe an experiment as a dict for JSON, so that its counts can later become a signal.

    Args:
        blank: The signal that the experiment will measure, with its times but no values yet.
        layout: The coefficients that give each value of the signal as a linear combination of
            measured quantities. Those are overlaps for a `MatrixSignal` (pass an `Assembly`), and
            spins for a `TurnSignal` (pass a `Window`). A plain `Signal` needs none.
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
    """Restore from a saved experiment the two things needed to turn its counts into a signal.

    Args:
        design: The dict that describes the experiment, saved with a hardware run or an export.
        kept: The indices of the times to keep. By default all are kept.

    Returns:
        First, the signal with its times but no values yet. Second, the coefficients that give each
            value as a linear combination of measured overlaps (an `Assembly`), or of measured spins
            in a local response (a `Window`).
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
