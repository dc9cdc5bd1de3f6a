"""Outcomes, read off a scan's log of events."""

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
from hpcepi.engines.by_source.temporal.scanning import LANES, WORDS, Log, first_event

SUM_PARTS = 4  # the cases, their times, and the low and high halves of their squares


class Asked(NamedTuple):
    """`Queries`, as the loops here take them."""

    plain: bool  # whether cover and reach are all, and every case in the log counts
    until: int
    is_target: np.ndarray  # for each person
    targets_needed: int
    people_needed: np.ndarray  # rising
    curve_step: int
    groups: np.ndarray


class Found(NamedTuple):
    """`Outcomes`, to be filled in. Goals and times start as NEVER; the curve counts new cases, and groups all cases."""

    cover: np.ndarray
    reach: np.ndarray
    goals: np.ndarray
    curve: np.ndarray
    groups: np.ndarray
    times: np.ndarray


class Counters(NamedTuple):
    """One thread's scratch space."""

    by_lane: np.ndarray  # rows: cases, targets, thresholds passed
    narrow: np.ndarray  # to name the type
    seen: np.ndarray


def make_counters() -> Counters:
    return Counters(np.zeros((3, LANES), np.uint32), np.zeros(0, np.uint8), np.zeros(WORDS, np.uint64))


@routine
def tick_of(half_ticks: int) -> int:
    return (half_ticks + 1) >> 1


@routine
def count_cases(states: np.ndarray, lanes: int, cases: np.ndarray, narrow: np.ndarray) -> None:
    """For each lane, the people who have its bit in `states[person, 0]`."""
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
    """Cover and reach alone, without a visit to each case. `rows` gives each lane's place in them."""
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
    asked: Asked,
    found: Found,
    sums: np.ndarray,
    work: Counters,
) -> None:
    """Everything, case by case. `found` is one sample's, and `sums` is (person, lane, part), or empty."""
    work.by_lane[:] = 0
    cases, targets, passed = work.by_lane[0], work.by_lane[1], work.by_lane[2]
    more = found.goals.shape[1] + found.curve.shape[1] + len(asked.groups) + found.times.shape[1] > 0
    first_threshold = int64(asked.targets_needed > 0)
    for event in range(uint64(first_event(log)), uint64(log.counts[0])):
        person, tick = uint64(log.persons[event]), tick_of(log.times[event]) - shift
        for word in range(WORDS):
            bits = log.lanes[event, word]
            while bits:
                lane = uint64(64 * word) + trailing_zeros(bits)
                bits &= bits - uint64(1)
                time, row = uint64(tick - starts[lane]), uint64(rows[lane])
                if time > uint64(asked.until):
                    continue
                cases[lane] += 1
                found.cover[row] = time
                if len(sums):
                    sums[person, lane, 0] += uint64(1)
                    sums[person, lane, 1] += time
                    sums[person, lane, 2] += time * time & uint64(0xFFFFFFFF)
                    sums[person, lane, 3] += time * time >> uint64(32)
                if not more:
                    continue
                if asked.is_target[person]:
                    targets[lane] += 1
                    if targets[lane] == asked.targets_needed:
                        found.goals[row, 0] = time
                while passed[lane] < len(asked.people_needed) and asked.people_needed[passed[lane]] <= cases[lane]:
                    found.goals[row, first_threshold + passed[lane]] = time
                    passed[lane] += 1
                if found.curve.shape[1]:
                    point = (int64(time) + asked.curve_step - 1) // asked.curve_step
                    if point < found.curve.shape[1]:
                        found.curve[row, point] += 1
                if len(asked.groups):
                    found.groups[row, 0, asked.groups[person]] += time
                    found.groups[row, 1, asked.groups[person]] += uint64(1)
                if found.times.shape[1]:
                    found.times[row, person] = time
    for lane in range(len(rows)):
        found.reach[rows[lane]] = cases[lane]
