"""The events that are still to come, in a radix heap. Keys never go back, and all that share the least leave together.

An event lies in the bucket for the highest digit in which its key differs from the last that left. So adding one takes
constant time, and in a model of steps it is seldom moved again. A bucket is a chain of blocks from one pool.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import inlined
from hpcepi.compute.simd import leading_zeros, prefetch, trailing_zeros

DIGIT_BITS, LEVELS = 12, 5
DIGITS = 2**DIGIT_BITS
BLOCK = 16  # events
KIND_BITS = 3  # of a key, below its time

EVENT = np.dtype(
    [
        ("key", "i8"),
        ("person", "u4"),
        ("cause", "u4"),  # an infector, or a rule
        ("occasion", "u4"),
        ("slot", "u4"),
        ("layer", "u4"),
        ("acceptance_threshold", "f4"),  # the factor on its exposure above which an attempt succeeds
    ]
)
POOL = np.dtype([("last", "i8"), ("fresh", "u4"), ("free", "u4"), ("is_full", "i8")])


class EventQueue(NamedTuple):
    """Block 0 is never in a chain. It takes the events for which there is no room."""

    events: np.ndarray
    following: np.ndarray  # the next block in each one's chain, or 0
    ends: np.ndarray  # of each bucket: the place after its last event, or 0
    words: np.ndarray  # a bit for each bucket that has any
    summaries: np.ndarray  # for each level, a bit for each word that has any
    pool: np.ndarray  # its one entry has the last key, the first block that was never used, and a chain of free ones
    batch: np.ndarray  # the events that left last


def make_queue(events: int) -> EventQueue:
    blocks = events // BLOCK + 2
    return EventQueue(
        events=aligned_zeros((blocks * BLOCK,), EVENT),
        following=np.zeros(blocks, np.uint32),
        ends=np.zeros(LEVELS * DIGITS, np.uint32),
        words=np.zeros(LEVELS * DIGITS // 64, np.uint64),
        summaries=np.zeros(LEVELS, np.uint64),
        pool=np.zeros(1, POOL),
        batch=aligned_zeros((blocks * BLOCK + 64,), EVENT),
    )


@inlined
def _take_first_bucket(queue: EventQueue, level: int) -> int:
    """Mark the first bucket of a level as empty, and return the place after its last event."""
    word = uint64(level * 64) + trailing_zeros(queue.summaries[level])
    bucket = word * uint64(64) + trailing_zeros(queue.words[word])
    queue.words[word] &= queue.words[word] - uint64(1)
    if not queue.words[word]:
        queue.summaries[level] &= queue.summaries[level] - uint64(1)
    end = uint64(queue.ends[bucket])
    queue.ends[bucket] = 0
    return end


@inlined
def clear(queue: EventQueue) -> None:
    """Drop any events that are left, and let the keys start again from 0."""
    for level in range(LEVELS):
        while queue.summaries[level]:
            _take_first_bucket(queue, level)
    pool = queue.pool[0]
    pool.last, pool.fresh, pool.free = 0, 1, 0


@inlined
def place_for(queue: EventQueue, key: int) -> int:
    """Make room in `events` for one more event with this key, and return its place."""
    pool = queue.pool[0]
    level = (uint64(63) - leading_zeros(uint64(key ^ pool.last) | uint64(1))) // uint64(DIGIT_BITS)
    bucket = level * uint64(DIGITS) + (uint64(key) >> level * uint64(DIGIT_BITS)) % uint64(DIGITS)
    place = uint64(queue.ends[bucket])
    if place % uint64(BLOCK) == 0:
        block = pool.free
        if block:
            pool.free = queue.following[block]
        elif pool.fresh < len(queue.following):
            block = pool.fresh
            pool.fresh += 1
        else:
            pool.is_full = True
            return uint64(0)
        queue.following[block] = (max(place, uint64(1)) - uint64(1)) // uint64(BLOCK)
        word = bucket // uint64(64)
        queue.words[word] |= uint64(1) << bucket % uint64(64)
        queue.summaries[level] |= uint64(1) << word % uint64(64)
        place = block * uint64(BLOCK)
        for line in range(0, BLOCK, 2):
            prefetch(queue.events, place + uint64(line))
    queue.ends[bucket] = place + uint64(1)
    return place


@inlined
def _empty_first_bucket(queue: EventQueue, level: int) -> int:
    """Move the events of a level's first bucket into the batch, and return how many they are."""
    pool = queue.pool[0]
    end, count = _take_first_bucket(queue, level), uint64(0)
    block = (end - uint64(1)) // uint64(BLOCK)
    while block:
        following = uint64(queue.following[block])
        for line in range(0, BLOCK, 2):
            prefetch(queue.events, following * uint64(BLOCK) + uint64(line))
        for place in range(block * uint64(BLOCK), end):
            queue.batch[count] = queue.events[place]
            count += uint64(1)
        queue.following[block], pool.free = pool.free, block
        block, end = following, (following + uint64(1)) * uint64(BLOCK)
    return int64(count)


@inlined
def take_batch(queue: EventQueue) -> int:
    """Move the events with the least key into the batch. Return how many there are: 0, if the queue is empty."""
    level = int64(0)
    while level < LEVELS:
        if not queue.summaries[level]:
            level += 1
            continue
        count = _empty_first_bucket(queue, level)
        least = most = queue.batch[0].key
        for i in range(count if level else 0):
            least, most = min(least, queue.batch[i].key), max(most, queue.batch[i].key)
        queue.pool[0].last = least
        if least == most:
            return count
        for i in range(count):
            queue.events[place_for(queue, queue.batch[i].key)] = queue.batch[i]
        level = 0
    return 0
