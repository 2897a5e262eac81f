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
    """The vertices that H allows in a cluster update at one β, as tables for the compiled loops.

    A vertex, or graph, cuts or joins the world lines of one or two sites. The tables give each
    vertex's sites, and let a sweep draw vertices at their rates. Time is counted in whole ticks.

    Attributes:
        ticks: The number of ticks in β.
        mean_wait: The mean number of ticks between two proposed vertices.
        is_planar: Whether every cluster is a simple loop.
    """

    # The two sites of each graph, in one word.
    sites: np.ndarray
    # The alias table that draws a graph by its rate. Each row has a limit and two graphs.
    aliases: np.ndarray
    # For a graph at a kink: the limit out of 2³² below which it stays, and its alternative.
    twins: np.ndarray
    # The lowest bit of an event's time; and then the mask of the bits below that.
    shift: np.uint64
    mask: np.uint64
    ticks: float
    mean_wait: np.float32
    is_planar: bool


class Lines(NamedTuple):
    """The world lines of all spins over the imaginary time β, with scratch arrays to update them.

    `spins` and `kinks` define the world lines. A sweep uses the other arrays to place vertices, cut
    the lines into fragments there, and join the fragments into clusters.

    Attributes:
        spins: The bit of each site at time 0.
        kinks: The vertices at which spins flip, in order of time, each packed into one integer.
        clusters, slices: The cluster and the bit of each site, at some evenly spaced times.
    """

    spins: np.ndarray
    # The list ends with `NEVER`.
    kinks: np.ndarray
    # The event of every graph in a sweep.
    events: np.ndarray
    # For each event, the fragments of world line on its two sides, in one word.
    sides: np.ndarray
    # For each fragment, an earlier one of its cluster.
    parents: np.ndarray
    # For each site, its fragment.
    current: np.ndarray
    # For each open end of a loop, the other end. Ends at time 0 follow the sites.
    partners: np.ndarray
    clusters: np.ndarray
    slices: np.ndarray
    # These four are working arrays for one stretch of proposed graphs.
    proposals: np.ndarray
    waits: np.ndarray
    picks: np.ndarray
    links: np.ndarray


@inlined
def graph_of(tables: Tables, event: np.uint64) -> np.uint64:
    """Extract from a packed event which of H's vertices it is, as an index into `tables`."""
    return (event & tables.mask) >> _INDEX


@inlined
def kind_of(event: np.uint64) -> np.uint64:
    """Extract from a packed event how its vertex connects world lines.

    `TURN` joins two lines below the vertex and again above it, and `CROSS` exchanges two lines.
    `TIE` binds two lines into one cluster, and `CUT` breaks one line.
    """
    return event >> _KIND & uint64(3)


@inlined
def must_differ(event: np.uint64) -> np.uint64:
    """Extract from a packed event whether its vertex needs opposite (1) or equal (0) spins."""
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
    """Build the tables from which a cluster update draws its vertices, at inverse temperature β.

    Args:
        graphs: The vertices that H allows, and their rates.
        spare: How many proposed vertices may fall beyond the time β. Times are stored as integers,
            whose unit is chosen so that these too cannot overflow.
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
