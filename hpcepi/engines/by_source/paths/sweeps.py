"""Kernels for shortest paths in one sample, with one vector lane per *source*.

`rows[v]` holds the distances to node v from a tile of sources. Relaxing an arc is one capped addition and one minimum
for the whole tile. A search pushes up from the sources, corrects labels in the core, and pulls down once. Each lane
ends as the smaller of the true distance and the cap.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import (
    add_capped,
    cap_of,
    differ,
    greatest,
    load,
    maximum,
    minimum,
    opaque,
    splat,
    store,
    subtract_capped,
)
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy
from hpcepi.engines.by_source.paths.shortcuts import ArcLists
from hpcepi.engines.by_source.samplers import TILE

PUSH_BELOW = 0.25  # the share of the core that is waiting


class Marks(NamedTuple):
    climbed: np.ndarray  # whether a periphery node lies above a source of this tile
    climb: np.ndarray  # those nodes, lowest first
    waiting: np.ndarray  # (2, core node): whether it has an improvement to pass upward, and one to pass downward
    unknown: np.ndarray  # where each core node's arcs to nodes that are not yet final begin


class CoreLists(NamedTuple):
    """The arcs that one sweep of the core follows, with each node's span of them."""

    begins: np.ndarray
    ends: np.ndarray
    arcs: np.ndarray


@routine
def mark_climb(graph: Hierarchy, sources: np.ndarray, infected: np.ndarray, known: int, marks: Marks) -> int:
    """List the periphery nodes that the sources can reach going up, short of those `known`, and return their number."""
    climbed, count, top = marks.climbed, 0, max(graph.core, known)
    for node in range(len(climbed)):
        climbed[node] = False
    for starts in (sources, infected):
        for node in starts:
            while node >= top and not climbed[node]:
                climbed[node] = True
                node = graph.parents[node]
    for node in range(len(climbed) - 1, top - 1, -1):
        if climbed[node]:
            marks.climb[count] = node
            count += 1
    return count


@routine
def push_up(
    known: int,
    core: int,
    lists: ArcLists,
    sample: int,
    sources: np.ndarray,
    infected: np.ndarray,
    climb: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Start each lane at its source, and relax the upward arcs of the nodes in `climb`."""
    starts, arcs = lists.starts[0, sample], lists.arcs[0, sample]
    far = splat(rows, cap_of(rows), TILE)
    for node in range(known, core):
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
        first, arc = _span(starts, node)
        while arc > first and arcs[arc - uint64(2)] >= known:  # the highest ends come first
            arc = opaque(arc - uint64(2))
            other, length, _ = _read(arcs, arc, rows)
            store(rows, other, minimum(load(rows, other, TILE), add_capped(row, length)))


@routine
def _span(starts: np.ndarray, node: int) -> tuple[int, int]:
    return uint64(starts[uint64(node)]), uint64(starts[uint64(node) + uint64(1)])


@routine
def _read(arcs: np.ndarray, arc: int, rows: np.ndarray) -> tuple[int, Any, int]:
    """Return an arc's other end, its length in every lane, and the index of the next arc."""
    return arcs[arc], splat(rows, arcs[arc + uint64(1)], TILE), opaque(arc + uint64(2))


@routine
def _pulled(best: Any, rows: np.ndarray, arcs: np.ndarray, arc: int, end: int) -> Any:
    """Return the distances `best`, improved along the arcs of one list."""
    while arc < end:
        other, length, arc = _read(arcs, arc, rows)
        best = minimum(best, add_capped(load(rows, other, TILE), length))
    return best


@routine
def _pull_from_known(rows: np.ndarray, starts: np.ndarray, arcs: np.ndarray, known: int, marks: Marks) -> None:
    """Sweep down the core once, after which the arcs to the first `known` nodes can improve nothing more."""
    for node in range(uint64(known), uint64(len(marks.unknown))):
        best = load(rows, node, TILE)
        arc, end = _span(starts, node)
        unknown = arc
        while arc < end:
            other, length, arc = _read(arcs, arc, rows)
            best = minimum(best, add_capped(load(rows, other, TILE), length))
            unknown += uint64(2) * uint64(other < known)
        store(rows, node, best)
        marks.unknown[node], marks.waiting[0, node], marks.waiting[1, node] = unknown, True, False


@routine
def _pull_sweep(rows: np.ndarray, lists: CoreLists, down: int, known: int, waiting: np.ndarray) -> None:
    core, served, opposite = waiting.shape[1], waiting[down], waiting[1 - down]
    for step in range(core - known):
        node = uint64(known + step if down else core - 1 - step)
        best = _pulled(load(rows, node, TILE), rows, lists.arcs, uint64(lists.begins[node]), uint64(lists.ends[node]))
        served[node] = False
        opposite[node] |= differ(best, load(rows, node, TILE))
        store(rows, node, best)


@routine
def _push_sweep(rows: np.ndarray, lists: CoreLists, down: int, known: int, waiting: np.ndarray) -> None:
    core, served, opposite = waiting.shape[1], waiting[down], waiting[1 - down]
    for step in range(core - known):
        node = uint64(known + step if down else core - 1 - step)
        if not served[node]:
            continue
        served[node], row = False, load(rows, node, TILE)
        arc, end = uint64(lists.begins[node]), uint64(lists.ends[node])
        while arc < end:
            other, length, arc = _read(lists.arcs, arc, rows)
            before = load(rows, other, TILE)
            best = minimum(before, add_capped(row, length))
            improved = differ(best, before)
            store(rows, other, best)
            served[other] |= improved
            opposite[other] |= improved


@routine
def correct_labels(known: int, downward: bool, lists: ArcLists, sample: int, marks: Marks, rows: np.ndarray) -> None:
    """Sweep the core up and down, each time along the arcs that run that way (Yen), until nothing improves.

    While many nodes have improved, every node pulls, which is the cheaper way to relax an arc. Once few have, only
    those push. The first `known` rows are final. If there are none, `downward` says which way to begin.
    """
    people, waiting, core = len(rows), marks.waiting, len(marks.unknown)
    if known >= core:
        return
    if known:
        _pull_from_known(rows, lists.starts[0, sample], lists.arcs[0, sample], known, marks)
    for node in range(0 if known else core):
        waiting[0, node] = waiting[1, node] = differ(load(rows, node, TILE), splat(rows, cap_of(rows), TILE))
    down = np.int64(not known and downward)
    while True:
        count = uint64(0)
        for has_news in waiting[down][known:]:
            count += has_news
        if not count:
            return
        pushes = count < PUSH_BELOW * (core - known)
        direction, to_lower = 0 if pushes else -1, down == pushes
        starts = lists.starts[direction, sample][people * to_lower :]
        sweep_lists = CoreLists(
            marks.unknown if known and not to_lower else starts, starts[1:], lists.arcs[direction, sample]
        )
        if pushes:
            _push_sweep(rows, sweep_lists, down, known, waiting)
        else:
            _pull_sweep(rows, sweep_lists, down, known, waiting)
        down = 1 - down


@routine
def pull_down(
    known: int,
    core: int,
    lists: ArcLists,
    sample: int,
    climbed: np.ndarray,
    rows: np.ndarray,
    largest: np.ndarray,
    shortfalls: np.ndarray,
    tops: np.ndarray,
) -> None:
    """Finish the periphery in one sweep, as PHAST does.

    Note each lane's `largest` value. Unless `tops` is empty, note that of each row of the later tiles too, once its
    lanes have lost their `shortfalls`.
    """
    starts, arcs = lists.starts[-1, sample], lists.arcs[-1, sample]
    later = known + TILE if len(tops) else len(rows)
    top, lost = splat(rows, 0, TILE), load(shortfalls, 0, TILE)
    for node in range(known, core):
        top = maximum(top, load(rows, node, TILE))
        if node >= later:
            tops[uint64(node)] = greatest(subtract_capped(load(rows, node, TILE), lost))
    for node in range(max(known, core), len(rows)):
        best = load(rows, node, TILE) if climbed[uint64(node)] else splat(rows, cap_of(rows), TILE)
        arc, end = _span(starts, node)
        best = _pulled(best, rows, arcs, arc, end)
        store(rows, node, best)
        top = maximum(top, best)
        if node >= later:
            tops[uint64(node)] = greatest(subtract_capped(best, lost))
    store(largest, 0, top)
