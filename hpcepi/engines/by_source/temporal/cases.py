"""Kernels that read each outbreak's outcomes off a scan's log of infections."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import (
    add,
    add_into,
    bits_as_lanes,
    differ,
    either,
    load,
    splat,
    store,
    toggled,
    trailing_zeros,
)
from hpcepi.engines.by_source.outcomes import Outcomes
from hpcepi.engines.by_source.temporal.scanning import LANES, WORDS, Log, first_event

SUM_PARTS = 4  # the cases, their times, and the low and high halves of their squares


class ScanQueries(NamedTuple):
    """The `Queries`, in the form that the kernels of a scan take."""

    plain: bool  # whether only cover and reach are asked for, and every case in the log counts
    until: int
    is_target: np.ndarray  # for each person
    targets_needed: int
    people_needed: np.ndarray  # in ascending order
    curve_step: int
    groups: np.ndarray


class Counters(NamedTuple):
    """One thread's scratch space."""

    by_lane: np.ndarray  # rows: cases, targets, thresholds passed
    narrow: np.ndarray  # empty: it only gives `splat` its 8-bit lanes
    seen: np.ndarray  # a bit for each lane


def make_counters() -> Counters:
    return Counters(np.zeros((3, LANES), np.uint32), np.zeros(0, np.uint8), np.zeros(WORDS, np.uint64))


@routine
def tick_of(half_ticks: int) -> int:
    return (half_ticks + 1) >> 1


@routine
def count_cases(states: np.ndarray, lanes: int, cases: np.ndarray, narrow: np.ndarray) -> None:
    """Count, for each lane, the people who have its bit set in `states[person, 0]`."""
    cases[:] = 0
    for first in range(0, len(states), 255):
        for word in range((lanes + 63) >> 6):
            count = splat(narrow, 0, 64)
            for person in range(uint64(first), uint64(min(first + 255, len(states)))):
                count = add(count, bits_as_lanes(states[person, 0, word]))
            add_into(cases, word, count)


@routine
def read_spread(
    log: Log, starts: np.ndarray, shift: int, rows: np.ndarray, cover: np.ndarray, reach: np.ndarray, work: Counters
) -> None:
    """Fill in cover and reach alone, without visiting each case. `rows` gives each lane's index in them.

    The log is read backwards, and the first event that holds a lane's bit is the last infection in that outbreak.
    """
    cases, seen = work.by_lane[0], work.seen
    count_cases(log.states, len(rows), cases, work.narrow)
    for lane in range(len(rows)):
        reach[uint64(rows[lane])], cover[uint64(rows[lane])] = cases[lane], 0
    before = splat(seen, 0, WORDS)
    for signed in range(log.counts[0] - 1, first_event(log) - 1, -1):
        event = uint64(signed)
        after = either(before, load(log.lanes, event, WORDS))
        is_seed = log.times[event] & 1
        if not is_seed and differ(before, after):
            store(seen, 0, toggled(before, after))
            words = uint64(0)
            for word in range(WORDS):
                words |= uint64(seen[word] != 0) << uint64(word)
            while words:
                word = trailing_zeros(words)
                words &= words - uint64(1)
                bits = seen[word]
                while bits:
                    lane = uint64(64) * word + trailing_zeros(bits)
                    bits &= bits - uint64(1)
                    cover[uint64(rows[lane])] = tick_of(log.times[event]) - starts[lane] - shift
            before = after


@routine
def read_cases(
    log: Log,
    starts: np.ndarray,
    shift: int,
    rows: np.ndarray,
    queries: ScanQueries,
    outcomes: Outcomes,
    sums: np.ndarray,
    work: Counters,
) -> None:
    """Fill in one sample's outcomes case by case, and add into `sums` (person, lane, part) unless that is empty.

    Goals and times must start as NEVER. The curve gets the new cases at each point, and each group its number of cases:
    the caller turns those into cumulative cases and numbers missed.
    """
    work.by_lane[:] = 0
    cases, targets, passed = work.by_lane[0], work.by_lane[1], work.by_lane[2]
    asks_more = outcomes.goals.shape[1] + outcomes.curve.shape[1] + len(queries.groups) + outcomes.times.shape[1] > 0
    first_threshold = int64(queries.targets_needed > 0)
    for event in range(uint64(first_event(log)), uint64(log.counts[0])):
        person, tick = uint64(log.persons[event]), tick_of(log.times[event]) - shift
        for word in range(WORDS):
            bits = log.lanes[event, word]
            while bits:
                lane = uint64(64 * word) + trailing_zeros(bits)
                bits &= bits - uint64(1)
                time, row = uint64(tick - starts[lane]), uint64(rows[lane])
                if time > uint64(queries.until):
                    continue
                cases[lane] += 1
                outcomes.cover[row] = time
                if len(sums):
                    sums[person, lane, 0] += uint64(1)
                    sums[person, lane, 1] += time
                    sums[person, lane, 2] += time * time & uint64(0xFFFFFFFF)
                    sums[person, lane, 3] += time * time >> uint64(32)
                if not asks_more:
                    continue
                if queries.is_target[person]:
                    targets[lane] += 1
                    if targets[lane] == queries.targets_needed:
                        outcomes.goals[row, 0] = time
                while passed[lane] < len(queries.people_needed) and queries.people_needed[passed[lane]] <= cases[lane]:
                    outcomes.goals[row, first_threshold + passed[lane]] = time
                    passed[lane] += 1
                if outcomes.curve.shape[1]:
                    point = (int64(time) + queries.curve_step - 1) // queries.curve_step
                    if point < outcomes.curve.shape[1]:
                        outcomes.curve[row, point] += 1
                if len(queries.groups):
                    outcomes.groups[row, 0, queries.groups[person]] += time
                    outcomes.groups[row, 1, queries.groups[person]] += uint64(1)
                if outcomes.times.shape[1]:
                    outcomes.times[row, person] = time
    for lane in range(len(rows)):
        outcomes.reach[rows[lane]] = cases[lane]
