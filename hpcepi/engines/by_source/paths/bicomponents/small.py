"""A kernel that solves many small bicomponents in one call, with one vector lane per *sample*.

All their people are eliminated. A node's times to the nodes before it then follow from its arcs (Planken, de Weerdt and
van der Krogt). Lanes are 32 bits wide, since there is little to gain from narrow ones.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import BATCH, add_capped, load, maximum, minimum, splat, store
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.pair_sums import PairSums
from hpcepi.engines.by_source.paths.bicomponents.covers import Reaches, hang, through
from hpcepi.engines.by_source.paths.bicomponents.pairs import InnerPairs, place_of
from hpcepi.engines.by_source.paths.bicomponents.tree import Tree
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy, build_hierarchy
from hpcepi.engines.by_source.paths.shortcuts import add_shortcuts
from hpcepi.engines.by_source.samplers import Reach
from hpcepi.engines.delays import CompiledDelays, Draws, compile_delays, draw_batch, make_draws
from hpcepi.model.draws import NEVER, Links, too_long
from hpcepi.model.draws.strata import STRATA

LINK_SECONDS, PAIR_SECONDS = 6e-9, 1e-9


class SmallRange(NamedTuple):
    """Successive bicomponents. Their slots are numbered from `first_slot` in the hierarchy."""

    first: int
    end: int
    first_slot: int
    first_nodes: np.ndarray  # each bicomponent's first node, which its other nodes follow


class SmallScratch(NamedTuple):
    lengths: np.ndarray  # (directions × arcs, BATCH)
    draws: Draws
    times: np.ndarray  # (node × node, BATCH), of one bicomponent


class SmallPart:
    """Consecutive small bicomponents, which are solved together. Its `links` join their slots."""

    def __init__(self, tree: Tree, bicomponents: range, links: Links) -> None:
        self.tree, self.bicomponents, self.delays = tree, bicomponents, compile_delays(links)
        starts = tree.starts[bicomponents.start : bicomponents.stop + 1]
        sizes, self.slots = np.diff(starts), slice(starts[0], starts[-1])
        self.largest = int(sizes.max())
        self.graph = build_hierarchy(links, 1, below_degree=self.largest)[0]
        first_nodes = np.minimum.reduceat(self.graph.numbers, starts[:-1] - starts[0])
        self.span = SmallRange(bicomponents.start, bicomponents.stop, int(starts[0]), first_nodes)
        pairs, everyone = int(sizes @ sizes), np.arange(links.people)
        self.unreachable = pairs - int(Reach(links).counts(everyone, everyone[:0]).sum())
        self.seconds_per_sample = LINK_SECONDS * len(links.keys) + PAIR_SECONDS * pairs
        self.shared_bytes = sum(getattr(array, "nbytes", 0) for array in (*self.graph, *self.delays))

    def scratch_bytes(self) -> int:
        return 4 * BATCH * (self.graph.directions * int(self.graph.arc_starts[-1]) + self.largest**2)

    def make_scratch(self) -> SmallScratch:
        rows = self.graph.directions * int(self.graph.arc_starts[-1]), self.largest**2
        lengths, times = (aligned_zeros((count, BATCH), np.uint32) for count in rows)
        return SmallScratch(lengths, make_draws(self.delays, np.uint32), times)


class SmallSolver:
    """One thread's work on a part of small bicomponents."""

    def __init__(self, part: SmallPart, pairs: InnerPairs, matrix: bool) -> None:
        self.part, self.bicomponents, self.pairs, self.matrix = part, part.bicomponents, pairs, matrix
        count = int(pairs.starts[part.bicomponents.stop] - pairs.starts[part.bicomponents.start])
        self.sums = PairSums(*np.zeros((4, count if matrix else 0), np.uint64))
        self.companions = list[SmallSolver]()

    def companion(self) -> "SmallSolver":
        """Return a solver for another thread. Its sums are separate until they are gathered with this one's."""
        self.companions.append(SmallSolver(self.part, self.pairs, self.matrix))
        return self.companions[-1]

    def _gathered(self) -> PairSums:
        while self.companions:
            for sums, more in zip(self.sums, self.companions.pop().sums, strict=True):
                sums += more
        return self.sums

    def climb(self, samples: range, reaches: Reaches) -> None:
        part, numbers = self.part, np.arange(samples.start, samples.stop, dtype=np.uint64)
        problem = part.tree, self.pairs, part.span, part.graph, part.delays
        if _solve(*problem, numbers, part.make_scratch(), reaches, self.sums) != len(samples) * part.unreachable:
            raise too_long()

    def largest_parts(self) -> dict[str, int]:
        return {name: int(sums.max(initial=0)) for name, sums in self._gathered()._asdict().items()}

    def empty_into(self, parts: Totals) -> None:
        for name, sums in parts.items():
            sums[:] = getattr(self._gathered(), name)


@routine
def _fill_times(graph: Hierarchy, first: int, size: int, work: SmallScratch) -> None:
    """Fill in the times between all the nodes of one bicomponent. The time from a to b is row a × size + b."""
    starts, times, back = graph.arc_starts, work.times, (graph.directions - 1) * graph.arc_starts[-1]
    for node in range(size):
        arcs = range(starts[first + node], starts[first + node + 1])
        store(times, node * size + node, splat(times, 0, BATCH))
        for other in range(node):
            best = splat(times, NEVER, BATCH)
            for arc in arcs:
                rest = load(times, (graph.slot_nodes[arc] - first) * size + other, BATCH)
                best = minimum(best, add_capped(load(work.lengths, arc, BATCH), rest))
            store(times, node * size + other, best)
            if graph.directions > 1:
                best = splat(times, NEVER, BATCH)
                for arc in arcs:
                    rest = load(times, other * size + graph.slot_nodes[arc] - first, BATCH)
                    best = minimum(best, add_capped(load(work.lengths, back + arc, BATCH), rest))
            store(times, other * size + node, best)


@routine
def _count_never(times: np.ndarray, samples: int) -> int:
    count = np.uint32(0)
    for lane in range(samples):
        count = np.uint32(count + (times[lane] == NEVER))
    return int64(count)


@routine
def _add_pair(times: np.ndarray, samples: int, stratified: bool, sums: PairSums, place: int) -> None:
    total = squares = carries = uint64(0)
    if times[0] == NEVER:  # a pair that is unreachable in one sample is so in all
        sums.missed[place] += uint64(samples)
        return
    for first in range(0, samples * stratified, STRATA):
        value = uint64(0)
        for lane in range(uint64(first), uint64(first + STRATA)):
            value += times[lane]
        total += value
        squares += value * value & uint64(NEVER)
        carries += value * value >> uint64(32)
    for lane in range(samples * (not stratified)):
        value = uint64(times[lane])
        total += value
        squares += value * value & uint64(NEVER)
        carries += value * value >> uint64(32)
    sums.sum[place] += total
    sums.squares[place] += squares
    sums.carries[place] += carries


@routine
def _note_reaches(
    tree: Tree, bicomponent: int, nodes: np.ndarray, first: int, times: np.ndarray, reaches: Reaches, batch: int
) -> None:
    """Fill in `reaches` for a solved bicomponent. `nodes` are those of its slots, of which the lowest is `first`."""
    size, start, hangs = len(nodes), tree.starts[bicomponent], tree.heads[bicomponent] >= 0
    for one in range(size):
        row, last = (nodes[one] - first) * size - first, splat(times, 0, BATCH)
        for other in range(size):
            if other != one:
                depth = splat(times, 0, BATCH)
                if other or not hangs:
                    depth = load(reaches.deepest[batch], tree.members[start + other], BATCH)
                last = maximum(last, through(load(times, row + nodes[other], BATCH), depth, times))
        store(reaches.within[batch], start + one, last)
        if one and hangs:
            store(reaches.to_head[batch], tree.members[start + one], load(times, row + nodes[0], BATCH))
    if hangs:
        hang(reaches, batch, tree.heads[bicomponent], start)


@kernel
def _solve(
    tree: Tree,
    pairs: InnerPairs,
    span: SmallRange,
    graph: Hierarchy,
    delays: CompiledDelays,
    samples: np.ndarray,
    work: SmallScratch,
    reaches: Reaches,
    sums: PairSums,
) -> int:
    """Solve a range of bicomponents from the last to the first, and return how many times, in all, were NEVER."""
    never = 0
    for batch in range(len(reaches.deepest)):
        members = samples[batch * BATCH : (batch + 1) * BATCH]
        draw_batch(delays, graph.places, members, work.lengths, work.draws)
        add_shortcuts(graph, work.lengths)
        for bicomponent in range(span.end - 1, span.first - 1, -1):
            start, end = tree.starts[bicomponent], tree.starts[bicomponent + 1]
            nodes = graph.numbers[start - span.first_slot : end - span.first_slot]
            first, size = span.first_nodes[bicomponent - span.first], end - start
            triangle = pairs.triangles[bicomponent]
            _fill_times(graph, first, size, work)
            _note_reaches(tree, bicomponent, nodes, first, work.times, reaches, batch)
            offset = pairs.starts[bicomponent] - pairs.starts[span.first]
            is_summed = len(sums.sum) > 0 and pairs.rows[start] >= 0
            for one in range(size):
                for other in range(one if graph.directions == 1 else size):
                    times = work.times[(nodes[one] - first) * size + nodes[other] - first]
                    never += _count_never(times, len(members))
                    if is_summed:
                        _add_pair(
                            times, len(members), delays.stratified, sums, offset + place_of(triangle, size, one, other)
                        )
    return never
