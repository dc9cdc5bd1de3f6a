"""The sampling kernel: draw, make shortcuts, then solve and add up every tile of every sample.

A lane that holds the cap is either unreachable or too long for its width. It is taken as unreachable only when the lane
reached all the people that it ever can, or when no delay could carry its latest time to the cap. Otherwise the tile
adds nothing and stays pending, for wider lanes. So every time that is added is exact.

Where everyone is a source and times are the same both ways, only one *triangle* of the matrix is solved. Each tile
starts at its first source, and is handed what it needs of the rows before that; see `mirroring.py`.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import BATCH, add_capped, cap_of, convert, greatest, load, maximum, splat, store
from hpcepi.engines.by_source.pair_sums import PairSums
from hpcepi.engines.by_source.paths.accumulate import SetSums, acquire, add_missed, add_tiles, count_capped, release
from hpcepi.engines.by_source.paths.answers import (
    Cuts,
    TileQueries,
    add_depths,
    answer,
    cut_off,
    set_shortfalls,
    widened,
)
from hpcepi.engines.by_source.paths.hierarchy import LIST_BYTES, Hierarchy
from hpcepi.engines.by_source.paths.mirroring import Mirror, recall, reflect
from hpcepi.engines.by_source.paths.shortcuts import (
    HUBS_AT_ONCE,
    ArcLists,
    add_shortcuts,
    list_arcs,
    mark_core,
    mark_periphery,
)
from hpcepi.engines.by_source.paths.sweeps import Marks, correct_labels, mark_climb, pull_down, push_up
from hpcepi.engines.by_source.samplers import TILE, tiles_for
from hpcepi.engines.delays import CompiledDelays, Draws, draw_batch, make_draws
from hpcepi.model.draws.strata import STRATA

SOLVED_BYTES = 2**26
HELD = 8  # samples that are added at once
HUB_TILES = 16  # one more hub is tried for each so many tiles in a batch
MOST_HUBS = 32


class Scratch(NamedTuple):
    """One thread's working arrays for lanes of one width."""

    lengths: np.ndarray  # (directions × arcs, BATCH)
    draws: Draws
    routes: np.ndarray  # (directions, core, hub, BATCH)
    detours: np.ndarray
    useful: np.ndarray
    ends: np.ndarray
    lists: ArcLists
    marks: Marks
    solved: np.ndarray  # (samples added at once, nodes and padding, TILE)
    largest: np.ndarray
    tops: np.ndarray  # in a triangle, each row's largest value
    shortfalls: np.ndarray  # what each lane loses before it counts in `tops`
    capped: np.ndarray


class Tiles(NamedTuple):
    """A block of sources."""

    sources: np.ndarray  # (tile, lane)
    reachable: np.ndarray  # the most people that each can infect
    queries: TileQueries
    triangle: bool
    cuts: Cuts
    mirror: Mirror  # empty unless every tile is pending
    locks: np.ndarray  # of each tile's sums, which threads may share


class Outbreaks(NamedTuple):
    """What the kernel is asked and what it answers, indexed first by sample and tile."""

    pending: np.ndarray
    depths: np.ndarray  # (sample, cut)
    answers: np.ndarray  # (…, answer, lane): the last time, the number infected, the goals' times, the curve
    groups: np.ndarray  # (…, 2, group, lane): the sum of times and the number missed
    times: np.ndarray  # (…, node, lane); empty unless wanted


def make_scratch(graph: Hierarchy, delays: CompiledDelays, lane: type) -> Scratch:
    people, width = len(graph.numbers), np.dtype(lane).itemsize
    rows = graph.directions * int(graph.arc_starts[-1])
    lists, padded = (graph.directions, _batch(graph)), tiles_for(people) * TILE
    return Scratch(
        lengths=aligned_zeros((rows, BATCH), lane),
        draws=make_draws(delays, lane),
        routes=aligned_zeros((graph.directions, graph.core, HUBS_AT_ONCE, BATCH), lane),
        detours=aligned_zeros((int(np.diff(graph.arc_starts).max()) + 1, BATCH), lane),
        useful=np.zeros(rows, np.uint64),
        ends=np.zeros(BATCH, np.uint32),
        lists=ArcLists(
            np.zeros((*lists, len(graph.slot_starts)), np.uint32),
            np.zeros((*lists, 2 * len(graph.slot_nodes)), np.uint32),
        ),
        marks=Marks(
            np.zeros(people, bool),
            np.zeros(people, np.uint32),
            np.zeros((2, graph.core), np.uint8),
            np.zeros(graph.core, np.uint32),
        ),
        # An odd number of rows keeps the samples of one node out of each other's cache sets.
        solved=aligned_zeros((int(np.clip(SOLVED_BYTES // (people * TILE * width), 1, HELD)), padded + 1, TILE), lane),
        largest=aligned_zeros((TILE,), lane),
        tops=aligned_zeros((padded,), lane),
        shortfalls=aligned_zeros((TILE,), lane),
        capped=aligned_zeros((TILE,), np.uint32),
    )


def _list_bytes(graph: Hierarchy) -> int:
    return graph.directions * (8 * len(graph.slot_nodes) + 4 * len(graph.slot_starts))


def _batch(graph: Hierarchy) -> int:
    """Return how many samples have their arc lists at once."""
    return int(np.clip(LIST_BYTES // _list_bytes(graph), 1, BATCH))


def scratch_bytes(graph: Hierarchy) -> int:
    """Return a bound on the scratch space of 8-bit and 16-bit lanes together."""
    by_sample = graph.directions * (
        int(graph.arc_starts[-1]) * (3 * BATCH + 16) + 3 * BATCH * HUBS_AT_ONCE * graph.core
    )
    tile = 3 * TILE * len(graph.numbers)
    return by_sample + 2 * _batch(graph) * _list_bytes(graph) + min(HELD * tile, 2 * SOLVED_BYTES + tile)


@routine
def prepare(graph: Hierarchy, delays: CompiledDelays, samples: np.ndarray, tiles: int, work: Scratch) -> None:
    """Make the arc lists of a batch of samples. The more tiles will use them, the more hubs are worth trying."""
    draw_batch(delays, graph.places, samples, work.lengths, work.draws)
    add_shortcuts(graph, work.lengths)
    hubs = min(tiles * len(samples) // HUB_TILES, MOST_HUBS)
    mark_core(graph, hubs, delays.instant, work.lengths, work.routes, work.useful)
    mark_periphery(graph, delays.instant, work.lengths, work.detours, work.useful)
    list_arcs(graph, work.lengths, work.useful, len(samples), work.ends, work.lists)


@routine
def search(
    known: int,
    core: int,
    member: int,
    sources: np.ndarray,
    infected: np.ndarray,
    climb: np.ndarray,
    work: Scratch,
    rows: np.ndarray,
    tops: np.ndarray,
) -> None:
    """Solve one tile of one sample of the batch into `rows`, of which the first `known` are already filled in."""
    push_up(known, core, work.lists, member, sources, infected, climb, rows)
    correct_labels(known, 2 * sources[-1] < core, work.lists, member, work.marks, rows)
    pull_down(known, core, work.lists, member, work.marks.climbed, rows, work.largest, work.shortfalls, tops)


@routine
def _settle_triangle(work: Scratch, people: int, tile: int, deepest: int, answers: np.ndarray) -> int:
    """Do as `_settle` for a triangle of a connected network, where each row also raises the cover of its node."""
    largest = load(work.largest, 0, TILE)
    if greatest(largest) == cap_of(work.largest):
        return -1
    tile_answers = answers[tile]
    store(tile_answers, 0, maximum(load(tile_answers, 0, TILE), convert(largest, tile_answers)))
    store(tile_answers, 1, splat(tile_answers, people, TILE))
    for later in range(tile + 1, len(answers)):
        cover = answers[later]
        through = add_capped(convert(load(work.tops, later, TILE), cover), splat(cover, deepest, TILE))
        store(cover, 0, maximum(load(cover, 0, TILE), through))
    return 0


@routine
def _settle(rows: np.ndarray, work: Scratch, reachable: np.ndarray, longest: int, answers: np.ndarray) -> int:
    """Fill in cover and reach. Return how many lanes missed someone, or −1 if the lanes are too narrow."""
    short, reach = 0, answers[1]
    for lane in range(TILE):
        short += work.largest[lane] == cap_of(rows)
        reach[lane] = len(rows)
    if short:
        count_capped(rows, work.largest, work.capped)
        for lane in range(TILE):
            reach[lane] -= work.capped[lane]
            if reach[lane] != reachable[lane] and work.largest[lane] + longest >= cap_of(rows):
                return -1
    store(answers, 0, convert(load(work.largest, 0, TILE), answers))
    return short


@routine
def _end_of_run(samples: np.ndarray, start: int, last: int, mirrored: int, in_sets: bool) -> int:
    """Return the end of the *run* of samples that go through the tiles together.

    A run fits in the mirror, if there is one, and keeps to one stratified set.
    """
    stop = min(start + mirrored, last) if mirrored else last
    while in_sets and np.int64(samples[stop - 1]) // STRATA != np.int64(samples[start]) // STRATA:
        stop -= 1
    return stop


@routine
def _add_held(
    work: Scratch,
    held: int,
    nodes: tuple[int, int],
    sums: PairSums | SetSums,
    locks: np.ndarray,
    tile: int,
    sample: int,
) -> None:
    acquire(locks, tile)
    add_tiles(work.solved, held, nodes, sums, tile, sample)
    release(locks, tile)


@kernel
def solve_tiles(
    graph: Hierarchy,
    delays: CompiledDelays,
    tiles: Tiles,
    samples: np.ndarray,
    work: Scratch,
    outbreaks: Outbreaks,
    sums: PairSums | SetSums,
) -> None:
    """Solve the tiles that are pending."""
    people, queries = len(graph.numbers), tiles.queries
    summing, keeping = sums.sum.size > 0, outbreaks.times.size > 0
    mirrored, tops = len(tiles.mirror.copies), work.tops[: people * tiles.triangle]
    first = last = stop = int64(0)  # of the batch, and of the run
    while stop < len(samples):
        if stop == last:
            first, last = last, min(last + work.lists.starts.shape[1], len(samples))
            prepare(graph, delays, samples[first:last], len(tiles.sources), work)
        start, stop = stop, _end_of_run(samples, stop, last, mirrored, summing and delays.stratified)
        for tile in range(len(tiles.sources)):
            sources, held = tiles.sources[tile], int64(0)
            nodes, known = (tile * TILE * tiles.triangle, people), tile * TILE * (mirrored > 0)
            climb = work.marks.climb[: mark_climb(graph, sources, queries.infected, known, work.marks)]
            for sample in range(start, stop):
                if not outbreaks.pending[sample, tile]:
                    continue
                member, rows, answers = sample - first, work.solved[held][:people], outbreaks.answers[sample, tile]
                depths, deepest = outbreaks.depths[sample], uint64(0)
                if tiles.triangle and len(depths):
                    deepest = set_shortfalls(tiles.cuts, depths, tile, work.shortfalls)
                if mirrored:
                    recall(rows, tile, tiles.mirror, sample - start)
                search(known, graph.core, member, sources, queries.infected, climb, work, rows, tops)
                if mirrored:
                    reflect(rows, tile, tiles.mirror, sample - start)
                if tiles.triangle:
                    short = _settle_triangle(work, people, tile, deepest, outbreaks.answers[sample])
                else:
                    longest = work.draws.longest[member]
                    if queries.until < cap_of(rows):  # these lanes then hold every time that counts
                        cut_off(rows, queries.until, work.largest)
                        longest = uint64(0)
                    short = _settle(rows, work, tiles.reachable[tile], longest, answers)
                if short < 0:
                    continue
                outbreaks.pending[sample, tile] = False
                answer(rows, queries, tile, work.largest, work.capped, answers, outbreaks.groups[sample, tile])
                if len(depths):
                    add_depths(rows, tiles.cuts, depths, tile, tiles.triangle, sources, short > 0, answers)
                if keeping:
                    times = outbreaks.times[sample, tile]
                    for node in range(people):
                        store(times, node, widened(load(rows, node, TILE), rows, times))
                if summing:
                    if short:
                        acquire(tiles.locks, tile)
                        add_missed(rows, sums, tile, samples[start])
                        release(tiles.locks, tile)
                    held += 1
                    if held == len(work.solved):
                        _add_held(work, held, nodes, sums, tiles.locks, tile, samples[start])
                        held = np.int64(0)
            if held:
                _add_held(work, held, nodes, sums, tiles.locks, tile, samples[start])
