"""The correlations of the ground level, as the text under a table of levels."""

from collections.abc import Mapping

import numpy as np

from qspec.core.printing import aligned_text
from qspec.core.spectrum import Spectrum, value_cell
from qspec.report.style import title

MOST_ROWS = 8


def correlation_notes(spectra: Mapping[str, Spectrum]) -> list[str]:
    """The text lines of a table of the ground level's correlations, with a column for each route.

    Its rows are <P_0>, the first few <P_0 P_j>, the largest S(q) and the order parameter, for the
    measured Pauli matrix P. There are no lines if no spectrum has correlations.

    Args:
        spectra: The spectrum of each route, by the route's name.
    """
    found = {name: s.correlations for name, s in spectra.items() if s.correlations and len(s)}
    if not found:
        return []
    first = next(iter(found.values()))
    letter, n = first.letter, first.one_site.values.shape[1]
    entries: list[tuple[str, str, tuple[int, ...]]] = [(f"<{letter}0>", "one_site", (0, 0))]
    entries += [(f"<{letter}0 {letter}{j}>", "two_site", (0, 0, j)) for j in range(1, n)][
        :MOST_ROWS
    ]
    if first.structure_factor is not None:
        largest = int(np.nan_to_num(first.structure_factor.values[0]).argmax())
        momentum = ",".join(map(str, first.momenta[largest]))
        entries.append((f"largest S(q), at momentum {momentum}", "structure_factor", (0, largest)))
    if first.order is not None:
        peak = first.order_momenta[0]
        where = f", at momentum {','.join(map(str, peak))}" if peak else ""
        entries.append((f"order{where}", "order", (0,)))
    rows = [["In level 0", *map(title, found)]] + [
        [label, *(value_cell(getattr(own, kind), index) for own in found.values())]
        for label, kind, index in entries
    ]
    ending = "Every site, pair and level is in the JSON output and the saved spectra."
    return ["", *aligned_text(rows).splitlines(), ending]
