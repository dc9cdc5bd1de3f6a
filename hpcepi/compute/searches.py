"""Compiled searches of graphs and of sorted values. A graph is given by its CSR matrix's `starts` and `heads`."""

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import kernel, routine


@kernel
def depth_first(starts: np.ndarray, heads: np.ndarray, tree: np.ndarray, cursors: np.ndarray) -> None:
    """Search a connected, undirected graph from node 0. `cursors` starts as a copy of `starts`.

    The rows of `tree`, which start as −1, become each node's parent, its number in preorder, the number after
    its last descendant, and the lowest number that its subtree touches other than by the edge to its parent.
    """
    parents, numbers, ends, lows = tree[0], tree[1], tree[2], tree[3]
    node, count = 0, 1
    numbers[0] = lows[0] = 0
    while node >= 0:
        if cursors[node] == starts[node + 1]:
            ends[node], low, node = count, lows[node], parents[node]
            if node >= 0:
                lows[node] = min(lows[node], low)
            continue
        other = heads[cursors[node]]
        cursors[node] += 1
        if numbers[other] < 0:
            parents[other], numbers[other], lows[other] = node, count, count
            node, count = other, count + 1
        elif other != parents[node]:
            lows[node] = min(lows[node], numbers[other])


@kernel
def breadth_first(starts: np.ndarray, heads: np.ndarray, source: int, order: np.ndarray, hops: np.ndarray) -> int:
    """List in `order` the nodes that the source reaches, and return their number. `hops` starts as inf."""
    order[0], hops[source], done, count = source, 0, 0, 1
    while done < count:
        node = order[done]
        done += 1
        for other in heads[starts[node] : starts[node + 1]]:
            if hops[other] == np.inf:
                order[count], hops[other] = other, hops[node] + 1
                count += 1
    return count


@kernel
def count_reached(
    starts: np.ndarray, heads: np.ndarray, sources: np.ndarray, others: np.ndarray, work: np.ndarray, counts: np.ndarray
) -> None:
    """Count the nodes that can be reached from each source or from any of the `others`.

    `work` has the shape (2, nodes), and starts as −1.
    """
    order, seen_by = work[0], work[1]
    for search in range(len(sources)):
        order[0], seen_by[sources[search]] = sources[search], search
        done, count = -1, 1
        while done < count:
            for node in others if done < 0 else heads[starts[order[done]] : starts[order[done] + 1]]:
                if seen_by[node] != search:
                    order[count], seen_by[node] = node, search
                    count += 1
            done += 1
        counts[search] = count


@kernel
def add_dependencies(
    starts: np.ndarray,
    heads: np.ndarray,
    lengths: np.ndarray,
    order: np.ndarray,
    distances: np.ndarray,
    work: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Add the betweenness that is due to the source `order[0]` into `scores`, by Brandes's accumulation.

    Routes within a relative 1e-12 of each other count as equally short.
    """
    routes, shares = work[0], work[1]
    for node in order:
        routes[node] = shares[node] = 0
    routes[order[0]] = 1
    for node in order:
        for arc in range(starts[node], starts[node + 1]):
            if distances[node] < distances[heads[arc]] >= (distances[node] + lengths[arc]) * (1 - 1e-12):
                routes[heads[arc]] += routes[node]
    for node in order[:0:-1]:
        for arc in range(starts[node], starts[node + 1]):
            if distances[node] < distances[heads[arc]] >= (distances[node] + lengths[arc]) * (1 - 1e-12):
                shares[node] += routes[node] / routes[heads[arc]] * (1 + shares[heads[arc]])
        scores[node] += shares[node]


@routine
def first_above(values: np.ndarray, low: int, high: int, value: float) -> int:
    """Return the first index from `low` on at which the sorted `values` exceed `value`, or `high` if there is none."""
    place, count = uint64(low), uint64(high - low)
    while count > uint64(1):
        half = count >> uint64(1)
        place += half * uint64(values[place + half - uint64(1)] <= value)
        count -= half
    return int64(place) + (count > 0 and values[place] <= value)
