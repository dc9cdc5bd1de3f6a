"""The CPU sampler: cuts sources into tiles, and gives each tile the narrowest lanes that hold it."""

import numpy as np

from hpcepi.kernels.arrays import aligned_zeros
from hpcepi.kernels.cpu.accumulate import TileSums, mirror, summed_lanes, untile
from hpcepi.kernels.cpu.answers import TileProbes
from hpcepi.kernels.cpu.delays import compile_law
from hpcepi.kernels.cpu.hierarchy import build_hierarchy
from hpcepi.kernels.cpu.lanes import TILE
from hpcepi.kernels.cpu.tiles import Outbreaks, Scratch, make_scratch, scratch_bytes, solve_tiles
from hpcepi.kernels.draws import Links, too_long
from hpcepi.kernels.outcomes import NOBODY, BaseSampler, Outcomes, Probes, Reach, Session
from hpcepi.kernels.totals import Totals, add_totals

# For each width of lane, the types of its sums and of its sums of squares.
WIDTHS: dict[type, tuple[type, type]] = {
    np.uint8: (np.uint32, np.uint32),
    np.uint16: (np.uint32, np.uint64),
    np.uint32: (np.uint64, np.uint64),
}


class Sampler(BaseSampler):
    def __init__(self, links: Links, sources_at_once: int, method: str = "auto") -> None:
        self.links = links
        self.graph, self.seconds_per_sample = build_hierarchy(links, -(-sources_at_once // TILE), method)
        self.law = compile_law(links)
        self.widths = list(WIDTHS)  # the narrowest is dropped once it fails too often
        self.reach = Reach(links)
        self.shared_bytes = sum(getattr(part, "nbytes", 0) for part in self.graph)

    def open(self, sources: np.ndarray, probes: Probes) -> Session:
        block = _Block(self, sources, probes)
        return Session(block.solve, block.pair_totals)

    def memory(self, sources: int, probes: Probes) -> int:
        lanes = -(-sources // TILE) * TILE
        answers = (
            24 * self.step(sources, probes) * lanes * (2 + probes.goals + probes.curve_points + 4 * probes.group_count)
        )
        return scratch_bytes(self.graph) + probes.matrix * 36 * lanes * self.links.people + answers


class _Block:
    def __init__(self, sampler: Sampler, sources: np.ndarray, probes: Probes) -> None:
        self.sampler, self.graph, self.probes = sampler, sampler.graph, probes
        numbers = self.graph.numbers
        # Sources that are close in the hierarchy share their way up. The first one pads the first tile.
        order, padding = np.argsort(numbers[sources]), -len(sources) % TILE
        self.lanes = np.argsort(order) + padding
        self.rows = np.pad(order, (padding, 0), constant_values=-1).reshape(-1, TILE)
        padded = np.where(self.rows < 0, order[0], self.rows)
        self.sources, self.reachable = numbers[sources][padded], sampler.reach.counts(sources, probes.infected)[padded]
        links = sampler.links
        self.triangle = (
            links.symmetric
            and not (
                links.recovers or probes.goals or probes.curve_points or len(probes.groups) or len(probes.infected)
            )
            and np.array_equal(sources, np.arange(links.people))
            and self.reachable[0, 0] == links.people
        )
        self.tile_probes = TileProbes(
            padding=padding,
            infected=numbers[probes.infected],
            targets=numbers[probes.targets],
            all_targets=probes.targets_needed > 1,
            people_needed=probes.people_needed,
            curve_step=probes.curve_step,
            groups=probes.groups[np.argsort(numbers)] if len(probes.groups) else NOBODY,
        )
        self.missed = False
        self.buffers: dict[type, tuple[Scratch, TileSums]] = {}

    def solve(self, samples: range, keep: bool) -> Outcomes:
        probes, people, grid = self.probes, len(self.graph.numbers), (len(samples), len(self.sources))
        found = Outbreaks(
            np.ones(grid, bool),
            np.zeros((*grid, 2 + probes.goals + probes.curve_points, TILE), np.uint32),
            np.zeros((*grid, 2, probes.group_count, TILE), np.uint64),
            np.empty((*grid, people * keep, TILE), np.uint32),
        )
        widths = self.sampler.widths
        for lane in widths:
            self._solve_pending(lane, samples, found, self.triangle and not keep)
            if not found.pending.any():
                break
            if lane is widths[0] and len(widths) > 1 and found.pending.mean() > 0.3:
                self.sampler.widths = widths[1:]
        else:
            raise too_long()
        answers, groups = (self._by_source(array) for array in (found.answers, found.groups))
        times = np.empty((len(samples), len(self.lanes), people * keep), np.uint32)
        for tiled, matrix in zip(found.times, times, strict=True) if keep else ():
            untile(tiled, self.graph.numbers, self.rows, matrix)
        self.missed |= bool(answers[..., 1].min() < people)
        goals, curve = answers[..., 2 : 2 + probes.goals], answers[..., 2 + probes.goals :]
        return Outcomes(answers[..., 0], answers[..., 1], goals, curve, groups, times)

    def _solve_pending(self, lane: type, samples: range, found: Outbreaks, triangle: bool) -> None:
        chosen = np.flatnonzero(found.pending.any(axis=1))
        some = found if len(chosen) == len(samples) else Outbreaks(*(array[chosen] for array in found))
        scratch, sums = self._buffers(lane)
        numbers = (samples.start + chosen).astype(np.uint64)
        solve_tiles(
            self.graph,
            self.sampler.law,
            self.sources,
            self.reachable,
            self.tile_probes,
            triangle,
            numbers,
            scratch,
            some,
            sums,
        )
        for whole, part in zip(found, some, strict=True) if some is not found else ():
            whole[chosen] = part

    def _by_source(self, tiled: np.ndarray) -> np.ndarray:
        """From (sample, tile, …, lane) to (sample, source, …)."""
        lanes = np.moveaxis(tiled, -1, 2)
        return lanes.reshape(len(lanes), self.sources.size, *lanes.shape[3:]).take(self.lanes, axis=1)

    def pair_totals(self) -> Totals:
        totals: Totals = {}
        while self.probes.matrix and self.buffers:
            lane, (_, sums) = self.buffers.popitem()
            used = {"sum": True, "squares": True, "carries": lane is np.uint32, "missed": self.missed}
            for part, tiled in sums._asdict().items():
                if used[part]:
                    matrix = np.empty((len(self.lanes), len(self.graph.numbers)), tiled.dtype)
                    rows = self.rows if part == "missed" else self.rows.take(np.argsort(summed_lanes(lane)), axis=1)
                    untile(tiled, self.graph.numbers, rows, matrix)
                    if self.triangle:
                        mirror(matrix)
                    add_totals(totals, {f"time.{part}": matrix})
        return totals

    def _buffers(self, lane: type) -> tuple[Scratch, TileSums]:
        if lane not in self.buffers:
            shape = (len(self.sources), len(self.graph.numbers) * self.probes.matrix, TILE)
            sums = TileSums(*(aligned_zeros(shape, dtype) for dtype in (*WIDTHS[lane], np.uint64, np.uint32)))
            self.buffers[lane] = make_scratch(self.graph, self.sampler.law, lane), sums
        return self.buffers[lane]
