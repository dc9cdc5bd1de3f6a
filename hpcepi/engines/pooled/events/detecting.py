"""Rounds of tests, and what a detection sets off."""

import math

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.simd import prefetch
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.draws import (
    draw_duration,
    exponential,
    happens,
    has_rules,
    holds,
    is_away,
    is_random,
    is_reached,
    occasion_key,
    rule_key,
    rules_of,
    uniform,
)
from hpcepi.engines.pooled.events.isolation import count_in_group, end_of_isolation, isolate
from hpcepi.engines.pooled.events.log import Record
from hpcepi.engines.pooled.events.parameters import KernelParameters
from hpcepi.engines.pooled.events.state import (
    DETECTION,
    EPISODE,
    PREFETCH_AHEAD,
    SUSCEPTIBLE_AFTER,
    TEST_ROUND,
    TRACING,
    EventState,
    drop_recovered,
    outside,
    prefetch_status,
    schedule,
)
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import CERTAIN, FALSE_POSITIVE, FOREVER, NONE


@inlined
def _open_window(state: EventState, rule: Record, number: int, now: int) -> None:
    start = max(rule.start, now)
    state.rules[number].start = int64(start)
    state.rules[number].end = min(rule.end, int64(max(start, 0) + rule.max_duration + ev.ROUNDING))


@inlined
def start_rules(parameters: KernelParameters, state: EventState, after: int) -> None:
    """Set each rule as it is before any detection, and schedule the first round of each test after this time."""
    for number in range(len(parameters.policy.rules)):
        rule, rule_state = parameters.policy.rules[number], state.rules[number]
        _open_window(state, rule, number, FOREVER if rule.after_cases else -1)
        rule_state.stream, rule_state.has_counted_takers, rule_state.day = rule.stream, False, -2
        if rule.kind == ev.TEST:
            phase = rule.every * (1 - uniform(rule_key(state.progress[0].key, rule), 0))
            first = rule.first if rule.first >= 0 else parameters.timing.origin + phase
            rounds_past = max(math.floor((after - first) / rule.every) + 1, 0)
            rule_state.first_round = first
            schedule(state, math.ceil(first + rounds_past * rule.every), TEST_ROUND, 0, number, rounds_past)


@inlined
def _is_offered_a_test(parameters: KernelParameters, state: EventState, rule: Record, person: int) -> bool:
    is_present = not is_away(parameters, state, person, state.progress[0].now)
    return is_present and is_reached(parameters, state, rule, person)


@inlined
def _count_takers(parameters: KernelParameters, state: EventState, number: int) -> None:
    """Count who is tested in a round, and find the rank at which its capacity runs out."""
    policy, groups, people = parameters.policy, parameters.groups, outside(state)
    rule, rule_state, takers = policy.rules[number], state.rules[number], state.takers[number]
    takers[:] = 0
    is_same_each_round = not has_rules(parameters, ev.WITHOUT)
    rule_state.has_counted_takers, rule_state.rank_cutoff = is_same_each_round, people
    is_for_all = rule.eligible == NONE and rule.coverage == CERTAIN and rule.order == NONE
    if is_for_all and is_same_each_round and not (len(policy.p_absent) or len(groups)):
        takers[0] = people
        return
    tested = 0
    for place in range(people):
        if tested == rule.capacity:
            rule_state.rank_cutoff = place
            return
        person = np.uint32(place if rule.order == NONE else policy.rows[rule.order, place])
        if _is_offered_a_test(parameters, state, rule, person):
            takers[groups[person] if len(groups) else 0] += 1
            tested += 1


@inlined
def _is_tested(parameters: KernelParameters, state: EventState, number: int, person: int) -> bool:
    rule, cutoff = parameters.policy.rules[number], state.rules[number].rank_cutoff
    is_top_ranked = rule.ranks == NONE or parameters.policy.rows[rule.ranks, person] < cutoff
    return is_top_ranked and _is_offered_a_test(parameters, state, rule, person)


@inlined
def is_detectable(state: EventState, rule: Record, person: int) -> bool:
    """Return whether someone has an infection that a test can find now."""
    case, now = state.cases[person], state.progress[0].now
    is_infectious = state.status[person, EPISODE] >= 0 and case.infectious_from <= now < case.recovery
    return is_infectious and now >= case.infected_at + rule.detectable_after


@inlined
def is_true_positive(case_key: int, stream: int, sensitivity: int, test_round: int) -> bool:
    """Draw whether a round's test finds an infection that is detectable."""
    return happens(random_bits(~case_key, stream), ev.FURTHER + 2 * test_round, sensitivity)


@inlined
def send_result(parameters: KernelParameters, state: EventState, number: int, person: int, occasion: int) -> None:
    """Schedule the detection that follows a positive test."""
    rule, progress, key = parameters.policy.rules[number], state.progress[0], uint64(0)
    if is_random(parameters.history, rule.delay):
        key = rule_key(occasion_key(state, person, occasion), rule)
    delay = draw_duration(parameters.history, rule.delay, key, ev.FURTHER + 2 * progress.round + 1)
    schedule(state, progress.now + delay, DETECTION, person, number, occasion)


@inlined
def _find_true_positives(parameters: KernelParameters, state: EventState, number: int) -> None:
    rule, progress, count = parameters.policy.rules[number], state.progress[0], uint64(0)
    now, stream, sensitivity, test_round = progress.now, rule.stream, rule.chance, progress.round
    drop_recovered(state)
    for i in range(uint64(progress.testable)):
        case = state.testable[i]
        state.selected[count] = i
        count += uint64((case.infectious_from <= now) & is_true_positive(case.key, stream, sensitivity, test_round))
    for i in range(count):
        prefetch(state.testable, state.selected[i + uint64(PREFETCH_AHEAD)])
        case = state.testable[state.selected[i]]
        if _is_tested(parameters, state, number, case.person):
            send_result(parameters, state, number, case.person, int64(case.episode))


@inlined
def _find_false_positives(parameters: KernelParameters, state: EventState, number: int) -> None:
    """Skip through the people by geometric steps, so that those who test negative cost nothing."""
    rule, progress = parameters.policy.rules[number], state.progress[0]
    key, place = random_bits(rule_key(progress.key, rule), 1 + progress.round), -1.0
    while rule.false_positive_hazard:
        place += 1 + np.floor(exponential(key, int64(place) + 1) / rule.false_positive_hazard)
        if place >= outside(state):
            break
        person = np.uint32(place)
        if not is_detectable(state, rule, person) and _is_tested(parameters, state, number, person):
            send_result(parameters, state, number, person, FALSE_POSITIVE + progress.round)


@inlined
def _run_round(parameters: KernelParameters, state: EventState, number: int) -> None:
    if not state.rules[number].has_counted_takers:
        _count_takers(parameters, state, number)
    for group in range(state.takers.shape[1]):
        state.progress[0].tests += state.takers[number, group]
        if len(parameters.groups):
            state.group_tests[group] += state.takers[number, group]
    _find_true_positives(parameters, state, number)
    _find_false_positives(parameters, state, number)


@inlined
def run_rounds(parameters: KernelParameters, state: EventState, count: int, now: int) -> None:
    """Run the rounds of tests that are due, and schedule the next. Without `until`, they end with the outbreak."""
    progress = state.progress[0]
    if not parameters.timing.has_until and now >= progress.last_recovery:
        return
    for i in range(count):
        event = state.queue.batch[i]
        number, progress.round = int64(event.cause), event.occasion
        rule, rule_state = parameters.policy.rules[number], state.rules[number]
        if rule.caller_chooses:
            progress.callers_rule = number
        elif holds(state, number, now):
            _run_round(parameters, state, number)
        following = max(math.ceil(rule_state.first_round + (progress.round + 1) * rule.every), now + 1)
        if following <= rule_state.end:
            schedule(state, following, TEST_ROUND, 0, number, progress.round + 1)


@inlined
def _cure(state: EventState, rule: Record, person: int, until: int) -> None:
    """End someone's infection when their isolation ends, here and in the log."""
    case = state.log.cases[state.bookmarks[person].row]
    state.cases[person].recovery = case.recovery = min(case.recovery, until)
    case.infectious_until = min(case.infectious_until, until)
    state.status[person, SUSCEPTIBLE_AFTER] = until if rule.release == ev.LEAVES_SUSCEPTIBLE else FOREVER


@inlined
def _react_to_detection(parameters: KernelParameters, state: EventState, detection: Record, now: int) -> None:
    progress, rules = state.progress[0], parameters.policy.rules
    progress.detected += 1
    for number in range(len(rules)):
        if rules[number].after_cases == progress.detected:
            _open_window(state, rules[number], number, now)
    for number in rules_of(parameters, ev.TRACE):
        if holds(state, number, now):
            schedule(state, now, TRACING, detection.person, number, detection.occasion)
    for number in rules_of(parameters, ev.CLOSE):
        count_in_group(parameters, state, number, detection.person, holds(state, number, now), now)


@inlined
def _release_time(parameters: KernelParameters, state: EventState, rule: Record, detection: Record, now: int) -> int:
    """Return when a detected person goes free. That is at once, if it is to be at a recovery that has already come."""
    person, key = detection.person, uint64(0)
    is_latest = detection.occasion == state.status[person, EPISODE]
    if rule.lasting == ev.UNTIL_RECOVERY:
        return max(state.cases[person].recovery, now) if is_latest else now
    if is_random(parameters.history, rule.lasting):  # a case from an initial state keeps the key that it had
        key = rule_key(state.cases[person].key if is_latest else occasion_key(state, person, detection.occasion), rule)
    return end_of_isolation(parameters, rule, key, now)


@inlined
def detect(parameters: KernelParameters, state: EventState, count: int, now: int) -> None:
    """Isolate those who are detected. An infection is counted, and traced, only at its first detection."""
    batch = state.queue.batch
    for i in range(uint64(count)):
        event, later = batch[i], batch[i + uint64(PREFETCH_AHEAD)].person
        prefetch(state.cases, later)
        prefetch_status(state, later)
        person, rule, case = event.person, parameters.policy.rules[event.cause], state.cases[event.person]
        if rule.kind == ev.ISOLATE and not holds(state, event.cause, now):
            continue
        until = _release_time(parameters, state, rule, event, now)
        isolate(parameters, state, rule, person, now, until)
        if event.occasion < FALSE_POSITIVE:
            if rule.release and event.occasion == state.status[person, EPISODE]:
                _cure(state, rule, person, until)
            bit = uint64(1) << uint64(event.occasion % 64)
            if case.detected_episodes & bit:
                continue
            case.detected_episodes |= bit
        _react_to_detection(parameters, state, event, now)
