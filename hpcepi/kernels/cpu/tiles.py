"""The sampling kernel: draw, make shortcuts, then solve and add up every tile of every sample.

A capped lane is either unreachable or too long for its width. It is taken as unreachable only when the lane
reached all the people that it ever can, or when no delay could carry its latest time to the cap. Otherwise the
tile adds nothing and stays pending, for wider lanes.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.kernels.arrays import aligned_zeros
from hpcepi.kernels.cpu.accumulate import TileSums, add_missed, add_tiles, count_capped
from hpcepi.kernels.cpu.answers import TileProbes, answer, widened
from hpcepi.kernels.cpu.compiling import kernel, routine
from hpcepi.kernels.cpu.delays import Law, draw_batch
from hpcepi.kernels.cpu.hierarchy import Hierarchy
from hpcepi.kernels.cpu.lanes import BATCH, TILE, cap_of, convert, load, store
from hpcepi.kernels.cpu.shortcuts import ArcLists, add_shortcuts, list_arcs, mark_useful
from hpcepi.kernels.cpu.sweeps import Marks, correct_labels, drop_long_arcs, mark_climb, pull_down, push_up


class Scratch(NamedTuple):
    lengths: np.ndarray  # (directions × arcs, BATCH)
    periods: np.ndarray  # (people, BATCH), if each draws their own
    longest: np.ndarray
    detours: np.ndarray
    useful: np.ndarray
    ends: np.ndarray
    lists: ArcLists
    marks: Marks
    solved: np.ndarray  # (samples added at once, nodes and one of padding, TILE)
    largest: np.ndarray
    capped: np.ndarray


class Outbreaks(NamedTuple):
    """What the kernel is asked and what it answers, indexed first by sample and tile."""

    pending: np.ndarray
    answers: np.ndarray  # (…, answer, lane): the last time, the number infected, the goals' times, the curve
    groups: np.ndarray  # (…, 2, group, lane): the sum of times and the number missed
    times: np.ndarray  # (…, node, lane); empty unless wanted


def make_scratch(graph: Hierarchy, law: Law, lane: type) -> Scratch:
    people, slots, width = len(graph.numbers), len(graph.slot_nodes), np.dtype(lane).itemsize
    rows = graph.directions * int(graph.arc_starts[-1])
    list_bytes = graph.directions * (slots * (4 + width) + 4 * people)
    lists = (graph.directions, int(np.clip(2**27 // list_bytes, 1, BATCH)))
    return Scratch(
        lengths=aligned_zeros((rows, BATCH), lane),
        periods=np.zeros((len(law.period_keys), BATCH), np.uint32),
        longest=np.zeros(BATCH, np.uint64),
        detours=aligned_zeros((int(np.diff(graph.arc_starts).max()) + 1, BATCH), lane),
        useful=np.zeros(rows, np.uint64),
        ends=np.zeros(BATCH, np.uint32),
        lists=ArcLists(
            np.zeros((*lists, people + 1), np.uint32),
            np.zeros((*lists, slots), np.uint32),
            np.zeros((*lists, slots), lane),
        ),
        marks=Marks(np.zeros(people, bool), np.zeros(people, np.uint32), np.zeros(people, bool)),
        # An odd number of rows keeps the samples of one node out of each other's cache sets.
        solved=aligned_zeros((int(np.clip(2**26 // (people * TILE * width), 1, 8)), people | 1, TILE), lane),
        largest=aligned_zeros((TILE,), lane),
        capped=aligned_zeros((TILE,), np.uint32),
    )


def scratch_bytes(graph: Hierarchy) -> int:
    """A bound on the scratch space of 8-bit and 16-bit lanes together."""
    rows, people = graph.directions * int(graph.arc_starts[-1]), len(graph.numbers)
    list_bytes = graph.directions * (11 * len(graph.slot_nodes) + 8 * people)
    tile_bytes = 3 * TILE * people
    return (
        rows * (3 * BATCH + 16) + min(BATCH * list_bytes, 2**28 + list_bytes) + min(8 * tile_bytes, 2**27 + tile_bytes)
    )


@routine
def prepare(graph: Hierarchy, law: Law, samples: np.ndarray, work: Scratch) -> None:
    """Make the arc lists of a batch of samples."""
    draw_batch(law, graph.places, samples, work.lengths, work.periods, work.longest)
    add_shortcuts(graph, work.lengths)
    mark_useful(graph, law.instant, work.lengths, work.detours, work.useful)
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
) -> None:
    """Solve one tile of one member of the batch into `rows`."""
    push_up(core, work.lists, member, sources, infected, climb, rows)
    correct_labels(core, work.lists, member, work.marks.dirty, rows)
    pull_down(core, work.lists, member, work.marks.climbed, rows, work.largest)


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


@kernel
def solve_tiles(
    graph: Hierarchy,
    law: Law,
    sources: np.ndarray,
    reachable: np.ndarray,
    probes: TileProbes,
    samples: np.ndarray,
    work: Scratch,
    outbreaks: Outbreaks,
    sums: TileSums,
) -> None:
    """Solve the pending tiles of `sources` (tile, lane), each of which can reach `reachable` people at most."""
    core, people, batch = graph.core, len(graph.numbers), work.lists.starts.shape[1]
    summing, keeping = sums.sum.size > 0, outbreaks.times.size > 0
    for first in range(0, len(samples), batch):
        count = min(batch, len(samples) - first)
        prepare(graph, law, samples[first : first + count], work)
        for tile in range(len(sources)):
            climb = work.marks.climb[: mark_climb(graph, sources[tile], probes.infected, work.marks)]
            held = np.int64(0)
            for member in range(count):
                sample = first + member
                if not outbreaks.pending[sample, tile]:
                    continue
                rows, answers = work.solved[held][:people], outbreaks.answers[sample, tile]
                search(core, member, sources[tile], probes.infected, climb, work, rows)
                if tile == 0 and core > 0 and graph.directions == 1 and len(sources) > 2:
                    drop_long_arcs(work.lists, member, rows)
                short = _settle(rows, work, reachable[tile], work.longest[member], answers)
                if short < 0:
                    continue
                outbreaks.pending[sample, tile] = False
                answer(rows, probes, tile, work.largest, work.capped, answers, outbreaks.groups[sample, tile])
                if keeping:
                    times = outbreaks.times[sample, tile]
                    for node in range(people):
                        store(times, node, widened(load(rows, node, TILE), rows, times))
                if summing:
                    if short:
                        add_missed(rows, sums.missed[tile])
                    held += 1
                    if held == len(work.solved):
                        add_tiles(work.solved, held, sums, tile)
                        held = np.int64(0)
            if held:
                add_tiles(work.solved, held, sums, tile)
