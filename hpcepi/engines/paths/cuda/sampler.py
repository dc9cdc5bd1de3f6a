"""The host side of the GPU sampler. Only each item's state and a block's totals come back from the device.

Shortcuts are made for a whole *hand* of samples at once. Their times take far more room, so the hand is then solved
and added up in several *waves*.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcepi.compute.gpu.devices import free_bytes, wait_for
from hpcepi.compute.threads import checkpoint
from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.outcomes import EACH_COVER, NOBODY, Queries, group_totals
from hpcepi.engines.paths.cuda.launching import WARP, Arguments, Kernels, block_for, upload
from hpcepi.engines.paths.cuda.layout import TILE, law_arguments, network_arguments, source_arguments
from hpcepi.engines.paths.cuda.levels import in_levels
from hpcepi.engines.paths.sampler import Sampler
from hpcepi.engines.paths.widths import LANES, Widths
from hpcepi.engines.samplers import whole_sets
from hpcepi.engines.sums import BATCHES
from hpcepi.model.draws import NEVER, too_long

GROUP, THREAD_LANES = 32, 8  # the most samples whose shortcuts one block makes, and those that one thread holds
PENDING = 1
PARTS = ("sum", "squares", "carries", "missed", "products", "missed_squares")
PLAIN_PARTS = 4  # which samples have that are not stratified
HUBS = 16
CHUNK = 8  # lists that one thread packs
WARPS, WARPS_WITH_A_CORE = 4, 8  # that share an item; the quickest on an H100
LARGEST_HAND = 2**16  # samples; narrow sums can take no more
HAND_PAIRS = 2**37  # about half a second's work
HOST_BYTES = 2**26  # of group sums, in one hand
MEMORY_SHARE = 0.8
MOST_BYTES = 2**34  # for a hand or a wave; more is no quicker
THREADS_TO_FILL = 2048  # each multiprocessor


def group_size(samples: int, multiprocessors: int) -> int:
    """Groups shrink for as long as each can then still have a multiprocessor to itself."""
    size = GROUP
    while size > THREAD_LANES and samples <= size // 2 * multiprocessors:
        size //= 2
    return size


class GpuSampler:
    """The totals of a CPU sampler, from its own hierarchy. Use it on one device, and from one thread at a time."""

    def __init__(self, cupy: Any, cpu: Sampler) -> None:
        self.cupy, self.cpu = cupy, cpu
        levels = in_levels(cpu.graph, cpu.links)
        self.graph, self.widths = levels.graph, Widths()
        self.kernels = {lane: Kernels(cupy, lane) for lane in LANES}
        self.arguments = network_arguments(cupy, levels) | law_arguments(cupy, cpu.law)
        self.arguments |= {"hubs": min(HUBS, self.graph.core), "chunk": CHUNK}
        self.multiprocessors = cupy.cuda.Device().attributes["MultiProcessorCount"]
        self.widest_level = int(np.diff(self.graph.arc_starts[levels.starts]).max())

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
        """As `BaseSampler.times`."""
        times = self.open(sources, Queries(False, infected)).add(samples, keep=True).times
        return np.where(times == NEVER, np.inf, times)


class Fetched(NamedTuple):
    """What was asked of single samples, indexed first by sample and source."""

    times: np.ndarray
    covers: np.ndarray


class GpuBlock:
    """Running sums on the device, for some sources."""

    def __init__(self, sampler: GpuSampler, sources: np.ndarray, queries: Queries, cuts: np.ndarray = NOBODY) -> None:
        self.sampler, self.cupy, self.queries = sampler, sampler.cupy, queries
        self.people, self.sources, self.tiles = len(sampler.graph.numbers), len(sources), -(-len(sources) // TILE)
        self.order = np.argsort(sampler.cpu.graph.numbers[sources])  # those close in the tree share their way up
        reachable = sampler.cpu.reach.counts(sources, queries.infected)
        self.arguments = sampler.arguments | source_arguments(
            self.cupy, sampler.graph, self.order, sources, reachable, queries
        )
        lanes, answers = self.tiles * TILE, 2 + queries.goals + queries.curve_points
        self.arguments["totals"] = self.cupy.zeros((answers, len(PARTS), lanes), np.uint64)
        self.arguments["batches"] = self.cupy.zeros((BATCHES, lanes), np.uint64)
        self.together, pairs = sampler.cpu.together, lanes * self.people * queries.matrix
        self.arguments["pairs"] = self.cupy.zeros((len(PARTS) if self.together > 1 else PLAIN_PARTS, pairs), np.uint64)
        self.arguments |= {"answer_count": answers, "each_cover": self.cupy.zeros((len(PARTS), lanes), np.uint64)}
        self.arguments |= {"cut_count": len(cuts), "cuts": upload(self.cupy, sampler.graph.numbers[cuts])}
        self.open_shapes = {"answers": (answers, lanes), "pairs": (1, pairs)}  # of one stratified set
        self.room = min(int(MEMORY_SHARE / 2 * free_bytes(self.cupy)), MOST_BYTES)
        self.samples, self._of_groups = 0, Totals()

    def hand(self) -> int:
        """How many samples to add at once: a group for each multiprocessor, or several such sets."""
        filling = GROUP * self.sampler.multiprocessors
        timely = max(HAND_PAIRS // (self.tiles * TILE * self.people), filling)
        on_host = HOST_BYTES // max(16 * self.queries.group_count**2, 1)
        most = min(timely, on_host, self._prepared_at_once(self.sampler.widths.lanes[0]))
        if self.together > 1:
            set_bytes = 8 * sum(rows * columns for rows, columns in self.open_shapes.values())
            most = whole_sets(min(most, self.room // 4 // set_bytes * self.together), self.together)
        return most - most % filling if most > filling else most

    def _prepared_at_once(self, lane: type) -> int:
        sizes = self.arguments
        each = np.dtype(lane).itemsize * (
            3 * sizes["length_rows"] + sizes["directions"] * sizes["core"] * sizes["hubs"]
        )
        return GROUP * max(1, min(self.room // max(each, 1), LARGEST_HAND) // GROUP)

    def _solved_at_once(self, lane: type) -> int:
        sizes = self.arguments
        lists = 8 * sizes["directions"] * (sizes["slots"] + sizes["lists"])
        item = TILE * (self.people * np.dtype(lane).itemsize + 4 + 4 * self.queries.curve_points)
        return int(max(1, self.room // (lists + self.tiles * item)))

    def add(self, samples: range, keep: bool = False, depths: np.ndarray | None = None) -> Fetched:
        """Add samples into the sums. With `keep`, fetch their times; with the `depths` of the cuts, their covers."""
        cupy, widths, groups = self.cupy, self.sampler.widths, self.queries.group_count
        kept = cupy.empty((len(samples), self.sources, self.people * keep), np.uint32)
        group_sums = cupy.zeros((len(samples), 2, groups, groups), np.uint64)
        arguments = self.arguments | {"origin": samples.start, "keeping": keep, "kept": kept, "group_sums": group_sums}
        covers = cupy.empty((len(samples), self.sources * (depths is not None)), np.uint32)
        arguments |= {"deepening": depths is not None, "covers": covers}
        arguments["depths"] = upload(cupy, NOBODY if depths is None else depths)
        sets = len(samples) // self.together if self.together > 1 else 0
        arguments |= {f"open_{name}": cupy.zeros((sets, *shape), np.uint64) for name, shape in self.open_shapes.items()}
        pending = np.ones((len(samples), self.tiles), bool)
        for lane in widths.lanes:
            chosen, step = np.flatnonzero(pending.any(axis=1)), self._prepared_at_once(lane)
            for first in range(0, len(chosen), step):
                own = chosen[first : first + step]
                pending[own] = self._solve(lane, samples.start + own, pending[own], arguments)
            widths.note(lane, pending)
            if not pending.any():
                break
        else:
            raise too_long(self.together > 1)
        if sets:
            self._close(lane, sets, arguments)
        self.samples += len(samples)
        if groups:
            times, missed = group_sums.get().swapaxes(0, 1)
            add_totals(self._of_groups, group_totals(times, missed, samples.start, self.together))
        return Fetched(kept.get(), covers.get())

    def _close(self, lane: type, sets: int, arguments: Arguments) -> None:
        for name, closed in ("answers", "totals"), ("pairs", "pairs"):
            rows, columns = self.open_shapes[name]
            arrays = {"opened": arguments[f"open_{name}"], "closed": arguments[closed]}
            own = arrays | {"sets": sets, "rows": rows, "columns": columns}
            self.sampler.kernels[lane].spread("close_sets", rows * columns, own)

    def _solve(self, lane: type, samples: np.ndarray, pending: np.ndarray, arguments: Arguments) -> np.ndarray:
        """Solve the pending items (sample, tile), and return those for which these lanes are too narrow."""
        arguments = arguments | self._prepare(lane, samples)
        states = upload(self.cupy, pending, np.uint8)
        waves = -(-len(samples) // self._solved_at_once(lane))
        step = -(-len(samples) // waves)
        for first in range(0, len(samples), step):
            checkpoint()
            wave = {name: arguments[name][first:] for name in ("samples", "longest")}
            wave |= {"states": states[first:], "first": first, "count": min(step, len(samples) - first)}
            self._run_wave(lane, arguments | wave)
        wait_for(self.cupy)
        return np.asarray(states.get() == PENDING)

    def _prepare(self, lane: type, samples: np.ndarray) -> Arguments:
        """Draw the samples' delays, and find their useful arcs."""
        cupy, sampler, sizes = self.cupy, self.sampler, self.arguments
        size = group_size(len(samples), sampler.multiprocessors)
        kernels, groups = sampler.kernels[lane], -(-len(samples) // size)
        made = {
            "group_size": size,
            "samples": upload(cupy, np.pad(samples, (0, -len(samples) % size), mode="edge"), np.uint64),
            "longest": cupy.zeros(groups * size, np.uint32),
            "useful": cupy.empty((groups, sizes["length_rows"], size), lane),
        }
        scratch = {
            "team_size": size // THREAD_LANES,
            "lengths": cupy.empty((groups, sizes["length_rows"], size), lane),
            "shortened": cupy.empty((groups, sizes["length_rows"], size), lane),
            "routes": cupy.empty((groups, sizes["directions"] * sizes["core"] * sizes["hubs"], size), lane),
            "slices": self._slices(groups * 128, sizes["length_rows"] // 16),
        }
        arguments = sizes | made | scratch
        kernels.launch("draw", groups * scratch["slices"], 128, arguments)
        for step in ("add_shortcuts", "find_routes", "mark_useful"):
            kernels.launch(step, groups, block_for(scratch["team_size"] * sampler.widest_level), arguments)
        return made

    def _run_wave(self, lane: type, arguments: Arguments) -> None:
        cupy, kernels = self.cupy, self.sampler.kernels[lane]
        count, directions = arguments["count"], arguments["directions"]
        items, columns = count * self.tiles, self.tiles * self.people * WARP
        arguments = arguments | {
            "spans": cupy.empty((count, directions, arguments["lists"], 2), np.uint32),
            "listed": cupy.empty((count, directions, arguments["slots"], 2), np.uint32),
            "times": cupy.empty((items, self.people, TILE), lane),
            "largest": cupy.zeros((items, TILE), np.uint32),
            "counts": cupy.zeros((items, self.queries.curve_points, TILE), np.uint32),
            "slices": self._slices(columns, count // 64),
        }
        kernels.spread("list_arcs", count * directions * -(-arguments["lists"] // CHUNK), arguments)
        warps = WARPS_WITH_A_CORE if arguments["core"] else WARPS
        kernels.launch("solve", items, block_for(WARP * min(warps, self.people)), arguments)
        kernels.launch("answer", items, TILE, arguments)
        if self.queries.matrix and self.together > 1:
            kernels.spread("add_to_sets", columns * -(-count // self.together), arguments)
        elif self.queries.matrix:
            kernels.spread("add_pairs", columns * arguments["slices"], arguments)

    def _slices(self, threads: int, most: int) -> int:
        """How many sets of so many threads should share some work, for the device to be full."""
        return int(max(1, min(4 * THREADS_TO_FILL * self.sampler.multiprocessors // threads, most)))

    def totals(self) -> Totals:
        queries, lanes = self.queries, np.argsort(self.order)
        answers = self.arguments["totals"].get()[..., lanes]
        first_point = 2 + queries.goals
        by_quantity = {"cover": answers[0], "reach": answers[1]}
        if self.together > 1:
            by_quantity[EACH_COVER] = self.arguments["each_cover"].get()[:, lanes]
        for name, rows in ("goals", answers[2:first_point]), ("curve", answers[first_point:]):
            by_quantity |= {name: rows.transpose(1, 2, 0)} if len(rows) else {}
        totals = {
            f"{name}.{part}": np.ascontiguousarray(sums)
            for name, parts in by_quantity.items()
            for part, sums in zip(PARTS, parts, strict=True)
            if part in PARTS[:2] or sums.any()
        }
        totals["batches"] = self.arguments["batches"].get().take(lanes, axis=1)
        return totals | self._of_groups | (self._pair_totals(answers[0], answers[1]) if queries.matrix else {})

    def _pair_totals(self, cover: np.ndarray, reach: np.ndarray) -> Totals:
        """No time is above its source's cover. That shows which parts are needed, and how wide."""
        largest = {part: int(sums.max()) for part, sums in zip(PARTS[:3], cover, strict=False)}
        if largest["carries"]:
            largest["squares"] = self.samples * NEVER
        largest["missed"] = self.samples * int(reach[0].min() < self.samples * self.people)
        if largest["missed"] and self.together > 1:
            largest |= {"products": self.together * largest["sum"], "missed_squares": self.together * self.samples}
        totals = Totals()
        for number, part in enumerate(PARTS):
            if number < 2 or largest.get(part):
                words = 1 if largest[part] < 2**32 else 2
                matrix = self.cupy.empty((self.sources, self.people * words), np.uint32)
                own = {"part": self.arguments["pairs"][number], "matrix": matrix, "words": words}
                kernels = self.sampler.kernels[self.sampler.widths.lanes[0]]
                kernels.spread("untile", self.sources * self.people, self.arguments | own)
                totals[f"time.{part}"] = matrix.get().view(f"u{4 * words}")
        return totals
