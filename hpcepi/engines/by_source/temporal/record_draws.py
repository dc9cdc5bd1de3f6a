"""Compiled draws on time-stamped contacts, equal bit for bit to `hpcepi.model.draws.timed`.

A link finds its open records by geometric *skips*, from its last record backwards. All the links take one skip, then
those that landed on a record take another, and so on. Each step is a short loop with hardly a branch, so many skips are
under way at once. They mark a bitmap of the records, and reading that gives the open ones in order.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import count_ones, multiply_high, prefetch_line, trailing_zeros
from hpcepi.engines.delays import random_bits, top_bits, unit_exponential
from hpcepi.model import draws
from hpcepi.model.draws import EXPONENTIAL_BITS, SCALE_BITS, SCALED_BITS
from hpcepi.model.draws.timed import SHARE_BITS, TimedLinks

GROUP = 8192  # links that skip together
AT_ONCE = 2  # marks that are read off a word with no check of how many are left; four times as many if they are dense
AHEAD = 32  # records between a prefetch and its use
CELL_BITS = 12  # the top bits of a draw that index `end_cells`
SKIP_BITS = 14  # the top bits of a draw that index `skip_cells`


class Streams(NamedTuple):
    """The lookup tables that speed up the compiled draws."""

    least_bits: np.ndarray  # the `top_bits` below which a link's first skip surely passes all its records
    last_rows: np.ndarray  # of each link
    skip_cells: np.ndarray  # for each value of a draw's top bits, the skip if they settle it for all links, or 0
    logarithms: np.ndarray
    end_cells: np.ndarray  # for each value of a draw's top bits, the first and last entry of `ends` that it can give


def make_streams(links: TimedLinks) -> Streams:
    with np.errstate(divide="ignore"):
        none_open = np.exp(-np.diff(links.bounds) * 2.0**SCALE_BITS / links.scales)
    scales = np.array([links.scales.min(initial=2**64 - 1), links.scales.max(initial=0)], np.uint64)
    shortest, longest = (draws.multiply_high(draws.cell_exponentials(SKIP_BITS), scales) >> SCALED_BITS).T + 1
    exponentials = draws.cell_exponentials(CELL_BITS)
    return Streams(
        least_bits=(none_open * (1 - 1e-6) * 2.0**31).astype(np.uint32),
        last_rows=links.places[links.bounds[1:] - 1],
        skip_cells=np.where((shortest == longest) & (longest < 2**16), longest, 0).astype(np.uint16),
        logarithms=draws.logarithm_table(),
        end_cells=np.searchsorted(links.end_hazards, exponentials >> (EXPONENTIAL_BITS - SCALED_BITS), "right"),
    )


class Openings(NamedTuple):
    """One thread's scratch space for drawing the open records."""

    numbers: np.ndarray  # of the links that are still skipping; the next four have a value for each of them
    bits: np.ndarray
    entries: np.ndarray
    landed: np.ndarray
    reached: np.ndarray  # the entry's row
    marks: np.ndarray  # a bit for each record; all are clear between calls
    rows: np.ndarray  # of the open records
    records: np.ndarray  # a copy of those records, made by a short loop that has many fetches under way


def make_openings(links: TimedLinks) -> Openings:
    records = len(links.records)
    return Openings(
        numbers=np.zeros(GROUP, np.uint32),
        bits=np.zeros(GROUP, np.uint64),
        entries=np.zeros(GROUP, np.int64),
        landed=np.zeros(GROUP, np.uint8),
        reached=np.zeros(GROUP, np.uint32),
        marks=np.zeros(records // 64 + 1, np.uint64),
        rows=np.zeros(records + 4 * AT_ONCE, np.uint32),
        records=np.zeros((records, 3), np.uint32),
    )


@routine
def first_row(records: np.ndarray, stamp: int) -> int:
    """Return the row of the first record at or after a stamp."""
    low, high = 0, len(records)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if records[middle, 2] < stamp else (low, middle)
    return low


@routine
def draw_shift(links: TimedLinks, sample: int) -> int:
    """Return the ticks by which a sample delays the start of every outbreak."""
    return 2 * int64(multiply_high(random_bits(links.start_key[0], sample), uint64(links.start_choices)))


@routine
def draw_recoveries(links: TimedLinks, streams: Streams, sample: int, recoveries: np.ndarray) -> None:
    """Fill in each person's time from infection to recovery in one sample, in half ticks."""
    hazards = links.end_hazards
    if links.period_scale:
        for person in range(len(recoveries)):
            exponential = unit_exponential(random_bits(links.period_keys[person], sample), streams.logarithms)
            ticks = multiply_high(exponential, links.period_scale) + uint64(links.period_offset) >> uint64(SCALED_BITS)
            recoveries[person] = links.ends[0] + 2 * int64(ticks)
        return
    for person in range(len(recoveries)):
        bits = random_bits(links.period_keys[person], sample)
        exponential = unit_exponential(bits, streams.logarithms) >> uint64(EXPONENTIAL_BITS - SCALED_BITS)
        cell = bits >> uint64(64 - CELL_BITS)
        low, high = streams.end_cells[cell, 0], streams.end_cells[cell, 1]
        while low < high:
            middle = (low + high) >> 1
            above = hazards[uint64(middle)] > exponential
            low, high = low if above else middle + 1, middle if above else high
        recoveries[person] = links.ends[uint64(low)]


@routine
def _choose_links(links: TimedLinks, streams: Streams, group: int, stream: int, first: int, work: Openings) -> int:
    """List the links of a group whose first skip may land on row `first` or later, and return how many there are."""
    members = slice(group, group + GROUP)
    keys, least_bits, last_rows = links.keys[members], streams.least_bits[members], streams.last_rows[members]
    count = uint64(0)
    for i in range(len(keys)):
        work.numbers[count] = group + i
        count += uint64((top_bits(keys[i], stream) >= least_bits[i]) & (last_rows[i] >= np.uint32(first)))
    for i in range(count):
        link = uint64(work.numbers[i])
        work.bits[i] = random_bits(links.keys[link], stream)
        work.entries[i] = links.bounds[link + uint64(1)]
    return count


@routine
def _skip(links: TimedLinks, streams: Streams, count: int, work: Openings) -> None:
    """Move each of the first `count` links back by one skip, and note whether it landed on one of its records."""
    for i in range(count):
        link, bits = uint64(work.numbers[i]), work.bits[i]
        skip = int64(streams.skip_cells[bits >> uint64(64 - SKIP_BITS)])
        if not skip:
            scaled = multiply_high(unit_exponential(bits, streams.logarithms), links.scales[link])
            skip = int64(scaled >> uint64(SCALED_BITS)) + 1
        entry = work.entries[i] - skip
        work.landed[i] = entry >= links.bounds[link]
        work.entries[i] = entry = entry & ~(entry >> 63)  # so that it can be looked up in any case
        prefetch_line(links.places, entry >> 4)


@routine
def _mark(links: TimedLinks, count: int, first: int, work: Openings) -> int:
    """Mark the records that were landed on. Return how many links go on."""
    numbers, bits, entries, landed, reached = work.numbers, work.bits, work.entries, work.landed, work.reached
    kept = uint64(0)
    for i in range(count):
        row = links.places[uint64(entries[i])]
        numbers[kept], bits[kept], entries[kept], reached[kept] = numbers[i], bits[i], entries[i], row
        kept += uint64(landed[i] & (row >= first))
    for i in range(kept):
        row, is_open = uint64(reached[i]), uint64(1)
        if len(links.shares):
            is_open = uint64(random_bits(bits[i], 1) >> uint64(64 - SHARE_BITS) < links.shares[uint64(entries[i])])
        work.marks[row >> uint64(6)] |= is_open << (row & uint64(63))
        bits[i] = random_bits(bits[i], 0)
    return kept


@routine
def _read_marks(word: int, place: int, rows: np.ndarray, written: int) -> tuple[int, int]:
    """Write the rows of a word's first few marks, or junk once it has none. Return the word and `written`, moved on."""
    for ahead in range(AT_ONCE):
        rows[written + uint64(ahead)] = (place << uint64(6)) + trailing_zeros(word)
        word &= word - uint64(1)
    return word, written + uint64(AT_ONCE)


@routine
def draw_open(links: TimedLinks, streams: Streams, stream: int, first: int, work: Openings) -> int:
    """List the open records from row `first` on, and return how many there are."""
    landings = 0
    for group in range(0, len(links.keys), GROUP):
        going = _choose_links(links, streams, group, stream, first, work)
        while going:
            _skip(links, streams, going, work)
            going = _mark(links, going, first, work)
            landings += going
    marks, rows, count = work.marks, work.rows, uint64(0)
    is_dense = landings > AT_ONCE * (len(marks) - (first >> 6))
    for place in range(uint64(first >> 6), uint64(len(marks))):
        word, written = marks[place], count
        marks[place] = 0
        count += uint64(count_ones(word))
        while True:
            word, written = _read_marks(word, place, rows, written)
            if is_dense:
                for _ in range(3):
                    word, written = _read_marks(word, place, rows, written)
            if not word:
                break
    records, copies = links.records, work.records
    for i in range(count):
        row = uint64(rows[i])
        prefetch_line(records, uint64(3) * uint64(rows[min(i + uint64(AHEAD), count - uint64(1))]) >> uint64(4))
        copies[i, 0], copies[i, 1], copies[i, 2] = records[row, 0], records[row, 1], records[row, 2]
    return int64(count)
