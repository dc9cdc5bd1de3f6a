"""The attempts of one instant, and the infections that they start."""

import math

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.searches import first_above
from hpcepi.compute.simd import prefetch
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.attempts import (
    first_position,
    has_anyone_left,
    import_more,
    next_delay,
    skip_through_slots,
)
from hpcepi.engines.pooled.events.chances import (
    happens,
    holds,
    is_away,
    is_drawn,
    length,
    occasion_key,
    person_key,
    rule_key,
    scale_between,
    scaled_length,
    takes_part,
)
from hpcepi.engines.pooled.events.state import (
    AHEAD,
    BEING_INFECTED,
    CONFINEMENTS,
    DETECTION,
    EPISODE,
    SUSCEPTIBLE_AFTER,
    EventState,
    Record,
    Setting,
    drop_recovered,
    new_event,
    prefetch_meetings,
    touch,
)
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER


@inlined
def _left_by_rules(setting: Setting, state: EventState, attempt: Record, now: int) -> float:
    """The factor that the changes which hold just now put on an exposure."""
    rules, kinds, source, target = setting.policy.rules, setting.kinds, attempt.cause, attempt.person
    if is_away(setting, state, target, now):
        return 0.0
    for number in range(kinds[ev.PROTECT], kinds[ev.PROTECT + 1]):
        rule = rules[number]
        is_dosed = holds(state, number, now) and takes_part(setting, state, rule, target)
        if is_dosed and happens(~person_key(state, target), ev.EFFICACY + rule.stream, rule.chance):
            return 0.0
    if source == len(state.cases) - 1:
        return 1.0
    for number in range(kinds[ev.CAP], kinds[ev.CAP + 1]):
        rule = rules[number]
        if holds(state, number, now) and takes_part(setting, state, rule, source):
            key = rule_key(state.cases[source].key, rule)
            if now > state.cases[source].opens + length(setting.history, rule.delay, key, ev.DELAY):
                return 0.0
    return (
        0.0
        if is_away(setting, state, source, now)
        else scale_between(setting, state, source, target, attempt.layer, now)
    )


@inlined
def _left_by_confinement(setting: Setting, state: EventState, attempt: Record, now: int) -> float:
    source, target, layer = attempt.cause, attempt.person, attempt.layer
    factors, catching, spreading = setting.confined_factors, 1.0, 1.0
    for kind in range(uint64(len(factors))):
        column = uint64(CONFINEMENTS) + kind
        catching = min(catching, factors[kind, layer, 0, uint64(state.status[target, column] >= now)])
        spreading = min(spreading, factors[kind, layer, 1, uint64(state.status[source, column] >= now)])
    return catching * spreading


@inlined
def _list_hopeful(setting: Setting, state: EventState, count: int, now: int) -> int:
    """Move the attempts that may succeed to the front of the batch, and return how many they are."""
    batch, status, kept = state.queue.batch, state.status, uint64(0)
    for i in range(uint64(count)):
        attempt, later = batch[i], batch[i + uint64(AHEAD)]
        prefetch(status, later.person * uint64(status.shape[1]))
        prefetch(status, later.cause * uint64(status.shape[1]))
        factor = setting.most_factor * _left_by_confinement(setting, state, attempt, now)
        is_hopeful = (status[attempt.person, SUSCEPTIBLE_AFTER] < now) & (attempt.needed < factor)
        batch[kept] = attempt
        kept += uint64(is_hopeful)
    return kept


@inlined
def _is_named_case(setting: Setting, queries: PooledQueries, state: EventState, attempt: Record, now: int) -> bool:
    """Whether an attempt starts the infection of someone whom the user named as a first case."""
    if now or attempt.cause != len(state.cases) - 1:
        return False
    return len(queries.infected) > 0 or len(queries.candidates) == setting.history.first_cases == 1


@inlined
def _succeeds(setting: Setting, queries: PooledQueries, state: EventState, attempt: Record, now: int) -> bool:
    """Of one that is hopeful."""
    if _is_named_case(setting, queries, state, attempt, now):
        return True
    if setting.kinds[ev.ISOLATE]:
        factor = _left_by_confinement(setting, state, attempt, now) * _left_by_rules(setting, state, attempt, now)
        if attempt.needed >= factor:
            return False
    if setting.has_cures and _is_over(state, attempt, now):
        return False
    return not is_drawn(setting.immunity, queries, state, attempt.person)


@inlined
def _is_over(state: EventState, event: Record, now: int) -> bool:
    """Whether the infection that made an event has been cut short."""
    source = event.cause
    is_case = source != len(state.cases) - 1
    return is_case and (state.status[source, EPISODE] != event.occasion or now > state.cases[source].recovery)


@inlined
def _follow_delays(setting: Setting, state: EventState, count: int, now: int) -> None:
    """Under a law, each attempt of the batch brings on its contact's next."""
    for i in range(count):
        attempt = state.queue.batch[i]
        source, episode = int64(attempt.cause), int64(attempt.occasion)
        if source != len(state.cases) - 1 and not _is_over(state, attempt, now):
            key = random_bits(state.cases[source].key, ev.ATTEMPTS)
            delays = setting.slots.delays
            entry = first_above(delays, 0, len(delays), now - state.cases[source].opens)
            next_delay(setting, state, source, episode, key, uint64(attempt.slot), entry)


@inlined
def settle_attempts(setting: Setting, queries: PooledQueries, state: EventState, count: int, now: int) -> int:
    """List those who are infected in `found`, and return how many they are. Infectors who tie draw lots."""
    if len(setting.slots.delay_hazards):
        _follow_delays(setting, state, count, now)
    status, infected = state.status, uint64(0)
    for i in range(_list_hopeful(setting, state, count, now)):
        attempt = state.queue.batch[i]
        if not _succeeds(setting, queries, state, attempt, now):
            continue
        target = attempt.person
        is_new = status[target, SUSCEPTIBLE_AFTER] != BEING_INFECTED
        touch(state, target)
        status[target, SUSCEPTIBLE_AFTER], state.found[infected] = BEING_INFECTED, target
        infected += uint64(is_new)
        if len(queries.groups):
            extra, key = state.extras[target], random_bits(person_key(state, attempt.cause), ~uint64(target))
            lot = random_bits(key, attempt.layer)
            if is_new or lot < extra.lot:
                extra.infector, extra.layer, extra.lot = attempt.cause, attempt.layer, lot
    return int64(infected)


@inlined
def _draw_course(setting: Setting, state: EventState, person: int, key: int, now: int) -> int:
    """Fill in the case, and return when they stop transmitting."""
    history, policy, case = setting.history, setting.policy, state.cases[person]
    case.key, case.infected_at = key, now
    case.opens = case.onset = min(now + length(history, ev.LATENCY, key, ev.LATENCY), FOREVER)
    if history.has_incubation:
        case.onset = now + length(history, ev.INCUBATION, key, ev.INCUBATION)
    if len(history.period_scales):
        period = scaled_length(history.lengths[ev.PERIOD].base, history.period_scales[person], key, ev.PERIOD)
    else:
        period = length(history, ev.PERIOD, key, ev.PERIOD)
    case.recovery = min(case.opens + period, FOREVER)
    immunity = length(history, ev.IMMUNITY, key, ev.IMMUNITY)
    state.status[person, SUSCEPTIBLE_AFTER] = min(case.recovery + immunity, FOREVER)
    if not len(policy.caps):
        return case.recovery
    is_early = len(policy.early) > 0 and happens(key, ev.EARLY_CAP, policy.early[person])
    return min(case.recovery, case.opens + policy.caps[person] - is_early)


@inlined
def _await_detection(setting: Setting, state: EventState, person: int, episode: int, key: int) -> None:
    history, case, progress = setting.history, state.cases[person], state.progress[0]
    has_symptoms = not (history.asymptomatic and happens(key, ev.SYMPTOMS, history.asymptomatic))
    case.strength = 1.0 if has_symptoms else history.asymptomatic_factor
    case.detected &= ~(uint64(1) << uint64(episode & 63))
    for number in range(setting.kinds[ev.ISOLATE], setting.kinds[ev.ISOLATE + 1] if has_symptoms else 0):
        rule = setting.policy.rules[number]
        own_key = rule_key(key, rule)
        if happens(own_key, ev.FINDS, rule.chance) and takes_part(setting, state, rule, person):
            time = case.onset + length(history, rule.delay, own_key, ev.DELAY)
            new_event(state, time, DETECTION, person, number, episode)
    if setting.kinds[ev.TEST] < setting.kinds[ev.TEST + 1]:
        if progress.listed == len(state.listed):
            drop_recovered(state)
        entry = state.listed[np.uint64(progress.listed)]
        entry.key, entry.opens, entry.recovery = key, case.opens, case.recovery
        entry.person, entry.episode = person, episode
        progress.listed += 1


@inlined
def _ticks_of(setting: Setting, time: int) -> float:
    """In the study's ticks, from the start."""
    return max(time - setting.timing.origin, 0) / setting.timing.subticks_per_tick


@inlined
def _first_bin_from(setting: Setting, queries: PooledQueries, time: int) -> int:
    """The first that starts at this time or later."""
    return uint64(math.ceil(min((_ticks_of(setting, time) - 1e-6) * queries.bins_per_tick, queries.bins)))


@inlined
def _note_case(setting: Setting, queries: PooledQueries, state: EventState, person: int, closes: int) -> None:
    progress, case, met = state.progress[0], state.cases[person], setting.slots.met
    is_first = state.status[person, EPISODE] == 0
    progress.people += is_first
    progress.last_recovery = max(progress.last_recovery, case.recovery)
    if closes > progress.last_active and met.starts[person] < met.starts[person + 1]:
        progress.last_active = closes
    state.changes[_first_bin_from(setting, queries, case.recovery)] -= 1
    if setting.is_lifelong:
        state.spent[person >> uint64(6)] |= uint64(1) << (person & uint64(63))
    else:
        extra, lasts = state.extras[person], min(case.recovery, progress.horizon + 1) - case.infected_at
        extra.time_infected = lasts + (0 if is_first else extra.time_infected)
    if len(queries.groups):
        group, infector = queries.groups[person], state.extras[person].infector
        state.by_group[0, group] += 1
        if infector == len(queries.groups):
            state.by_group[1, group] += 1
        else:
            state.transmissions[queries.groups[infector], group] += 1
            state.layer_cases[state.extras[person].layer] += 1


@inlined
def _note_instant(setting: Setting, queries: PooledQueries, state: EventState, count: int, now: int) -> None:
    progress = state.progress[0]
    place = int64((_ticks_of(setting, now) + 1e-5) * queries.bins_per_tick)  # a time on an edge is in the later bin
    progress.in_bin = count + (progress.in_bin if place == progress.bin else 0)
    progress.bin, progress.last_infection = place, now
    progress.cases += count
    if progress.in_bin > progress.peak:
        progress.peak, progress.peak_bin = progress.in_bin, place
    state.new_cases[min(place, queries.bins)] += count
    state.changes[_first_bin_from(setting, queries, now)] += count


@inlined
def start_infections(setting: Setting, queries: PooledQueries, state: EventState, count: int, now: int) -> None:
    """Of the people in `found`."""
    onward, found = setting.slots.onward, state.found
    _note_instant(setting, queries, state, count, now)
    for i in range(uint64(count)):
        person, later = uint64(found[i]), found[i + uint64(AHEAD)]
        prefetch(state.cases, later)
        prefetch(onward.starts, later)
        prefetch(state.status, later * uint64(state.status.shape[1]))
        prefetch_meetings(onward, found[i + uint64(AHEAD // 2)])
        episode = state.status[person, EPISODE] + 1
        state.status[person, EPISODE] = episode
        key = occasion_key(state, person, episode)
        closes = _draw_course(setting, state, person, key, now)
        _await_detection(setting, state, person, episode, key)
        _note_case(setting, queries, state, person, closes)
        opens, closes = state.cases[person].opens - setting.timing.chains, min(closes, state.progress[0].horizon)
        key = random_bits(key, ev.ATTEMPTS)
        if len(setting.slots.delay_hazards):
            state.extras[person].closes = closes
            for slot in range(onward.starts[person], onward.starts[person + uint64(1)]):
                next_delay(setting, state, int64(person), episode, key, uint64(slot), int64(0))
        elif opens < closes:
            loop, position = first_position(setting, state, int64(person), opens)
            skip_through_slots(setting, state, int64(person), key, closes, (loop, position, int64(0)))


@inlined
def make_more_attempts(setting: Setting, state: EventState, count: int, now: int) -> None:
    for i in range(count):
        event = state.queue.batch[i]
        person, extra = int64(event.person), state.extras[event.person]
        if person == len(state.cases) - 1:
            import_more(setting, state)
        elif not _is_over(state, event, now) and has_anyone_left(setting, state, person):
            key = random_bits(state.cases[person].key, ev.ATTEMPTS)
            start = extra.loop, extra.position, extra.draws
            skip_through_slots(setting, state, person, key, extra.closes, start)
