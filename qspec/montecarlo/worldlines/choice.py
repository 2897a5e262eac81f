"""Whether world lines or the projector reach an error sooner.

A projector with a good guide has the smaller noise for each second of work. But over the time that
it must project, about one over the gap, the weights of its walkers spread, in proportion to the
number of qubits. That multiplies its time by exp(spreading × n × scale / gap). The constants are
from `benchmarks.worldlines crossing`.
"""

import math

from qspec.montecarlo.worldlines.graphs import Graphs

ADVANTAGE = {True: 5.0, False: 100.0}
SPREADING = {True: 0.009, False: 0.0008}
"""For exchange, and for an Ising model."""
GROUND_SHARE = 0.2
"""The ground level alone needs so much of the projection."""


def widest_gap(graphs: Graphs, levels: int) -> float:
    """World lines are forecast to be the faster if the gap is below this."""
    exponent = SPREADING[graphs.is_exchange] * float(graphs.rates.sum())
    return exponent * (GROUND_SHARE if levels < 2 else 1) / math.log(ADVANTAGE[graphs.is_exchange])


def least_gap(graphs: Graphs) -> float:
    """That of a critical chain: about the least, unless H is ordered or disordered."""
    return 0.2 * float(graphs.rates.sum()) / graphs.num_qubits**2
