"""Confinement, of one person or of a whole group."""

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.chances import is_reached, length, rule_key
from hpcepi.engines.pooled.events.state import (
    CLOSING,
    CONFINED_UNTIL,
    CONFINEMENTS,
    EventState,
    Record,
    Setting,
    new_event,
    touch,
)
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER, NONE

BEGINS, GOES_ON = range(2)  # the occasion of a closing


@inlined
def end_of(setting: Setting, rule: Record, key: int, now: int) -> int:
    """Of a confinement that starts now."""
    return min(now + length(setting.history, rule.lasting, key, ev.LASTING, FOREVER), FOREVER)


@inlined
def _add_confined(queries: PooledQueries, state: EventState, person: int, ticks: int) -> None:
    state.progress[0].confined += max(ticks, 0)
    if len(queries.groups):
        state.group_confined[queries.groups[person]] += max(ticks, 0)


@inlined
def confine(
    setting: Setting, queries: PooledQueries, state: EventState, rule: Record, person: int, now: int, until: int
) -> None:
    """Time that two confinements share counts once. An endless one is not added up unless counting has an end."""
    status, column = state.status, uint64(CONFINEMENTS + rule.confinement)
    touch(state, person)
    before = status[person, CONFINED_UNTIL]
    status[person, column] = max(status[person, column], until)
    status[person, CONFINED_UNTIL] = max(before, until)
    if until < FOREVER or setting.timing.has_until or setting.last_stamp < FOREVER:
        _add_confined(queries, state, person, min(until, state.progress[0].horizon) - max(before, now))


@inlined
def _group_key(state: EventState, rule: Record, group: int, now: int) -> int:
    return random_bits(random_bits(rule_key(state.progress[0].key, rule), group), now)


@inlined
def count_in_group(setting: Setting, state: EventState, number: int, person: int, may_close: bool, now: int) -> None:
    """A group remembers as many of its latest detections as would close it."""
    rule, progress = setting.policy.rules[number], state.progress[0]
    group = setting.policy.rows[rule.groups, person]
    if group == NONE:
        return
    own, first = state.closures[rule.first_group + group], setting.policy.group_starts[rule.first_group + group, 1]
    if own.outbreak != progress.outbreak:
        own.outbreak, own.detections, own.has_closed, own.until, own.wanted = progress.outbreak, 0, False, -1, -1
    state.detections[first + own.detections % rule.threshold] = now
    own.detections += 1
    earliest = state.detections[first + own.detections % rule.threshold]
    has_enough = own.detections >= rule.threshold and earliest > now - rule.within
    if may_close and has_enough and not (rule.once and own.has_closed):
        own.has_closed = True
        delay = length(setting.history, rule.delay, _group_key(state, rule, int64(group), now), ev.DELAY)
        new_event(state, now + delay, CLOSING, group, number, BEGINS)


@inlined
def close_groups(setting: Setting, queries: PooledQueries, state: EventState, count: int, now: int) -> None:
    """A group that is closed anew is not gone through again until its present closure ends."""
    policy = setting.policy
    for i in range(count):
        event = state.queue.batch[i]
        rule = policy.rules[event.cause]
        group = rule.first_group + event.person
        own = state.closures[group]
        is_waiting = own.wanted > own.until
        if event.occasion == BEGINS:
            own.wanted = max(own.wanted, end_of(setting, rule, _group_key(state, rule, int64(event.person), now), now))
        if own.wanted > own.until > now and not is_waiting:
            new_event(state, own.until, CLOSING, event.person, event.cause, GOES_ON)
        elif own.wanted > own.until and own.until <= now:
            own.until = own.wanted
            for place in range(policy.group_starts[group, 0], policy.group_starts[group + 1, 0]):
                person = np.uint32(policy.rows[rule.order, place])
                if is_reached(setting, queries, state, rule, person):
                    confine(setting, queries, state, rule, person, now, own.until)
