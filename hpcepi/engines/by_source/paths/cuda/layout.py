"""The network, its delays and the queries as arrays on a device, under the names that the kernels' parameters have."""

from typing import Any

import numpy as np

from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.engines.by_source.paths.cuda.launching import Arguments, upload, uploaded
from hpcepi.engines.by_source.paths.cuda.levels import LevelOrder, climbed_from, running_sums, supports_of
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy
from hpcepi.engines.delays import CompiledDelays
from hpcepi.model.draws import NEVER
from hpcepi.model.draws.strata import STRATA

TILE = 256  # sources that are solved together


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
