"""One sweep of the cluster update, as compiled loops.

A configuration is the spins at time 0, and the kinks at which they flip. A sweep keeps a graph at
each kink, and adds others at their rates wherever the spins allow them. The graphs cut the world
lines into fragments and join those into clusters. Each cluster then flips with the chance ½.

The times are taken in stretches that fit the cache, and in order, as in Todo and Kato, Phys. Rev.
Lett. 87, 047203 (2001).
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from qspec.core.compiling import inlined, lean
from qspec.montecarlo.worldlines.draws import GOLDEN, draw_events, hashed
from qspec.montecarlo.worldlines.graphs import CROSS, TIE

_0, _1 = np.uint64(0), np.uint64(1)


class Tables(NamedTuple):
    """The graphs of H.

    Attributes:
        graphs: As `Graphs.table`.
        aliases: For drawing a graph by its rate.
        twins: For a graph at a kink: the limit out of 2³² below which it stays, and the other.
        rate: The sum of the rates.
    """

    graphs: np.ndarray
    aliases: np.ndarray
    twins: np.ndarray
    rate: float


class Lines(NamedTuple):
    """A configuration, and room for a sweep.

    Attributes:
        kink_times, kink_graphs: In order of time. The last time is infinite.
        times, events: The same for every graph of a sweep: twice its index, plus 1 at a kink.
        sides: For each of those, the fragments on its two sides.
        parents: For each fragment, an earlier one of its cluster; after the sweep, the first.
        current: For each site, its fragment.
        clusters, slices: At some evenly spaced times, the cluster and the bit of each site.
        waits, picks, spare: For `draw_events`.
    """

    spins: np.ndarray
    kink_times: np.ndarray
    kink_graphs: np.ndarray
    times: np.ndarray
    events: np.ndarray
    sides: np.ndarray
    parents: np.ndarray
    current: np.ndarray
    clusters: np.ndarray
    slices: np.ndarray
    waits: np.ndarray
    picks: np.ndarray
    spare: np.ndarray


@lean
def sweep(tables: Tables, lines: Lines, beta: float, key: np.uint64) -> int:
    """Update the lines, and return the number of graphs. It is -1 if there was no room."""
    n, count = lines.spins.size, len(lines.slices)
    for site in range(n):
        lines.current[site] = lines.parents[site] = site
    time, kinks, events, fragments, drawn = 0.0, _0, _0, uint64(n), uint64(lines.waits.size)
    for index in range(count):
        for site in range(n):
            lines.clusters[index, site], lines.slices[index, site] = (
                lines.current[site],
                lines.spins[site],
            )
        end = beta * (index + 1) / count
        while time < end:
            if drawn == lines.waits.size:
                key += uint64(lines.waits.size) * GOLDEN
                _propose(tables, lines, time, key)
                drawn = _0
            time, first = min(end, lines.waits[-1]), events
            kinks, drawn, events = _place(tables.graphs, lines, time, kinks, drawn, events)
            if events + uint64(lines.waits.size + n + 1) >= lines.events.size:
                return -1
            fragments = _join(tables, lines, first, events, fragments, ~key)
            drawn += uint64(time < end)
    _flip(lines, events, fragments, hashed(key))
    return int(np.int64(events))


@inlined
def _propose(tables: Tables, lines: Lines, time: float, key: np.uint64) -> None:
    """The times of the next graphs, in `waits`, and which they are. The last is only a bound."""
    waits, picks, aliases = lines.waits, lines.picks, tables.aliases
    draw_events(key, waits, picks, lines.spare)
    for index in range(waits.size):
        # The whole part of one draw picks a row, and its fraction decides.
        product = uint64(picks[index]) * uint64(len(aliases))
        row = product >> uint64(32)
        picks[index] = row if np.uint32(product) < aliases[row, 0] else uint64(aliases[row, 1])
        time += waits[index] * (1 / tables.rate)
        waits[index] = time
    waits[-1] = np.nextafter(waits[-2], np.inf)


@lean
def _place(
    graphs: np.ndarray,
    lines: Lines,
    end: float,
    kinks: np.uint64,
    drawn: np.uint64,
    events: np.uint64,
) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Merge the kinks with the proposals that the spins allow, up to a time. Nothing branches."""
    spins, kink_times, kink_graphs = lines.spins, lines.kink_times, lines.kink_graphs
    waits, picks, times, placed = lines.waits, lines.picks, lines.times, lines.events
    while events < uint64(times.size):
        time = min(kink_times[kinks], waits[drawn])
        if time >= end:
            break
        is_kink = uint64(kink_times[kinks] < waits[drawn])
        graph = uint64(picks[drawn]) ^ (uint64(picks[drawn] ^ kink_graphs[kinks]) & (_0 - is_kink))
        a, b = uint64(graphs[graph, 0]), uint64(graphs[graph, 1])
        first, second = spins[a], spins[b]
        spins[a], spins[b] = first ^ is_kink, second ^ is_kink
        times[events], placed[events] = time, graph + graph + is_kink
        events += is_kink | uint64(first ^ second == graphs[graph, 3])
        kinks, drawn = kinks + is_kink, drawn + (is_kink ^ _1)
    return kinks, drawn, events


@lean
def _join(
    tables: Tables,
    lines: Lines,
    start: np.uint64,
    stop: np.uint64,
    count: np.uint64,
    key: np.uint64,
) -> np.uint64:
    """Cut and join the fragments at some graphs, and return their new number."""
    graphs, parents, current, sides = tables.graphs, lines.parents, lines.current, lines.sides
    for event in range(start, stop):
        graph = uint64(lines.events[event]) >> _1
        may_change = tables.twins.size > 0 and lines.events[event] & 1 == 1
        if may_change and np.uint32(hashed(key + event * GOLDEN)) > tables.twins[graph, 0]:
            graph = uint64(tables.twins[graph, 1])
            lines.events[event] = graph + graph + _1
        a, b, kind = uint64(graphs[graph, 0]), uint64(graphs[graph, 1]), graphs[graph, 2]
        if kind == CROSS:
            sides[event, 0], sides[event, 1] = current[a], current[b]
            current[a], current[b] = current[b], current[a]
            continue
        below = _union(parents, uint64(current[a]), uint64(current[b]))
        above = below if kind == TIE else count
        parents[count] = count
        count += uint64(kind != TIE)
        sides[event, 0], sides[event, 1] = below, above
        current[a] = current[b] = above
    return count


@inlined
def _union(parents: np.ndarray, first: np.uint64, second: np.uint64) -> np.uint64:
    """Join two clusters under the earlier of their roots, and return that."""
    a, b = uint64(parents[uint64(parents[first])]), uint64(parents[uint64(parents[second])])
    while (parents[a] != a) | (parents[b] != b):
        next_a, next_b = uint64(parents[uint64(parents[a])]), uint64(parents[uint64(parents[b])])
        parents[a], parents[b] = next_a, next_b
        a, b = next_a, next_b
    root = min(a, b)
    parents[max(a, b)] = parents[first] = parents[second] = root
    return root


@lean
def _flip(lines: Lines, events: np.uint64, fragments: np.uint64, key: np.uint64) -> None:
    """Close the lines in time, and flip the clusters. A graph between unlike flips changes."""
    parents, sides, kinks = lines.parents, lines.sides, _0
    for site in range(lines.spins.size):
        _union(parents, uint64(site), uint64(lines.current[site]))
    for fragment in range(fragments):
        parents[fragment] = parents[uint64(parents[fragment])]
    for index in range(len(lines.clusters)):
        row = lines.clusters[index]
        for site in range(row.size):
            row[site] = parents[uint64(row[site])]
    for fragment in range(fragments):
        parents[fragment] = hashed(key + uint64(parents[fragment]) * GOLDEN) >> uint64(63)
    for site in range(lines.spins.size):
        lines.spins[site] ^= parents[site]
    for event in range(events):
        packed = uint64(lines.events[event])
        lines.kink_times[kinks], lines.kink_graphs[kinks] = lines.times[event], packed >> _1
        kinks += (packed & _1) ^ uint64(
            parents[uint64(sides[event, 0])] ^ parents[uint64(sides[event, 1])]
        )
    lines.kink_times[kinks] = np.inf
