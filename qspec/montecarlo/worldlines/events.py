"""World lines in memory, where an event is one integer for a vertex (graph) and its time.

An event is a graph at a time, as one integer. From the highest bits down, it has the time in ticks,
the index of the graph, its kind, whether its spins must differ, and whether it is at a kink. So
events compare as their times do. A tick is about 10⁻⁷ of the mean time between two graphs anywhere
in the system, so that time is as continuous as with floating point.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from qspec.core.compiling import inlined
from qspec.montecarlo.worldlines.draws import LONGEST_MEAN, alias_table
from qspec.montecarlo.worldlines.graphs import CROSS, TURN, Graphs

KINK, NEVER = np.uint64(1), np.uint64(2**63)
_DIFFER, _KIND, _INDEX, _HALF = map(np.uint64, (1, 2, 4, 32))
"""The lowest bit of each field of an event, and of the second of two numbers that share a word."""


class Tables(NamedTuple):
    """The vertices (graphs) that H allows at one temperature, as tables for the compiled update.

    Attributes:
        sites: The two sites of each graph, in one word.
        aliases: The alias table that draws a graph by its rate. Each row has a limit and two
            graphs.
        twins: For a graph at a kink: the limit out of 2³² below which it stays, and its
            alternative.
        shift, mask: The lowest bit of an event's time, and the bits below that.
        ticks, mean_wait: The ticks in β, and between two proposals.
    """

    sites: np.ndarray
    aliases: np.ndarray
    twins: np.ndarray
    shift: np.uint64
    mask: np.uint64
    ticks: float
    mean_wait: np.float32
    is_planar: bool


class Lines(NamedTuple):
    """A configuration of world lines, and the working arrays of a sweep.

    A graph is a vertex of the cluster algorithm, and an event is a graph with its time. The graphs
    cut the world lines into fragments, and join those into clusters.

    Attributes:
        spins: The bit of each site at time 0.
        kinks: The events at which spins flip, in order of time, and then `NEVER`.
        events: The event of every graph in a sweep.
        sides: For each event, the fragments of world line on its two sides, in one word.
        parents: For each fragment, an earlier one of its cluster.
        current: For each site, its fragment.
        partners: For each open end of a loop, the other end. Ends at time 0 follow the sites.
        clusters, slices: At some evenly spaced times, the cluster and the bit of each site.
        proposals, waits, picks, links: Working arrays for one stretch of proposed graphs.
    """

    spins: np.ndarray
    kinks: np.ndarray
    events: np.ndarray
    sides: np.ndarray
    parents: np.ndarray
    current: np.ndarray
    partners: np.ndarray
    clusters: np.ndarray
    slices: np.ndarray
    proposals: np.ndarray
    waits: np.ndarray
    picks: np.ndarray
    links: np.ndarray


@inlined
def graph_of(tables: Tables, event: np.uint64) -> np.uint64:
    """The index of an event's graph in the tables."""
    return (event & tables.mask) >> _INDEX


@inlined
def kind_of(event: np.uint64) -> np.uint64:
    """The kind of an event's graph: `TURN`, `CROSS`, `TIE` or `CUT`."""
    return event >> _KIND & uint64(3)


@inlined
def must_differ(event: np.uint64) -> np.uint64:
    """1 if an event's graph needs opposite spins, and 0 if it needs equal ones."""
    return event >> _DIFFER & uint64(1)


@inlined
def word_of(first: np.uint64, second: np.uint64) -> np.uint64:
    """Pack the indices of two sites or fragments into one 64-bit word."""
    return uint64(first) | uint64(second) << _HALF


@inlined
def sites_of(word: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Unpack the two 32-bit indices of a 64-bit word."""
    return uint64(np.uint32(word)), word >> _HALF


def tables_for(graphs: Graphs, beta: float, spare: float) -> Tables:
    """Tabulate H's graphs for the compiled cluster update at the inverse temperature β.

    Args:
        spare: How many proposed events past β the integer that holds a time must have room for.
    """
    first, second, kinds, differ = graphs.table.astype(np.uint64).T
    codes = np.arange(kinds.size, dtype=np.uint64) << _INDEX | kinds << _KIND | differ << _DIFFER
    shift, proposals = int(codes.max() | 15).bit_length(), beta * float(graphs.rates.sum())
    mean_wait = np.float32(min(LONGEST_MEAN, 2.0 ** (63 - shift) / (proposals + spare)))
    limits, others = alias_table(graphs.rates).T
    return Tables(
        first | second << _HALF,
        np.column_stack([limits, codes, codes[others]]).astype(np.uint32).ravel(),
        _twins(graphs, codes),
        np.uint64(shift),
        np.uint64(2**shift - 1),
        proposals * float(mean_wait),
        mean_wait,
        graphs.is_planar,
    )


def _twins(graphs: Graphs, codes: np.ndarray) -> np.ndarray:
    """The table by which a kink becomes a turn or a cross, by their rates, on a bond with both."""
    table, rates = graphs.table, graphs.rates
    twins = np.column_stack([np.full(rates.size, 2**32 - 1), codes])
    is_first = (table[:-1, 2] == TURN) & (table[1:, 2] == CROSS)
    turns = np.flatnonzero(is_first & (table[:-1, :2] == table[1:, :2]).all(axis=1))
    for own, other in ((turns, turns + 1), (turns + 1, turns)):
        limits = (2**32 - 1) * rates[own] / (rates[own] + rates[other])
        twins[own] = np.transpose([limits, codes[other]])
    return twins[: rates.size * bool(turns.size)].astype(np.uint32)
