"""Covering times in one part of a network, when more of the network hangs from some of its people.

Such a *cut* node has a *depth* in each sample: the time from it to the last case in what hangs from it. A source's
covering time is then the largest of a node's time plus its depth, over all the nodes but the source itself.

Those sums need not fit in the lanes. So each time loses its *shortfall* from the deepest of the nodes at hand, down to
0 at the least, and that depth is added afterwards. A 0 does no harm, so long as the source reaches the deepest.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import (
    add_capped,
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
from hpcepi.engines.by_source.paths.answers import widened
from hpcepi.engines.by_source.samplers import TILE
from hpcepi.model.draws import NEVER


class Cuts(NamedTuple):
    nodes: np.ndarray  # rising
    spans: np.ndarray  # (tile, 2): which of them lie between its first source and its last


def cuts_among(nodes: np.ndarray, sources: np.ndarray) -> Cuts:
    """`sources` is indexed by tile and lane, and rises too."""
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
    """For each lane of a triangle's tile. Returns the depth that they fall short of."""
    first, end = cuts.spans[tile, 0], cuts.spans[tile, 1]
    deepest, cap = _deepest(depths[first:end]), cap_of(shortfalls)
    store(shortfalls, 0, splat(shortfalls, min(deepest, cap), TILE))
    for cut in range(first, end):
        shortfalls[cuts.nodes[cut] - tile * TILE] = min(deepest - depths[cut], cap)
    return deepest


@routine
def _raise_in_lanes(rows: np.ndarray, nodes: np.ndarray, depths: np.ndarray, cover: np.ndarray) -> None:
    """For nodes that every source reaches, and that are no source."""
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
