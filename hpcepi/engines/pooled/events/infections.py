"""Settling the attempts of one instant, and starting the infections that they cause."""

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.simd import prefetch
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.attempts import (
    continue_attempts,
    continue_importing,
    schedule_delayed_attempt,
    start_attempts,
)
from hpcepi.engines.pooled.events.draws import (
    draw_duration,
    happens,
    has_rules,
    holds,
    is_away,
    is_immune,
    occasion_key,
    rule_key,
    rules_of,
    scale_between,
    shifted_exponential,
    takes_part,
    trait_key,
)
from hpcepi.engines.pooled.events.log import Record
from hpcepi.engines.pooled.events.parameters import KernelParameters
from hpcepi.engines.pooled.events.state import (
    BEING_INFECTED,
    DETECTION,
    EPISODE,
    ISOLATIONS,
    PREFETCH_AHEAD,
    SUSCEPTIBLE_AFTER,
    EventState,
    drop_recovered,
    outside,
    prefetch_meetings,
    prefetch_status,
    schedule,
    touch,
)
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER


@inlined
def _factor_of_rules(parameters: KernelParameters, state: EventState, attempt: Record, now: int) -> float:
    """Return the factor that the changes which hold just now put on an exposure."""
    rules, source, target = parameters.policy.rules, attempt.cause, attempt.person
    if is_away(parameters, state, target, now):
        return 0.0
    for number in rules_of(parameters, ev.VACCINATE):
        rule = rules[number]
        is_vaccinated = holds(state, number, now) and takes_part(parameters, state, rule, target)
        if is_vaccinated and happens(trait_key(state, target), ev.EFFICACY + rule.stream, rule.chance):
            return 0.0
    if source == outside(state):
        return 1.0
    for number in rules_of(parameters, ev.ISOLATE_AFTER):
        rule, case = rules[number], state.cases[source]
        if holds(state, number, now) and takes_part(parameters, state, rule, source):
            isolated_after = draw_duration(parameters.history, rule.delay, rule_key(case.key, rule), ev.DELAY)
            if now > case.infectious_from + isolated_after:
                return 0.0
    if is_away(parameters, state, source, now):
        return 0.0
    return scale_between(parameters, state, source, target, attempt.layer, now)


@inlined
def _factor_of_isolation(parameters: KernelParameters, state: EventState, attempt: Record, now: int) -> float:
    """Return the factor on an exposure from the strictest isolation of each of its two people."""
    source, target, layer = attempt.cause, attempt.person, attempt.layer
    factors, catching, spreading = parameters.isolation_factors, 1.0, 1.0
    for kind in range(uint64(len(factors))):
        column = uint64(ISOLATIONS) + kind
        catching = min(catching, factors[kind, layer, 0, uint64(state.status[target, column] >= now)])
        spreading = min(spreading, factors[kind, layer, 1, uint64(state.status[source, column] >= now)])
    return catching * spreading


@inlined
def _filter_candidate_exposures(parameters: KernelParameters, state: EventState, count: int, now: int) -> int:
    """Move the attempts that may succeed to the front of the batch, without a branch. Return how many they are."""
    batch, kept = state.queue.batch, uint64(0)
    for i in range(uint64(count)):
        attempt, later = batch[i], batch[i + uint64(PREFETCH_AHEAD)]
        prefetch_status(state, later.person)
        prefetch_status(state, later.cause)
        factor = parameters.policy.scale_bound * _factor_of_isolation(parameters, state, attempt, now)
        is_susceptible = state.status[attempt.person, SUSCEPTIBLE_AFTER] < now
        is_candidate = is_susceptible & (attempt.acceptance_threshold < factor)
        batch[kept] = attempt
        kept += uint64(is_candidate)
    return kept


@inlined
def _is_named_case(parameters: KernelParameters, state: EventState, attempt: Record, now: int) -> bool:
    """Return whether an attempt starts the infection of someone whom the user named as a first case."""
    if now or attempt.cause != outside(state):
        return False
    introductions = parameters.introductions
    return len(introductions.infected) > 0 or len(introductions.candidates) == parameters.numbers[0].first_cases == 1


@inlined
def _is_cut_short(state: EventState, event: Record, now: int) -> bool:
    """Return whether the infection that scheduled an event has since been ended by a cure."""
    source = event.cause
    if source == outside(state):
        return False
    return state.status[source, EPISODE] != event.occasion or now > state.cases[source].recovery


@inlined
def _succeeds(parameters: KernelParameters, state: EventState, attempt: Record, now: int) -> bool:
    """Return whether an attempt that has passed the filter infects its target."""
    if _is_named_case(parameters, state, attempt, now):
        return True
    if parameters.has_exposure_rules:
        factor = _factor_of_isolation(parameters, state, attempt, now)
        if attempt.acceptance_threshold >= factor * _factor_of_rules(parameters, state, attempt, now):
            return False
    if parameters.has_cures and _is_cut_short(state, attempt, now):
        return False
    return not is_immune(parameters.p_immune, parameters, state, attempt.person)


@inlined
def _tie_breaker(state: EventState, infector: int, target: int, layer: int) -> int:
    return random_bits(occasion_key(state, infector, ~uint64(target)), layer)


@inlined
def settle_attempts(parameters: KernelParameters, state: EventState, count: int, now: int) -> None:
    """Add a row to the log for each person whom the attempts of the batch infect. Infectors who tie draw lots."""
    progress, status, batch = state.progress[0], state.status, state.queue.batch
    for i in range(count if len(parameters.slots.delay_hazards) else 0):
        if batch[i].cause != outside(state) and not _is_cut_short(state, batch[i], now):
            schedule_delayed_attempt(parameters, state, int64(batch[i].cause), uint64(batch[i].slot), now)
    for i in range(_filter_candidate_exposures(parameters, state, count, now)):
        attempt = batch[i]
        if not _succeeds(parameters, state, attempt, now):
            continue
        target = attempt.person
        if status[target, SUSCEPTIBLE_AFTER] < BEING_INFECTED:
            touch(state, target)
            status[target, SUSCEPTIBLE_AFTER] = BEING_INFECTED + progress.rows
            case = state.log.cases[uint64(progress.rows)]
            case.person, case.infector, case.layer = target, attempt.cause, attempt.layer
            progress.rows += 1
            prefetch(state.cases, target)  # a small batch is over before `start_infections` has looked ahead
            prefetch(parameters.slots.onward.starts, target)
            continue
        case = state.log.cases[status[target, SUSCEPTIBLE_AFTER] - BEING_INFECTED]
        challenger = _tie_breaker(state, attempt.cause, target, attempt.layer)
        if challenger < _tie_breaker(state, case.infector, target, np.uint32(case.layer)):
            case.infector, case.layer = attempt.cause, attempt.layer


@inlined
def _draw_course(parameters: KernelParameters, state: EventState, case: Record, now: int) -> None:
    """Fill in the times and the symptoms of a new case in the log."""
    history, numbers, person = parameters.history, parameters.numbers[0], case.person
    case.episode = state.status[person, EPISODE] + 1
    key = occasion_key(state, person, int64(case.episode))
    case.key, case.infected_at = key, now
    case.infectious_from = case.onset = min(now + draw_duration(history, ev.LATENCY, key, ev.LATENCY), FOREVER)
    if history.has_incubation:
        case.onset = now + draw_duration(history, ev.INCUBATION, key, ev.INCUBATION)
    if len(history.period_scales):
        period = shifted_exponential(history.durations[ev.PERIOD].base, history.period_scales[person], key, ev.PERIOD)
    else:
        period = draw_duration(history, ev.PERIOD, key, ev.PERIOD)
    case.recovery = min(case.infectious_from + period, FOREVER)
    case.has_symptoms = not (numbers.asymptomatic and happens(key, ev.SYMPTOMS, numbers.asymptomatic))
    case.is_reported = numbers.reporting == ev.CERTAIN or happens(key, ev.REPORTED, numbers.reporting)


@inlined
def _end_of_transmission(parameters: KernelParameters, case: Record) -> int:
    caps, early = parameters.policy.caps, parameters.policy.p_early_cap
    if not len(caps):
        return case.recovery
    is_early = len(early) > 0 and happens(case.key, ev.EARLY_CAP, early[case.person])
    return min(case.recovery, case.infectious_from + caps[case.person] - is_early)


@inlined
def _await_detection(parameters: KernelParameters, state: EventState, case: Record, after: int) -> None:
    """Schedule any detection of a case's symptoms after this time, and let tests find the case."""
    progress = state.progress[0]
    for number in rules_of(parameters, ev.ISOLATE):
        rule = parameters.policy.rules[number]
        key = rule_key(case.key, rule)
        is_detected = case.has_symptoms and happens(key, ev.IS_FOUND, rule.chance)
        if is_detected and takes_part(parameters, state, rule, case.person):
            time = case.onset + draw_duration(parameters.history, rule.delay, key, ev.DELAY)
            if time > after:
                schedule(state, time, DETECTION, case.person, number, int64(case.episode))
    if has_rules(parameters, ev.TEST):
        if progress.testable == len(state.testable):
            drop_recovered(state)
        entry = state.testable[uint64(progress.testable)]
        entry.key, entry.infectious_from, entry.recovery = case.key, case.infectious_from, case.recovery
        entry.person, entry.episode = case.person, case.episode
        progress.testable += 1


@inlined
def admit_case(parameters: KernelParameters, state: EventState, row: int, after: int) -> None:
    """Make a row of the log its person's latest infection. Only detections that come `after` a time are scheduled."""
    progress, case = state.progress[0], state.log.cases[row]
    person = uint64(case.person)
    case.infectious_until = _end_of_transmission(parameters, case)
    latest = state.cases[person]
    latest.key, latest.infected_at, latest.infectious_from = case.key, case.infected_at, case.infectious_from
    latest.onset, latest.recovery = case.onset, case.recovery
    latest.infectiousness = 1.0 if case.has_symptoms else parameters.numbers[0].asymptomatic_factor
    latest.detected_episodes &= ~(uint64(1) << uint64(case.episode & 63))
    immunity_duration = draw_duration(parameters.history, ev.IMMUNITY_DURATION, case.key, ev.IMMUNITY_DURATION)
    state.status[person, SUSCEPTIBLE_AFTER] = min(case.recovery + immunity_duration, FOREVER)
    state.status[person, EPISODE] = case.episode
    if parameters.is_lifelong:
        state.removed[person >> uint64(6)] |= uint64(1) << (person & uint64(63))
    if parameters.has_cures:
        state.bookmarks[person].row = row
    progress.cases += 1
    progress.last_recovery = max(progress.last_recovery, case.recovery)
    _await_detection(parameters, state, case, after)


@inlined
def start_infections(parameters: KernelParameters, state: EventState, first_row: int, now: int) -> None:
    """Draw the course and the attempts of each case that has been added to the log from this row on."""
    onward, cases = parameters.slots.onward, state.log.cases
    last_row = uint64(state.progress[0].rows - 1)
    for row in range(uint64(first_row), uint64(state.progress[0].rows)):
        later = cases[min(row + uint64(PREFETCH_AHEAD), last_row)].person
        prefetch(state.cases, later)
        prefetch(onward.starts, later)
        prefetch_status(state, later)
        prefetch_meetings(onward, cases[min(row + uint64(PREFETCH_AHEAD // 2), last_row)].person)
        case = cases[row]
        _draw_course(parameters, state, case, now)
        admit_case(parameters, state, row, int64(-1))
        start_attempts(parameters, state, case, random_bits(case.key, ev.ATTEMPTS), int64(-1))


@inlined
def draw_more_attempts(parameters: KernelParameters, state: EventState, count: int, now: int) -> None:
    for i in range(count):
        event = state.queue.batch[i]
        if event.person == outside(state):
            continue_importing(parameters, state)
        elif not _is_cut_short(state, event, now):
            continue_attempts(parameters, state, int64(event.person))
