"""The CPU sampler: cuts sources into tiles, and gives each tile the narrowest lanes that hold it."""

import copy
import itertools
import math
import queue
import threading
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from hpcepi.compute.simd import BATCH
from hpcepi.compute.threads import in_threads
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import NOBODY, Outcomes, Queries, spread_outcomes
from hpcepi.engines.by_source.pair_sums import PairSums
from hpcepi.engines.by_source.paths.accumulate import (
    STRIP,
    SetSums,
    fold,
    make_set_sums,
    make_sums,
    summed_lanes,
    untile,
)
from hpcepi.engines.by_source.paths.answers import TileQueries, cuts_among
from hpcepi.engines.by_source.paths.columns import (
    column_bytes,
    columns_pay,
    empty_columns,
    make_column_scratch,
    solve_by_columns,
)
from hpcepi.engines.by_source.paths.hierarchy import build_hierarchy
from hpcepi.engines.by_source.paths.mirroring import make_mirror, mirror_bytes
from hpcepi.engines.by_source.paths.tiles import HELD, Outbreaks, Tiles, make_scratch, scratch_bytes, solve_tiles
from hpcepi.engines.by_source.samplers import TILE, BaseSampler, Reach, Session, tiles_for
from hpcepi.engines.by_source.triangles import HALF, pairs_among
from hpcepi.engines.delays import compile_delays
from hpcepi.engines.sums import largest_parts, zeros_for
from hpcepi.model.draws import Links, too_long
from hpcepi.model.draws.strata import STRATA

Purpose = tuple[str, type]  # of a buffer: its name, and the width of lane that it serves
MOST_LEFT = 0.25  # the share of the samples that columns may leave to tiles, and still pay
LANE_TYPES: tuple[type, ...] = (np.uint8, np.uint16, np.uint32)
BREAK_EVEN = 0.4  # the share of failures at which narrow lanes stop paying
PATIENCE = 2  # samples' worth of failures beyond that share


class Widths:
    """The widths of lane that are still worth trying, narrowest first.

    They change only the speed, since work that overflows is redone in the next width.
    """

    def __init__(self) -> None:
        self.lanes = LANE_TYPES
        self._excess = 0.0

    def note(self, lane: type, failed: np.ndarray) -> None:
        """Drop the narrowest width once it has failed too often. `failed` is indexed by sample, and perhaps by tile."""
        lanes = self.lanes  # threads share this object
        if lane is lanes[0] and len(lanes) > 1:
            # A tile is solved again, but its whole sample is drawn and prepared again.
            share = (failed.mean() + failed.reshape(len(failed), -1).any(axis=1).mean()) / 2
            self._excess += len(failed) * (float(share) - BREAK_EVEN)
            if self._excess > PATIENCE:
                self.lanes, self._excess = lanes[1:], 0.0


class Sampler(BaseSampler):
    def __init__(self, links: Links, sources_at_once: int, below_degree: int | None = None) -> None:
        """`below_degree` overrides the cost estimate's choice of whom to eliminate; see `build_hierarchy`."""
        self.links, self.tiles = links, tiles_for(sources_at_once)
        self.graph, self.seconds_per_sample = build_hierarchy(links, self.tiles, below_degree)
        self.delays = compile_delays(links)
        self.reach = Reach(links)
        self.widths = Widths()
        self.tries_columns = below_degree is None and columns_pay(self.graph)  # until too many samples are left
        self.shared_bytes = sum(getattr(part, "nbytes", 0) for part in self.graph)
        # Fresh pages can cost as much as a hundred samples, so a finished block leaves its buffers for the next.
        self.spare: dict[Purpose, queue.SimpleQueue[Any]] = defaultdict(queue.SimpleQueue)

    def with_draws(self, links: Links) -> "Sampler":
        """Return a sampler for the same contacts under other distributions, which shares this one's hierarchy."""
        other = copy.copy(self)
        other.links, other.delays = links, compile_delays(links)
        other.widths, other.spare = Widths(), defaultdict(queue.SimpleQueue)
        return other

    def open(self, sources: np.ndarray, queries: Queries) -> Session:
        block = TileBlock(self, sources, queries)
        return Session(block.solve, block.pair_totals, lambda: block.companion().solve)

    def makes_triangle(self, sources: int, queries: Queries) -> bool:
        return sources == self.links.people and queries.plain and self.reach.is_mutual

    def memory(self, sources: int, queries: Queries) -> int:
        answers = 24 * self.step(sources, queries) * tiles_for(sources) * TILE * queries.answers
        return self.buffer_bytes(sources, queries) + answers

    def sum_bytes(self, sources: int, queries: Queries) -> int:
        if not queries.matrix:
            return 0
        each = 90 if self.links.stratified and self.links.may_die_out else 36
        whole = each * tiles_for(sources) * TILE * self.links.people
        return whole // 2 if self.makes_triangle(sources, queries) else whole

    def buffer_bytes(self, sources: int, queries: Queries) -> int:
        total = scratch_bytes(self.graph) + self.sum_bytes(sources, queries)
        if self.makes_triangle(sources, queries):
            total += mirror_bytes(self.graph, HELD if queries.matrix else 1)
            total += column_bytes(self.graph) if self.tries_columns else 0
        return total


class TileBlock:
    """One thread's work on some sources, at most as many as the sampler was made for if their pairs are summed."""

    def __init__(self, sampler: Sampler, sources: np.ndarray, queries: Queries, cuts: np.ndarray = NOBODY) -> None:
        """`cuts` are the people from whom more of a network hangs; see `answers.py`."""
        self.sampler, self.graph, self.queries = sampler, sampler.graph, queries
        if queries.matrix and tiles_for(len(sources)) > sampler.tiles:
            raise ValueError("This block has more sources than the sampler was made for.")
        numbers = self.graph.numbers
        # Sources that are close in the hierarchy share their way up. The last one pads the last tile.
        order, padding = np.argsort(numbers[sources]), -len(sources) % TILE
        self.lanes = np.argsort(order)  # each source's lane, counted through all the tiles
        self.rows = np.pad(order, (0, padding), constant_values=-1).reshape(-1, TILE)  # each lane's source
        padded = np.where(self.rows < 0, order[-1], self.rows)
        self.sources = numbers[sources][padded]
        self.cut_order = np.argsort(numbers[cuts])
        self.cuts = cuts_among(numbers[cuts][self.cut_order], self.sources)
        self.reachable = sampler.reach.counts(sources, queries.infected)[padded]
        self.tile_queries = TileQueries(
            sources=len(sources),
            infected=numbers[queries.infected],
            targets=numbers[queries.targets],
            all_targets=queries.targets_needed > 1,
            people_needed=queries.people_needed,
            curve_step=queries.curve_step,
            groups=queries.groups[np.argsort(numbers)] if len(queries.groups) else NOBODY,
            until=sampler.links.until,
        )
        self.triangle = sampler.makes_triangle(len(sources), queries) and bool((np.diff(sources) == 1).all())
        self.in_sets = queries.matrix and sampler.links.stratified
        self.solved, self.latest, self.missed = 0, 0, False
        self.buffers: dict[Purpose, Any] = {}
        self.companions = list[TileBlock]()
        self.sums: dict[Purpose, Any] = {}  # shared with the companions
        self.making_sums, self.locks = threading.Lock(), np.zeros(len(self.sources), np.uint32)

    def companion(self) -> Self:
        """Return a copy for another thread. It adds into this block's sums, which must not be of stratified sets."""
        other = copy.copy(self)
        other.solved, other.buffers, other.companions = 0, {}, []
        self.companions.append(other)
        return other

    def solve(self, samples: range, keep: bool, depths: np.ndarray | None = None) -> Outcomes:
        """Solve some samples, and return every time too if asked to `keep` them.

        Where pairs are summed, `keep` must be the same in every call. `depths` is indexed by sample and cut.
        """
        self.triangle &= not keep
        self.solved += len(samples)
        if self.triangle and self.sampler.tries_columns and depths is None:
            outcomes = self._solve_by_columns(samples)
        else:
            outcomes = self._solve_by_tiles(np.arange(samples.start, samples.stop, dtype=np.uint64), keep, depths)
        self.latest = max(self.latest, int(outcomes.cover.max()))
        return outcomes

    def _solve_by_columns(self, samples: range) -> Outcomes:
        graph, delays, people = self.graph, self.sampler.delays, len(self.lanes)
        work = self._buffer("columns", np.uint8, partial(make_column_scratch, graph, delays, self.queries.matrix))
        numbers = np.arange(samples.start, samples.stop, dtype=np.uint64)
        cover, left = np.empty((len(samples), people), np.uint32), np.empty(len(samples), bool)
        solve_by_columns(graph, delays, numbers, work, cover, left)
        if left.any():
            self.sampler.tries_columns &= bool(left.sum() <= MOST_LEFT * len(left) + STRATA)
            cover[left] = self._solve_by_tiles(numbers[left], False, None).cover
        return spread_outcomes(cover, np.array(people, np.uint32))

    def _solve_by_tiles(self, samples: np.ndarray, keep: bool, depths: np.ndarray | None) -> Outcomes:
        queries, people = self.queries, len(self.graph.numbers)
        grid = (len(samples), len(self.sources))
        outbreaks = Outbreaks(
            pending=np.ones(grid, bool),
            depths=np.zeros((len(samples), 0), np.uint32) if depths is None else depths.take(self.cut_order, axis=1),
            answers=np.zeros((*grid, 2 + queries.goals + queries.curve_points, TILE), np.uint32),
            groups=np.zeros((*grid, 2, queries.group_count, TILE), np.uint64),
            times=np.empty((*grid, people if keep else 0, TILE), np.uint32),
        )
        bounds = [0, len(samples)]
        if self.in_sets:  # only the sets of one batch can be open at once
            bounds[1:1] = np.flatnonzero(np.diff((samples - samples[0]) // BATCH)) + 1
        for batch in map(slice, bounds, bounds[1:]):
            self._solve_all(samples[batch], Outbreaks(*(array[batch] for array in outbreaks)))
        times = np.zeros((len(samples), len(self.lanes), people if keep else 0), np.uint32)
        if keep:
            for tiled, matrix in zip(outbreaks.times, times, strict=True):
                untile(tiled, self.graph.numbers, self.rows, matrix)
        answers, groups = self._by_source(outbreaks.answers), self._by_source(outbreaks.groups)
        self.missed |= not self.triangle and bool(answers[..., 1].min() < people)
        goals, curve = answers[..., 2 : 2 + queries.goals], answers[..., 2 + queries.goals :]
        return Outcomes(answers[..., 0], answers[..., 1], goals, curve, groups, times)

    def _solve_all(self, samples: np.ndarray, outbreaks: Outbreaks) -> None:
        for lane in self.sampler.widths.lanes:
            self._solve_pending(lane, samples, outbreaks)
            self.sampler.widths.note(lane, outbreaks.pending)
            if not outbreaks.pending.any():
                return
        raise too_long()

    def _solve_pending(self, lane: type, samples: np.ndarray, outbreaks: Outbreaks) -> None:
        graph, delays = self.graph, self.sampler.delays
        chosen = np.flatnonzero(outbreaks.pending.any(axis=1))
        some = outbreaks if len(chosen) == len(samples) else Outbreaks(*(array[chosen] for array in outbreaks))
        scratch = self._buffer("scratch", lane, partial(make_scratch, graph, delays, lane))
        mirror = make_mirror(graph, 0, lane)
        if self.triangle and some.pending.all():
            held = HELD if self.queries.matrix else 1
            mirror = self._buffer("mirror", lane, partial(make_mirror, graph, held, lane))
        tiles = Tiles(self.sources, self.reachable, self.tile_queries, self.triangle, self.cuts, mirror, self.locks)
        solve_tiles(graph, delays, tiles, samples[chosen], scratch, some, self._sums(lane))
        if some is not outbreaks:
            for whole, part in zip(outbreaks, some, strict=True):
                whole[chosen] = part

    def _sums(self, lane: type) -> Any:
        shape = self.sampler.tiles, len(self.graph.numbers) if self.queries.matrix else 0
        with self.making_sums:
            if self.in_sets:  # these serve every width, and have the lanes in the order of the widest
                return self._held(self.sums, ("sums", np.uint32), partial(make_set_sums, *shape))
            return self._held(self.sums, ("sums", lane), partial(make_sums, *shape, lane))

    def _buffer(self, name: str, lane: type, make: Callable[[], Any]) -> Any:
        return self._held(self.buffers, (name, lane), make)

    def _held(self, held: dict[Purpose, Any], purpose: Purpose, make: Callable[[], Any]) -> Any:
        if purpose not in held:
            try:
                held[purpose] = self.sampler.spare[purpose].get_nowait() if self.queries.matrix else make()
            except queue.Empty:
                held[purpose] = make()
        return held[purpose]

    def _by_source(self, tiled: np.ndarray) -> np.ndarray:
        """Rearrange (sample, tile, …, lane) into (sample, source, …)."""
        samples, tiles, *fields, _ = tiled.shape
        count = math.prod(fields)
        tile, lane = np.divmod(self.lanes, TILE)
        places = (tile * count + np.arange(count)[:, None]) * TILE + lane
        taken = tiled.reshape(samples, tiles * count * TILE).take(places, axis=1)
        return np.moveaxis(taken.reshape(samples, *fields, len(lane)), -1, 1)

    def pair_totals(self) -> Totals:
        if not (self.queries.matrix and any(block.solved for block in (self, *self.companions))):
            return {}
        people = len(self.graph.numbers)
        shape = (pairs_among(people),) if self.triangle else (len(self.lanes), people)
        parts = zeros_for(self.largest_parts(), shape)
        self.empty_into(parts)
        prefix = HALF if self.triangle else ""
        return {f"{prefix}time.{part}": sums for part, sums in parts.items()}

    def largest_parts(self) -> dict[str, int]:
        team = self, *self.companions
        solved, latest = sum(block.solved for block in team), max(block.latest for block in team)
        return largest_parts(solved, latest, any(block.missed for block in team), self.sampler.links.stratum_count)

    def empty_into(self, parts: Totals) -> None:
        """Add the sums by pair into these matrices or triangles, and leave the buffers for another block."""
        for held in self.sums, self.buffers, *(block.buffers for block in self.companions):
            while held:
                (name, lane), buffer = held.popitem()
                if name == "sums":
                    self._empty(buffer, lane, parts)
                if name == "columns":
                    empty_columns(self.graph, buffer, parts)
                if self.in_sets or lane in self.sampler.widths.lanes:
                    self.sampler.spare[name, lane].put(buffer)

    def _empty(self, sums: PairSums | SetSums, lane: type, parts: Totals) -> None:
        """Add the sums into `parts`, and leave them at zero."""
        numbers, summed_rows = self.graph.numbers, self.rows.take(np.argsort(summed_lanes(lane)), axis=1)

        def add(part: str, tile: int) -> None:
            tiled, rows = getattr(sums, part), self.rows if part == "missed" else summed_rows
            if self.triangle:
                fold(tiled, tile, numbers, rows, np.empty((STRIP, len(numbers) | 1), tiled.dtype), parts[part])
            else:
                untile(tiled[tile : tile + 1], numbers, rows[tile : tile + 1], parts[part])

        def clear(part: str, tile: int) -> None:
            getattr(sums, part)[tile, tile * TILE if self.triangle else 0 :] = 0

        for action, part in itertools.product([add, clear], parts):
            list(in_threads(partial(action, part), range(len(self.rows)), 1 + len(self.companions)))
