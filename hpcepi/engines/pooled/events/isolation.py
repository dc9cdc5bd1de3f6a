"""Isolating one person, or a whole group. To the kernel, a quarantine and a closure are kinds of isolation too."""

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.draws import draw_duration, is_reached, rule_key
from hpcepi.engines.pooled.events.log import Record
from hpcepi.engines.pooled.events.parameters import KernelParameters
from hpcepi.engines.pooled.events.state import CLOSING, ISOLATED_UNTIL, ISOLATIONS, EventState, schedule, touch
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER, NONE

BEGINS, IS_EXTENDED = range(2)  # as the occasion of a closing


@inlined
def end_of_isolation(parameters: KernelParameters, rule: Record, key: int, now: int) -> int:
    """Draw the end of an isolation that starts now."""
    return min(now + draw_duration(parameters.history, rule.lasting, key, ev.LASTING, FOREVER), FOREVER)


@inlined
def isolate(parameters: KernelParameters, state: EventState, rule: Record, person: int, now: int, until: int) -> None:
    """Isolate someone, and count the time that this adds. An endless time counts only if the outbreak has an end."""
    status, progress, column = state.status, state.progress[0], uint64(ISOLATIONS + rule.isolation_kind)
    touch(state, person)
    before = status[person, ISOLATED_UNTIL]
    status[person, column] = max(status[person, column], until)
    status[person, ISOLATED_UNTIL] = max(before, until)
    if until < FOREVER or parameters.timing.has_until or parameters.last_stamp < FOREVER:
        added = max(min(until, progress.horizon) - max(before, now), 0)
        progress.time_isolated += added
        if len(parameters.groups):
            state.group_time_isolated[parameters.groups[person]] += added


@inlined
def _group_key(state: EventState, rule: Record, group: int, now: int) -> int:
    return random_bits(random_bits(rule_key(state.progress[0].key, rule), group), now)


@inlined
def count_in_group(
    parameters: KernelParameters, state: EventState, number: int, person: int, may_close: bool, now: int
) -> None:
    """Count a detection in someone's group, which remembers as many of its latest as would close it."""
    policy, serial = parameters.policy, state.progress[0].serial
    rule = policy.rules[number]
    group = policy.rows[rule.groups, person]
    if group == NONE:
        return
    closure, first = state.closures[rule.first_group + group], policy.group_starts[rule.first_group + group, 1]
    if closure.outbreak != serial:
        closure.outbreak, closure.detections, closure.has_closed = serial, 0, False
        closure.closed_until = closure.extended_until = -1
    state.detection_times[first + closure.detections % rule.threshold] = now
    closure.detections += 1
    earliest = state.detection_times[first + closure.detections % rule.threshold]
    has_enough = closure.detections >= rule.threshold and earliest > now - rule.within
    if may_close and has_enough and not (rule.once and closure.has_closed):
        closure.has_closed = True
        delay = draw_duration(parameters.history, rule.delay, _group_key(state, rule, int64(group), now), ev.DELAY)
        schedule(state, now + delay, CLOSING, group, number, BEGINS)


@inlined
def close_groups(parameters: KernelParameters, state: EventState, count: int, now: int) -> None:
    """Isolate each group's people. If it is closed already, they are not gone through again until that closure ends."""
    policy = parameters.policy
    for i in range(count):
        event = state.queue.batch[i]
        rule = policy.rules[event.cause]
        group = rule.first_group + event.person
        closure = state.closures[group]
        was_extended = closure.extended_until > closure.closed_until
        if event.occasion == BEGINS:
            until = end_of_isolation(parameters, rule, _group_key(state, rule, int64(event.person), now), now)
            closure.extended_until = max(closure.extended_until, until)
        if closure.extended_until <= closure.closed_until:
            continue
        if closure.closed_until <= now:
            closure.closed_until = closure.extended_until
            for place in range(policy.group_starts[group, 0], policy.group_starts[group + 1, 0]):
                person = np.uint32(policy.rows[rule.order, place])
                if is_reached(parameters, state, rule, person):
                    isolate(parameters, state, rule, person, now, closure.closed_until)
        elif not was_extended:
            schedule(state, closure.closed_until, CLOSING, event.person, event.cause, IS_EXTENDED)
