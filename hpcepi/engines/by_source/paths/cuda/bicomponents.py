"""Sampling by bicomponents on a GPU. Each part of the CPU's sampler has a twin here, and only totals come back."""

from typing import Any

import numpy as np

from hpcepi.compute.gpu import wait_for
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import EACH_COVER, Queries
from hpcepi.engines.by_source.paths.bicomponents.pairs import InnerPairs, inner_totals
from hpcepi.engines.by_source.paths.bicomponents.sampler import BicomponentSampler, LargePart
from hpcepi.engines.by_source.paths.bicomponents.small import SmallPart
from hpcepi.engines.by_source.paths.bicomponents.tree import Tree
from hpcepi.engines.by_source.paths.cuda.launching import Arguments, Kernels, block_for, uploaded
from hpcepi.engines.by_source.paths.cuda.layout import GpuHierarchy
from hpcepi.engines.by_source.paths.cuda.levels import depths_in, in_levels, running_sums
from hpcepi.engines.by_source.paths.cuda.sampler import LARGEST_HAND, GpuBlock, GpuSampler, GpuSums, room_on, whole_hand
from hpcepi.engines.sums import summed
from hpcepi.model.draws import NEVER, too_long

SAMPLE_THREADS = 256  # that share the slots of one sample


class GpuBicomponents:
    """The GPU's twin of a `BicomponentSampler`. Use it on one device, and from one thread at a time."""

    def __init__(self, cupy: Any, cpu: BicomponentSampler) -> None:
        self.cupy, self.cpu, self.kernels = cupy, cpu, Kernels(cupy, np.uint32)
        tree = cpu.tree
        depths = depths_in(np.where(tree.heads >= 0, tree.homes[tree.heads], -1)) - 1
        self.parts: list[_LargeOnGpu | _SmallOnGpu] = [
            _LargeOnGpu(cupy, part) if isinstance(part, LargePart) else _SmallOnGpu(self.kernels, part, depths)
            for part in cpu.parts
        ]
        self.arguments = _tree_arguments(cupy, tree, depths)

    def open(self, sources: np.ndarray, queries: Queries) -> "GpuWalk":
        return GpuWalk(self, sources, queries.matrix)


def _tree_arguments(cupy: Any, tree: Tree, depths: np.ndarray) -> Arguments:
    """Return the arguments for the pass down the tree. `depths` gives each bicomponent's level in it."""
    hanging = np.flatnonzero(tree.heads[tree.homes] >= 0)
    levels = in_levels(depths[tree.homes[hanging]])
    people = hanging[levels.order]
    sizes = {
        "network_people": len(tree.homes),
        "network_slots": len(tree.members),
        "tree_levels": len(levels.starts) - 1,
    }
    return sizes | uploaded(
        cupy,
        level_people=levels.starts,
        falling_people=people,
        head_people=tree.heads[tree.homes[people]],
        head_slots=tree.starts[tree.homes[people]],
        home_slots=tree.slots,
    )


class GpuWalk:
    """Running sums for some sources, as `GpuBlock` offers them. Each hand goes up the tree, and down again."""

    def __init__(self, device: GpuBicomponents, sources: np.ndarray, matrix: bool) -> None:
        self.cupy, self.kernels, self.matrix = device.cupy, device.kernels, matrix
        self.tree, self.stratum_count, self.entry = device.cpu.tree, device.cpu.stratum_count, device.cpu.entry(sources)
        pairs = self.entry.pairs
        self.solvers = [twin.solver(pairs, matrix) for twin in reversed(device.parts) if pairs.enters(twin.part.slots)]
        self.arguments = device.arguments | uploaded(self.cupy, source_people=sources) | {"source_count": len(sources)}
        self.sums = {"cover": GpuSums(self.kernels, range(len(sources)), self.stratum_count, batched=True)}
        if self.stratum_count > 1:
            self.sums[EACH_COVER] = GpuSums(self.kernels, range(len(sources)), 1)
        self.room, self.samples = room_on(self.cupy), 0

    def hand(self) -> int:
        """Return how many samples to add at once."""
        words = 3 * len(self.tree.homes) + len(self.tree.members) + len(self.entry.sources)
        of_parts = (solver.hand_within(self.room) for solver in self.solvers)
        most = min(LARGEST_HAND, self.room // 2 // (4 * words), *of_parts)
        return whole_hand(most, self.kernels, self.stratum_count)

    def add(self, samples: range) -> None:
        cupy, count = self.cupy, len(samples)
        reaches = {
            name: cupy.zeros((count, len(self.tree.homes)), np.uint32) for name in ("deepest", "second", "to_head")
        }
        reaches["within"] = cupy.zeros((count, len(self.tree.members)), np.uint32)
        covers = cupy.empty((count, len(self.entry.sources)), np.uint32)
        latest, never = cupy.zeros(1, np.uint32), cupy.zeros(1, np.uint64)
        arguments = self.arguments | reaches | {"count": count, "covers": covers, "latest": latest, "never": never}
        for solver in self.solvers:
            solver.climb(samples, arguments)
        self.kernels.launch("read_covers", count, block_for(len(self.tree.homes), SAMPLE_THREADS), arguments)
        for sums in self.sums.values():
            sums.add(covers, samples)
        self.samples += count
        wait_for(cupy)
        unreachable = sum(solver.twin.part.unreachable for solver in self.solvers if isinstance(solver, _SmallSolver))
        if never.get().item() != count * unreachable or latest.get().item() >= NEVER // self.stratum_count:
            raise too_long(self.stratum_count > 1)

    def totals(self) -> Totals:
        one_set = summed("reach", np.tile(self.entry.reach, (self.stratum_count, 1)), self.stratum_count)
        totals = {name: sums * np.uint64(self.samples // self.stratum_count) for name, sums in one_set.items()}
        for quantity, sums in self.sums.items():
            totals |= sums.totals(quantity)
        return totals | (inner_totals(self.entry.pairs, self.solvers) if self.matrix else {})


class _LargeOnGpu(GpuSampler):
    def __init__(self, cupy: Any, part: LargePart) -> None:
        super().__init__(cupy, part.sampler)
        self.part, self.depth_columns = part, np.full(len(part.people), NEVER)
        self.depth_columns[part.cuts] = part.people[part.cuts]

    def solver(self, pairs: InnerPairs, matrix: bool) -> "_LargeSolver":
        return _LargeSolver(self, self.part.gates(pairs), matrix)


class _LargeSolver(GpuBlock):
    def __init__(self, twin: _LargeOnGpu, gates: np.ndarray, matrix: bool) -> None:
        part = twin.part
        super().__init__(twin, gates, part.queries(matrix), depth_columns=twin.depth_columns)
        self.bicomponents = part.bicomponents
        self.arguments["hangs"] = part.head >= 0
        self.arguments |= uploaded(self.cupy, gate_slots=part.slots.start + gates, gate_people=part.people[gates])

    def hand_within(self, room: int) -> int:
        return self.hand()  # a block has measured its room for itself

    def climb(self, samples: range, walk: Arguments) -> None:
        measured = self.add(samples, depths=walk["deepest"])
        threads = len(samples) * len(self.lanes)
        self.sampler.kernels[np.uint32].spread("climb_large", threads, walk | self.arguments | measured)


class _SmallOnGpu:
    def __init__(self, kernels: Kernels, part: SmallPart, depths: np.ndarray) -> None:
        """`depths` gives each bicomponent's level in the tree."""
        self.part, self.kernels = part, kernels
        self.hierarchy = GpuHierarchy(kernels.cupy, part.graph, part.delays)
        tree, bicomponents = part.tree, np.array(part.bicomponents)
        sizes = tree.sizes()[bicomponents]
        self.homes = np.repeat(bicomponents, sizes)  # the bicomponent of each slot
        self.sizes = np.repeat(sizes, sizes)  # the size of each slot's bicomponent
        first_slots = tree.starts[self.homes] - part.slots.start
        self.places = np.arange(len(self.homes)) - first_slots  # of each slot in its bicomponent
        time_starts = running_sums(sizes * sizes)
        self.time_count = int(time_starts[-1])
        levels = in_levels(depths[self.homes].max() - depths[self.homes])
        counts = {"first_slot": part.slots.start, "time_count": self.time_count, "tree_levels": len(levels.starts) - 1}
        arrays = uploaded(
            kernels.cupy,
            first_slots=first_slots,
            first_nodes=np.repeat(part.span.first_nodes, sizes),
            sizes=self.sizes,
            time_starts=np.repeat(time_starts[:-1], sizes) + self.places,
            level_slots=levels.starts,
            rising_slots=levels.order,
            members=tree.members[part.slots],
            is_head=(self.places == 0) & (tree.heads[self.homes] >= 0),
        )
        self.arguments = self.hierarchy.arguments | counts | arrays

    def solver(self, pairs: InnerPairs, matrix: bool) -> "_SmallSolver":
        is_summed = (pairs.rows[self.part.slots] >= 0) & matrix
        row_lengths = np.where(pairs.triangles[self.homes], self.places, self.sizes)
        return _SmallSolver(self, np.where(is_summed, row_lengths, 0))


class _SmallSolver:
    def __init__(self, twin: _SmallOnGpu, pair_counts: np.ndarray) -> None:
        """`pair_counts` gives the length of each slot's row of pairs."""
        self.twin, self.bicomponents, self.pair_count = twin, twin.part.bicomponents, int(pair_counts.sum())
        self.arguments = twin.arguments | {"pair_count": self.pair_count}
        self.arguments |= uploaded(twin.kernels.cupy, pair_counts=pair_counts, pair_starts=running_sums(pair_counts))
        self.sums = GpuSums(twin.kernels, range(self.pair_count), twin.arguments["stratum_count"])

    def hand_within(self, room: int) -> int:
        return room // (4 * (self.twin.hierarchy.length_rows + self.twin.time_count + self.pair_count))

    def climb(self, samples: range, walk: Arguments) -> None:
        twin, kernels = self.twin, self.twin.kernels
        arguments = walk | self.arguments | twin.hierarchy.lengths(kernels, np.arange(samples.start, samples.stop))
        arguments["times"] = kernels.cupy.empty((len(samples), twin.time_count), np.uint32)
        arguments["pair_times"] = pair_times = kernels.cupy.empty((len(samples), self.pair_count), np.uint32)
        for step in "solve_small", "climb_small":
            kernels.launch(step, len(samples), block_for(len(twin.homes), SAMPLE_THREADS), arguments)
        self.sums.add(pair_times, samples)

    def largest_parts(self) -> dict[str, int]:
        return {part: int(sums.max(initial=0)) for part, sums in self.sums.parts().items()}

    def empty_into(self, parts: Totals) -> None:
        fetched = self.sums.parts()
        for part, sums in parts.items():
            sums[:] = fetched[part]
