"""The network, its law and the questions as arrays on a device, under the names that the kernels' parameters have."""

from typing import Any

import numpy as np

from hpcepi.engines.delays import CompiledLaw
from hpcepi.engines.outcomes import Queries
from hpcepi.engines.paths.cuda.launching import Arguments, upload
from hpcepi.engines.paths.cuda.levels import LevelledHierarchy, climbed_from, running_sums
from hpcepi.engines.paths.hierarchy import Hierarchy
from hpcepi.model.draws import NEVER
from hpcepi.model.strata import STRATA

TILE = 256  # sources that are solved together


def _uploaded(cupy: Any, dtype: type, **arrays: np.ndarray) -> Arguments:
    return {name: upload(cupy, array, dtype) for name, array in arrays.items()}


def network_arguments(cupy: Any, levels: LevelledHierarchy) -> Arguments:
    graph = levels.graph
    arcs, degrees = int(graph.arc_starts[-1]), np.diff(graph.arc_starts)
    degrees[: graph.core] = 0
    row_links = np.full(graph.directions * arcs, NEVER)
    row_links[graph.places] = np.arange(len(graph.places))
    sizes = {
        "people": len(graph.numbers),
        "core": graph.core,
        "directions": graph.directions,
        "arcs": arcs,
        "length_rows": len(row_links),
        "slots": len(graph.slot_nodes),
        "lists": len(graph.slot_starts) - 1,
        "levels": len(levels.starts) - 1,
    }
    return sizes | _uploaded(
        cupy,
        np.uint32,
        numbers=graph.numbers,
        row_links=row_links,
        level_nodes=levels.starts,
        level_arcs=graph.arc_starts[levels.starts],
        arc_starts=graph.arc_starts,
        arc_owners=graph.arc_owners(),
        triangle_starts=running_sums(degrees * (degrees - 1) // 2),
        triangles=graph.triangles,
        support_starts=levels.support_starts,
        supports=levels.supports,
        slot_starts=graph.slot_starts,
        slot_nodes=graph.slot_nodes,
        slot_places=graph.slot_places,
    )


def law_arguments(cupy: Any, law: CompiledLaw) -> Arguments:
    numbers = {name: getattr(law, name) for name in ("offset", "latent", "period", "exact_bits")}
    counts = {"scale_count": len(law.scales), "hazard_count": len(law.hazards), "period_count": len(law.period_hazards)}
    tables = _uploaded(
        cupy,
        np.uint64,
        keys=law.keys,
        scales=law.scales,
        logarithms=law.logarithms,
        hazards=law.hazards,
        period_hazards=law.period_hazards,
        period_keys=law.period_keys[law.tails] if len(law.period_keys) else law.period_keys,
    )
    small = {"cells": upload(cupy, law.cells), "orders": upload(cupy, law.orders, np.uint8)}
    kind = {"slack": law.instant, "recovers": law.recovers, "together": STRATA if law.stratified else 1}
    return numbers | counts | tables | small | kind


def source_arguments(
    cupy: Any, graph: Hierarchy, order: np.ndarray, sources: np.ndarray, reachable: np.ndarray, queries: Queries
) -> Arguments:
    """`order` lists the sources as they fill the tiles. Spare lanes repeat the last, and are left out of the sums."""
    padding = -len(sources) % TILE
    padded = np.pad(order, (0, padding), mode="edge")
    nodes = graph.numbers[sources[padded]].reshape(-1, TILE)
    infected = graph.numbers[queries.infected]
    climbed = climbed_from(graph, np.hstack([nodes, np.tile(infected, (len(nodes), 1))]))
    sizes = {
        "tiles": len(nodes),
        "source_count": len(sources),
        "infected_count": len(infected),
        "target_count": len(queries.targets),
        "all_targets": queries.targets_needed > 1,
        "need_count": len(queries.people_needed),
        "curve_step": min(queries.curve_step, NEVER),
        "curve_points": queries.curve_points,
        "group_count": queries.group_count,
    }
    arrays = _uploaded(
        cupy,
        np.uint32,
        sources=nodes,
        ranks=np.pad(order, (0, padding), constant_values=NEVER),
        source_lanes=np.argsort(order),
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
