"""Outbreaks from 512 sources at once, by one pass through the open records in order of time.

Each source is one bit of a 512-bit vector. A person has two vectors: the outbreaks that have infected them, and those
in which they are infectious now. So a record costs a few logical operations, whatever the number of sources.

Whenever a record infects someone in any outbreak, an *event* notes who, when and in which. The log of events is in
order of time, and it does the timing too. All cases wait equally long, so they become infectious in the log's order.
One person's cases all last equally long, so they recover in the order of that person's events. Recoveries are made
only when the person next has a record.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import differ, either, load, prefetch_line, splat, store, toggled
from hpcepi.model.draws.timed import FOREVER

WORDS = 8
LANES = 64 * WORDS
NO_EVENT = 0  # the log's first entry, which never comes due
FULL = -1
AHEAD = 4  # records
CACHED_PEOPLE = 2048


class Log(NamedTuple):
    """One thread's scratch space. Entries 1 to `people` of `following` stand before each person's first event."""

    states: np.ndarray  # (person, infected or infectious, word)
    recoveries: np.ndarray  # half ticks from each person's infection
    latest: np.ndarray  # each person's last event
    recovered: np.ndarray  # and the last from which they have recovered
    lanes: np.ndarray  # (event, word)
    persons: np.ndarray
    times: np.ndarray  # half ticks
    following: np.ndarray  # the same person's next event
    counts: np.ndarray  # the events so far, those that have become infectious, and the lanes that have started


def make_log(people: int, events: int) -> Log:
    size = 1 + people + events
    return Log(
        states=aligned_zeros((people, 2, WORDS), np.uint64),
        recoveries=np.zeros(people, np.int64),
        latest=np.zeros(people, np.uint32),
        recovered=np.zeros(people, np.uint32),
        lanes=aligned_zeros((size, WORDS), np.uint64),
        persons=np.zeros(size, np.uint32),
        times=np.zeros(size, np.int64),
        following=np.zeros(size, np.uint32),
        counts=np.zeros(3, np.int64),
    )


class Seeds(NamedTuple):
    """Who starts each lane, and when. The lanes are in order of their starts."""

    sources: np.ndarray
    starts: np.ndarray  # ticks
    infected: np.ndarray  # who start every lane beside its source


@routine
def first_event(log: Log) -> int:
    return 1 + len(log.states)


@routine
def clear(log: Log) -> None:
    nothing = splat(log.states, 0, WORDS)
    for person in range(len(log.states)):
        store(log.states, 2 * person, nothing)
        store(log.states, 2 * person + 1, nothing)
        log.latest[person] = log.recovered[person] = 1 + person
        log.following[1 + person] = NO_EVENT
    log.times[NO_EVENT] = 2 * FOREVER
    log.counts[0] = log.counts[1] = first_event(log)
    log.counts[2] = 0


@routine
def _seed(log: Log, person: int, lane: int, time: int, event: int) -> None:
    word, bit = lane >> uint64(6), uint64(1) << (lane & uint64(63))
    log.states[person, 0, word] |= bit
    store(log.lanes, event, splat(log.lanes, 0, WORDS))
    log.lanes[event, word] = bit
    log.persons[event], log.times[event], log.following[event] = person, time, NO_EVENT
    log.following[log.latest[person]] = event
    log.latest[person] = event


@routine
def start_lanes(log: Log, seeds: Seeds, shift: int, now: int) -> int:
    """Infect the seeds that are due. Return the time at which the next are, or FULL."""
    events, lane, following = uint64(log.counts[0]), uint64(log.counts[2]), int64(FOREVER)
    while lane < uint64(len(seeds.sources)):
        time, source = 2 * (seeds.starts[lane] + shift) - 1, uint64(seeds.sources[lane])
        if time > now:
            following = time
            break
        if int64(events) + 1 + len(seeds.infected) > len(log.times):
            return FULL
        _seed(log, source, lane, time, events)
        events += uint64(1)
        for person in seeds.infected:
            if uint64(person) != source:
                _seed(log, uint64(person), lane, time, events)
                events += uint64(1)
        lane += uint64(1)
    log.counts[0], log.counts[2] = events, lane
    return following


@routine
def _recover(log: Log, person: int, now: int) -> None:
    due, infectious = now - log.recoveries[person], uint64(2) * person + uint64(1)
    event = uint64(log.following[uint64(log.recovered[person])])
    while log.times[event] < due:
        store(log.states, infectious, toggled(load(log.states, infectious, WORDS), load(log.lanes, event, WORDS)))
        log.recovered[person] = event
        event = uint64(log.following[event])


@routine
def _may_infect(log: Log, giver: int, taker: int) -> bool:
    """Recoveries that are due have yet to be made."""
    infected = load(log.states, uint64(2) * taker, WORDS)
    return differ(infected, either(infected, load(log.states, uint64(2) * giver + uint64(1), WORDS)))


@routine
def _pass_on(log: Log, giver: int, taker: int, now: int, event: int) -> int:
    """Return the number of events afterwards. The entry is written in any case, which is quicker than a branch."""
    before = load(log.states, uint64(2) * taker, WORDS)
    after = either(before, load(log.states, uint64(2) * giver + uint64(1), WORDS))
    happened = uint64(differ(before, after))
    store(log.states, uint64(2) * taker, after)
    store(log.lanes, event, toggled(before, after))
    log.persons[event], log.times[event], log.following[event] = taker, now, NO_EVENT
    latest = uint64(log.latest[taker])
    log.following[latest] = event * happened
    log.latest[taker] = latest + (event - latest) * happened
    return event + happened


@routine
def _prefetch_event(log: Log, event: int) -> None:
    prefetch_line(log.times, event >> uint64(3))
    prefetch_line(log.following, event >> uint64(4))


@routine
def _prefetch(log: Log, records: np.ndarray, i: int, now: int) -> None:
    """The nearer a record is, the further along its people's events we ask for."""
    for end in range(2):
        person = uint64(records[i + 3 * AHEAD, end])
        _prefetch_event(log, uint64(log.recovered[person]))
        person = uint64(records[i + 2 * AHEAD, end])
        _prefetch_event(log, uint64(log.following[log.recovered[person]]))
        person = uint64(records[i + AHEAD, end])
        event = uint64(log.following[log.recovered[person]])
        event *= uint64(log.times[event] + log.recoveries[person] < now)
        prefetch_line(log.lanes, event)
        prefetch_line(log.lanes, uint64(log.following[event]))
        _prefetch_event(log, uint64(log.following[event]))
        prefetch_line(log.following, uint64(log.latest[person]) >> uint64(4))
        prefetch_line(log.states, uint64(2) * person)
        prefetch_line(log.states, uint64(2) * person + uint64(1))


@routine
def scan(
    log: Log,
    records: np.ndarray,
    symmetric: bool,
    latent: int,
    offset: int,
    stop: int,
    seeds: Seeds,
    shift: int,
) -> bool:
    """Go through the open `records`, moved by `offset`, up to tick `stop`. Return whether the log had room."""
    events, awake = uint64(log.counts[0]), uint64(log.counts[1])
    next_seed, i, stamp_begun, stamp_events = int64(-FOREVER), int64(0), int64(0), events
    while i < len(records):
        row = uint64(i)
        tail, head, stamp = uint64(records[row, 0]), uint64(records[row, 1]), int64(records[row, 2])
        now = 2 * (stamp + offset)
        if now > 2 * stop:
            break
        if len(log.states) > CACHED_PEOPLE and i + 3 * AHEAD < len(records):
            _prefetch(log, records, i, now)
        if now >= next_seed:
            log.counts[0] = events
            next_seed = start_lanes(log, seeds, shift, now)
            events = uint64(log.counts[0])
        if next_seed == FULL or events + uint64(2) > uint64(len(log.times)):
            return False
        while awake < events and log.times[awake] + latent < now:
            infectious = uint64(2) * uint64(log.persons[awake]) + uint64(1)
            store(log.states, infectious, toggled(load(log.states, infectious, WORDS), load(log.lanes, awake, WORDS)))
            awake += uint64(1)
        if _may_infect(log, tail, head):
            _recover(log, tail, now)
            events = _pass_on(log, tail, head, now, events)
        if symmetric and _may_infect(log, head, tail):
            _recover(log, head, now)
            events = _pass_on(log, head, tail, now, events)
        i += 1
        if latent < 0 and (i == len(records) or records[i, 2] != stamp):
            # With chains, a stamp's records are gone through until they infect nobody more.
            if events > stamp_events and i > stamp_begun + 1:
                i = stamp_begun
            stamp_begun, stamp_events = i, events
    log.counts[0], log.counts[1] = events, awake
    return True


@routine
def has_died_out(log: Log, lanes: int, now: int) -> bool:
    if log.counts[2] < lanes:
        return False
    for person in range(len(log.states)):
        latest = log.latest[person]
        if latest >= first_event(log) and log.times[latest] + log.recoveries[person] >= now:
            return False
    return True
