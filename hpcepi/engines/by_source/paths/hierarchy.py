"""The fixed structure that every sample is solved on: a core, and an eliminated periphery below it.

People are *eliminated* in order of least degree. That joins all their remaining neighbours, so that distances among the
rest can be kept. The order depends on the graph's shape alone and serves every sample.

Nodes are renumbered with the core first, from its best connected, and then the periphery, depth first along the
elimination tree. An *arc* joins a node to a *higher* one, which has a smaller number. With an empty core the
solver is pure elimination; with an empty periphery it is pure label correcting.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcepi.compute.arrays import stable_order
from hpcepi.compute.compiling import allocating_kernel, kernel, routine
from hpcepi.compute.reusing import Arrays, reused
from hpcepi.compute.simd import BATCH
from hpcepi.model.draws import Links

WORTH_REUSING = 50_000  # people; for fewer, building takes under a second
SMALL_CORE = 1024  # people; a core up to this size is ordered with the help of its dense matrix
LIST_BYTES = 2**28  # for the arc lists of a batch; most of it is never touched, since most arcs are dropped


class Hierarchy(NamedTuple):
    """A network's arcs and shortcuts in the order of elimination. An arc's *length* is its delay in a sample."""

    core: int
    directions: int  # 1 if lengths are the same both ways; else 2: upward, then downward
    numbers: np.ndarray  # each person's node
    parents: np.ndarray  # each node's lowest higher neighbour, or −1
    arc_starts: np.ndarray  # node v's arcs are arc_starts[v]:arc_starts[v + 1], highest end first
    triangles: np.ndarray  # for each periphery node and each pair j < i of its arcs, the arc that closes it
    places: np.ndarray  # each link's row among the lengths: direction × arcs + arc
    slot_starts: np.ndarray  # list v has node v's arcs; in the core, list people + v has those from the core below v
    slot_nodes: np.ndarray  # for each slot of those lists, the node at the arc's other end
    slot_places: np.ndarray  # (directions, slots): the row of the length leaving the node, and entering it

    def arc_owners(self) -> np.ndarray:
        """Return each arc's lower end."""
        return np.repeat(np.arange(len(self.numbers)), np.diff(self.arc_starts))


class EliminationOrder(NamedTuple):
    order: np.ndarray  # the people eliminated, first to last
    degrees: np.ndarray  # their numbers of neighbours when they were eliminated
    fill: np.ndarray  # (edges, 2): the edges added, in order
    fill_counts: np.ndarray  # how many had been added after 0, 1, … eliminations


def build_hierarchy(links: Links, tiles: int, below_degree: int | None = None) -> tuple[Hierarchy, float]:
    """Lay the network out for samples of `tiles` tiles, and say roughly how many seconds one will take.

    People are eliminated for as long as the cost estimate says that it pays or, with `below_degree`, for as long as
    anyone has fewer neighbours than that: 0 gives pure label correcting, and the number of people pure elimination.
    """
    if links.people < WORTH_REUSING:
        return _build(links, tiles, below_degree)

    def as_arrays() -> Arrays:
        hierarchy, seconds = _build(links, tiles, below_degree)
        return {name: np.asarray(value) for name, value in (hierarchy._asdict() | {"seconds": seconds}).items()}

    fields: dict[str, Any] = {name: array if array.ndim else array.item() for name, array in reused(as_arrays).items()}
    seconds = fields.pop("seconds")
    return Hierarchy(**fields), seconds


def _build(links: Links, tiles: int, below_degree: int | None) -> tuple[Hierarchy, float]:
    people = links.people
    edges = _distinct_edges(people, links.tails, links.heads)
    if below_degree is None:
        # Ordering is paid for once; keep it to about the cost of a few dozen samples by label correcting.
        budget = min(500.0 * tiles * (people + len(edges)), 2e8)
        steps = eliminate(people, edges, min(people, 1024), budget)
    else:
        steps = eliminate(people, edges, min(people, below_degree) - 1, np.inf)
    costs = _costs(steps, people, len(edges), tiles)
    cut = int(np.argmin(costs)) if below_degree is None else len(steps.order)
    edges = np.concatenate([edges, steps.fill[: steps.fill_counts[cut]]])
    return _assemble(links, edges, _renumber(people, edges, steps.order[:cut]), people - cut), costs[cut] * 1e-9


def _costs(steps: EliminationOrder, people: int, edges: int, tiles: int) -> np.ndarray:
    """Return the rough nanoseconds that a sample takes after 0, 1, … eliminations.

    The constants are a least-squares fit to timings of fifteen networks. `benchmarks.kernels` checks the choice.
    """

    def running(values: np.ndarray) -> np.ndarray:
        return np.concatenate([[0.0], np.cumsum(values)])

    degrees = steps.degrees.astype(float)
    periphery_arcs, triangles = running(degrees), running(degrees * (degrees - 1) / 2)
    core_nodes = people - np.arange(len(degrees) + 1)
    core_arcs = edges + steps.fill_counts - periphery_arcs
    idle_lanes = np.clip(BATCH * 8 * (periphery_arcs + 2 * core_arcs) / LIST_BYTES, 1, BATCH)  # where batches are short
    each_sample = 4 * edges + idle_lanes * (0.085 * triangles + 2.6 * periphery_arcs + 4.9 * core_arcs)
    each_tile = 18 * people + 1.1 * core_arcs + 9.3 * core_nodes * np.log2(core_nodes + 2)
    return each_sample + tiles * each_tile * np.clip(people / 100_000, 1, 2)  # a large tile misses the cache


def _distinct_edges(people: int, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    codes = np.sort(_codes(people, tails, heads))
    codes = codes[np.diff(codes, prepend=-1) != 0]
    return np.stack(np.divmod(codes, people), axis=1).astype(np.int32)


def _codes(people: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return one integer for each unordered pair, which sorts by the larger end and then by the smaller."""
    return np.maximum(a, b).astype(np.int64) * people + np.minimum(a, b)


def _positions(codes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the index of each wanted code among the sorted `codes`.

    Searching in order stays in the cache, which repays the sort several times over on a large network.
    """
    order, positions = np.argsort(wanted), np.empty(len(wanted), np.int64)
    positions[order] = np.searchsorted(codes, wanted[order])
    return positions


def _parents(people: int, ends: np.ndarray) -> np.ndarray:
    parents = np.full(people, -1, np.int64)
    np.maximum.at(parents, ends.max(axis=1), ends.min(axis=1))
    return parents


def _bridging(people: int, edges: np.ndarray) -> np.ndarray:
    """Return each person's degree, as a guess at how many routes pass through them.

    In a small core a contact counts for less if its people share neighbours, since fewer routes then use it.
    """
    weights = np.ones(len(edges))
    if people <= SMALL_CORE:
        matrix = np.zeros((people, people), np.float32)
        matrix[edges[:, 0], edges[:, 1]] = matrix[edges[:, 1], edges[:, 0]] = 1
        weights /= np.sqrt(1 + (matrix @ matrix)[edges[:, 0], edges[:, 1]])
    return np.bincount(edges.ravel(), np.repeat(weights, 2), people)


def _renumber(people: int, edges: np.ndarray, eliminated: np.ndarray) -> np.ndarray:
    in_core = np.ones(people, bool)
    in_core[eliminated] = False
    core = np.flatnonzero(in_core)
    scores = _bridging(len(core), np.searchsorted(core, edges[in_core[edges].all(axis=1)]))
    ranks = np.empty(people, np.int64)
    ranks[np.concatenate([core[np.argsort(-scores, kind="stable")], eliminated[::-1]])] = range(people)
    numbers = np.arange(people)
    number_depth_first(_parents(people, ranks[edges]), len(core), np.ones(people, np.int64), numbers)
    return numbers[ranks]


def _assemble(links: Links, edges: np.ndarray, numbers: np.ndarray, core: int) -> Hierarchy:
    people, directions = links.people, 1 if links.symmetric else 2
    codes = np.sort(_codes(people, *numbers[edges].T))
    lows, highs = np.divmod(codes, people)
    arc_starts = np.searchsorted(lows, np.arange(people + 1))
    degrees = np.diff(arc_starts)[core:]
    triangles = np.empty(int((degrees * (degrees - 1) // 2).sum()), np.uint32)
    _close_triangles(core, arc_starts, highs, triangles)

    downward = (directions - 1) * len(codes)
    tails, heads = numbers[links.tails], numbers[links.heads]
    places = _positions(codes, _codes(people, tails, heads)) + downward * (tails < heads)

    arcs, inside = np.arange(len(codes), dtype=np.uint32), arc_starts[core]
    owners = np.concatenate([lows, people + highs[:inside]])
    by_owner = stable_order(owners)
    leaving = np.concatenate([arcs, arcs[:inside] + downward])[by_owner]
    entering = np.concatenate([arcs + downward, arcs[:inside]])[by_owner]
    return Hierarchy(
        core=core,
        directions=directions,
        numbers=numbers,
        parents=_parents(people, np.stack([lows, highs], axis=1)),
        arc_starts=arc_starts,
        triangles=triangles,
        places=places.astype(np.uint32),
        slot_starts=np.searchsorted(owners[by_owner], np.arange(people + core + 1)),
        slot_nodes=np.concatenate([highs, lows[:inside]])[by_owner].astype(np.uint32),
        slot_places=np.stack([leaving, entering][:directions]),
    )


@kernel
def _close_triangles(core: int, starts: np.ndarray, highs: np.ndarray, triangles: np.ndarray) -> None:
    count = 0
    for node in range(core, len(starts) - 1):
        for i in range(starts[node], starts[node + 1]):
            closing = starts[highs[i]]
            for j in range(starts[node], i):
                while highs[closing] != highs[j]:
                    closing += 1
                triangles[count] = closing
                count += 1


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
