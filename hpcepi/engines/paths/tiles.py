"""The sampling kernel: draw, make shortcuts, then solve and add up every tile of every sample.

A capped lane is either unreachable or too long for its width. It is taken as unreachable only when the lane
reached all the people that it ever can, or when no delay could carry its latest time to the cap. Otherwise the
tile adds nothing and stays pending, for wider lanes.

Where everyone is a source and times are the same both ways, only one *triangle* of the matrix is solved. A node's row
rests on higher nodes alone, so each tile stops at its own last source. The core's go on to the end, for the mirror.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import BATCH, cap_of, convert, greatest, load, load_at, maximum, splat, store
from hpcepi.engines.delays import CompiledLaw, Draws, draw_batch, make_draws
from hpcepi.engines.paths.accumulate import TileSums, add_missed, add_tiles, count_capped
from hpcepi.engines.paths.answers import TileQueries, answer, cut_off, widened
from hpcepi.engines.paths.hierarchy import LIST_BYTES, Hierarchy
from hpcepi.engines.paths.hubs import TOGETHER, mark_core
from hpcepi.engines.paths.mirroring import reflect
from hpcepi.engines.paths.set_sums import SetSums
from hpcepi.engines.paths.shortcuts import ArcLists, add_shortcuts, list_arcs, mark_periphery
from hpcepi.engines.paths.sweeps import Marks, correct_labels, mark_climb, pull_down, push_up
from hpcepi.engines.samplers import TILE
from hpcepi.model.strata import STRATA

SOLVED_BYTES = 2**26
HELD = 8  # samples that are added at once
HUB_TILES = 16  # one more hub is tried for each so many tiles in a batch
MOST_HUBS = 32


class Scratch(NamedTuple):
    lengths: np.ndarray  # (directions × arcs, BATCH)
    draws: Draws
    routes: np.ndarray  # (directions, core, hub, BATCH)
    detours: np.ndarray
    useful: np.ndarray
    ends: np.ndarray
    lists: ArcLists
    marks: Marks
    solved: np.ndarray  # (samples added at once, nodes and one of padding, TILE)
    largest: np.ndarray
    tops: np.ndarray  # in a triangle, each row's largest value, after a tile of zeros
    capped: np.ndarray


class Tiles(NamedTuple):
    """A block of sources."""

    sources: np.ndarray  # (tile, lane)
    reachable: np.ndarray  # the most people that each can infect
    queries: TileQueries
    triangle: bool
    mirror: np.ndarray  # see `make_mirror`; it needs every tile to be pending


class Outbreaks(NamedTuple):
    """What the kernel is asked and what it answers, indexed first by sample and tile."""

    pending: np.ndarray
    answers: np.ndarray  # (…, answer, lane): the last time, the number infected, the goals' times, the curve
    groups: np.ndarray  # (…, 2, group, lane): the sum of times and the number missed
    times: np.ndarray  # (…, node, lane); empty unless wanted


def make_scratch(graph: Hierarchy, law: CompiledLaw, lane: type) -> Scratch:
    people, width = len(graph.numbers), np.dtype(lane).itemsize
    rows = graph.directions * int(graph.arc_starts[-1])
    lists = (graph.directions, _batch(graph))
    return Scratch(
        lengths=aligned_zeros((rows, BATCH), lane),
        draws=make_draws(law, lane),
        routes=aligned_zeros((graph.directions, graph.core, TOGETHER, BATCH), lane),
        detours=aligned_zeros((int(np.diff(graph.arc_starts).max()) + 1, BATCH), lane),
        useful=np.zeros(rows, np.uint64),
        ends=np.zeros(BATCH, np.uint32),
        lists=ArcLists(
            np.zeros((*lists, len(graph.slot_starts)), np.uint32),
            np.zeros((*lists, 2 * len(graph.slot_nodes)), np.uint32),
        ),
        marks=Marks(np.zeros(people, bool), np.zeros(people, np.uint32), np.zeros((2, graph.core), np.uint8)),
        # An odd number of rows keeps the samples of one node out of each other's cache sets.
        solved=aligned_zeros((int(np.clip(SOLVED_BYTES // (people * TILE * width), 1, HELD)), people | 1, TILE), lane),
        largest=aligned_zeros((TILE,), lane),
        tops=aligned_zeros((TILE + people,), lane),
        capped=aligned_zeros((TILE,), np.uint32),
    )


def _list_bytes(graph: Hierarchy) -> int:
    return graph.directions * (8 * len(graph.slot_nodes) + 4 * len(graph.slot_starts))


def _batch(graph: Hierarchy) -> int:
    """How many samples have their lists at once."""
    return int(np.clip(LIST_BYTES // _list_bytes(graph), 1, BATCH))


def scratch_bytes(graph: Hierarchy) -> int:
    """A bound on the scratch space of 8-bit and 16-bit lanes together."""
    by_sample = graph.directions * (int(graph.arc_starts[-1]) * (3 * BATCH + 16) + 3 * BATCH * TOGETHER * graph.core)
    tile = 3 * TILE * len(graph.numbers)
    return by_sample + 2 * _batch(graph) * _list_bytes(graph) + min(HELD * tile, 2 * SOLVED_BYTES + tile)


@routine
def prepare(graph: Hierarchy, law: CompiledLaw, samples: np.ndarray, tiles: int, work: Scratch) -> None:
    """Make the arc lists of a batch of samples. The more tiles will use them, the more hubs are worth trying."""
    draw_batch(law, graph.places, samples, work.lengths, work.draws)
    add_shortcuts(graph, work.lengths)
    hubs = min(tiles * len(samples) // HUB_TILES, MOST_HUBS)
    mark_core(graph, hubs, law.instant, work.lengths, work.routes, work.useful)
    mark_periphery(graph, law.instant, work.lengths, work.detours, work.useful)
    list_arcs(graph, work.lengths, work.useful, len(samples), work.ends, work.lists)


@routine
def search(
    core: int,
    member: int,
    sources: np.ndarray,
    infected: np.ndarray,
    climb: np.ndarray,
    work: Scratch,
    rows: np.ndarray,
    nodes: int,
    known: np.ndarray,
    tops: np.ndarray,
) -> None:
    """Solve one tile of one member of the batch into the first `nodes` of `rows`. The first may be `known`."""
    push_up(core, work.lists, member, sources, infected, climb, rows)
    for node in range(len(known)):
        store(rows, node, load(known, node, TILE))
    correct_labels(len(known), work.lists, member, work.marks.waiting, rows)
    pull_down(core, work.lists, member, work.marks.climbed, rows[:nodes], work.largest, tops)


@routine
def _settle_triangle(work: Scratch, people: int, tile: int, answers: np.ndarray) -> int:
    """`_settle` for a triangle of a connected network. Each row also raises its own node's cover, in `answers`."""
    largest = load(work.largest, 0, TILE)
    if greatest(largest) == cap_of(work.largest):
        return -1
    own, padding = answers[tile], -people % TILE
    store(own, 0, maximum(load(own, 0, TILE), convert(largest, own)))
    store(own, 1, splat(own, people, TILE))
    for earlier in range(tile):
        cover, tops = answers[earlier], load_at(work.tops, (earlier + 1) * TILE - padding, TILE)
        store(cover, 0, maximum(load(cover, 0, TILE), convert(tops, cover)))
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
def _search_with_mirror(
    core: int, member: int, tiles: Tiles, tile: int, climb: np.ndarray, work: Scratch, rows: np.ndarray, place: int
) -> None:
    """`search`, using and adding to that `place` of the mirror if there is one."""
    people, padding, mirror = len(rows), tiles.queries.padding, tiles.mirror
    earlier = max(tile * TILE - padding, 0)  # sources
    known = mirror[place, tile][padding : padding + min(earlier, core)] if len(mirror) else rows[:0]
    reflects = len(mirror) > 0 and earlier < core
    nodes = (tile + 1) * TILE - padding if tiles.triangle and not reflects else people
    tops = work.tops[TILE : TILE + people * tiles.triangle]
    search(core, member, tiles.sources[tile], tiles.queries.infected, climb, work, rows, nodes, known, tops)
    if reflects:
        reflect(rows, tile, padding, mirror[place])


@routine
def _end_of_run(samples: np.ndarray, start: int, last: int, mirrored: int, in_sets: bool) -> int:
    """A *run* of samples goes through the tiles together. It fits in any mirror, and keeps to one stratified set."""
    stop = min(start + mirrored, last) if mirrored else last
    while in_sets and np.int64(samples[stop - 1]) // STRATA != np.int64(samples[start]) // STRATA:
        stop -= 1
    return stop


@kernel
def solve_tiles(
    graph: Hierarchy,
    law: CompiledLaw,
    tiles: Tiles,
    samples: np.ndarray,
    work: Scratch,
    outbreaks: Outbreaks,
    sums: TileSums | SetSums,
) -> None:
    """Solve the tiles that are pending."""
    people, queries = len(graph.numbers), tiles.queries
    summing, keeping = sums.sum.size > 0, outbreaks.times.size > 0
    first = last = stop = int64(0)  # of the batch, and of the run
    while stop < len(samples):
        if stop == last:
            first, last = last, min(last + work.lists.starts.shape[1], len(samples))
            prepare(graph, law, samples[first:last], len(tiles.sources), work)
        start, stop = stop, _end_of_run(samples, stop, last, len(tiles.mirror), summing and law.stratified)
        for tile in range(len(tiles.sources)):
            climb = work.marks.climb[: mark_climb(graph, tiles.sources[tile], queries.infected, work.marks)]
            nodes, held = (tile + 1) * TILE - queries.padding if tiles.triangle else people, np.int64(0)
            for sample in range(start, stop):
                if not outbreaks.pending[sample, tile]:
                    continue
                member, rows, answers = sample - first, work.solved[held][:people], outbreaks.answers[sample, tile]
                _search_with_mirror(graph.core, member, tiles, tile, climb, work, rows, sample - start)
                if tiles.triangle:
                    short = _settle_triangle(work, people, tile, outbreaks.answers[sample])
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
                if keeping:
                    times = outbreaks.times[sample, tile]
                    for node in range(people):
                        store(times, node, widened(load(rows, node, TILE), rows, times))
                if summing:
                    if short:
                        add_missed(rows, sums, tile, samples[start])
                    held += 1
                    if held == len(work.solved):
                        add_tiles(work.solved, held, nodes, sums, tile, samples[start])
                        held = np.int64(0)
            if held:
                add_tiles(work.solved, held, nodes, sums, tile, samples[start])
