"""Shortest paths in one sample, with one vector lane per *source*.

`rows[v]` holds the distances to node v from a tile of sources. Relaxing an arc is one capped addition and one
minimum for the whole tile. Each lane ends as the smaller of the true distance and the cap.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import add_capped, cap_of, differ, greatest, load, maximum, minimum, opaque, splat, store
from hpcepi.engines.paths.hierarchy import Hierarchy
from hpcepi.engines.paths.shortcuts import ArcLists
from hpcepi.engines.samplers import TILE

PUSH_BELOW = 0.25  # the share of the core that is waiting


class Marks(NamedTuple):
    climbed: np.ndarray  # whether a periphery node lies above a source of this tile
    climb: np.ndarray  # those nodes, lowest first
    waiting: np.ndarray  # (2, core node): whether it has improved since the nodes above it heard, and those below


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
    starts, arcs = lists.starts[0, sample], lists.arcs[0, sample]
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
        if not differ(row, far):
            continue
        arc, end = _span(starts, node)
        while arc < end:
            other, length, arc = _read(arcs, arc, rows)
            store(rows, other, minimum(load(rows, other, TILE), add_capped(row, length)))


@routine
def _span(starts: np.ndarray, node: int) -> tuple[int, int]:
    return uint64(starts[uint64(node)]), uint64(starts[uint64(node) + uint64(1)])


@routine
def _read(arcs: np.ndarray, arc: int, rows: np.ndarray) -> tuple[int, Any, int]:
    """An arc's other end, its length in every lane, and the place of the next."""
    return arcs[arc], splat(rows, arcs[arc + uint64(1)], TILE), opaque(arc + uint64(2))


@routine
def _pulled(best: Any, rows: np.ndarray, starts: np.ndarray, arcs: np.ndarray, node: int) -> Any:
    """`best`, improved along the arcs of one list."""
    arc, end = _span(starts, node)
    while arc < end:
        other, length, arc = _read(arcs, arc, rows)
        best = minimum(best, add_capped(load(rows, other, TILE), length))
    return best


@routine
def _pull_sweep(
    rows: np.ndarray, starts: np.ndarray, arcs: np.ndarray, down: int, known: int, waiting: np.ndarray
) -> None:
    core, served, opposite = waiting.shape[1], waiting[down], waiting[1 - down]
    for step in range(core - known):
        node = known + step if down else core - 1 - step
        best = _pulled(load(rows, node, TILE), rows, starts, arcs, node)
        served[uint64(node)] = False
        opposite[uint64(node)] |= differ(best, load(rows, node, TILE))
        store(rows, node, best)


@routine
def _push_sweep(
    rows: np.ndarray, starts: np.ndarray, arcs: np.ndarray, down: int, known: int, waiting: np.ndarray
) -> None:
    core, served, opposite = waiting.shape[1], waiting[down], waiting[1 - down]
    for step in range(core - known):
        node = uint64(known + step if down else core - 1 - step)
        if not served[node]:
            continue
        served[node], row = False, load(rows, node, TILE)
        arc, end = _span(starts, node)
        while arc < end:
            other, length, arc = _read(arcs, arc, rows)
            before = load(rows, other, TILE)
            best = minimum(before, add_capped(row, length))
            improved = differ(best, before)
            store(rows, other, best)
            served[other] |= improved
            opposite[other] |= improved


@routine
def correct_labels(known: int, lists: ArcLists, sample: int, waiting: np.ndarray, rows: np.ndarray) -> None:
    """Sweep the core up and down, each time along the arcs that run that way (Yen), until nothing improves.

    While many nodes have news, every node pulls, which is the cheaper way to relax an arc. Then only they push.
    The first `known` rows are final, and the others hear of them in a first sweep down.
    """
    people, core, down = len(rows), waiting.shape[1], np.int64(known > 0)
    for node in range(known, core):
        waiting[0, node] = waiting[1, node] = differ(load(rows, node, TILE), splat(rows, cap_of(rows), TILE))
    count = core * down
    while True:
        for node in range(known, core):
            count += waiting[down, node]
        if not count:
            return
        if count < PUSH_BELOW * (core - known):
            _push_sweep(rows, lists.starts[0, sample, people * down :], lists.arcs[0, sample], down, known, waiting)
        else:
            starts = lists.starts[-1, sample, people * (1 - down) :]
            _pull_sweep(rows, starts, lists.arcs[-1, sample], down, known, waiting)
        down, count = 1 - down, 0


@routine
def pull_down(
    core: int,
    lists: ArcLists,
    sample: int,
    climbed: np.ndarray,
    rows: np.ndarray,
    largest: np.ndarray,
    tops: np.ndarray,
) -> None:
    """Finish the periphery in one sweep, as PHAST does.

    Note each lane's `largest` value and, unless `tops` is empty, each row's.
    """
    starts, arcs = lists.starts[-1, sample], lists.arcs[-1, sample]
    top = splat(rows, 0, TILE)
    for node in range(min(core, len(rows))):
        top = maximum(top, load(rows, node, TILE))
        if len(tops):
            tops[uint64(node)] = greatest(load(rows, node, TILE))
    for node in range(core, len(rows)):
        best = load(rows, node, TILE) if climbed[uint64(node)] else splat(rows, cap_of(rows), TILE)
        best = _pulled(best, rows, starts, arcs, node)
        store(rows, node, best)
        top = maximum(top, best)
        if len(tops):
            tops[uint64(node)] = greatest(best)
    store(largest, 0, top)
