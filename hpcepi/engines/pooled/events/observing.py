"""Outbreaks as an observer would have recorded them, with one draw of the parameters for each.

A row of results has the cases who are still infected at the end of the data, or −1 if the outbreak could not have
given such data at all. Then come the cases seen, those in each span of time, and three sums for each layer.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined, kernel, running_seconds
from hpcepi.compute.simd import multiply_high
from hpcepi.compute.threads import checkpoint
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.chances import happens
from hpcepi.engines.pooled.events.counting import EVENTS_IN_A_CALL, begin, handle
from hpcepi.engines.pooled.events.queue import KIND_BITS, take_batch
from hpcepi.engines.pooled.events.state import EPISODE, EventState, Record, Setting
from hpcepi.engines.pooled.events.varying import Unscaled, VariedCounter, drawn_setting, rescale
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.draws.events import PHASE, REPORTED, SYMPTOMS, Varied
from hpcepi.model.draws.scenario import CompiledScenario

ACTIVE, SEEN, SPANS = range(3)  # columns
APART, JOINED, CLOSE = range(3)  # for a layer: contacts of a case with others, with cases, and weighed by nearness
UNSEEN = 2**30  # as an interval
ANYWHERE, FIXED = 1, 0  # as `phases`
# Of one outbreak: the ticks of its first interval that had passed when it began, that interval among the data's, its
# anchor, and how many counts and people have been filled in.
VIEW = np.dtype([(name, "i8") for name in ("offset", "first", "anchor", "used", "named")])


class Watch(NamedTuple):
    """Times are in the engine's ticks. The *anchor* is the interval of an outbreak that the data start with."""

    interval: int  # 0 for final outcomes
    window: int  # intervals of data, from the anchor
    latest: int  # time for the first case that is seen
    # The anchor is the interval of that case: wherever it is, or only in one of so many phases of the recording's
    # loop. Or it is fixed, where the data are on the recording's clock.
    phases: int
    origin: int  # of the data, on that clock
    spans: np.ndarray  # int32: of each interval that is followed; −1 if its cases were not counted
    span_count: int
    watched: np.ndarray  # uint8: whether each person can be seen; empty if the data name nobody
    starts: np.ndarray  # int64: of the contacts of each person in each layer
    others: np.ndarray  # uint32
    layers: int
    near: int  # intervals, beyond which two onsets are not close at all

    @property
    def columns(self) -> int:
        return SPANS + self.span_count + 3 * self.layers


class Sightings(NamedTuple):
    """What was seen of one outbreak."""

    counts: np.ndarray  # in each interval from its start
    people: np.ndarray
    intervals: np.ndarray  # of each person's onset, or UNSEEN
    current: np.ndarray  # its one entry is a VIEW


def no_sightings(watch: Watch, until: int) -> Sightings:
    intervals = until // watch.interval + 2 if watch.interval else 1
    people = len(watch.watched)
    counts, onsets = np.zeros(intervals, np.int32), np.full(people, UNSEEN, np.int32)
    return Sightings(counts, np.zeros(people, np.uint32), onsets, np.zeros(1, VIEW))


@kernel
def tally_contacts(watch: Watch, seen: Sightings, count: int, stop: int, row: np.ndarray) -> None:
    """Among the first `count` people who were seen, as far as their onsets are before `stop`."""
    for i in range(count):
        person = uint64(seen.people[i])
        own = seen.intervals[person]
        for layer in range(watch.layers if own < stop else 0):
            group = int64(person) * watch.layers + layer
            first, last = watch.starts[group], watch.starts[group + 1]
            joined = close = 0
            for entry in range(uint64(first), uint64(last)):
                other = seen.intervals[watch.others[entry]]
                joined += other < stop
                close += max(watch.near - abs(other - own), 0) * (other < stop)
            column = SPANS + watch.span_count + 3 * layer
            row[column + APART] += last - first - joined
            row[column + JOINED] += joined
            row[column + CLOSE] += close


@inlined
def _start_watching(state: EventState, watch: Watch, seen: Sightings) -> None:
    progress, view, interval = state.progress[0], seen.current[0], max(watch.interval, 1)
    seen.counts[: view.used] = 0
    for i in range(view.named):
        seen.intervals[seen.people[i]] = UNSEEN
    view.used = view.named = 0
    view.first, view.offset = divmod(-progress.shift - watch.origin, interval)
    if watch.phases == ANYWHERE:
        view.offset = multiply_high(random_bits(progress.key, PHASE), uint64(interval))
    view.anchor = -view.first if watch.phases == FIXED else UNSEEN


@inlined
def _is_seen(setting: Setting, watch: Watch, seen: Sightings, key: int, person: int, reporting: int) -> bool:
    if len(watch.watched) and (seen.intervals[person] != UNSEEN or not watch.watched[person]):
        return False
    has_no_onset = watch.interval > 0 and happens(key, SYMPTOMS, setting.history.asymptomatic)
    return not has_no_onset and happens(key, REPORTED, reporting)


@inlined
def _still_infected(state: EventState, time: int) -> int:
    count = 0
    for i in range(state.progress[0].touched):
        case = state.cases[state.touched[i]]
        count += (state.status[state.touched[i], EPISODE] >= 0) & (case.infected_at <= time) & (time < case.recovery)
    return count


@inlined
def _note_cases(setting: Setting, state: EventState, watch: Watch, seen: Sightings, count: int, reporting: int) -> None:
    """Those who have just been infected."""
    view = seen.current[0]
    for i in range(count):
        person = state.found[i]
        case = state.cases[person]
        own = (max(case.onset, setting.timing.origin) + view.offset) // watch.interval if watch.interval else 0
        if own < len(seen.counts) and _is_seen(setting, watch, seen, case.key, person, reporting):
            seen.counts[own] += 1
            view.used = max(view.used, own + 1)
            if watch.phases != FIXED:
                view.anchor = min(view.anchor, own)
            if len(watch.watched):
                seen.people[view.named], seen.intervals[person] = person, own
                view.named += 1


@inlined
def _last_tick(watch: Watch, view: Record, intervals: int) -> int:
    """Of so many from the anchor."""
    return (view.anchor + intervals) * watch.interval - view.offset - 1


@inlined
def _has_anchor(watch: Watch, view: Record) -> bool:
    return watch.phases == FIXED or (view.anchor != UNSEEN and (view.anchor + view.first) % watch.phases == 0)


@inlined
def _follow(
    setting: Setting, queries: PooledQueries, state: EventState, watch: Watch, seen: Sightings, reporting: int
) -> int:
    """An outbreak that has begun, for as long as it can matter. Return its number of events."""
    progress, view, events = state.progress[0], seen.current[0], 0
    while True:
        count = take_batch(state.queue)
        if not count:
            return events
        events += count
        now, before = state.queue.batch[0].key >> KIND_BITS, progress.cases
        if watch.interval and _has_anchor(watch, view):
            progress.horizon = min(progress.horizon, _last_tick(watch, view, len(watch.spans)))
        elif watch.interval and now > (watch.latest if view.anchor == UNSEEN else _last_tick(watch, view, 0)):
            progress.horizon = -1
        if now <= progress.horizon and not state.queue.pool[0].is_full:  # the rest must still leave the queue
            handle(setting, queries, state, count)
            _note_cases(setting, state, watch, seen, progress.cases - before, reporting)


@inlined
def _summarise(state: EventState, watch: Watch, seen: Sightings, row: np.ndarray) -> None:
    view = seen.current[0]
    row[:] = 0
    if not watch.interval:
        row[SEEN] = seen.counts[0]
        tally_contacts(watch, seen, view.named, int64(1), row)
    elif _has_anchor(watch, view):
        for own in range(min(view.used, view.anchor + len(watch.spans))):
            span = watch.spans[max(own - view.anchor, 0)]
            if span >= 0:
                row[SPANS + span] += seen.counts[own]
                row[SEEN] += seen.counts[own]
        row[ACTIVE] = _still_infected(state, _last_tick(watch, view, watch.window))
        tally_contacts(watch, seen, view.named, view.anchor + watch.window, row)
    else:
        row[ACTIVE] = -1


@kernel
def observe(
    setting: Setting,
    queries: PooledQueries,
    state: EventState,
    unscaled: Unscaled,
    varied: Varied,
    watch: Watch,
    seen: Sightings,
    samples: np.ndarray,
    draw: int,
    rows: np.ndarray,
) -> int:
    """From this draw on. Return the first that is not done: after much work, or if the queue is full."""
    events = 0
    while draw < len(samples) and events < EVENTS_IN_A_CALL:
        numbers = varied.numbers[draw]
        own = drawn_setting(setting, varied, numbers, draw, rescale(setting.slots, unscaled, varied, draw))
        begin(own, queries, state, samples[draw])
        _start_watching(state, watch, seen)
        events += 1 + _follow(own, queries, state, watch, seen, numbers.reporting)
        _summarise(state, watch, seen, rows[draw])
        if state.queue.pool[0].is_full:
            break
        draw += 1
    return draw


class Observer(VariedCounter):
    """One thread's work on the baseline."""

    def __init__(self, queries: PooledQueries, scenario: CompiledScenario, watch: Watch) -> None:
        super().__init__(queries, [scenario])
        self.watch, self._setting = watch, self.setting(0)._replace(slots=self.slots)
        self._seen = no_sightings(watch, self._setting.timing.until)

    def seconds_each(self, drawn: np.ndarray) -> float:
        return running_seconds(lambda: self.rows(drawn, np.arange(len(drawn)))) / len(drawn)

    def rows(self, drawn: np.ndarray, samples: np.ndarray) -> np.ndarray:
        varied, rows, draw = self.varied(0, drawn), np.empty((len(samples), self.watch.columns), np.int64), 0
        while draw < len(samples):
            checkpoint()
            shared = self._setting, self.queries, self.state, self.unscaled
            draw = observe(*shared, varied, self.watch, self._seen, samples, draw, rows)
            self.has_grown()
        return rows
