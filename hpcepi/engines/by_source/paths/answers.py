"""Kernels that read goals, curves, group sums and covering times off a solved tile, for all its sources at once.

The tile may be solved on one part of a network, with more of the network hanging from some of its nodes. Such a *cut*
node has a *depth* in each sample: the time from it to the last case in what hangs from it. A source's covering time is
then the largest of a node's time plus its depth, over all the nodes but the source itself.

Those sums need not fit in the lanes. So each time loses its *shortfall* from the deepest of the nodes at hand, down to
0 at the least, and that depth is added afterwards. A 0 does no harm, so long as the source reaches the deepest.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import (
    add,
    add_capped,
    add_into,
    cap_of,
    convert,
    either,
    load,
    maximum,
    minimum,
    ones_where_equal,
    splat,
    store,
    subtract,
    subtract_capped,
)
from hpcepi.engines.by_source.samplers import TILE
from hpcepi.model.draws import NEVER


class TileQueries(NamedTuple):
    """The `Queries`, with people given as nodes of the hierarchy."""

    sources: int  # their number; spare lanes of the last tile repeat the last source
    infected: np.ndarray
    targets: np.ndarray
    all_targets: bool
    people_needed: np.ndarray
    curve_step: int
    groups: np.ndarray
    until: int


@routine
def cut_off(rows: np.ndarray, until: int, largest: np.ndarray) -> None:
    """Set every time after `until` to the cap, and find each lane's largest value again."""
    last, one, top = splat(rows, until, TILE), splat(rows, 1, TILE), splat(rows, 0, TILE)
    for node in range(len(rows)):
        row = load(rows, node, TILE)
        row = maximum(row, subtract(ones_where_equal(maximum(row, last), last), one))  # 0 − 1 is the cap
        store(rows, node, row)
        top = maximum(top, row)
    store(largest, 0, top)


@routine
def widened(row: Any, narrow: np.ndarray, wide: np.ndarray) -> Any:
    """Return a row of the array `narrow` in lanes as wide as those of `wide`, keeping capped lanes capped."""
    one = splat(narrow, 1, TILE)
    return subtract(convert(add(row, one), wide), convert(one, wide))


@routine
def _count_at_most(rows: np.ndarray, limits: np.ndarray, counts: np.ndarray) -> None:
    limit = load(limits, 0, TILE)
    store(counts, 0, splat(counts, 0, TILE))
    for first in range(0, len(rows), 255):
        count = splat(rows, 0, TILE)
        for node in range(first, min(first + 255, len(rows))):
            count = add(count, ones_where_equal(maximum(load(rows, node, TILE), limit), limit))
        add_into(counts, 0, count)


@routine
def _time_to_infect(
    rows: np.ndarray, need: int, limits: np.ndarray, counts: np.ndarray, answers: np.ndarray, slot: int
) -> None:
    """Put each lane's `need`-th smallest time into `answers[slot]`, finding it a bit at a time from the top."""
    times, latest, bit = answers[slot], 0, uint64(1)
    for lane in range(TILE):
        times[lane], latest = 0, max(latest, answers[0, lane])
    while bit * uint64(2) <= latest:
        bit *= uint64(2)
    while bit:
        for lane in range(TILE):
            limits[lane] = times[lane] + bit - uint64(1)
        _count_at_most(rows, limits, counts)
        for lane in range(TILE):
            times[lane] += bit * uint64(counts[lane] < need)
        bit >>= uint64(1)
    for lane in range(TILE):
        if answers[1, lane] < need:
            times[lane] = NEVER


@routine
def answer(
    rows: np.ndarray,
    queries: TileQueries,
    tile: int,
    limits: np.ndarray,
    counts: np.ndarray,
    answers: np.ndarray,
    groups: np.ndarray,
) -> None:
    """Fill in the goals and the curve, which follow cover and reach in `answers`, and add into the zeroed `groups`."""
    slot = int64(2)
    if len(queries.targets):
        best = load(rows, queries.targets[0], TILE)
        for node in queries.targets:
            row = load(rows, node, TILE)
            best = maximum(best, row) if queries.all_targets else minimum(best, row)
        store(answers, slot, widened(best, rows, answers))
        slot += 1
    for need in queries.people_needed:
        _time_to_infect(rows, need, limits, counts, answers, slot)
        slot += 1
    if slot < len(answers):
        for lane in range(min(TILE, queries.sources - tile * TILE)):
            for node in range(len(rows)):
                point = slot + (np.int64(rows[node, lane]) + queries.curve_step - 1) // queries.curve_step
                if point < len(answers) and rows[node, lane] != cap_of(rows):
                    answers[point, lane] += 1
        for point in range(slot + 1, len(answers)):
            add_into(answers, point, load(answers, point - 1, TILE))
    far = splat(rows, cap_of(rows), TILE)
    times = groups[0]
    missed = groups[1]
    for node in range(len(queries.groups)):
        row, group = load(rows, node, TILE), queries.groups[node]
        never = ones_where_equal(row, far)
        add_into(times, group, add(row, never))
        add_into(missed, group, never)


class Cuts(NamedTuple):
    """The nodes from which more of the network hangs."""

    nodes: np.ndarray  # in ascending order
    spans: np.ndarray  # (tile, 2): which of them lie between its first source and its last


def cuts_among(nodes: np.ndarray, sources: np.ndarray) -> Cuts:
    """Find each tile's span of the cut nodes. `sources` is indexed by tile and lane, and both are ascending."""
    spans = np.searchsorted(nodes, sources[:, 0]), np.searchsorted(nodes, sources[:, -1], "right")
    return Cuts(nodes, np.stack(spans, axis=1))


@routine
def _deepest(depths: np.ndarray) -> int:
    deepest = uint64(0)
    for depth in depths:
        deepest = max(deepest, uint64(depth))
    return deepest


@routine
def set_shortfalls(cuts: Cuts, depths: np.ndarray, tile: int, shortfalls: np.ndarray) -> int:
    """Fill in the shortfall of each lane of a triangle's tile, and return the depth that they fall short of."""
    first, end = cuts.spans[tile, 0], cuts.spans[tile, 1]
    deepest, cap = _deepest(depths[first:end]), cap_of(shortfalls)
    store(shortfalls, 0, splat(shortfalls, min(deepest, cap), TILE))
    for cut in range(first, end):
        shortfalls[cuts.nodes[cut] - tile * TILE] = min(deepest - depths[cut], cap)
    return deepest


@routine
def _raise_in_lanes(rows: np.ndarray, nodes: np.ndarray, depths: np.ndarray, cover: np.ndarray) -> None:
    """Raise `cover` by the depths of cut nodes that every source reaches and that are not sources, in narrow lanes."""
    deepest, farthest = _deepest(depths), splat(rows, 0, TILE)
    for cut in range(len(nodes)):
        shortfall = splat(rows, min(deepest - depths[cut], cap_of(rows)), TILE)
        farthest = maximum(farthest, subtract_capped(load(rows, nodes[cut], TILE), shortfall))
    through = add_capped(convert(farthest, cover), splat(cover, deepest, TILE))
    store(cover, 0, maximum(load(cover, 0, TILE), through))


@routine
def _raise_widely(
    rows: np.ndarray, nodes: np.ndarray, depths: np.ndarray, sources: np.ndarray, cover: np.ndarray
) -> None:
    """Raise `cover` by the depths of any cut nodes, in 32-bit lanes."""
    for cut in range(len(nodes)):
        times = widened(load(rows, nodes[cut], TILE), rows, cover)
        unreached = ones_where_equal(times, splat(cover, NEVER, TILE))
        itself = ones_where_equal(convert(load(sources, 0, TILE), cover), splat(cover, nodes[cut], TILE))
        counted = subtract(either(unreached, itself), splat(cover, 1, TILE))  # 0 − 1 is the cap
        through = add_capped(times, splat(cover, depths[cut], TILE))
        store(cover, 0, maximum(load(cover, 0, TILE), minimum(through, counted)))


@routine
def add_depths(
    rows: np.ndarray,
    cuts: Cuts,
    depths: np.ndarray,
    tile: int,
    triangle: bool,
    sources: np.ndarray,
    missed: bool,
    cover: np.ndarray,
) -> None:
    """Raise a solved tile's `cover` by the depths of the nodes that it has rows for."""
    first, end = (0, len(depths)) if missed else (cuts.spans[tile, 0], cuts.spans[tile, 1])
    if not triangle:
        _raise_in_lanes(rows, cuts.nodes[:first], depths[:first], cover)
    _raise_widely(rows, cuts.nodes[first:end], depths[first:end], sources, cover)
    _raise_in_lanes(rows, cuts.nodes[end:], depths[end:], cover)
