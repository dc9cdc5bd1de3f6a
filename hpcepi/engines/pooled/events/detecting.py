"""Rounds of tests, and what a detection sets off."""

import math

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.simd import prefetch
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.chances import (
    exponential,
    happens,
    holds,
    is_away,
    is_random,
    is_reached,
    length,
    occasion_key,
    rule_key,
    uniform,
)
from hpcepi.engines.pooled.events.confining import confine, count_in_group, end_of
from hpcepi.engines.pooled.events.state import (
    AHEAD,
    DETECTION,
    EPISODE,
    SUSCEPTIBLE_AFTER,
    TEST_ROUND,
    TRACING,
    EventState,
    Record,
    Setting,
    drop_recovered,
    new_event,
)
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import CERTAIN, FALSE_POSITIVE, FOREVER, NONE


@inlined
def open_window(state: EventState, rule: Record, number: int, now: int) -> None:
    own = state.rules[number]
    start = max(rule.start, now)
    own.start = int64(start)
    own.end = min(rule.end, int64(max(start, 0) + rule.open_for + ev.ROUNDING))


@inlined
def begin_rules(setting: Setting, state: EventState) -> None:
    for number in range(len(setting.policy.rules)):
        rule, own = setting.policy.rules[number], state.rules[number]
        open_window(state, rule, number, FOREVER if rule.after_cases else -1)
        own.is_counted, own.day = False, -2
        if rule.kind == ev.TEST:
            phase = rule.every * (1 - uniform(rule_key(state.progress[0].key, rule), 0))
            own.first = rule.first if rule.first >= 0 else setting.timing.origin + phase
            new_event(state, int64(math.ceil(own.first)), TEST_ROUND, 0, number, 0)


@inlined
def _is_offered(setting: Setting, queries: PooledQueries, state: EventState, rule: Record, person: int) -> bool:
    is_there = not is_away(setting, state, person, state.progress[0].now)
    return is_there and is_reached(setting, queries, state, rule, person)


@inlined
def _count_takers(setting: Setting, queries: PooledQueries, state: EventState, number: int) -> None:
    """The leaders are those before the rule's `cutoff`."""
    rule, own, people = setting.policy.rules[number], state.rules[number], len(state.cases) - 1
    takers, so_far = state.takers[number], 0
    takers[:] = 0
    own.is_counted, own.cutoff = setting.kinds[ev.AWAY] == setting.kinds[ev.AWAY + 1], people
    is_for_all = rule.chosen == NONE and rule.coverage == CERTAIN and rule.order == NONE and own.is_counted
    if is_for_all and not (len(setting.policy.absence) or len(queries.groups)):
        takers[0] = people
        return
    for place in range(people):
        if so_far == rule.capacity:
            own.cutoff = place
            return
        person = np.uint32(place if rule.order == NONE else setting.policy.rows[rule.order, place])
        if _is_offered(setting, queries, state, rule, person):
            takers[queries.groups[person] if len(queries.groups) else 0] += 1
            so_far += 1


@inlined
def _is_tested(setting: Setting, queries: PooledQueries, state: EventState, number: int, person: int) -> bool:
    rule = setting.policy.rules[number]
    is_leader = rule.places == NONE or setting.policy.rows[rule.places, person] < state.rules[number].cutoff
    return is_leader and _is_offered(setting, queries, state, rule, person)


@inlined
def shows(state: EventState, rule: Record, person: int) -> bool:
    """Whether a test can find someone's infection now."""
    case, now = state.cases[person], state.progress[0].now
    is_infectious = state.status[person, EPISODE] >= 0 and case.opens <= now < case.recovery
    return is_infectious and now >= case.infected_at + rule.shows_after


@inlined
def finds(key: int, stream: int, sensitivity: int, test_round: int) -> bool:
    """Whether a round's test finds an infection that shows, from that occasion's key."""
    return happens(random_bits(~key, stream), ev.FURTHER + 2 * test_round, sensitivity)


@inlined
def send_result(setting: Setting, state: EventState, number: int, person: int, occasion: int) -> None:
    """Of a positive test."""
    rule, progress = setting.policy.rules[number], state.progress[0]
    key = rule_key(occasion_key(state, person, occasion), rule) if is_random(setting.history, rule.delay) else uint64(0)
    delay = length(setting.history, rule.delay, key, ev.FURTHER + 2 * progress.round + 1)
    new_event(state, progress.now + delay, DETECTION, person, number, occasion)


@inlined
def _find_cases(setting: Setting, queries: PooledQueries, state: EventState, number: int) -> None:
    rule, progress, count = setting.policy.rules[number], state.progress[0], uint64(0)
    now, stream, sensitivity, test_round = progress.now, rule.stream, rule.chance, progress.round
    drop_recovered(state)
    for i in range(uint64(progress.listed)):
        is_found = (state.listed[i].opens <= now) & finds(state.listed[i].key, stream, sensitivity, test_round)
        state.found[count] = i
        count += uint64(is_found)
    for i in range(count):
        prefetch(state.listed, state.found[i + uint64(AHEAD)])
        case = state.listed[state.found[i]]
        if _is_tested(setting, queries, state, number, case.person):
            send_result(setting, state, number, case.person, int64(case.episode))


@inlined
def _run_round(setting: Setting, queries: PooledQueries, state: EventState, number: int) -> None:
    """Only the cases and the false positives are looked at."""
    rule, progress = setting.policy.rules[number], state.progress[0]
    if not state.rules[number].is_counted:
        _count_takers(setting, queries, state, number)
    for group in range(state.takers.shape[1]):
        progress.tests += state.takers[number, group]
        if len(queries.groups):
            state.by_group[2, group] += state.takers[number, group]
    _find_cases(setting, queries, state, number)
    key, place = random_bits(rule_key(progress.key, rule), 1 + progress.round), -1.0
    while rule.false_hazard:
        place += 1 + np.floor(exponential(key, int64(place) + 1) / rule.false_hazard)
        if place >= len(state.cases) - 1:
            break
        person = np.uint32(place)
        if not shows(state, rule, person) and _is_tested(setting, queries, state, number, person):
            send_result(setting, state, number, person, FALSE_POSITIVE + progress.round)


@inlined
def run_rounds(setting: Setting, queries: PooledQueries, state: EventState, count: int, now: int) -> None:
    progress = state.progress[0]
    for i in range(count if setting.timing.has_until or now < progress.last_recovery else 0):
        event = state.queue.batch[i]
        number, progress.round = int64(event.cause), event.occasion
        rule, own = setting.policy.rules[number], state.rules[number]
        if rule.by_caller:
            progress.caller = number
        elif holds(state, number, now):
            _run_round(setting, queries, state, number)
        following = max(int64(math.ceil(own.first + (progress.round + 1) * rule.every)), now + 1)
        if following <= own.end:
            new_event(state, following, TEST_ROUND, 0, number, progress.round + 1)


@inlined
def _cure(state: EventState, rule: Record, person: int, until: int) -> None:
    state.cases[person].recovery = min(state.cases[person].recovery, until)
    state.status[person, SUSCEPTIBLE_AFTER] = until if rule.release == ev.LEAVES_SUSCEPTIBLE else FOREVER


@inlined
def _count_detection(setting: Setting, state: EventState, event: Record, now: int) -> None:
    progress, rules, kinds = state.progress[0], setting.policy.rules, setting.kinds
    progress.detected += 1
    for number in range(len(rules)):
        if rules[number].after_cases == progress.detected:
            open_window(state, rules[number], number, now)
    for number in range(kinds[ev.TRACE], kinds[ev.TRACE + 1]):
        if holds(state, number, now):
            new_event(state, now, TRACING, event.person, number, event.occasion)
    for number in range(kinds[ev.CLOSE], kinds[ev.CLOSE + 1]):
        count_in_group(setting, state, number, event.person, holds(state, number, now), now)


@inlined
def _release_time(setting: Setting, state: EventState, rule: Record, detection: Record, now: int) -> int:
    """Someone who is to be confined until recovery goes free at once if the detected infection is already over."""
    person, key = detection.person, uint64(0)
    if rule.lasting == ev.UNTIL_RECOVERY:
        is_latest = detection.occasion == state.status[person, EPISODE]
        return max(state.cases[person].recovery, now) if is_latest else now
    if is_random(setting.history, rule.lasting):
        key = rule_key(occasion_key(state, person, detection.occasion), rule)
    return end_of(setting, rule, key, now)


@inlined
def detect(setting: Setting, queries: PooledQueries, state: EventState, count: int, now: int) -> None:
    """Each detection confines anew, but an infection is counted, and traced, only at its first."""
    batch = state.queue.batch
    for i in range(uint64(count)):
        event, later = batch[i], batch[i + uint64(AHEAD)].person
        prefetch(state.cases, later)
        prefetch(state.status, later * uint64(state.status.shape[1]))
        person, rule, case = event.person, setting.policy.rules[event.cause], state.cases[event.person]
        if rule.kind == ev.ISOLATE and not holds(state, event.cause, now):
            continue
        until = _release_time(setting, state, rule, event, now)
        confine(setting, queries, state, rule, person, now, until)
        if event.occasion < FALSE_POSITIVE:
            if rule.release and event.occasion == state.status[person, EPISODE]:
                _cure(state, rule, person, until)
            bit = uint64(1) << uint64(event.occasion % 64)
            if case.detected & bit:
                continue
            case.detected |= bit
        _count_detection(setting, state, event, now)
