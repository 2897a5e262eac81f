"""Whether world lines or the projector reach an error sooner.

A projector with a good guide has the smaller noise for each second of work. But over the time that
it must project, about one over the gap, the weights of its walkers spread, in proportion to the
number of qubits. That multiplies its time by exp(spreading × the rate of graphs / gap). The
constants are from `benchmarks.worldlines crossing`.
"""

import math

from qspec.montecarlo.worldlines.graphs import Graphs

ADVANTAGE = {True: 10.0, False: 300.0}
SPREADING = {True: 0.016, False: 0.001}
"""For exchange, and for an Ising model."""
CHAIN_SHARE = 0.1
"""On a chain the guide is all but exact, and the weights spread so much less."""
ENERGY_SHARE = {True: 0.2, False: 0.0}
"""World lines know an energy far less well than a gap. They catch up so much more slowly there."""


def widest_gap(graphs: Graphs, is_for_gap: bool) -> float:
    """World lines are forecast to be the faster if the gap is below this.

    Args:
        is_for_gap: Whether it is the error of the gap that counts, and not those of the energies.
    """
    family, bonds = graphs.is_exchange, {(a, b) for a, b, *_ in graphs.table.tolist() if a != b}
    exponent = SPREADING[family] * float(graphs.rates.sum())
    exponent *= CHAIN_SHARE if len(bonds) <= graphs.num_qubits else 1
    return exponent * (1 if is_for_gap else ENERGY_SHARE[family]) / math.log(ADVANTAGE[family])


def least_gap(graphs: Graphs) -> float:
    """That of a critical chain: about the least, unless H is ordered or disordered."""
    return 0.2 * float(graphs.rates.sum()) / graphs.num_qubits**2
