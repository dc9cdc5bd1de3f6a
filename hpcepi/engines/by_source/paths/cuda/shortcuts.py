"""A hierarchy on a device, and the launches of draws.cu and shortcuts.cu that prepare it for some samples."""

from typing import Any

import numpy as np

from hpcepi.engines.by_source.paths.cuda.launching import Arguments, Kernels, block_for, upload
from hpcepi.engines.by_source.paths.cuda.layout import delay_arguments, network_arguments
from hpcepi.engines.by_source.paths.cuda.levels import depths_in, in_levels
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy
from hpcepi.engines.delays import CompiledDelays

GROUP, THREAD_LANES = 32, 8  # the most samples whose shortcuts one block makes, and those that one thread holds
HUBS = 16
GROUP_THREADS = 1024  # at most, in the block that owns a group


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
