"""What each dose saves, over stored samples in which an outbreak is its source's component.

A *tally* packs the index cases that some people hold into its high word, and those whose cases count into its low one.
A component's cases, summed over the index cases, are the product of the two.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import kernel, routine
from hpcepi.engines.pooled.percolation.counting import Sample, draw_people
from hpcepi.engines.pooled.percolation.open_arcs import OpenArcs, StaticScenario, draw_arcs, sort_arcs
from hpcepi.engines.pooled.percolation.spreading import root_of
from hpcepi.engines.pooled.totals import PooledQueries

IMMUNE = 2**32 - 1


class Worlds(NamedTuple):
    """Sampled networks of the contacts that would transmit."""

    starts: np.ndarray  # (sample, person): where their contacts begin in `heads`
    heads: np.ndarray
    takes: np.ndarray  # (sample, person): whether a dose would make them immune
    tallies: np.ndarray  # of each person
    sources: np.ndarray
    most_sources: int  # that count in one component: 1 if they all start one outbreak


@kernel
def draw_world(scenario: StaticScenario, queries: PooledQueries, number: int, sample: Sample, graph: OpenArcs) -> int:
    """Draw one sample's arcs into `graph`, and return their number. People who are already immune have none."""
    draw_people(queries, scenario.immunity, number, sample)
    count = draw_arcs(scenario, number, sample.immune, graph)
    sort_arcs(count, graph)
    return count


@routine
def _cases(worlds: Worlds, tally: int) -> int:
    return min(tally >> 32, worlds.most_sources) * (tally & 0xFFFFFFFF)


class DepthFirst(NamedTuple):
    """Scratch space for a depth-first search."""

    numbers: np.ndarray  # in the order of the visits, from 1
    visited: np.ndarray  # the people in that order
    path: np.ndarray  # rows (number, next arc, lowest number touched)
    # A row for each number: the tally of its subtree; the tally of the person and all whom they cut off; and the cases
    # in the pieces that are cut off.
    below: np.ndarray


def make_search(people: int) -> DepthFirst:
    numbers, visited = np.zeros((2, people + 1), np.uint32)
    return DepthFirst(numbers, visited, np.zeros((people, 3), np.int64), np.zeros((people + 1, 3), np.int64))


@routine
def _search(worlds: Worlds, starts: np.ndarray, root: int, last: int, work: DepthFirst) -> int:
    """Number the root's component from `last + 1` on, and return its last number."""
    numbers, visited, path, below, heads = work.numbers, work.visited, work.path, work.below, worlds.heads
    person, depth = uint64(root), uint64(0)
    while True:
        last += 1
        current, arc, low = uint64(last), uint64(starts[person]), uint64(last)
        numbers[person], visited[current] = current, person
        below[current, 0], below[current, 1], below[current, 2] = worlds.tallies[person], worlds.tallies[person], 0
        while True:
            end = uint64(starts[visited[current] + uint64(1)])
            while arc < end and numbers[heads[arc]]:
                low = min(low, uint64(numbers[heads[arc]]))
                arc += uint64(1)
            if arc < end:
                break
            if not depth:
                return last
            child, depth = current, depth - uint64(1)
            current, arc = uint64(path[depth, 0]), uint64(path[depth, 1])
            is_cut_off = low >= current
            below[current, 0] += below[child, 0]
            below[current, 1] += below[child, 0] * is_cut_off
            below[current, 2] += _cases(worlds, below[child, 0]) * is_cut_off
            low = min(low, uint64(path[depth, 2]))
        path[depth, 0], path[depth, 1], path[depth, 2] = current, arc + uint64(1), low
        person, depth = uint64(heads[arc]), depth + uint64(1)


@kernel
def find_savings(worlds: Worlds, chosen: np.ndarray, work: DepthFirst, savings: np.ndarray) -> None:
    """Add the cases that one more dose would prevent, for each person."""
    for world in range(len(worlds.starts)):
        takes, last = worlds.takes[world], int64(0)
        for person in range(len(chosen)):
            work.numbers[person] = IMMUNE * (chosen[person] & takes[person])
        for source in worlds.sources:
            if work.numbers[source]:
                continue
            first, last = last + 1, _search(worlds, worlds.starts[world], source, last, work)
            whole = work.below[first, 0]
            for number in range(uint64(first), uint64(last + 1)):
                left = work.below[number, 2] + _cases(worlds, whole - work.below[number, 1])
                savings[work.visited[number]] += (_cases(worlds, whole) - left) * takes[work.visited[number]]


class Forests(NamedTuple):
    """Every sample's components, which can only grow."""

    parents: np.ndarray  # (sample, person); IMMUNE for those who are
    tallies: np.ndarray  # of the roots
    marks: np.ndarray  # scratch space: the last turn in which each root was met, and then the turn itself


def make_forests(samples: int, people: int) -> Forests:
    shape = samples, people
    return Forests(np.zeros(shape, np.uint32), np.zeros(shape, np.int64), np.zeros(people + 1, np.int64))


@kernel
def plant(worlds: Worlds, chosen: np.ndarray, forests: Forests, queue: np.ndarray) -> int:
    """Find the components, and return the cases in all the samples."""
    cases, unseen = int64(0), np.uint32(IMMUNE - 1)
    for world in range(len(worlds.starts)):
        parents, starts, takes = forests.parents[world], worlds.starts[world], worlds.takes[world]
        for person in range(len(chosen)):
            parents[person] = unseen + (chosen[person] & takes[person])
        for root in range(len(chosen)):
            if parents[root] != unseen:
                continue
            parents[root], queue[0], front, back, tally = root, root, uint64(0), uint64(1), int64(0)
            while front < back:
                person, front = queue[front], front + uint64(1)
                tally += worlds.tallies[person]
                for arc in range(uint64(starts[person]), uint64(starts[person + uint64(1)])):
                    head = worlds.heads[arc]
                    is_new = parents[head] == unseen
                    parents[head], queue[back] = np.uint32(root) if is_new else parents[head], head
                    back += uint64(is_new)
            forests.tallies[world, root] = tally
            cases += _cases(worlds, tally)
    return cases


@kernel
def find_harms(worlds: Worlds, people: np.ndarray, withdraw: bool, forests: Forests, harms: np.ndarray) -> None:
    """Add the cases that taking back each one's dose would cost. To `withdraw` also takes them back, in turn."""
    marks, turn = forests.marks, forests.marks[-1]
    for world in range(len(worlds.starts)):
        parents, tallies, starts = forests.parents[world], forests.tallies[world], worlds.starts[world]
        for i in range(len(people)):
            person = uint64(people[i])
            if parents[person] != IMMUNE:
                continue
            tally, before, turn = worlds.tallies[person], int64(0), turn + 1
            marks[person] = turn
            if withdraw:
                parents[person] = person
            for arc in range(uint64(starts[person]), uint64(starts[person + uint64(1)])):
                if parents[worlds.heads[arc]] == IMMUNE:
                    continue
                root = root_of(parents, worlds.heads[arc])
                is_new, marks[root] = marks[root] != turn, turn
                tally += tallies[root] * is_new
                before += _cases(worlds, tallies[root]) * is_new
                if withdraw:
                    parents[root] = person
            if withdraw:
                tallies[person] = tally
            harms[i] += _cases(worlds, tally) - before
    marks[-1] = turn
