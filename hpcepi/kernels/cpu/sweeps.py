"""Shortest paths in one sample, with one vector lane per *source*.

`rows[v]` holds the distances to node v from a tile of sources. Relaxing an arc is one capped addition and one
minimum for the whole tile. Each lane ends as the smaller of the true distance and the cap.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from hpcepi.kernels.cpu.compiling import routine
from hpcepi.kernels.cpu.hierarchy import Hierarchy
from hpcepi.kernels.cpu.lanes import TILE, add_capped, cap_of, differ, load, maximum, minimum, splat, store
from hpcepi.kernels.cpu.shortcuts import ArcLists


class Marks(NamedTuple):
    climbed: np.ndarray  # whether a periphery node lies above a source of this tile
    climb: np.ndarray  # those nodes, lowest first
    dirty: np.ndarray  # whether a core node has a neighbour that improved


@routine
def mark_climb(graph: Hierarchy, sources: np.ndarray, infected: np.ndarray, marks: Marks) -> int:
    """Find the periphery nodes that the sources can reach going up, and return their number."""
    climbed, count = marks.climbed, 0
    for node in range(len(climbed)):
        climbed[node] = False
    for starts in (sources, infected):
        for node in starts:
            while node >= graph.core and not climbed[node]:
                climbed[node] = True
                node = graph.parents[node]
    for node in range(len(climbed) - 1, graph.core - 1, -1):
        if climbed[node]:
            marks.climb[count] = node
            count += 1
    return count


@routine
def push_up(
    core: int,
    lists: ArcLists,
    sample: int,
    sources: np.ndarray,
    infected: np.ndarray,
    climb: np.ndarray,
    rows: np.ndarray,
) -> None:
    starts, nodes, lengths = lists.starts[0, sample], lists.nodes[0, sample], lists.lengths[0, sample]
    far = splat(rows, cap_of(rows), TILE)
    for node in range(core):
        store(rows, node, far)
    for node in climb:
        store(rows, node, far)
    for lane in range(TILE):
        rows[sources[lane], lane] = 0
    for node in infected:  # these start every lane's outbreak
        store(rows, node, splat(rows, 0, TILE))
    for node in climb:
        row = load(rows, node, TILE)
        for arc in range(uint64(starts[node]), uint64(starts[node + 1])):
            route = add_capped(row, splat(rows, lengths[arc], TILE))
            store(rows, nodes[arc], minimum(load(rows, nodes[arc], TILE), route))


@routine
def correct_labels(core: int, lists: ArcLists, sample: int, dirty: np.ndarray, rows: np.ndarray) -> None:
    """Sweep the core to and fro. A dirty node pulls from its neighbours, and dirties them if it improves."""
    starts, nodes, lengths = lists.starts[-1, sample], lists.nodes[-1, sample], lists.lengths[-1, sample]
    onward_starts, onward = lists.starts[0, sample], lists.nodes[0, sample]
    for node in range(core):
        dirty[node] = True
    changed, forward = True, True
    while changed:
        changed = False
        for step in range(core):
            node = uint64(step if forward else core - 1 - step)
            if not dirty[node]:
                continue
            dirty[node] = False
            after = node + uint64(1)
            best = load(rows, node, TILE)
            for arc in range(uint64(starts[node]), uint64(starts[after])):
                best = minimum(best, add_capped(load(rows, nodes[arc], TILE), splat(rows, lengths[arc], TILE)))
            if differ(best, load(rows, node, TILE)):
                store(rows, node, best)
                changed = True
                for arc in range(uint64(onward_starts[node]), uint64(onward_starts[after])):
                    dirty[onward[arc]] = True
        forward = not forward


@routine
def pull_down(
    core: int, lists: ArcLists, sample: int, climbed: np.ndarray, rows: np.ndarray, largest: np.ndarray
) -> None:
    """Finish the periphery in one sweep, as PHAST does, and note each lane's largest value."""
    starts, nodes, lengths = lists.starts[-1, sample], lists.nodes[-1, sample], lists.lengths[-1, sample]
    top = splat(rows, 0, TILE)
    for node in range(core):
        top = maximum(top, load(rows, node, TILE))
    for node in range(uint64(core), uint64(len(rows))):
        best = load(rows, node, TILE) if climbed[node] else splat(rows, cap_of(rows), TILE)
        for arc in range(uint64(starts[node]), uint64(starts[node + uint64(1)])):
            best = minimum(best, add_capped(load(rows, nodes[arc], TILE), splat(rows, lengths[arc], TILE)))
        store(rows, node, best)
        top = maximum(top, best)
    store(largest, 0, top)


@routine
def drop_long_arcs(lists: ArcLists, sample: int, rows: np.ndarray) -> None:
    """Drop each arc that a route through a solved source beats. Lengths must be the same both ways."""
    starts, nodes, lengths = lists.starts[0, sample], lists.nodes[0, sample], lists.lengths[0, sample]
    begin = kept = uint64(0)
    for node in range(len(rows)):
        row, end = load(rows, node, TILE), uint64(starts[node + 1])
        for arc in range(begin, end):
            other, length = nodes[arc], lengths[arc]
            direct = splat(rows, length, TILE)
            nodes[kept], lengths[kept] = other, length
            kept += uint64(not differ(direct, minimum(direct, add_capped(row, load(rows, other, TILE)))))
        begin, starts[node + 1] = end, kept
