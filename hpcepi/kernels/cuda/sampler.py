"""The host side of the GPU sampler. Only each item's state and a block's totals come back from the device."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcepi.kernels import draws
from hpcepi.kernels.draws import Links, too_long
from hpcepi.kernels.outcomes import NOBODY
from hpcepi.kernels.sampling import TILE, Reach
from hpcepi.kernels.totals import BATCHES, Totals
from hpcepi.kernels.widths import LANES, Widths

WARP, BLOCK = 32, 128
PENDING, SOLVED = 1, 2
PARTS = ("sum", "squares", "carries", "missed")
MOST_ITEMS = 2**16  # in one launch: several times what the largest GPU runs at once
MOST_BLOCKS = 2**16  # for the kernels that stride over their work
FILLING_THREADS = 2**19
MEMORY_SHARE = 0.8


def source_code() -> str:
    return "".join(Path(__file__).with_name(name).read_text() for name in ("draws.cu", "tiles.cu"))


def compile_options(lane: type) -> tuple[str, ...]:
    return "--std=c++17", f"-DLANE_BITS={8 * np.dtype(lane).itemsize}"


class GpuSampler:
    """The totals of `BaseSampler.totals`, for probes that ask nothing but the matrix. Use it on one device only."""

    def __init__(self, cupy: Any, links: Links) -> None:
        self.cupy = cupy
        self.links = links
        self.reach = Reach(links)
        self.widths = Widths()
        self._modules = {lane: cupy.RawModule(code=source_code(), options=compile_options(lane)) for lane in LANES}
        # Hubs come first, so that the first sweep already carries most routes.
        self.numbers = np.argsort(links.by_degree())
        tails, heads = (self.numbers[ends] for ends in links.arcs())
        entering, leaving = np.lexsort((tails, heads)), np.argsort(tails, kind="stable")
        link = entering % max(len(links.keys), 1)
        nodes = np.arange(links.people + 1)
        self.arcs = len(tails)
        self.graph = [
            self._upload(array, np.uint32)
            for array in (
                np.searchsorted(heads[entering], nodes),
                tails[entering],
                np.searchsorted(tails[leaving], nodes),
                heads[leaving],
            )
        ]
        scales = links.scales if len(links.scales) == 1 else links.scales[link]
        period_keys = links.period_keys[np.argsort(self.numbers)] if len(links.period_keys) else links.period_keys
        self.law = (
            self._upload(links.keys[link]),
            self._upload(scales),
            np.uint32(len(scales)),
            self._upload(draws.settled_cells(links), np.uint32),
            self._upload(draws.logarithm_table()),
            np.uint64(links.offset),
            self._upload(links.hazards),
            np.uint32(len(links.hazards)),
            np.uint64(links.latent),
            np.uint64(links.period),
            self._upload(links.period_hazards),
            np.uint32(len(links.period_hazards)),
            self._upload(period_keys),
            np.uint32(links.exact_bits),
            self.graph[1],
        )

    def _upload(self, array: np.ndarray, dtype: type = np.uint64) -> Any:
        return self.cupy.asarray(np.ascontiguousarray(array, dtype))

    def totals(self, sources: np.ndarray, samples: range, matrix: bool) -> Totals:
        cupy, people = self.cupy, self.links.people
        padded = np.pad(np.arange(len(sources)), (0, -len(sources) % TILE), mode="edge")
        tiles, reachable = len(padded) // TILE, self.reach.counts(sources, NOBODY)
        starts = [self._upload(values[padded], np.uint32) for values in (self.numbers[sources], reachable)]
        pairs = cupy.zeros((len(PARTS), tiles, people * matrix, TILE), np.uint64)
        cover, reach = (cupy.zeros((len(PARTS), BATCHES, tiles * TILE), np.uint64) for _ in range(2))

        def solve(lanes: tuple[type, ...], samples: range, pending: np.ndarray) -> None:
            """Solve the pending items (sample, tile) in the first of `lanes`, and those that fail in the rest."""
            step = self._samples_at_once(lanes[0], tiles)
            for first in range(0, len(samples), step):
                part, states = samples[first : first + step], pending[first : first + step]
                if not states.any():
                    continue
                states = self._launch(lanes[0], part, states, starts, (pairs, cover, reach)) == PENDING
                if states.any():
                    if len(lanes) == 1:
                        raise too_long()
                    solve(lanes[1:], part, states)
                self.widths.note(lanes[0], states)
                if lanes[0] not in self.widths.lanes:  # from now on, start wide
                    solve(self.widths.lanes, samples[first + step :], pending[first + step :])
                    return

        solve(self.widths.lanes, samples, np.ones((len(samples), tiles), bool))
        by_batch = {"cover": cover.get()[..., : len(sources)], "reach": reach.get()[..., : len(sources)]}
        totals = {
            f"{name}.{part}": sums[i].sum(axis=0) for name, sums in by_batch.items() for i, part in enumerate(PARTS[:3])
        }
        totals["batches"] = by_batch["reach" if self.links.recovers else "cover"][0]
        for i, part in enumerate(PARTS if matrix else ()):
            if i < 2 or bool(pairs[i].any()):
                sums = pairs[i].astype(np.uint32) if int(pairs[i].max()) < 2**32 else pairs[i]
                by_source = sums.swapaxes(1, 2).reshape(-1, people)[: len(sources)]
                totals[f"time.{part}"] = by_source.take(self._upload(self.numbers, np.int64), axis=1).get()
        return totals

    def _samples_at_once(self, lane: type, tiles: int) -> int:
        self.cupy.get_default_memory_pool().free_all_blocks()  # the driver counts what CuPy holds back as used
        free = self.cupy.cuda.runtime.memGetInfo()[0]
        people = self.links.people
        width = np.dtype(lane).itemsize
        each = self.arcs * width + tiles * (people * TILE * width + people // 8 + 8 * TILE + 8)
        return max(1, min(int(MEMORY_SHARE * free) // each, MOST_ITEMS // tiles))

    def _launch(
        self, lane: type, samples: range, pending: np.ndarray, starts: list[Any], sums: tuple[Any, ...]
    ) -> np.ndarray:
        """Draw, solve and add up some samples, and return the items' new states."""
        cupy, links, (count, tiles) = self.cupy, self.links, pending.shape

        def run(name: str, threads: int, *arguments: Any, strides: bool = True) -> None:
            if blocks := -(-threads // BLOCK):
                grid = min(blocks, MOST_BLOCKS) if strides else blocks
                self._modules[lane].get_function(name)((grid,), (BLOCK,), arguments)

        u32 = np.uint32
        first = np.uint64(samples.start)
        words = WARP * np.dtype(lane).itemsize
        states, lengths = self._upload(pending, np.uint8), cupy.empty((count, self.arcs), lane)
        rows = cupy.empty((count, tiles, links.people, words), u32)
        bitmaps = cupy.empty((count, tiles, -(-links.people // 32)), u32)
        cover, reach = (cupy.empty((count, tiles, TILE), u32) for _ in range(2))
        groups = max(1, min(count, FILLING_THREADS // max(self.arcs, 1)))
        longest = np.uint64(links.latent + links.longest_period)
        run("draw", self.arcs * groups, first, u32(count), u32(groups), u32(self.arcs), *self.law, lengths)
        sizes = u32(links.people), u32(self.arcs), u32(tiles), u32(pending.size)
        work = states, rows, bitmaps, cover, reach
        run("solve", pending.size * WARP, *sizes, *self.graph, lengths, *starts, longest, *work, strides=False)
        if sums[0].size:
            run("add_pairs", rows.size // count, u32(links.people), u32(tiles), u32(count), states, rows, sums[0])
        for values, totals in zip((cover, reach), sums[1:], strict=True):
            run("add_sources", BATCHES * tiles * TILE, first, u32(tiles), u32(count), states, values, totals)
        return np.asarray(states.get())  # this waits for the device, and raises if a kernel failed
