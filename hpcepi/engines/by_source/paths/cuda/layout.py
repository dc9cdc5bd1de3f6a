"""The network, its delays and the queries as arrays on a device, under the names that the kernels' parameters have.

`GpuHierarchy` holds the first two, and launches draws.cu and shortcuts.cu to prepare them for some samples.
"""

from typing import Any

import numpy as np

from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.engines.by_source.paths.cuda.launching import Arguments, Kernels, block_for, upload, uploaded
from hpcepi.engines.by_source.paths.cuda.levels import (
    LevelOrder,
    climbed_from,
    depths_in,
    in_levels,
    running_sums,
    supports_of,
)
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy
from hpcepi.engines.delays import CompiledDelays
from hpcepi.model.draws import NEVER
from hpcepi.model.draws.strata import STRATA

TILE = 256  # sources that are solved together
GROUP, THREAD_LANES = 32, 8  # the most samples whose shortcuts one block makes, and those that one thread holds
HUBS = 16
GROUP_THREADS = 1024  # at most, in the block that owns a group


def network_arguments(cupy: Any, graph: Hierarchy, levels: LevelOrder) -> Arguments:
    """Upload the hierarchy. Nodes keep their numbers, and the rows of the lengths follow the arcs' `levels`."""
    arcs, degrees = len(levels.order), np.diff(graph.arc_starts)
    places = np.argsort(levels.order).astype(np.uint32)
    rows = np.concatenate([places + direction * arcs for direction in range(graph.directions)])
    row_links = np.full(len(rows), NEVER)
    row_links[rows[graph.places]] = np.arange(len(graph.places))
    supports = supports_of(graph, places)
    triangle_counts = degrees * (degrees - 1) // 2
    triangle_counts[: graph.core] = 0
    sizes = {
        "people": len(graph.numbers),
        "core": graph.core,
        "directions": graph.directions,
        "arcs": arcs,
        "length_rows": len(rows),
        "slots": len(graph.slot_nodes),
        "lists": len(graph.slot_starts) - 1,
        "levels": len(levels.starts) - 1,
    }
    return sizes | uploaded(
        cupy,
        numbers=graph.numbers,
        row_links=row_links,
        level_arcs=levels.starts,
        arc_owners=graph.arc_owners()[levels.order],
        triangle_starts=running_sums(triangle_counts),
        triangles=places.take(graph.triangles),
        support_starts=supports.starts,
        supports=supports.arcs,
        slot_starts=graph.slot_starts,
        slot_nodes=graph.slot_nodes,
        slot_places=rows[graph.slot_places],
    )


def delay_arguments(cupy: Any, delays: CompiledDelays) -> Arguments:
    numbers = {name: getattr(delays, name) for name in ("offset", "latent", "period", "exact_bits")}
    counts = {
        "scale_count": len(delays.scales),
        "hazard_count": len(delays.hazards),
        "period_count": len(delays.period_hazards),
    }
    tables = uploaded(
        cupy,
        np.uint64,
        keys=delays.keys,
        scales=delays.scales,
        logarithms=delays.logarithms,
        hazards=delays.hazards,
        period_hazards=delays.period_hazards,
        period_keys=delays.period_keys[delays.tails] if len(delays.period_keys) else delays.period_keys,
    )
    small = {"cells": upload(cupy, delays.cells), "orders": upload(cupy, delays.orders, np.uint8)}
    kind = {"slack": delays.instant, "recovers": delays.recovers, "stratum_count": STRATA if delays.stratified else 1}
    return numbers | counts | tables | small | kind


def source_lanes(graph: Hierarchy, sources: np.ndarray) -> np.ndarray:
    """Return each source's lane, counted through all the tiles.

    Sources that are close in the tree get neighbouring lanes, and so share their way up. The spare lanes come first,
    since a triangle's first tile has the fewest rows.
    """
    return np.argsort(np.argsort(graph.numbers[sources])) + -len(sources) % TILE


def source_arguments(
    cupy: Any, graph: Hierarchy, sources: np.ndarray, reachable: np.ndarray, queries: Queries, triangle: bool
) -> Arguments:
    """Upload a block's sources and queries. Spare lanes repeat the first source, and are left out of the totals."""
    lanes, spare = source_lanes(graph, sources), -len(sources) % TILE
    order = np.argsort(lanes)
    padded = np.pad(order, (spare, 0), mode="edge")
    nodes = graph.numbers[sources[padded]].reshape(-1, TILE)
    infected = graph.numbers[queries.infected]
    climbed = climbed_from(graph, np.hstack([nodes, np.tile(infected, (len(nodes), 1))]))
    row_counts = np.maximum(nodes[:, -1] + 1, graph.core) if triangle else np.full(len(nodes), len(graph.numbers))
    sizes = {
        "tiles": len(nodes),
        "row_count": int(row_counts.sum()),
        "triangle": triangle,
        "source_count": len(sources),
        "infected_count": len(infected),
        "answer_count": 2 + queries.goals + queries.curve_points,
        "target_count": len(queries.targets),
        "all_targets": queries.targets_needed > 1,
        "need_count": len(queries.people_needed),
        "curve_step": min(queries.curve_step, NEVER),
        "curve_points": queries.curve_points,
        "group_count": queries.group_count,
    }
    arrays = uploaded(
        cupy,
        sources=nodes,
        tile_starts=running_sums(row_counts),
        ranks=np.pad(order, (spare, 0), constant_values=NEVER),
        source_lanes=lanes,
        reachable=reachable[padded],
        infected=infected,
        climb_starts=running_sums(climbed.sum(axis=1)),
        climb=len(graph.numbers) - 1 - np.nonzero(climbed[:, ::-1])[1],
        targets=graph.numbers[queries.targets],
        needs=queries.people_needed,
        group_starts=running_sums(np.bincount(queries.groups)),
        group_nodes=graph.numbers[np.argsort(queries.groups, kind="stable")],
        source_groups=queries.groups[sources[padded]] if len(queries.groups) else queries.groups,
    )
    return sizes | arrays | {"climbed": upload(cupy, climbed, np.uint8)}


def depth_arguments(cupy: Any, graph: Hierarchy, depth_columns: np.ndarray, triangle: bool) -> Arguments:
    """Upload the column of each node's depth. A person's `depth_columns` is NEVER if nothing hangs from them."""
    by_node = depth_columns[np.argsort(graph.numbers)]
    deep_nodes = np.flatnonzero((by_node != NEVER) | triangle)
    return {"deep_count": len(deep_nodes)} | uploaded(cupy, depth_columns=by_node, deep_nodes=deep_nodes)


def group_size(samples: int, multiprocessors: int) -> int:
    """Return the samples in a group. Groups shrink for as long as each can still have a multiprocessor to itself."""
    size = GROUP
    while size > THREAD_LANES and samples <= size // 2 * multiprocessors:
        size //= 2
    return size


class GpuHierarchy:
    def __init__(self, cupy: Any, graph: Hierarchy, delays: CompiledDelays) -> None:
        self.cupy, self.graph = cupy, graph
        levels = in_levels(depths_in(graph.parents, graph.core)[graph.arc_owners()])
        self.widest_level, hubs = int(np.diff(levels.starts).max()), min(HUBS, graph.core)
        self.length_rows, self.route_rows = graph.directions * len(levels.order), graph.directions * graph.core * hubs
        self.arguments = network_arguments(cupy, graph, levels) | delay_arguments(cupy, delays) | {"hubs": hubs}

    def sample_bytes(self, lane: type) -> int:
        """Return the memory that `useful_arcs` takes for each sample."""
        return np.dtype(lane).itemsize * (3 * self.length_rows + self.route_rows)

    def lengths(self, kernels: Kernels, samples: np.ndarray) -> Arguments:
        """Draw the samples' delays, and add the shortcuts."""
        cupy, size = self.cupy, group_size(len(samples), kernels.multiprocessors)
        groups = -(-len(samples) // size)
        drawn = {
            "group_size": size,
            "team_size": size // THREAD_LANES,
            "samples": upload(cupy, np.pad(samples, (0, -len(samples) % size), mode="edge"), np.uint64),
            "longest": cupy.zeros(groups * size, np.uint32),
            "lengths": cupy.empty((groups, self.length_rows, size), kernels.lane),
        }
        slices = kernels.slices(groups * 128, self.length_rows // 16)
        kernels.launch("draw", groups * slices, 128, self.arguments | drawn | {"slices": slices})
        self._launch_by_group(kernels, "add_shortcuts", drawn)
        return drawn

    def useful_arcs(self, kernels: Kernels, samples: np.ndarray) -> Arguments:
        """Do as `lengths`, but return `useful` in their place, which lacks the arcs that a detour beats."""
        drawn = self.lengths(kernels, samples)
        groups, _, size = shape = drawn["lengths"].shape
        drawn["useful"] = self.cupy.empty(shape, kernels.lane)
        scratch = {
            "shortened": self.cupy.empty(shape, kernels.lane),
            "routes": self.cupy.empty((groups, self.route_rows, size), kernels.lane),
        }
        if self.graph.core:
            self._launch_by_group(kernels, "find_routes", drawn | scratch)
        self._launch_by_group(kernels, "mark_useful", drawn | scratch)
        del drawn["lengths"]
        return drawn

    def _launch_by_group(self, kernels: Kernels, kernel: str, drawn: Arguments) -> None:
        threads = block_for(drawn["team_size"] * self.widest_level, GROUP_THREADS)
        kernels.launch(kernel, len(drawn["lengths"]), threads, self.arguments | drawn)
