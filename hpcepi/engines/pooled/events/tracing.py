"""Finding the contacts of those who were detected at one instant, and confining them."""

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.searches import first_above
from hpcepi.compute.simd import prefetch
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.chances import (
    happens,
    is_away,
    is_random,
    is_reached,
    layer_of,
    length,
    occasion_key,
    rule_key,
    scale_between,
)
from hpcepi.engines.pooled.events.confining import confine, end_of
from hpcepi.engines.pooled.events.state import (
    AHEAD,
    CONFINING,
    EventState,
    Record,
    Setting,
    new_event,
    prefetch_meetings,
)
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER

CACHED = 2**20  # entries of `status`. With more, confinements go through the queue, whose people are prefetched.
NO_LOT = np.uint64(2**64 - 1)


@inlined
def _did_meet(setting: Setting, state: EventState, person: int, entry: int, time: int) -> bool:
    """Not if a change had stopped that contact altogether."""
    met, factors = setting.slots.met, setting.policy.factors
    other = met.others[entry]
    if not factors[met.exposures[entry] if len(factors) > 1 else np.uint32(0)]:
        return False
    is_apart = is_away(setting, state, person, time) or is_away(setting, state, other, time)
    return not is_apart and scale_between(setting, state, person, other, layer_of(met, entry), time) > 0


@inlined
def _list_contacts(setting: Setting, state: EventState, rule: Record, key: int, person: int, count: int) -> int:
    """Add those who are found to `found`, which has `count`, and return its new count. They may repeat."""
    met, repeat, progress = setting.slots.met, setting.slots.repeat, state.progress[0]
    first, stop, key = met.starts[person], met.starts[person + uint64(1)], random_bits(key, ev.FURTHER + person)
    factors = setting.policy.factors
    if not (len(met.stamps) or setting.kinds[ev.PROTECT] or len(factors) > 1 or not factors[0]):
        chance = rule.chance
        for other in met.others[first:stop]:
            state.found[count] = other
            count += uint64(happens(key, other, chance))
        return count
    since_start = progress.now - progress.shift
    loop_start = since_start - since_start % repeat if repeat < FOREVER else 0
    place = first_above(met.stamps, first, stop, since_start - loop_start) if len(met.stamps) else stop
    for _ in range(stop - first):
        if place == first:
            place, loop_start = stop, loop_start - repeat
        place -= 1
        time = loop_start + met.stamps[place] + progress.shift if len(met.stamps) else progress.now
        if len(met.stamps) and (time <= progress.now - rule.look_back or loop_start <= -FOREVER):
            break
        if happens(key, met.others[place], rule.chance) and _did_meet(setting, state, person, place, max(time, 0)):
            state.found[count] = met.others[place]
            count += uint64(1)
    return count


@inlined
def _find(setting: Setting, queries: PooledQueries, state: EventState, rule: Record, key: int, case: int) -> int:
    """Put the case into `found` and, after them, all who are traced. Return how many that makes."""
    found, progress = state.found, state.progress[0]
    is_for_all = rule.chosen == ev.NONE and rule.coverage == ev.CERTAIN and not len(setting.policy.absence)
    found[0], first, count = case, uint64(0), uint64(1)
    progress.visit += 1
    if rule.depth > 1:
        state.extras[case].visit = progress.visit
    for _ in range(rule.depth):
        level_start, first = first, count
        for i in range(level_start, first):
            listed = _list_contacts(setting, state, rule, key, found[i], count)
            if is_for_all and rule.depth == 1:
                return listed
            for place in range(count, listed):
                person = found[place]
                extra = state.extras[person]
                if extra.visit != progress.visit and is_reached(setting, queries, state, rule, person):
                    extra.visit, found[count] = progress.visit, person
                    count += uint64(1)
    return count


@inlined
def _contact_key(key: int, person: int) -> int:
    return random_bits(~key, person)


@inlined
def _keep_to_capacity(setting: Setting, state: EventState, number: int, count: int, now: int) -> None:
    """Of a rule's cases in the batch, those with the least lots fill what is left of the day. The rest get no lot."""
    rule, own, batch, lots = setting.policy.rules[number], state.rules[number], state.queue.batch, state.lots
    day = (now - setting.timing.origin) // setting.timing.day
    if own.day != day:
        own.day, own.used = day, 0
    for i in range(count):
        if batch[i].cause == number:
            key = rule_key(occasion_key(state, batch[i].person, batch[i].occasion), rule)
            lots[i] = random_bits(key, ev.LOT) >> uint64(2)
    bound = uint64(0)  # the greatest with no more lots below it than there is room for
    for bit in range(62, -1, -1):
        trial, below = bound | uint64(1) << uint64(bit), 0
        for i in range(count):
            below += batch[i].cause == number and lots[i] < trial
        bound = trial if own.used + below <= rule.capacity else bound
    for i in range(count):
        if batch[i].cause == number:
            lots[i] = lots[i] if lots[i] < bound else NO_LOT
            own.used += lots[i] != NO_LOT


@inlined
def trace(setting: Setting, queries: PooledQueries, state: EventState, count: int, now: int) -> None:
    batch, met, history, rules = state.queue.batch, setting.slots.met, setting.history, setting.policy.rules
    for number in range(setting.kinds[ev.TRACE], setting.kinds[ev.TRACE + 1]):
        if rules[number].capacity < FOREVER:
            _keep_to_capacity(setting, state, number, count, now)
    for i in range(uint64(count)):
        event, later = batch[i], batch[i + uint64(AHEAD)].person
        prefetch(met.starts, later)
        prefetch(state.cases, later)
        prefetch_meetings(met, batch[i + uint64(AHEAD // 2)].person)
        rule = rules[event.cause]
        if rule.capacity < FOREVER and state.lots[i] == NO_LOT:
            continue
        key = rule_key(occasion_key(state, event.person, event.occasion), rule)
        found = _find(setting, queries, state, rule, key, event.person)
        for place in range(uint64(1), found):
            person = state.found[place]
            own_key = _contact_key(key, person)
            delay = length(history, rule.delay, own_key, ev.DELAY)
            if delay or state.status.size > CACHED:
                confining = new_event(state, now + delay, CONFINING, person, event.cause, event.occasion)
                confining.slot = event.person
            else:
                confine(setting, queries, state, rule, person, now, end_of(setting, rule, own_key, now))


@inlined
def confine_traced(setting: Setting, queries: PooledQueries, state: EventState, count: int, now: int) -> None:
    """Each event's `slot` is the case who was traced."""
    batch = state.queue.batch
    for i in range(uint64(count)):
        event = batch[i]
        prefetch(state.status, batch[i + uint64(AHEAD)].person * uint64(state.status.shape[1]))
        rule, key = setting.policy.rules[event.cause], uint64(0)
        if is_random(setting.history, rule.lasting):
            key = _contact_key(rule_key(occasion_key(state, event.slot, event.occasion), rule), event.person)
        confine(setting, queries, state, rule, event.person, now, end_of(setting, rule, key, now))
