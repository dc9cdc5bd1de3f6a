"""A hierarchy in levels, for a GPU. A node's higher neighbours all lie in earlier levels, and level 0 is the core."""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.arrays import stable_order
from hpcepi.compute.compiling import kernel
from hpcepi.engines.paths.hierarchy import Hierarchy, renumbered
from hpcepi.model.draws import Links


class LevelledHierarchy(NamedTuple):
    graph: Hierarchy  # numbered level by level
    starts: np.ndarray  # each level's first node, and then the number of people
    support_starts: np.ndarray  # arc a closes the triangles support_starts[a]:support_starts[a + 1]
    supports: np.ndarray  # (triangle, 2): its arcs from below, to a's lower end and to its higher


def in_levels(graph: Hierarchy, links: Links) -> LevelledHierarchy:
    depths = np.zeros(len(graph.numbers), np.int64)
    _find_depths(graph.core, graph.parents, depths)
    graph = renumbered(graph, links, np.argsort(stable_order(depths)))
    support_starts = running_sums(np.bincount(graph.triangles, minlength=graph.arc_starts[-1]))
    supports = np.empty((len(graph.triangles), 2), np.uint32)
    _list_supports(graph.core, graph.arc_starts, graph.triangles, support_starts.copy(), supports)
    return LevelledHierarchy(graph, running_sums(np.bincount(depths)), support_starts, supports)


def running_sums(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)])


def climbed_from(graph: Hierarchy, starts: np.ndarray) -> np.ndarray:
    """Whether each node lies in the periphery, at or above one of each row of `starts`."""
    climbed = np.zeros((len(starts), len(graph.numbers)), bool)
    _mark_climbs(graph.core, graph.parents, starts, climbed)
    return climbed


@kernel
def _find_depths(core: int, parents: np.ndarray, depths: np.ndarray) -> None:
    for node in range(core, len(parents)):
        depths[node] = 1 + (depths[parents[node]] if parents[node] >= 0 else 0)


@kernel
def _list_supports(
    core: int, starts: np.ndarray, triangles: np.ndarray, ends: np.ndarray, supports: np.ndarray
) -> None:
    triangle = 0
    for node in range(core, len(starts) - 1):
        for i in range(starts[node], starts[node + 1]):
            for j in range(starts[node], i):
                closing = triangles[triangle]
                supports[ends[closing], 0] = i
                supports[ends[closing], 1] = j
                ends[closing] += 1
                triangle += 1


@kernel
def _mark_climbs(core: int, parents: np.ndarray, starts: np.ndarray, climbed: np.ndarray) -> None:
    for row in range(len(starts)):
        for node in starts[row]:
            while node >= core and not climbed[row, node]:
                climbed[row, node] = True
                node = parents[node]
