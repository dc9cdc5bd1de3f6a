"""Compiled draws on time-stamped contacts, equal bit for bit to `hpcepi.kernels.timed`.

All the links take one skip, then those that landed take another, and so on. No branch depends on a draw, so many
skips are under way at once. They mark a bitmap of the records, and reading it off puts them in order of time.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.kernels import draws
from hpcepi.kernels.cpu.compiling import routine
from hpcepi.kernels.cpu.delays import random_bits, unit_exponential
from hpcepi.kernels.cpu.lanes import count_ones, multiply_high, trailing_zeros
from hpcepi.kernels.draws import EXPONENTIAL_BITS, SCALE_BITS, SCALED_BITS
from hpcepi.kernels.timed import SHARE_BITS, TimedLinks

GROUP = 1024  # links that skip together
AT_ONCE = 4  # marks that are read off a word without asking how many are left
CELL_BITS = 12


class Streams(NamedTuple):
    """What the compiled draws read, beside the links."""

    least_bits: np.ndarray  # below which a link's first skip surely passes all its records
    logarithms: np.ndarray
    end_cells: np.ndarray  # for each value of a draw's top bits, the first and last entry of `ends` that it can give


def make_streams(links: TimedLinks) -> Streams:
    with np.errstate(divide="ignore"):
        none_open = np.exp(-np.diff(links.bounds) * 2.0**SCALE_BITS / links.scales)
    edges = np.arange(2**CELL_BITS, dtype=np.uint64) << (64 - CELL_BITS)
    exponentials = draws.unit_exponential(np.stack([edges + (2 ** (64 - CELL_BITS) - 1), edges], axis=1))
    return Streams(
        least_bits=(none_open * (1 - 1e-6) * 2.0**64).astype(np.uint64),
        logarithms=draws.logarithm_table(),
        end_cells=np.searchsorted(links.end_hazards, exponentials >> (EXPONENTIAL_BITS - SCALED_BITS), "right"),
    )


class Openings(NamedTuple):
    """One thread's scratch space."""

    going: np.ndarray  # rows: the links that are still skipping, their next bits, and the entry that they are on
    marks: np.ndarray  # a bit for each record; all are clear between calls
    rows: np.ndarray  # of the open records


def make_openings(links: TimedLinks) -> Openings:
    records = len(links.records)
    return Openings(
        going=np.zeros((3, GROUP), np.uint64),
        marks=np.zeros(records // 64 + 1, np.uint64),
        rows=np.zeros(records + AT_ONCE, np.uint32),
    )


@routine
def draw_recoveries(links: TimedLinks, streams: Streams, sample: int, recoveries: np.ndarray) -> None:
    hazards = links.end_hazards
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
def _mark_group(links: TimedLinks, streams: Streams, group: int, stream: int, first: int, work: Openings) -> None:
    numbers, all_bits, entries = work.going[0], work.going[1], work.going[2]
    bounds, shares, marks = links.bounds, links.shares, work.marks
    count = uint64(0)
    for link in range(uint64(group), uint64(min(group + GROUP, len(links.keys)))):
        bits = random_bits(links.keys[link], stream)
        numbers[count], all_bits[count] = link, bits
        count += uint64(bits >= streams.least_bits[link])
    for i in range(count):
        entries[i] = bounds[numbers[i] + uint64(1)]
    while count:
        kept = uint64(0)
        for i in range(count):
            link, bits = numbers[i], all_bits[i]
            scaled = multiply_high(unit_exponential(bits, streams.logarithms), links.scales[link])
            beyond = int64(entries[i]) - int64(scaled >> uint64(SCALED_BITS)) - 1
            entry = uint64(max(beyond, bounds[link]))
            row = uint64(links.places[entry])
            landed = is_open = uint64((beyond >= bounds[link]) & (row >= uint64(first)))
            if len(shares):
                is_open &= uint64(random_bits(bits, 1) >> uint64(64 - SHARE_BITS) < shares[entry])
            marks[row >> uint64(6)] |= is_open << (row & uint64(63))
            numbers[kept], all_bits[kept], entries[kept] = link, random_bits(bits, 0), entry
            kept += landed
        count = kept


@routine
def draw_open(links: TimedLinks, streams: Streams, stream: int, first: int, work: Openings) -> int:
    """List the open records from row `first` on, and return how many there are."""
    for group in range(0, len(links.keys), GROUP):
        _mark_group(links, streams, group, stream, first, work)
    marks, rows, count = work.marks, work.rows, uint64(0)
    for place in range(uint64(first >> 6), uint64(len(marks))):
        word, written = marks[place], count
        marks[place] = 0
        count += uint64(count_ones(word))
        while True:
            for ahead in range(AT_ONCE):
                rows[written + uint64(ahead)] = (place << uint64(6)) + trailing_zeros(word)
                word &= word - uint64(1)
            written += uint64(AT_ONCE)
            if not word:
                break
    return int64(count)
