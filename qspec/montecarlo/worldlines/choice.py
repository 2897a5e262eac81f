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
"""The projector's time grows as exp(SPREADING × rate of graphs / gap). True keys exchange models,
and False Ising models."""
CHAIN_SHARE = 0.1
"""The factor on `SPREADING` for a chain, where the guide is all but exact."""
ENERGY_SHARE = {True: 0.2, False: 0.0}
"""The factor on the widest gap for world lines when energies count, which they know far less well
than a gap. True keys exchange models, and False Ising models."""


def widest_gap(graphs: Graphs, is_for_gap: bool) -> float:
    """The gap below which world lines are forecast to be faster than the projector.

    Args:
        is_for_gap: Whether it is the error of the gap that counts, and not those of the energies.
    """
    family, bonds = graphs.is_exchange, {(a, b) for a, b, *_ in graphs.table.tolist() if a != b}
    exponent = SPREADING[family] * float(graphs.rates.sum())
    exponent *= CHAIN_SHARE if len(bonds) <= graphs.num_qubits else 1
    return exponent * (1 if is_for_gap else ENERGY_SHARE[family]) / math.log(ADVANTAGE[family])


def least_gap(graphs: Graphs) -> float:
    """The gap of a critical chain of this size: about the least, barring order or disorder."""
    return 0.2 * float(graphs.rates.sum()) / graphs.num_qubits**2
