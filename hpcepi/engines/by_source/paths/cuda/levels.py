"""The order in which a GPU goes through a hierarchy: in levels, whose items need nothing from each other."""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.arrays import stable_order
from hpcepi.compute.compiling import kernel
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy


class LevelOrder(NamedTuple):
    order: np.ndarray  # the items, level by level
    starts: np.ndarray  # each level's first place in that order, and then the number of items


class Supports(NamedTuple):
    """The triangles that each arc closes. Arcs are named by their places in the order of the levels."""

    starts: np.ndarray  # arc a closes the triangles starts[a]:starts[a + 1]
    arcs: np.ndarray  # (triangle, 2): its arcs from below, to a's lower end and to its higher


def running_sums(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)])


def in_levels(depths: np.ndarray) -> LevelOrder:
    """Sort items by their depths. Level 0 is there even if it is empty."""
    return LevelOrder(stable_order(depths), running_sums(np.bincount(depths, minlength=1)))


def depths_in(parents: np.ndarray, core: int = 0) -> np.ndarray:
    """Return each node's depth (0 in the core, 1 at a root) in a forest whose parents come before their children."""
    depths = np.zeros(len(parents), np.int64)
    _find_depths(core, parents, depths)
    return depths


def supports_of(graph: Hierarchy, places: np.ndarray) -> Supports:
    """List the triangles by the arc that closes them. `places` gives each arc's place in the order of the levels."""
    ends = np.zeros(len(places) + 1, np.uint32)
    arcs = np.empty((len(graph.triangles), 2), np.uint32)
    _list_supports(graph.core, graph.arc_starts, graph.triangles, places, ends, arcs)
    return Supports(ends, arcs)


def strands_of(graph: Hierarchy, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut the periphery into runs of successive nodes, which are each for one warp to pull down in order.

    A subtree of up to `longest` nodes is never cut, so that the rows which it reads again are still in the cache.
    Returns each strand's first node and end, level by level, and where each level starts among them.
    """
    people, parents = len(graph.parents), graph.parents
    sizes = np.ones(people, np.int64)
    _add_up_subtrees(graph.core, parents, sizes)
    nodes = np.arange(people)
    hangs_from_periphery = parents >= graph.core
    continues = hangs_from_periphery & ((parents == nodes - 1) | (sizes[parents] <= longest))
    opens = (nodes >= graph.core) & ~continues
    firsts, strand_of = np.flatnonzero(opens), np.cumsum(opens) - 1
    strands_above = np.where(hangs_from_periphery[firsts], strand_of[parents[firsts]], -1)
    levels = in_levels(depths_in(strands_above) - 1)
    spans = np.stack([firsts, np.append(firsts, people)[1:]], axis=1)
    return spans[levels.order], levels.starts


def climbed_from(graph: Hierarchy, starts: np.ndarray) -> np.ndarray:
    """Return, for each row of `starts`, which nodes lie in the periphery at or above one of that row's nodes."""
    climbed = np.zeros((len(starts), len(graph.numbers)), bool)
    _mark_climbs(graph.core, graph.parents, starts, climbed)
    return climbed


@kernel
def _find_depths(core: int, parents: np.ndarray, depths: np.ndarray) -> None:
    for node in range(core, len(parents)):
        depths[node] = 1 + (depths[parents[node]] if parents[node] >= 0 else 0)


@kernel
def _add_up_subtrees(core: int, parents: np.ndarray, sizes: np.ndarray) -> None:
    for node in range(len(parents) - 1, core - 1, -1):
        if parents[node] >= 0:
            sizes[parents[node]] += sizes[node]


@kernel
def _list_supports(
    core: int, starts: np.ndarray, triangles: np.ndarray, places: np.ndarray, ends: np.ndarray, supports: np.ndarray
) -> None:
    """Sort the triangles by their closing arc, by counting. Meanwhile `ends[a + 1]` is where arc a's next one goes."""
    for closing in triangles:
        ends[places[closing] + 1] += 1
    listed = 0
    for arc in range(1, len(ends)):
        count = ends[arc]
        ends[arc] = listed
        listed += count
    triangle = 0
    for node in range(core, len(starts) - 1):
        for i in range(starts[node], starts[node + 1]):
            for j in range(starts[node], i):
                following = places[triangles[triangle]] + 1
                supports[ends[following], 0] = places[i]
                supports[ends[following], 1] = places[j]
                ends[following] += 1
                triangle += 1


@kernel
def _mark_climbs(core: int, parents: np.ndarray, starts: np.ndarray, climbed: np.ndarray) -> None:
    for row in range(len(starts)):
        for node in starts[row]:
            while node >= core and not climbed[row, node]:
                climbed[row, node] = True
                node = parents[node]
