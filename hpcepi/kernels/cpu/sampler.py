"""The CPU sampler as its callers see it: sources and sample numbers in, totals or times out."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.errors import HpcepiError
from hpcepi.kernels.cpu.accumulate import MOST_SAMPLES, TileSums, untile
from hpcepi.kernels.cpu.delays import compile_law
from hpcepi.kernels.cpu.hierarchy import build_hierarchy
from hpcepi.kernels.cpu.lanes import BATCH, TILE, aligned_zeros
from hpcepi.kernels.cpu.tiles import Outbreaks, Scratch, make_scratch, scratch_bytes, solve_tiles
from hpcepi.kernels.draws import NEVER, Links
from hpcepi.kernels.threads import in_threads
from hpcepi.kernels.totals import Totals, add_totals, batched, summed

# For each width of lane, the types of its sums and of its sums of squares.
WIDTHS: dict[type, tuple[type, type]] = {
    np.uint8: (np.uint32, np.uint32),
    np.uint16: (np.uint32, np.uint64),
    np.uint32: (np.uint64, np.uint64),
}


class Sampler:
    """Shortest paths under random delays. One instance serves any number of threads."""

    def __init__(self, links: Links, sources_at_once: int, method: str = "auto") -> None:
        self.links = links
        self.graph, self.seconds_per_sample = build_hierarchy(links, -(-sources_at_once // TILE), method)
        self.law = compile_law(links)
        self.widths = list(WIDTHS)  # the narrowest is dropped once it fails too often
        self._adjacency = csr_array(
            (np.ones(len(links.tails)), (links.tails, links.heads)), shape=(links.people, links.people)
        )
        _, self._components = csgraph.connected_components(
            self._adjacency, directed=not links.symmetric, connection="strong"
        )

    def totals(self, sources: np.ndarray, samples: range, matrix: bool = True, threads: int = 1) -> Totals:
        """Totals of `cover` and `reach` (source) and, with `matrix`, of `time` (source, target)."""
        share = min(max(-(-len(samples) // threads), BATCH // 2), MOST_SAMPLES)
        parts = [samples[first : first + share] for first in range(0, len(samples), share)]
        totals: Totals = {}
        for more in in_threads(lambda part: _Block(self, sources, matrix).totals(part), parts, threads):
            add_totals(totals, more)
        return totals

    def memory(self, sources: int, matrix: bool) -> int:
        """Bytes that one thread needs, at most, for a block of that many sources."""
        lanes = -(-sources // TILE) * TILE
        return scratch_bytes(self.graph) + matrix * 36 * lanes * self.links.people + 4096 * lanes

    def times(self, sources: np.ndarray, samples: range) -> np.ndarray:
        """Every infection time (sample, source, target), with inf for never."""
        return _Block(self, sources, matrix=False).solve(samples, keep=True)[2]

    def reachable(self, sources: np.ndarray) -> np.ndarray:
        """How many people each source can ever infect, itself included."""
        if self.links.symmetric:
            return np.bincount(self._components)[self._components[sources]]
        _, firsts, groups = np.unique(self._components[sources], return_index=True, return_inverse=True)
        searches = (csgraph.breadth_first_order(self._adjacency, s, True, False) for s in sources[firsts])
        return np.array([len(found) for found in searches])[groups]


class _Block:
    """One thread's work on one block of sources."""

    def __init__(self, sampler: Sampler, sources: np.ndarray, matrix: bool) -> None:
        self.sampler, self.graph, self.matrix = sampler, sampler.graph, matrix
        nodes = self.graph.numbers[sources]
        # Sources that are close in the hierarchy share their way up. The last one pads the last tile.
        self.rows = np.argsort(nodes)
        self.lanes = np.argsort(self.rows)
        padded = np.pad(self.rows, (0, -len(sources) % TILE), mode="edge").reshape(-1, TILE)
        self.sources, self.reachable = nodes[padded], sampler.reachable(sources)[padded]
        self.missed = False
        self.buffers: dict[type, tuple[Scratch, TileSums]] = {}

    def totals(self, samples: range) -> Totals:
        totals: Totals = {}
        step = BATCH * max(1, 2**12 // self.sources.size)
        for start in range(0, len(samples), step):
            cover, reach, _ = self.solve(samples[start : start + step], keep=False)
            add_totals(totals, summed("cover", cover) | summed("reach", reach))
            add_totals(totals, {"cover.batches": batched(cover, samples[start])})
        self._add_sums(totals)
        return totals

    def solve(self, samples: range, keep: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cover and reach (sample, source) and, if kept, times. Each tile takes the narrowest lanes it can."""
        tiles, people, count = len(self.sources), len(self.graph.numbers), len(samples)
        pending = np.ones((count, tiles), bool)
        cover, reach = np.empty((2, count, tiles, TILE), np.uint32)
        times = np.empty((count, tiles, people * keep, TILE))
        widths = self.sampler.widths
        for lane in widths:
            chosen = np.flatnonzero(pending.any(axis=1))
            before = pending[chosen]
            found = Outbreaks(
                before.copy(),
                cover[chosen],
                reach[chosen],
                np.zeros((len(chosen), *times.shape[1:]), lane),
            )
            scratch, sums = self._buffers(lane)
            numbers = (samples.start + chosen).astype(np.uint64)
            solve_tiles(self.graph, self.sampler.law, self.sources, self.reachable, numbers, scratch, found, sums)
            pending[chosen], cover[chosen], reach[chosen] = found.pending, found.cover, found.reach
            if keep:
                member, tile = np.nonzero(before & ~found.pending)
                solved = found.times[member, tile]
                times[chosen[member], tile] = np.where(solved == np.iinfo(lane).max, np.inf, solved)
            if not pending.any():
                break
            if lane is widths[0] and len(widths) > 1 and pending.mean() > 0.3:
                self.sampler.widths = widths[1:]
        else:
            raise HpcepiError(f"An infection time passed {NEVER:,} steps, the most that can be represented.")
        self.missed |= bool(reach.min() < people)
        if keep:
            times = times.transpose(0, 1, 3, 2).reshape(count, -1, people)[:, self.lanes[:, None], self.graph.numbers]
        return cover.reshape(count, -1)[:, self.lanes], reach.reshape(count, -1)[:, self.lanes], times

    def _add_sums(self, totals: Totals) -> None:
        """Move the pairwise sums into `totals`, in the caller's order of sources and people."""
        while self.matrix and self.buffers:
            lane, (_, sums) = self.buffers.popitem()
            used = {"sum": True, "squares": True, "carries": lane is np.uint32, "missed": self.missed}
            for part, tiled in sums._asdict().items():
                if used[part]:
                    matrix = np.empty((len(self.rows), len(self.graph.numbers)), tiled.dtype)
                    untile(tiled, self.graph.numbers, self.rows, matrix)
                    add_totals(totals, {f"time.{part}": matrix})

    def _buffers(self, lane: type) -> tuple[Scratch, TileSums]:
        if lane not in self.buffers:
            shape = (len(self.sources), len(self.graph.numbers) * self.matrix, TILE)
            types = (*WIDTHS[lane], np.uint64, np.uint32)
            sums = TileSums(*(aligned_zeros(shape, dtype) for dtype in types))
            self.buffers[lane] = make_scratch(self.graph, lane), sums
        return self.buffers[lane]
