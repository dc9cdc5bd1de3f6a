"""The CPU sampler: cuts sources into tiles, and gives each tile the narrowest lanes that hold it."""

import copy
import queue
from collections import defaultdict

import numpy as np

from hpcepi.kernels.cpu.accumulate import TileSums, make_sums, summed_lanes
from hpcepi.kernels.cpu.answers import TileProbes
from hpcepi.kernels.cpu.delays import compile_law
from hpcepi.kernels.cpu.hierarchy import build_hierarchy
from hpcepi.kernels.cpu.tiles import Outbreaks, Scratch, make_scratch, scratch_bytes, solve_tiles
from hpcepi.kernels.cpu.untiling import mirror, untile
from hpcepi.kernels.draws import Links, too_long
from hpcepi.kernels.outcomes import NOBODY, Outcomes, Probes
from hpcepi.kernels.sampling import TILE, BaseSampler, Reach, Session, tiles_for
from hpcepi.kernels.totals import Totals, add_totals
from hpcepi.kernels.widths import Widths

Buffers = tuple[Scratch, TileSums]


class Sampler(BaseSampler):
    def __init__(self, links: Links, sources_at_once: int, below_degree: int | None = None) -> None:
        """`below_degree` overrides the cost estimate's choice of whom to eliminate; see `build_hierarchy`."""
        self.links, self.tiles = links, tiles_for(sources_at_once)
        self.graph, self.seconds_per_sample = build_hierarchy(links, self.tiles, below_degree)
        self.law = compile_law(links)
        self.reach = Reach(links)
        self.widths = Widths()
        self.shared_bytes = sum(getattr(part, "nbytes", 0) for part in self.graph)
        # Fresh pages can cost as much as a hundred samples, so a finished block leaves its buffers for the next.
        self.spare: dict[type, queue.SimpleQueue[Buffers]] = defaultdict(queue.SimpleQueue)

    def with_draws(self, links: Links) -> "Sampler":
        """A sampler for the same contacts under another law. It shares this one's hierarchy."""
        other = copy.copy(self)
        other.links, other.law = links, compile_law(links)
        other.widths, other.spare = Widths(), defaultdict(queue.SimpleQueue)
        return other

    def open(self, sources: np.ndarray, probes: Probes) -> Session:
        block = _Block(self, sources, probes)
        return Session(block.solve, block.pair_totals)

    def memory(self, sources: int, probes: Probes) -> int:
        lanes = tiles_for(sources) * TILE
        answers = 24 * self.step(sources, probes) * lanes * probes.answers
        return scratch_bytes(self.graph) + probes.matrix * 36 * lanes * self.links.people + answers


class _Block:
    """One thread's work on some sources, at most as many as the sampler was made for if their pairs are summed."""

    def __init__(self, sampler: Sampler, sources: np.ndarray, probes: Probes) -> None:
        self.sampler, self.graph, self.probes = sampler, sampler.graph, probes
        if probes.matrix and tiles_for(len(sources)) > sampler.tiles:
            raise ValueError("This block has more sources than the sampler was made for.")
        links, numbers = sampler.links, self.graph.numbers
        # Sources that are close in the hierarchy share their way up. The first one pads the first tile.
        order, padding = np.argsort(numbers[sources]), -len(sources) % TILE
        self.lanes = np.argsort(order) + padding  # each source's, counted through all the tiles
        self.rows = np.pad(order, (padding, 0), constant_values=-1).reshape(-1, TILE)  # each lane's source
        padded = np.where(self.rows < 0, order[0], self.rows)
        self.sources = numbers[sources][padded]
        self.reachable = sampler.reach.counts(sources, probes.infected)[padded]
        self.tile_probes = TileProbes(
            padding=padding,
            infected=numbers[probes.infected],
            targets=numbers[probes.targets],
            all_targets=probes.targets_needed > 1,
            people_needed=probes.people_needed,
            curve_step=probes.curve_step,
            groups=probes.groups[np.argsort(numbers)] if len(probes.groups) else NOBODY,
        )
        everyone = np.array_equal(sources, np.arange(links.people)) and self.reachable[0, 0] == links.people
        self.triangle = bool(everyone and links.symmetric and not links.recovers and probes.plain)
        self.missed = False
        self.buffers: dict[type, Buffers] = {}

    def solve(self, samples: range, keep: bool) -> Outcomes:
        probes = self.probes
        people = len(self.graph.numbers)
        grid = (len(samples), len(self.sources))
        found = Outbreaks(
            pending=np.ones(grid, bool),
            answers=np.zeros((*grid, 2 + probes.goals + probes.curve_points, TILE), np.uint32),
            groups=np.zeros((*grid, 2, probes.group_count, TILE), np.uint64),
            times=np.empty((*grid, people if keep else 0, TILE), np.uint32),
        )
        for lane in self.sampler.widths.lanes:
            self._solve_pending(lane, samples, found, self.triangle and not keep)
            self.sampler.widths.note(lane, found.pending)
            if not found.pending.any():
                break
        else:
            raise too_long()
        times = np.empty((len(samples), len(self.lanes), people if keep else 0), np.uint32)
        if keep:
            for tiled, matrix in zip(found.times, times, strict=True):
                untile(tiled, self.graph.numbers, self.rows, matrix)
        answers, groups = self._by_source(found.answers), self._by_source(found.groups)
        self.missed |= bool(answers[..., 1].min() < people)
        goals, curve = answers[..., 2 : 2 + probes.goals], answers[..., 2 + probes.goals :]
        return Outcomes(answers[..., 0], answers[..., 1], goals, curve, groups, times)

    def _solve_pending(self, lane: type, samples: range, found: Outbreaks, triangle: bool) -> None:
        chosen = np.flatnonzero(found.pending.any(axis=1))
        some = found if len(chosen) == len(samples) else Outbreaks(*(array[chosen] for array in found))
        scratch, sums = self._buffers(lane)
        numbers = (samples.start + chosen).astype(np.uint64)
        asked = self.sources, self.reachable, self.tile_probes, triangle
        solve_tiles(self.graph, self.sampler.law, *asked, numbers, scratch, some, sums)
        if some is not found:
            for whole, part in zip(found, some, strict=True):
                whole[chosen] = part

    def _by_source(self, tiled: np.ndarray) -> np.ndarray:
        """From (sample, tile, …, lane) to (sample, source, …)."""
        lanes = np.moveaxis(tiled, 1, -2)
        flat = lanes.reshape(*lanes.shape[:-2], self.sources.size)
        return np.moveaxis(flat.take(self.lanes, axis=-1), -1, 1)

    def pair_totals(self) -> Totals:
        totals: Totals = {}
        while self.probes.matrix and self.buffers:
            lane, (scratch, sums) = self.buffers.popitem()
            summed_rows = self.rows.take(np.argsort(summed_lanes(lane)), axis=1)
            used = {"sum": True, "squares": True, "carries": lane is np.uint32, "missed": self.missed}
            for part in filter(used.get, used):
                tiled = getattr(sums, part)
                matrix = np.empty((len(self.lanes), len(self.graph.numbers)), tiled.dtype)
                untile(tiled, self.graph.numbers, self.rows if part == "missed" else summed_rows, matrix)
                tiled[: len(self.rows)] = 0
                if self.triangle:
                    mirror(matrix)
                add_totals(totals, {f"time.{part}": matrix})
            if lane in self.sampler.widths.lanes:
                self.sampler.spare[lane].put((scratch, sums))
        return totals

    def _buffers(self, lane: type) -> Buffers:
        if lane not in self.buffers:
            self.buffers[lane] = self._spare_buffers(lane) or self._new_buffers(lane)
        return self.buffers[lane]

    def _spare_buffers(self, lane: type) -> Buffers | None:
        try:
            return self.sampler.spare[lane].get_nowait() if self.probes.matrix else None
        except queue.Empty:
            return None

    def _new_buffers(self, lane: type) -> Buffers:
        nodes = len(self.graph.numbers) if self.probes.matrix else 0
        return make_scratch(self.graph, self.sampler.law, lane), make_sums(self.sampler.tiles, nodes, lane)
