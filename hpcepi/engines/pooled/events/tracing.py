"""Finding the contacts of those who were detected at one instant, and putting them in quarantine."""

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.searches import first_above
from hpcepi.compute.simd import prefetch
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.draws import (
    draw_duration,
    happens,
    has_rules,
    is_away,
    is_random,
    is_reached,
    layer_of,
    occasion_key,
    rule_key,
    rules_of,
    scale_between,
)
from hpcepi.engines.pooled.events.isolation import end_of_isolation, isolate
from hpcepi.engines.pooled.events.log import Record
from hpcepi.engines.pooled.events.parameters import KernelParameters
from hpcepi.engines.pooled.events.state import (
    PREFETCH_AHEAD,
    QUARANTINE,
    EventState,
    prefetch_meetings,
    prefetch_status,
    schedule,
)
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER

CACHED_ENTRIES = 2**20  # of `status`. With more, quarantines go through the queue, whose people are prefetched.
OVER_CAPACITY = np.uint64(2**64 - 1)  # as a tie-breaker


@inlined
def _did_meet(parameters: KernelParameters, state: EventState, person: int, entry: int, time: int) -> bool:
    """Return whether a contact took place, which it did not if a change had stopped it altogether."""
    met, factors = parameters.slots.met, parameters.policy.factors
    other = met.others[entry]
    if not factors[met.exposures[entry] if len(factors) > 1 else np.uint32(0)]:
        return False
    if is_away(parameters, state, person, time) or is_away(parameters, state, other, time):
        return False
    return scale_between(parameters, state, person, other, layer_of(met, entry), time) > 0


@inlined
def _list_contacts(
    parameters: KernelParameters, state: EventState, rule: Record, key: int, person: int, count: int
) -> int:
    """Append someone's traced contacts to the `count` people in `selected`, and return the new count.

    A contact whom they met several times may be listed as often.
    """
    met, repeat, progress = parameters.slots.met, parameters.slots.repeat, state.progress[0]
    first, stop, key = met.starts[person], met.starts[person + uint64(1)], random_bits(key, ev.FURTHER + person)
    factors = parameters.policy.factors
    has_stopping_rules = has_rules(parameters, ev.SCALE) or has_rules(parameters, ev.WITHOUT)
    may_have_stopped = has_stopping_rules or len(factors) > 1 or not factors[0]
    if not (len(met.stamps) or may_have_stopped):
        chance = rule.chance
        for other in met.others[first:stop]:
            state.selected[count] = other
            count += uint64(happens(key, other, chance))
        return count
    since_start = progress.now - progress.shift
    loop_start = since_start - since_start % repeat if repeat < FOREVER else 0
    entry = first_above(met.stamps, first, stop, since_start - loop_start) if len(met.stamps) else stop
    for _ in range(stop - first):  # from the latest meeting back, and into the loop before
        if entry == first:
            entry, loop_start = stop, loop_start - repeat
        entry -= 1
        time = loop_start + met.stamps[entry] + progress.shift if len(met.stamps) else progress.now
        if len(met.stamps) and (time <= progress.now - rule.look_back or loop_start <= -FOREVER):
            break
        if happens(key, met.others[entry], rule.chance) and _did_meet(parameters, state, person, entry, max(time, 0)):
            state.selected[count] = met.others[entry]
            count += uint64(1)
    return count


@inlined
def _search_contacts(parameters: KernelParameters, state: EventState, rule: Record, key: int, case: int) -> int:
    """Put a case into `selected`, followed by all who are traced from them, breadth first. Return how many that is."""
    selected, progress = state.selected, state.progress[0]
    is_for_all = rule.eligible == ev.NONE and rule.coverage == ev.CERTAIN and not len(parameters.policy.p_absent)
    selected[0], level_stop, count = case, uint64(0), uint64(1)
    progress.visit += 1
    if rule.depth > 1:
        state.bookmarks[case].visit = progress.visit
    for _ in range(rule.depth):
        level_start, level_stop = level_stop, count
        for i in range(level_start, level_stop):
            listed = _list_contacts(parameters, state, rule, key, selected[i], count)
            if is_for_all and rule.depth == 1:
                return listed
            for place in range(count, listed):
                person = selected[place]
                bookmark = state.bookmarks[person]
                if bookmark.visit != progress.visit and is_reached(parameters, state, rule, person):
                    bookmark.visit, selected[count] = progress.visit, person
                    count += uint64(1)
    return count


@inlined
def _contact_key(key: int, person: int) -> int:
    return random_bits(~key, person)


@inlined
def _keep_to_capacity(parameters: KernelParameters, state: EventState, number: int, count: int, now: int) -> None:
    """Let a rule's cases with the least tie-breakers fill what is left of the day, and mark the rest OVER_CAPACITY."""
    rule, rule_state = parameters.policy.rules[number], state.rules[number]
    batch, tie_breakers = state.queue.batch, state.tie_breakers
    day = (now - parameters.timing.origin) // parameters.timing.day
    if rule_state.day != day:
        rule_state.day, rule_state.traced_today = day, 0
    for i in range(count):
        if batch[i].cause == number:
            key = rule_key(occasion_key(state, batch[i].person, batch[i].occasion), rule)
            tie_breakers[i] = random_bits(key, ev.TIE_BREAKER) >> uint64(2)
    bound = uint64(0)  # becomes, bit by bit, the greatest with no more cases below it than there is room for
    for bit in range(62, -1, -1):
        trial, below = bound | uint64(1) << uint64(bit), 0
        for i in range(count):
            below += batch[i].cause == number and tie_breakers[i] < trial
        bound = trial if rule_state.traced_today + below <= rule.capacity else bound
    for i in range(count):
        if batch[i].cause == number:
            tie_breakers[i] = tie_breakers[i] if tie_breakers[i] < bound else OVER_CAPACITY
            rule_state.traced_today += tie_breakers[i] != OVER_CAPACITY


@inlined
def trace(parameters: KernelParameters, state: EventState, count: int, now: int) -> None:
    batch, met, rules = state.queue.batch, parameters.slots.met, parameters.policy.rules
    for number in rules_of(parameters, ev.TRACE):
        if rules[number].capacity < FOREVER:
            _keep_to_capacity(parameters, state, number, count, now)
    for i in range(uint64(count)):
        event, later = batch[i], batch[i + uint64(PREFETCH_AHEAD)].person
        prefetch(met.starts, later)
        prefetch(state.cases, later)
        prefetch_meetings(met, batch[i + uint64(PREFETCH_AHEAD // 2)].person)
        rule = rules[event.cause]
        if rule.capacity < FOREVER and state.tie_breakers[i] == OVER_CAPACITY:
            continue
        key = rule_key(occasion_key(state, event.person, event.occasion), rule)
        for place in range(uint64(1), _search_contacts(parameters, state, rule, key, event.person)):
            person = state.selected[place]
            contact_key = _contact_key(key, person)
            delay = draw_duration(parameters.history, rule.delay, contact_key, ev.DELAY)
            if delay or state.status.size > CACHED_ENTRIES:
                quarantine = schedule(state, now + delay, QUARANTINE, person, event.cause, event.occasion)
                quarantine.slot = event.person
            else:
                isolate(parameters, state, rule, person, now, end_of_isolation(parameters, rule, contact_key, now))


@inlined
def quarantine_contacts(parameters: KernelParameters, state: EventState, count: int, now: int) -> None:
    """Start the quarantines that are due. The `slot` of each event is the case whose contact it was."""
    batch = state.queue.batch
    for i in range(uint64(count)):
        event = batch[i]
        prefetch_status(state, batch[i + uint64(PREFETCH_AHEAD)].person)
        rule, key = parameters.policy.rules[event.cause], uint64(0)
        if is_random(parameters.history, rule.lasting):
            key = _contact_key(rule_key(occasion_key(state, event.slot, event.occasion), rule), event.person)
        isolate(parameters, state, rule, event.person, now, end_of_isolation(parameters, rule, key, now))
