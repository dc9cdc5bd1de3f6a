"""Kernels that turn drawn delays into each sample's short list of useful arcs, with one vector lane per *sample*.

This is the customisation of a contraction hierarchy (Dibbelt, Strasser and Wagner). Every length is that of a real
route, or the cap. After the upward pass some shortest route between any two nodes climbs the periphery, crosses the
core and descends. Arcs are then dropped in two ways, neither of which changes a distance.

In the periphery, a downward pass drops an arc when a route through another higher neighbour is as short. That route
starts with a strictly shorter arc, so two arcs never excuse each other.

In the core, a few sweeps give the length of some real route from each *hub* to each node, and back. An arc is dropped
when such a route through a third person is as short. Both its parts are then strictly shorter than the arc, so the
distances stay the same by induction on length.

Where delays can be 0 (`instant`), both ways need a route that is strictly shorter.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import (
    BATCH,
    add_capped,
    cap_of,
    four_times,
    load,
    mask_less,
    minimum,
    splat,
    store,
    trailing_zeros,
)
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy

HUBS_AT_ONCE = 4  # hubs in one vector
ROUTE_LANES = HUBS_AT_ONCE * BATCH
SWEEPS = 4


class ArcLists(NamedTuple):
    """The useful arcs of the hierarchy's lists, indexed first by direction (leaving, entering) and sample."""

    starts: np.ndarray  # in `arcs`
    arcs: np.ndarray  # two entries for each: the other end, and the length


@routine
def add_shortcuts(graph: Hierarchy, lengths: np.ndarray) -> None:
    """Going up, let each arc stand for the routes through the nodes below it."""
    starts, triangles = graph.arc_starts, graph.triangles
    arcs, end = starts[-1], len(triangles)
    for node in range(len(starts) - 2, graph.core - 1, -1):
        first, degree = starts[node], starts[node + 1] - starts[node]
        end -= degree * (degree - 1) // 2
        for direction in range(graph.directions):
            along, against = direction * arcs, (graph.directions - 1 - direction) * arcs
            triangle = uint64(end)
            for i in range(first, first + degree):
                one = load(lengths, against + i, BATCH)
                for j in range(first, i):
                    closing = along + triangles[triangle]
                    triangle += uint64(1)
                    route = add_capped(one, load(lengths, along + j, BATCH))
                    store(lengths, closing, minimum(load(lengths, closing, BATCH), route))


@routine
def mark_periphery(
    graph: Hierarchy, instant: bool, lengths: np.ndarray, detours: np.ndarray, useful: np.ndarray
) -> None:
    """Going down, set bit s of `useful[row]` where sample s needs that arc, and shorten the others."""
    starts, triangles = graph.arc_starts, graph.triangles
    arcs, begin = starts[-1], 0
    far, slack = splat(lengths, cap_of(lengths), BATCH), splat(lengths, uint64(instant), BATCH)
    for node in range(graph.core, len(starts) - 1):
        first, degree = starts[node], starts[node + 1] - starts[node]
        for direction in range(graph.directions):
            along, against = direction * arcs, (graph.directions - 1 - direction) * arcs
            first_row, triangle = along + first, uint64(begin)
            for i in range(degree):
                direct, best = load(lengths, first_row + i, BATCH), far
                for j in range(i):
                    closing = triangles[triangle]
                    triangle += uint64(1)
                    there = load(lengths, along + closing, BATCH)
                    back = load(lengths, against + closing, BATCH)
                    best = minimum(best, add_capped(load(lengths, first_row + j, BATCH), back))
                    store(detours, j, minimum(load(detours, j, BATCH), add_capped(direct, there)))
                store(detours, i, best)
            for i in range(degree):
                direct, best = load(lengths, first_row + i, BATCH), load(detours, i, BATCH)
                useful[first_row + i] = mask_less(direct, add_capped(best, slack))
                store(lengths, first_row + i, minimum(direct, best))
        begin += degree * (degree - 1) // 2


@routine
def list_arcs(
    graph: Hierarchy, lengths: np.ndarray, useful: np.ndarray, samples: int, ends: np.ndarray, lists: ArcLists
) -> None:
    """Write out the useful arcs of each of the first `samples` lanes."""
    wanted = ~uint64(0) >> uint64(BATCH - samples)
    slot_starts, slot_nodes = graph.slot_starts, graph.slot_nodes
    for direction in range(graph.directions):
        starts = lists.starts[direction]
        arcs = lists.arcs[direction]
        places = graph.slot_places[direction]
        for sample in range(samples):
            ends[sample] = 0
        for node in range(len(slot_starts) - 1):
            for slot in range(slot_starts[node], slot_starts[node + 1]):
                row, other = places[slot], slot_nodes[slot]
                remaining = useful[row] & wanted
                while remaining:
                    lane = trailing_zeros(remaining)
                    remaining &= remaining - uint64(1)
                    end = ends[lane]
                    arcs[lane, end], arcs[lane, end + uint64(1)] = other, lengths[row, lane]
                    ends[lane] = end + 2
            for sample in range(samples):
                starts[sample, node + 1] = ends[sample]


@routine
def _find_routes(graph: Hierarchy, first_hub: int, places: np.ndarray, lengths: np.ndarray, routes: np.ndarray) -> None:
    """Fill in `routes` (node, hub, sample) along the arcs at `places`. A hub's route to itself is left at the cap."""
    core = graph.core
    people = len(graph.numbers)
    starts = graph.slot_starts
    nodes = graph.slot_nodes
    for node in range(core):
        store(routes, node, splat(routes, cap_of(routes), ROUTE_LANES))
    for hub in range(HUBS_AT_ONCE):
        store(routes[first_hub + hub], hub, splat(routes, 0, BATCH))
    for sweep in range(SWEEPS):
        for step in range(core):
            node = core - 1 - step if sweep % 2 else step
            arc_list, best = node + people * (sweep % 2), load(routes, node, ROUTE_LANES)
            for slot in range(uint64(starts[arc_list]), uint64(starts[arc_list + 1])):
                length = four_times(load(lengths, places[slot], BATCH))
                best = minimum(best, add_capped(load(routes, nodes[slot], ROUTE_LANES), length))
            store(routes, node, best)
    for hub in range(HUBS_AT_ONCE):
        store(routes[first_hub + hub], hub, splat(routes, cap_of(routes), BATCH))


@routine
def mark_core(
    graph: Hierarchy, hubs: int, instant: bool, lengths: np.ndarray, routes: np.ndarray, useful: np.ndarray
) -> None:
    """Set bit s of `useful[row]` where sample s needs that arc of the core, and shorten the others."""
    starts, arcs = graph.arc_starts, graph.arc_starts[-1]
    far, slack = splat(lengths, cap_of(lengths), BATCH), splat(lengths, uint64(instant), BATCH)
    for direction in range(graph.directions):
        for row in range(direction * arcs, direction * arcs + starts[graph.core]):
            useful[row] = mask_less(load(lengths, row, BATCH), far)
    for first_hub in range(0, min(hubs, graph.core) - HUBS_AT_ONCE + 1, HUBS_AT_ONCE):
        for direction in range(graph.directions):  # to the hubs, and then from them
            _find_routes(graph, first_hub, graph.slot_places[direction], lengths, routes[direction])
        for direction in range(graph.directions):
            lower, higher = routes[direction], routes[graph.directions - 1 - direction]
            for node in range(graph.core):
                for arc in range(starts[node], starts[node + 1]):
                    best = far
                    other = np.int64(graph.slot_nodes[arc])
                    row = direction * arcs + arc
                    for hub in range(HUBS_AT_ONCE):
                        one = load(lower, HUBS_AT_ONCE * node + hub, BATCH)
                        two = load(higher, HUBS_AT_ONCE * other + hub, BATCH)
                        best = minimum(best, add_capped(one, two))
                    direct = load(lengths, row, BATCH)
                    useful[row] &= mask_less(direct, add_capped(best, slack))
                    store(lengths, row, minimum(direct, best))
