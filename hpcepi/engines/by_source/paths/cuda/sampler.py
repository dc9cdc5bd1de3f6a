"""The host side of the GPU sampler. Only a block's totals come back from the device, and which samples overflowed.

A *hand* is the range of samples that a device is dealt at once, and their shortcuts are made together. Their times take
far more room, so the hand is then solved and added up in several *waves*.
"""

from typing import Any

import numpy as np

from hpcepi.compute.gpu import free_bytes, wait_for
from hpcepi.compute.threads import checkpoint
from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.by_source.outcomes import EACH_COVER, Queries, group_totals
from hpcepi.engines.by_source.pair_sums import PairSums
from hpcepi.engines.by_source.paths.cuda.launching import WARP, Arguments, Kernels, uploaded
from hpcepi.engines.by_source.paths.cuda.layout import (
    GROUP,
    TILE,
    GpuHierarchy,
    depth_arguments,
    source_arguments,
    source_lanes,
)
from hpcepi.engines.by_source.paths.cuda.levels import strands_of
from hpcepi.engines.by_source.paths.sampler import LANE_TYPES, Sampler, Widths
from hpcepi.engines.by_source.samplers import LARGEST_SHARE, whole_sets
from hpcepi.engines.by_source.triangles import HALF, pairs_among
from hpcepi.engines.sums import BATCHES, zeros_for
from hpcepi.model.draws import NEVER, too_long

CHUNK = 8  # lists that one thread packs
WARPS, WARPS_WITH_A_CORE = 4, 8  # warps that share one tile of one sample
LONGEST_STRAND = 16  # nodes, in a subtree that one warp pulls down alone
LARGEST_HAND = 2**18  # samples
HAND_PAIRS = 2**37  # the most pairs in a hand, which are about half a second's work
HOST_BYTES = 2**26  # of group sums, in one hand
MEMORY_SHARE = 0.25  # of the free memory, for each of a hand's shortcuts, its answers and a wave's times
MOST_BYTES = 2**34  # for each of those; more is no quicker
PARTS = ("sum", "squares", "carries", "missed", "products", "missed_squares")
FEWEST_IN_A_SLICE = 64  # samples, which repay a thread's atomic additions


def room_on(cupy: Any) -> int:
    """Return the bytes that one kind of buffer may take on the current device."""
    return min(int(MEMORY_SHARE * free_bytes(cupy)), MOST_BYTES)


def whole_hand(most: int, kernels: Kernels, stratum_count: int) -> int:
    """Round a number of samples down, to a multiple of what fills the device or else to whole stratified sets."""
    filling = GROUP * kernels.multiprocessors
    return most - most % filling if most > filling else whole_sets(most, stratum_count)


def parts_for(stratum_count: int) -> tuple[str, ...]:
    return PARTS if stratum_count > 1 else PairSums._fields


class GpuSums:
    """The totals of some adjacent columns, as `summed` and `batched` would give them."""

    def __init__(self, kernels: Kernels, columns: range, stratum_count: int, batched: bool = False) -> None:
        self.kernels, self.columns, self.stratum_count, self.batched = kernels, columns, stratum_count, batched
        self._parts = parts_for(stratum_count)
        self._totals = kernels.cupy.zeros((len(self._parts), len(columns)), np.uint64)
        self._batches = kernels.cupy.zeros((BATCHES if batched else 0, len(columns)), np.uint64)

    def add(self, values: Any, samples: range) -> None:
        """Add `values` (sample, column), which are on the device, into the totals."""
        columns, sets = len(self.columns), len(samples) // self.stratum_count
        slices = self.kernels.slices(columns, min(sets, len(samples) // FEWEST_IN_A_SLICE))
        if self.batched:
            slices += -slices % BATCHES
        arguments = {
            "stride": values.shape[1],
            "first_column": self.columns.start,
            "columns": columns,
            "first_set": samples.start // self.stratum_count,
            "sets": sets,
            "stratum_count": self.stratum_count,
            "slices": slices,
            "part_count": len(self._parts),
            "batched": self.batched,
            "values": values,
            "totals": self._totals,
            "batches": self._batches,
        }
        self.kernels.spread("add_values", columns * slices, arguments)

    def parts(self) -> Totals:
        """Fetch the totals of each column, by the name of their part."""
        return dict(zip(self._parts, self._totals.get(), strict=True))

    def totals(self, quantity: str) -> Totals:
        """Fetch a quantity's totals, with the columns last. Parts that are often all zeros are left out if they are."""
        totals = {f"{quantity}.{part}": sums for part, sums in self.parts().items() if part in PARTS[:2] or sums.any()}
        return totals | ({"batches": self._batches.get()} if self.batched else {})


class GpuSampler:
    """The GPU's twin of a `Sampler`, on the same hierarchy. Use it on one device, and from one thread at a time."""

    def __init__(self, cupy: Any, cpu: Sampler) -> None:
        self.cupy, self.cpu = cupy, cpu
        self.hierarchy = GpuHierarchy(cupy, cpu.graph, cpu.delays)
        self.kernels = {lane: Kernels(cupy, lane) for lane in LANE_TYPES}
        self.widths = Widths()
        self.widths.lanes = cpu.widths.lanes
        self.warps = WARPS_WITH_A_CORE if cpu.graph.core else WARPS
        strands, level_strands = strands_of(cpu.graph, LONGEST_STRAND)
        self.arguments = self.hierarchy.arguments | uploaded(cupy, strands=strands, level_strands=level_strands)
        self.arguments |= {"strand_levels": len(level_strands) - 1, "chunk": CHUNK}

    def open(self, sources: np.ndarray, queries: Queries) -> "GpuBlock":
        return GpuBlock(self, sources, queries)

    def totals(self, sources: np.ndarray, samples: range, queries: Queries) -> Totals:
        block = self.open(sources, queries)
        while samples:
            hand = block.hand()
            block.add(samples[:hand])
            samples = samples[hand:]
        return block.totals()

    def times(self, sources: np.ndarray, samples: range, infected: np.ndarray) -> np.ndarray:
        """Return every infection time (sample, source, target) in ticks, as floats with inf for never."""
        times = GpuBlock(self, sources, Queries(False, infected), keeping=True).add(samples)["kept"].get()
        return np.where(times == NEVER, np.inf, times)


class GpuBlock:
    """Running sums on the device, for some sources."""

    def __init__(
        self,
        sampler: GpuSampler,
        sources: np.ndarray,
        queries: Queries,
        *,
        keeping: bool = False,
        depth_columns: np.ndarray | None = None,
    ) -> None:
        """`keeping` asks for every time. `depth_columns` marks the people from whom more of a network hangs."""
        cupy, cpu = sampler.cupy, sampler.cpu
        self.sampler, self.cupy, self.queries, self.keeping = sampler, cupy, queries, keeping
        self.people, self.stratum_count = cpu.links.people, cpu.stratum_count
        self.lanes, self.tiles = source_lanes(cpu.graph, sources), -(-len(sources) // TILE)
        is_in_order = bool((np.diff(sources) == 1).all())
        self.triangle = cpu.makes_triangle(len(sources), queries) and is_in_order and not keeping
        reachable = cpu.reach.counts(sources, queries.infected)
        self.arguments = sampler.arguments | source_arguments(
            cupy, cpu.graph, sources, reachable, queries, self.triangle
        )
        if depth_columns is not None:
            self.arguments |= depth_arguments(cupy, cpu.graph, depth_columns, self.triangle)
        self.rows, self.answer_words = self.arguments["row_count"], self.arguments["answer_count"] * self.tiles * TILE
        self.pair_count = self.rows * TILE if queries.matrix else 0
        self.pairs = cupy.zeros((len(parts_for(self.stratum_count)), self.pair_count), np.uint64)
        self.arguments |= {"pairs": self.pairs, "keeping": keeping}
        self.sums = self._make_sums()
        self.room = room_on(cupy)
        self.samples, self._of_groups = 0, Totals()

    def _make_sums(self) -> dict[str, GpuSums]:
        """Return the sums of each quantity. Batches are kept of whichever of cover and reach ranks the sources."""
        kernels, lanes = self._kernels(), self.tiles * TILE
        ranking = "reach" if self.sampler.cpu.links.recovers else "cover"
        counts = {"cover": 1, "reach": 1, "goals": self.queries.goals, "curve": self.queries.curve_points}
        sums, first = dict[str, GpuSums](), 0
        for quantity, count in counts.items():
            if count:
                columns = range(first, first + count * lanes)
                sums[quantity], first = GpuSums(kernels, columns, self.stratum_count, quantity == ranking), columns.stop
        return sums | ({EACH_COVER: GpuSums(kernels, range(lanes), 1)} if self.stratum_count > 1 else {})

    def _kernels(self) -> Kernels:
        """Return the kernels for the narrowest lanes that are worth trying."""
        return self.sampler.kernels[self.sampler.widths.lanes[0]]

    def hand(self) -> int:
        """Return how many samples to add at once."""
        kernels = self._kernels()
        timely = max(HAND_PAIRS // (self.rows * TILE), GROUP * kernels.multiprocessors)
        on_host = HOST_BYTES // max(16 * self.queries.group_count**2, 1)
        open_bytes = 8 * self.pair_count // self.stratum_count if self.stratum_count > 1 else 0
        answered = self.room // (4 * self.answer_words + open_bytes)
        most = min(timely, on_host, answered, self._prepared_at_once(kernels.lane))
        return whole_hand(most, kernels, self.stratum_count)

    def _prepared_at_once(self, lane: type) -> int:
        fitting = self.room // max(self.sampler.hierarchy.sample_bytes(lane), 1)
        return whole_sets(min(fitting, LARGEST_HAND), GROUP)

    def _solved_at_once(self, lane: type) -> int:
        graph = self.sampler.cpu.graph
        lists = 8 * graph.directions * (len(graph.slot_nodes) + len(graph.slot_starts))
        return int(np.clip(self.room // (lists + self.rows * TILE * np.dtype(lane).itemsize), 1, LARGEST_SHARE))

    def add(self, samples: range, depths: Any = None) -> Arguments:
        """Add samples into the sums, and return the device's arrays of what was measured in each of them.

        `depths` is on the device, and is indexed by sample and column. The covers then allow for them.
        """
        cupy, groups = self.cupy, self.queries.group_count
        sets = len(samples) // self.stratum_count if self.stratum_count > 1 else 0
        measured = {
            "answers": cupy.zeros((len(samples), self.answer_words), np.uint32),
            "kept": cupy.empty((len(samples), len(self.lanes), self.people if self.keeping else 0), np.uint32),
            "group_sums": cupy.zeros((len(samples), 2, groups, groups), np.uint64),
        }
        arguments = self.arguments | measured | {"origin": samples.start, "sets": sets}
        arguments["open_pairs"] = cupy.zeros((sets, self.pair_count), np.uint64)
        if depths is not None:
            arguments |= {"depths": depths, "depth_stride": depths.shape[1]}
        self._solve_all(np.arange(samples.start, samples.stop), arguments)
        if sets:
            self._kernels().spread("close_sets", self.pair_count, arguments)
        for sums in self.sums.values():
            sums.add(measured["answers"], samples)
        self.samples += len(samples)
        if groups:
            times, missed = measured["group_sums"].get().swapaxes(0, 1)
            add_totals(self._of_groups, group_totals(times, missed, samples.start, self.stratum_count))
        return measured

    def _solve_all(self, pending: np.ndarray, arguments: Arguments) -> None:
        """Solve each sample in the narrowest lanes that hold it."""
        widths = self.sampler.widths
        for lane in widths.lanes:
            kernels, step = self.sampler.kernels[lane], self._prepared_at_once(lane)
            shares = np.split(pending, range(step, len(pending), step))
            overflowed = np.concatenate([self._solve(kernels, share, arguments) for share in shares])
            widths.note(lane, overflowed)
            pending = pending[overflowed]
            if not len(pending):
                return
        raise too_long(self.stratum_count > 1)

    def _solve(self, kernels: Kernels, samples: np.ndarray, arguments: Arguments) -> np.ndarray:
        """Solve some samples in one width of lane, and return whether it was too narrow for each."""
        overflowed = self.cupy.zeros(len(samples), np.uint32)
        arguments = arguments | self.sampler.hierarchy.useful_arcs(kernels, samples) | {"overflowed": overflowed}
        waves = -(-len(samples) // self._solved_at_once(kernels.lane))
        step = -(-len(samples) // waves)
        for first in range(0, len(samples), step):
            checkpoint()
            wave = {name: arguments[name][first:] for name in ("samples", "longest", "overflowed")}
            self._run_wave(kernels, arguments | wave | {"first": first, "count": min(step, len(samples) - first)})
        wait_for(self.cupy)
        return np.asarray(overflowed.get(), bool)

    def _run_wave(self, kernels: Kernels, arguments: Arguments) -> None:
        cupy, graph, count = self.cupy, self.sampler.cpu.graph, arguments["count"]
        items, columns, lists = count * self.tiles, self.rows * WARP, len(graph.slot_starts) - 1
        slices = kernels.slices(columns, count // 64)
        arguments = arguments | {
            "spans": cupy.empty((count, graph.directions, lists, 2), np.uint32),
            "listed": cupy.empty((count, graph.directions, len(graph.slot_nodes), 2), np.uint32),
            "times": cupy.empty((count, self.rows, TILE), kernels.lane),
            "slices": slices,
        }
        kernels.spread("list_arcs", count * graph.directions * -(-lists // CHUNK), arguments)
        kernels.launch("solve", items, WARP * min(self.sampler.warps, self.people), arguments)
        kernels.launch("check_lanes", items, TILE, arguments)
        if self.queries.answers > 2 or self.keeping:
            kernels.launch("answer", items, TILE, arguments)
        if "depths" in arguments:
            kernels.launch("add_depths", items, TILE, arguments)
        if self.queries.matrix and self.stratum_count > 1:
            kernels.spread("add_to_sets", columns * -(-count // self.stratum_count), arguments)
        elif self.queries.matrix:
            kernels.spread("add_pairs", columns * slices, arguments)

    def totals(self) -> Totals:
        totals = self._of_groups.copy()
        for quantity, sums in self.sums.items():
            for name, by_lane in sums.totals(quantity).items():
                if quantity in ("goals", "curve"):
                    totals[name] = by_lane.reshape(-1, self.tiles * TILE).T[self.lanes]
                else:
                    totals[name] = by_lane.take(self.lanes, axis=-1)
        if self.queries.matrix:
            shape = (pairs_among(self.people),) if self.triangle else (len(self.lanes), self.people)
            parts = zeros_for(self.largest_parts(), shape)
            self.empty_into(parts)
            prefix = HALF if self.triangle else ""
            totals |= {f"{prefix}time.{part}": sums for part, sums in parts.items()}
        return totals

    def largest_parts(self) -> dict[str, int]:
        """Return a bound on each part of the sums by pair, given that no time is above its source's cover."""
        cover, reach = self.sums["cover"].parts(), self.sums["reach"].parts()
        largest = {part: int(cover[part].max()) for part in PARTS[:3]}
        if largest["carries"]:
            largest["squares"] = self.samples * NEVER
        if reach["sum"].min() < self.samples * self.people:
            largest["missed"] = self.samples
            if self.stratum_count > 1:
                largest |= {
                    "products": self.stratum_count * largest["sum"],
                    "missed_squares": self.stratum_count * self.samples,
                }
        return largest

    def empty_into(self, parts: Totals) -> None:
        """Copy the sums by pair into these matrices or triangles, which may be flat."""
        for part, sums in parts.items():
            words = sums.reshape(-1).view(np.uint32)
            matrix = self.cupy.empty(len(words), np.uint32)
            arrays = {"part": self.pairs[PARTS.index(part)], "matrix": matrix, "words": sums.itemsize // 4}
            self._kernels().spread("untile", len(self.lanes) * self.people, self.arguments | arrays)
            matrix.get(out=words)
