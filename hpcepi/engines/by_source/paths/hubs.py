"""Dropping the core's arcs that a route through a hub makes useless, with one vector lane per *sample*.

A few sweeps give the length of some real route from each hub to each node, and back. An arc goes when such a route
through a third person is as short. Both its parts are then strictly shorter than the arc, so by induction on length
no distance changes. Where delays can be 0 (`instant`), that takes a route that is strictly shorter.
"""

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import BATCH, add_capped, cap_of, four_times, load, mask_less, minimum, splat, store
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy

TOGETHER = 4  # hubs in one vector
LANES = TOGETHER * BATCH
SWEEPS = 4


@routine
def _find_routes(graph: Hierarchy, first_hub: int, places: np.ndarray, lengths: np.ndarray, routes: np.ndarray) -> None:
    """Fill in `routes` (node, hub, sample) along the arcs at `places`. A hub's route to itself is left at the cap."""
    core = graph.core
    people = len(graph.numbers)
    starts = graph.slot_starts
    nodes = graph.slot_nodes
    for node in range(core):
        store(routes, node, splat(routes, cap_of(routes), LANES))
    for hub in range(TOGETHER):
        store(routes[first_hub + hub], hub, splat(routes, 0, BATCH))
    for sweep in range(SWEEPS):
        for step in range(core):
            node = core - 1 - step if sweep % 2 else step
            own, best = node + people * (sweep % 2), load(routes, node, LANES)
            for slot in range(uint64(starts[own]), uint64(starts[own + 1])):
                length = four_times(load(lengths, places[slot], BATCH))
                best = minimum(best, add_capped(load(routes, nodes[slot], LANES), length))
            store(routes, node, best)
    for hub in range(TOGETHER):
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
    for first_hub in range(0, min(hubs, graph.core) - TOGETHER + 1, TOGETHER):
        for direction in range(graph.directions):  # to the hubs, and then from them
            _find_routes(graph, first_hub, graph.slot_places[direction], lengths, routes[direction])
        for direction in range(graph.directions):
            lower, higher = routes[direction], routes[graph.directions - 1 - direction]
            for node in range(graph.core):
                for arc in range(starts[node], starts[node + 1]):
                    best = far
                    other = np.int64(graph.slot_nodes[arc])
                    row = direction * arcs + arc
                    for hub in range(TOGETHER):
                        one = load(lower, TOGETHER * node + hub, BATCH)
                        two = load(higher, TOGETHER * other + hub, BATCH)
                        best = minimum(best, add_capped(one, two))
                    direct = load(lengths, row, BATCH)
                    useful[row] &= mask_less(direct, add_capped(best, slack))
                    store(lengths, row, minimum(direct, best))
