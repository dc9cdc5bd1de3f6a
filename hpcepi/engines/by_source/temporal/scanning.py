"""A kernel that follows outbreaks from 512 sources at once, in one pass through the open records in order of time.

A record is *open* in a sample if it would transmit. Each source is one bit of a 512-bit vector. A person has two
vectors: the outbreaks that have infected them, and those in which they are infectious now. So a record costs a few
logical operations, whatever the number of sources.

Whenever a record infects someone in any outbreak, an *event* notes who, when and in which outbreaks. The log of events
is in order of time, so it also serves as a queue. All cases have the same latent period, so they become infectious in
the log's order. A person has the same infectious period in every outbreak, so they recover in the order of their
events. Recoveries are applied only when the person next has a record.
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
FULL = -1  # returned in place of a time when the log has no more room
AHEAD = 4  # records between the stages of prefetching
CACHED_PEOPLE = 2048  # the states of so many fit in the cache, and need no prefetching


class Log(NamedTuple):
    """One thread's log of events, and everyone's state. Entries 1 to `people` are the heads of each person's events."""

    states: np.ndarray  # (person, infected or infectious, word)
    recoveries: np.ndarray  # half ticks from each person's infection
    latest: np.ndarray  # each person's last event
    recovered: np.ndarray  # each person's last event from which they have recovered
    lanes: np.ndarray  # (event, word)
    persons: np.ndarray
    times: np.ndarray  # half ticks
    following: np.ndarray  # the same person's next event
    counts: np.ndarray  # of the events so far, of those that have become infectious, and of the lanes started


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
    """The index case and the start time of each lane's outbreak. The lanes are in order of their starts."""

    sources: np.ndarray
    starts: np.ndarray  # ticks
    infected: np.ndarray  # further index cases, who are the same in every lane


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
    """Infect the index cases that are due by `now`. Return the time at which the next are due, or FULL."""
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
    """Apply a person's recoveries that are due by `now`."""
    due, infectious = now - log.recoveries[person], uint64(2) * person + uint64(1)
    event = uint64(log.following[uint64(log.recovered[person])])
    while log.times[event] < due:
        store(log.states, infectious, toggled(load(log.states, infectious, WORDS), load(log.lanes, event, WORDS)))
        log.recovered[person] = event
        event = uint64(log.following[event])


@routine
def _may_infect(log: Log, infector: int, infectee: int) -> bool:
    """Return whether a record could infect anyone, if none of the infector's recoveries turn out to be due."""
    infected = load(log.states, uint64(2) * infectee, WORDS)
    return differ(infected, either(infected, load(log.states, uint64(2) * infector + uint64(1), WORDS)))


@routine
def _pass_on(log: Log, infector: int, infectee: int, now: int, event: int) -> int:
    """Transmit along one record, and return the number of events afterwards.

    The event's entry is written even if nobody is infected, since that is quicker than a branch.
    """
    before = load(log.states, uint64(2) * infectee, WORDS)
    after = either(before, load(log.states, uint64(2) * infector + uint64(1), WORDS))
    happened = uint64(differ(before, after))
    store(log.states, uint64(2) * infectee, after)
    store(log.lanes, event, toggled(before, after))
    log.persons[event], log.times[event], log.following[event] = infectee, now, NO_EVENT
    latest = uint64(log.latest[infectee])
    log.following[latest] = event * happened
    log.latest[infectee] = latest + (event - latest) * happened
    return event + happened


@routine
def _prefetch_event(log: Log, event: int) -> None:
    prefetch_line(log.times, event >> uint64(3))
    prefetch_line(log.following, event >> uint64(4))


@routine
def _prefetch(log: Log, records: np.ndarray, i: int, now: int) -> None:
    """Prefetch for the records ahead. The nearer a record is, the further along its people's events this reaches."""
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
    """Apply the open `records`, moved in time by `offset`, up to tick `stop`. Return whether the log had room."""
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
            # Where infection can pass on within one stamp, its records are repeated until they infect nobody more.
            if events > stamp_events and i > stamp_begun + 1:
                i = stamp_begun
            stamp_begun, stamp_events = i, events
    log.counts[0], log.counts[1] = events, awake
    return True


@routine
def has_died_out(log: Log, lanes: int, now: int) -> bool:
    """Return whether every lane has started, and every case has recovered by `now`."""
    if log.counts[2] < lanes:
        return False
    for person in range(len(log.states)):
        latest = log.latest[person]
        if latest >= first_event(log) and log.times[latest] + log.recoveries[person] >= now:
            return False
    return True
