"""Outbreaks along one sample's open arcs: whom 512 of them reach, and when 16 of them do."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import add_capped, differ, either, load, minimum, prefetch_line, splat, store
from hpcepi.engines.by_source.temporal.scanning import CACHED_PEOPLE, WORDS
from hpcepi.engines.pooled.percolation.open_arcs import OpenArcs
from hpcepi.engines.pooled.totals import TRACED

FINISHED = 2**32 - 1
AHEAD = 3  # people


class StrongComponents(NamedTuple):
    """One thread's scratch space, for Tarjan's search for strongly connected components."""

    lowest: np.ndarray  # 0 until a person is met; then the lowest height in `pending` that they are known to reach
    pending: np.ndarray  # the people whose component is unfinished
    path: np.ndarray  # rows (person, next arc, height)
    order: np.ndarray  # the people, by component; no arc leads to a later one
    bounds: np.ndarray  # of the components in it


def make_components(people: int) -> StrongComponents:
    shapes = people, people, (people, 3), people, people + 1
    return StrongComponents(*(np.zeros(shape, np.uint32) for shape in shapes))


@routine
def find_components(graph: OpenArcs, root: int, count: int, work: StrongComponents) -> int:
    """Add the components that `root` reaches to the `count` that are known so far, and return their new number."""
    lowest, path, starts, arcs = work.lowest, work.path, graph.starts, graph.arcs
    if lowest[root]:
        return count
    person, arc, entered = uint64(root), uint64(starts[root]), uint64(1)
    depth, height = uint64(0), uint64(1)
    work.pending[0], lowest[person] = person, entered
    while True:
        end, low = uint64(starts[person + uint64(1)]), lowest[person]
        while arc < end and lowest[arcs[arc, 0]]:
            low = min(low, lowest[arcs[arc, 0]])
            arc += uint64(1)
        lowest[person] = low
        if arc < end:
            path[depth, 0], path[depth, 1], path[depth, 2] = person, arc, entered
            person = uint64(arcs[arc, 0])
            work.pending[height] = person
            depth, height = depth + uint64(1), height + uint64(1)
            arc, entered, lowest[person] = uint64(starts[person]), height, height
            continue
        if low == entered:
            placed = uint64(work.bounds[count])
            while height >= entered:
                height -= uint64(1)
                work.order[placed], lowest[work.pending[height]] = work.pending[height], FINISHED
                placed += uint64(1)
            count += 1
            work.bounds[count] = placed
        if not depth:
            return count
        depth -= uint64(1)
        person, arc, entered = uint64(path[depth, 0]), uint64(path[depth, 1]), uint64(path[depth, 2])


@routine
def pass_down(graph: OpenArcs, count: int, work: StrongComponents, states: np.ndarray) -> None:
    """Give each person the bits of all who reach them."""
    for component in range(count - 1, -1, -1):
        members = work.order[work.bounds[component] : work.bounds[component + 1]]
        outbreaks = splat(states, 0, WORDS)
        for person in members:
            outbreaks = either(outbreaks, load(states, person, WORDS))
        for person in members:
            store(states, person, outbreaks)
            for arc in range(graph.starts[person], graph.starts[person + uint64(1)]):
                head = graph.arcs[arc, 0]
                store(states, head, either(outbreaks, load(states, head, WORDS)))


@routine
def root_of(parents: np.ndarray, person: int) -> np.uint32:
    """Return the root of a person's tree, and halve the path to it on the way."""
    ancestor = np.uint32(person)
    while parents[ancestor] != ancestor:
        parents[ancestor] = parents[parents[ancestor]]
        ancestor = parents[ancestor]
    return ancestor


@routine
def join_components(unsorted: np.ndarray, count: int, parents: np.ndarray, sizes: np.ndarray) -> None:
    """Give each person the root of their component, and each root its size. The arcs must be mutual."""
    for person in range(len(parents)):
        parents[person], sizes[person] = person, 0
    for arc in range(0, count, 2):
        one, other = root_of(parents, unsorted[arc, 0]), root_of(parents, unsorted[arc, 1])
        parents[max(one, other)] = min(one, other)
    for person in range(len(parents)):  # a parent comes before its children
        parents[person] = parents[parents[person]]
        sizes[parents[person]] += 1


class Queue(NamedTuple):
    """One thread's scratch space: the people whose times have fallen since they last passed them on."""

    ring: np.ndarray  # its length is a power of two
    waiting: np.ndarray  # all 0 between searches


def make_queue(people: int) -> Queue:
    return Queue(np.zeros(1 << people.bit_length(), np.uint32), np.zeros(people, np.uint8))


@routine
def enqueue(queue: Queue, back: int, person: int, wanted: bool) -> int:
    """Add a person who is wanted and not yet waiting, with no branch, and return the queue's new back."""
    joins = uint64(wanted) & ~uint64(queue.waiting[person])
    queue.ring[uint64(back) & uint64(len(queue.ring) - 1)] = person
    queue.waiting[person] |= joins
    return back + int64(joins)


@routine
def _prefetch(graph: OpenArcs, queue: Queue, front: int, times: np.ndarray) -> None:
    """Prefetch for people in the queue. The nearer they are to its front, the further along their arcs this goes."""
    wrap = len(queue.ring) - 1
    prefetch_line(graph.starts, queue.ring[uint64(front + 3 * AHEAD & wrap)] >> 4)
    person = queue.ring[uint64(front + 2 * AHEAD & wrap)]
    prefetch_line(graph.arcs, graph.starts[person] >> 3)
    prefetch_line(times, person)
    person = queue.ring[uint64(front + AHEAD & wrap)]
    for arc in range(graph.starts[person], graph.starts[person + uint64(1)]):
        prefetch_line(times, graph.arcs[arc, 0])


@routine
def correct_times(graph: OpenArcs, queue: Queue, back: int, times: np.ndarray) -> None:
    """Find the shortest paths in every lane, from the first `back` people of the queue."""
    front = int64(0)
    while front < back:
        if len(times) > CACHED_PEOPLE:
            _prefetch(graph, queue, front, times)
        person = queue.ring[uint64(front & len(queue.ring) - 1)]
        front, queue.waiting[person] = front + 1, 0
        infections = load(times, person, TRACED)
        for arc in range(graph.starts[person], graph.starts[person + uint64(1)]):
            head = graph.arcs[arc, 0]
            before = load(times, head, TRACED)
            after = minimum(before, add_capped(infections, splat(times, graph.arcs[arc, 1], TRACED)))
            store(times, head, after)
            back = enqueue(queue, back, head, differ(before, after))
