"""The signal of exported circuits, from the counts that they gave elsewhere."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.reading import Outcomes
from qspec.core.turn_signal import Window
from qspec.formats.foreign.counts import read_counts
from qspec.formats.stored.designs import design_of
from qspec.formats.stored.documents import PathLike, as_path, open_document
from qspec.formats.stored.records import repeat_conditions_in_record
from qspec.quantum.counts import Counts, fill_signal
from qspec.quantum.export import INDEX, circuit_entries
from qspec.quantum.turns.export import is_reversed, returned_turns


def signal_from_counts(
    folder: PathLike, counts: PathLike | Mapping[str, Any], *, bit_order: str | None = None
) -> Any:
    """The signal of circuits that `qspec circuits` exported, and that ran elsewhere.

    Args:
        folder: The folder that holds the circuits.
        counts: For each circuit's name, how many shots gave "0" and "1", or for a local response
            each string of bits; or a JSON file of that. Circuits may differ in their shots.
        bit_order: Where bit 0 is in each string: "right", as in Qiskit, or "left". By default it is
            read from the counts of an extra circuit, which is exported to show the order.

    Returns:
        The signal, for `estimate_spectrum`; or that of a local response, for `estimate_response`.

    Raises:
        InputError: Some counts are missing, or are of other circuits.
    """
    if bit_order is not None:
        checks.choice("bit_order", bit_order, ("right", "left"))
    if not (index := as_path(folder) / INDEX).is_file():
        raise InputError(
            f"{folder} holds no {INDEX}. Give the folder that qspec circuits wrote to."
        )
    with open_document(index, "circuits") as document:
        if document["design"] is None:
            raise InputError(
                f"{index} is from an earlier qspec, which did not keep what a fit needs. Export "
                "the circuits again."
            )
        names = [entry["name"] for entry in circuit_entries(document)]
        fine = [entry["name"] for entry in document["circuits"]]
        blank, layout = design_of(document["design"])
        marker = document.get("marker")
    tallies = read_counts(counts, layout.arrivals.size if isinstance(layout, Window) else 1)
    if isinstance(layout, Window):
        _require_same([name for name in names if name != marker or name in tallies], tallies)
        tallies = _with_bit_0_right(tallies, bit_order, marker)
        return returned_turns(blank, layout, [tallies[name] for name in names if name != marker])
    if tallies.keys() == set(fine) != set(names):  # The fit then says that Trotter error remains.
        names, blank = fine, replace(blank, coarse=None)
    _require_same(names, tallies)
    shape = 1 + bool(blank.coarse), -1, blank.times.size, 2, 2
    by_step = np.reshape([[tallies[name].get(bit, 0) for bit in "01"] for name in names], shape)
    outcomes = by_step.swapaxes(0, 1).reshape(-1, *shape[2:])
    record, phases = {"backend": "counts"}, blank.shift * blank.times
    found = Counts(outcomes[..., 0], outcomes.sum(axis=3), None, record, phases=phases)
    return repeat_conditions_in_record(fill_signal(blank, layout, found))


def _with_bit_0_right(
    tallies: dict[str, Outcomes], order: str | None, marker: str | None
) -> dict[str, Outcomes]:
    """The counts in Qiskit's bit order. The export's marker circuit, if any, shows their order."""
    if marker in tallies:
        shown = "left" if is_reversed(tallies[marker]) else "right"
        if order not in (None, shown):
            raise InputError(f"The counts of {marker} show that bit 0 is on the {shown}.")
        order = shown
    elif marker and not order:
        raise InputError(
            f"Counts are missing for {marker}, which shows the order of the bits. Run it, or say "
            "with --bit-order (in Python, bit_order) whether bit 0 is on the right or the left."
        )
    step = -1 if order == "left" else 1
    return {name: {bits[::step]: n for bits, n in own.items()} for name, own in tallies.items()}


def _require_same(names: Sequence[str], tallies: Mapping[str, Any]) -> None:
    def some(names: list[str]) -> str:
        more = f" and {len(names) - 3:,} more" if names[3:] else ""
        return ", ".join(name[:40] for name in names[:3]) + more

    if foreign := sorted(tallies.keys() - set(names)):
        raise InputError(
            f"These counts are not of this folder's circuits: it has no {some(foreign)}. Its own "
            f"are named like {names[0]}."
        )
    if missing := [name for name in names if name not in tallies]:
        raise InputError(
            f"Counts are missing for {len(missing):,} of the {len(names):,} circuits: "
            f"{some(missing)}. Run every circuit in the folder."
        )
