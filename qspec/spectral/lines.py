"""From the eigenpairs of a response's signal to its lines. A blend of levels is no line."""

import math
from collections.abc import Iterator

import numpy as np

from qspec.core.eigenpairs import Eigenpair
from qspec.core.lines import Lines, ResponseSignal
from qspec.core.multiplets import AGREEMENT
from qspec.core.target import Verdict
from qspec.spectral.signal_fit import SignalFit

NARROW = 0.05
"""In real time, a blend is a line if it is narrower than this share of the resolution."""
STRONG = 0.02
"""A run goes on while it has not resolved a line with this share of its total."""


def lines_of(response: ResponseSignal, fit: SignalFit) -> list[Lines]:
    """Those of each block. What lies at no gap is left out, of the total too."""
    found = []
    for block, (elastic, sharp, _) in enumerate(_sorted(response, fit)):
        total, unit, doubt = (a[block] for a in (response.totals, response.units, response.doubts))
        rows = [
            (
                pair.energy - response.ground,
                math.hypot(pair.error, response.ground_error),
                unit * pair.weight,
                math.hypot(unit * pair.weight_error, doubt * math.sqrt(total * unit * pair.weight)),
            )
            for pair in sharp
        ]
        errors = [response.total_errors[block], *(unit * pair.weight_error for pair in elastic)]
        total = max(total - unit * sum(pair.weight for pair in elastic), 0.0)
        found.append(Lines.of(total, math.hypot(*errors), rows))
    return found


def verdict_on_lines(response: ResponseSignal, fit: SignalFit, is_relative: bool) -> Verdict:
    """The largest error of a lowest gap, perhaps as its share; and whether all is resolved."""
    lines = lines_of(response, fit)
    errors = [own.gap_errors[0] / (own.gaps[0] if is_relative else 1) for own in lines if len(own)]
    is_resolved = fit.signal.kind != "real" or not any(
        pair.weight > STRONG for _, _, blurred in _sorted(response, fit) for pair in blurred
    )
    return Verdict(max(errors, default=None), is_resolved, np.zeros(0))


def _sorted(
    response: ResponseSignal, fit: SignalFit
) -> Iterator[tuple[list[Eigenpair], list[Eigenpair], list[Eigenpair]]]:
    """For each block: the states at no gap, the lines, and the states that are neither."""
    narrow = NARROW * math.pi / fit.signal.times.max() * (fit.signal.kind == "real")
    for block in fit.blocks:
        elastic, sharp, blurred = list[Eigenpair](), list[Eigenpair](), list[Eigenpair]()
        for pair in (pair for pair in block.eigenpairs if pair.weight > 0):
            gap = pair.energy - response.ground
            is_sharp = pair.is_resolved or pair.error < narrow
            if not pair.is_clear:
                blurred.append(pair)
            elif abs(gap) <= AGREEMENT * math.hypot(pair.error, response.ground_error):
                (elastic if is_sharp else blurred).append(pair)
            else:
                (sharp if is_sharp else blurred).append(pair)
        yield elastic, sharp, blurred
