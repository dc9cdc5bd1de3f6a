"""Minimum-degree elimination: which people can be taken out of the graph cheaply, and in what order.

Eliminating a person joins all their remaining neighbours, so that distances among the rest can be kept.
The order depends on the graph's shape alone and serves every sample.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.arrays import stable_order
from hpcepi.compute.compiling import allocating_kernel, kernel, routine


class EliminationOrder(NamedTuple):
    order: np.ndarray  # the people eliminated, first to last
    degrees: np.ndarray  # their numbers of neighbours when they were eliminated
    fill: np.ndarray  # (edges, 2): the edges added, in order
    fill_counts: np.ndarray  # how many had been added after 0, 1, … eliminations


def eliminate(people: int, edges: np.ndarray, most_degree: int, budget: float) -> EliminationOrder:
    """Eliminate people until all who are left have over `most_degree` neighbours, or `budget` steps are spent."""
    ends = np.concatenate([edges, edges[:, ::-1]])
    degree = np.bincount(ends[:, 0], minlength=people)
    # Lists that grow are moved to the end of the pool. Running out of room only ends the elimination early.
    most_fill = len(edges) + 2**21
    pool = np.empty(4 * len(ends) + 8 * most_fill, np.int32)
    pool[: len(ends)] = ends[stable_order(ends[:, 0]), 1]
    fill = np.empty((most_fill, 2), np.int32)
    lists = np.stack([np.cumsum(degree) - degree, degree, degree], axis=1)
    order, degrees, counts = _eliminate(pool, len(ends), lists, degree, fill, most_degree, float(budget))
    return EliminationOrder(order, degrees, fill[: counts[-1]].copy(), counts)


@routine
def _enqueue(ring: np.ndarray, person: int, bucket: int) -> None:
    """Move a person to the back of a bucket. `ring` holds (previous, next), for people and then buckets."""
    _dequeue(ring, person)
    last = ring[bucket, 0]
    ring[person, 0], ring[person, 1] = last, bucket
    ring[last, 1] = ring[bucket, 0] = person


@routine
def _dequeue(ring: np.ndarray, person: int) -> None:
    before, after = ring[person, 0], ring[person, 1]
    ring[before, 1], ring[after, 0] = after, before


@routine
def _append(pool: np.ndarray, used: int, entry: np.ndarray, neighbour: int) -> int:
    """Add a neighbour to the list whose `entry` is (start, length, room), and return how much of the pool is used."""
    if entry[1] == entry[2]:
        for i in range(entry[1]):
            pool[used + i] = pool[entry[0] + i]
        entry[0], entry[2] = used, 2 * entry[2] + 4
        used += entry[2]
    pool[entry[0] + entry[1]] = neighbour
    entry[1] += 1
    return used


@routine
def _tidy(pool: np.ndarray, entry: np.ndarray, degree: np.ndarray) -> int:
    """Drop the people who have been eliminated, whose degree is −1, from a list, and return where it now ends."""
    start, kept = entry[0], 0
    for i in range(start, start + entry[1]):
        pool[start + kept] = pool[i]
        kept += degree[pool[i]] >= 0
    entry[1] = kept
    return start + kept


@allocating_kernel
def _eliminate(
    pool: np.ndarray,
    used: int,
    lists: np.ndarray,
    degree: np.ndarray,
    fill: np.ndarray,
    most_degree: int,
    budget: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    people = len(degree)
    ring = np.empty((people + most_degree + 2, 2), np.int64)
    for i in range(len(ring)):
        ring[i, 0] = ring[i, 1] = i
    seen = np.empty(people, np.int64)
    for person in range(people):
        seen[person] = -1
        _enqueue(ring, person, people + min(degree[person], most_degree + 1))
    order = np.empty(people, np.int64)
    degrees = np.empty(people, np.int64)
    counts = np.empty(people + 1, np.int64)
    done = added = lowest = counts[0] = 0
    while lowest <= most_degree and budget > 0:
        person = ring[people + lowest, 1]
        if person >= people:
            lowest += 1
            continue
        around = pool[lists[person, 0] : _tidy(pool, lists[person], degree)]
        hub = room = 0
        for i in range(lowest):
            room += 4 * (lists[around[i], 1] + lowest + 4)
            if degree[around[i]] > degree[around[hub]]:
                hub = i
        if added + lowest * lowest > len(fill) or used + room > len(pool):
            break
        _dequeue(ring, person)
        degree[person] = -1
        if lowest:  # each pair is checked from its earlier end, so the longest list is never read
            around[hub], around[-1] = around[-1], around[hub]
        for i in range(lowest - 1):
            a = np.int64(around[i])
            budget -= lists[a, 1] + lowest
            for b in pool[lists[a, 0] : _tidy(pool, lists[a], degree)]:
                seen[b] = a
            for j in range(i + 1, lowest):
                b = np.int64(around[j])
                if seen[b] != a:
                    used = _append(pool, _append(pool, used, lists[a], b), lists[b], a)
                    degree[a] += 1
                    degree[b] += 1
                    fill[added, 0], fill[added, 1] = a, b
                    added += 1
        for a in around:
            degree[a] -= 1
            _enqueue(ring, np.int64(a), people + min(degree[a], most_degree + 1))
        order[done], degrees[done] = person, lowest
        done += 1
        counts[done] = added
        lowest = max(lowest - 1, 0)
    return order[:done], degrees[:done], counts[: done + 1]


@kernel
def number_depth_first(parents: np.ndarray, core: int, sizes: np.ndarray, numbers: np.ndarray) -> None:
    """Renumber a forest, in which parents come before children, in preorder. Nodes below `core` stay put.

    `sizes` starts as ones. A parent of −1, or one in the core, makes a root.
    """
    for node in range(len(parents) - 1, core - 1, -1):
        if parents[node] >= core:
            sizes[parents[node]] += sizes[node]
    free = core
    for node in range(core, len(parents)):
        parent = parents[node]
        if parent >= core:
            numbers[node] = sizes[parent]
            sizes[parent] += sizes[node]
        else:
            numbers[node] = free
            free += sizes[node]
        sizes[node] = numbers[node] + 1  # from here on: the next free number in this subtree
