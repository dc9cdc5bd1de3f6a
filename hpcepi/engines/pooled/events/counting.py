"""One outbreak from its start to its totals, and the kernel that runs many."""

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined, kernel, routine
from hpcepi.compute.simd import multiply_high, prefetch
from hpcepi.engines.delays import entry_of, random_bits
from hpcepi.engines.pooled.events.attempts import expose, import_more
from hpcepi.engines.pooled.events.chances import exponential, is_drawn
from hpcepi.engines.pooled.events.confining import close_groups
from hpcepi.engines.pooled.events.detecting import begin_rules, detect, run_rounds
from hpcepi.engines.pooled.events.infections import make_more_attempts, settle_attempts, start_infections
from hpcepi.engines.pooled.events.queue import KIND_BITS, restart, take_batch
from hpcepi.engines.pooled.events.state import (
    AHEAD,
    ATTEMPT,
    CLOSING,
    DETECTION,
    EPISODE,
    MORE_ATTEMPTS,
    TEST_ROUND,
    TRACING,
    EventState,
    Setting,
)
from hpcepi.engines.pooled.events.tracing import confine_traced, trace
from hpcepi.engines.pooled.totals import BATCHES, INCIDENCE_BITS, OutbreakTotals, PooledQueries
from hpcepi.model.draws.events import FIRST_CASES, FOREVER, NONE

EVENTS_IN_A_CALL = 2**22  # after which the kernel returns, so that a run can be stopped


@inlined
def _reset(state: EventState) -> None:
    progress, status = state.progress[0], state.status
    for i in range(uint64(progress.touched)):
        person = state.touched[i]
        prefetch(status, state.touched[i + uint64(AHEAD)] * uint64(status.shape[1]))
        for column in range(uint64(status.shape[1])):
            status[person, column] = -1
        state.spent[person >> 6] = 0
    progress.touched = progress.listed = progress.cases = progress.people = progress.detected = progress.tests = 0
    progress.last_infection = progress.last_recovery = progress.last_active = progress.confined = 0
    progress.bin = progress.in_bin = progress.peak = progress.peak_bin = 0
    state.new_cases[:] = 0
    state.changes[:] = 0
    if len(state.group_confined):
        state.by_group[:] = 0
        state.group_confined[:] = 0
        state.transmissions[:] = 0
        state.layer_cases[:] = 0
    restart(state.queue)


@inlined
def _choose_first_cases(setting: Setting, queries: PooledQueries, state: EventState, index: int) -> int:
    """List them in `found`, and return how many they are. Several are drawn by Floyd's method."""
    history, progress, found, candidates = setting.history, state.progress[0], state.found, queries.candidates
    key, count = random_bits(progress.key, FIRST_CASES), 0
    if len(queries.infected):
        for i in range(len(queries.infected)):
            found[i] = queries.infected[i]
        return len(queries.infected)
    if history.first_cases == 1:
        found[0] = index
        return 1
    progress.visit += 1
    for last in range(len(candidates) - history.first_cases, len(candidates)):
        person = candidates[multiply_high(random_bits(key, count), uint64(last + 1))]
        person = candidates[last] if state.extras[person].visit == progress.visit else person
        state.extras[person].visit, found[count] = progress.visit, person
        count += 1
    place = -1.0
    while history.first_hazard:
        place += 1 + np.floor(exponential(key, count) / history.first_hazard)
        if place >= len(candidates):
            break
        found[count] = candidates[int64(place)]
        count += 1
    return count


@routine
def begin(setting: Setting, queries: PooledQueries, state: EventState, sample: int) -> None:
    _reset(state)
    progress, timing, outside = state.progress[0], setting.timing, len(state.cases) - 1
    progress.outbreak += 1
    progress.sample, progress.key, progress.is_running = sample, random_bits(setting.key, sample), True
    index = queries.candidates[multiply_high(random_bits(queries.keys[0], sample), uint64(len(queries.candidates)))]
    start = 0
    if len(setting.starts):
        later = 2 * int64(multiply_high(random_bits(setting.start_key, sample), uint64(setting.start_choices)))
        start = (setting.starts[index] + later) * timing.subticks_per_tick
    progress.shift = timing.origin - start  # from a time in the loops to one in the outbreak
    progress.horizon = min(
        timing.until, setting.last_stamp + progress.shift if setting.last_stamp < FOREVER else FOREVER
    )
    for i in range(_choose_first_cases(setting, queries, state, index)):
        expose(state, 0, uint64(state.found[i]), 0.0)
    begin_rules(setting, state)
    if setting.history.import_hazard:
        extra = state.extras[outside]
        extra.loop, extra.position, extra.draws = timing.origin, 0, 0
        import_more(setting, state)


@inlined
def handle(setting: Setting, queries: PooledQueries, state: EventState, count: int) -> None:
    key = state.queue.batch[0].key
    now, kind = key >> KIND_BITS, key % 2**KIND_BITS
    state.progress[0].now = now
    if kind == ATTEMPT:
        infected = settle_attempts(setting, queries, state, count, now)
        if infected:
            start_infections(setting, queries, state, infected, now)
    elif kind == DETECTION:
        detect(setting, queries, state, count, now)
    elif kind == TRACING:
        trace(setting, queries, state, count, now)
    elif kind == MORE_ATTEMPTS:
        make_more_attempts(setting, state, count, now)
    elif kind == TEST_ROUND:
        run_rounds(setting, queries, state, count, now)
    elif kind == CLOSING:
        close_groups(setting, queries, state, count, now)
    else:
        confine_traced(setting, queries, state, count, now)


@inlined
def _is_ongoing(setting: Setting, queries: PooledQueries, state: EventState) -> bool:
    """Whether a case is still latent or infectious, and someone is left to infect."""
    progress = state.progress[0]
    if progress.last_active <= progress.horizon or not setting.is_lifelong:
        return progress.last_active > progress.horizon
    for person in range(len(queries.has_contacts)):
        is_left = queries.has_contacts[person] and state.status[person, EPISODE] < 0
        if is_left and not is_drawn(setting.immunity, queries, state, person):
            return True
    return False


@inlined
def _count_risks(state: EventState, totals: OutbreakTotals) -> None:
    progress, status, people = state.progress[0], state.status, len(state.cases) - 1
    if progress.touched > people // 4:  # everyone in order is then quicker, here and in the next reset
        progress.touched = people
        for person in range(people):
            state.touched[person] = person
    for i in range(uint64(progress.touched)):
        person, later = state.touched[i], state.touched[i + uint64(AHEAD)]
        prefetch(status, later * uint64(status.shape[1]))
        prefetch(totals.risks, later)
        totals.risks[0, person] += uint64(status[person, EPISODE] >= 0)


@inlined
def _count_curves(setting: Setting, queries: PooledQueries, state: EventState, totals: OutbreakTotals) -> None:
    progress, timing, infected = state.progress[0], setting.timing, 0
    batch = progress.sample // queries.lanes % BATCHES
    totals.traced_majors[batch] += uint64(1)
    totals.peaks[batch] += uint64(progress.peak)
    totals.peak_bins[batch] += uint64(progress.peak_bin)
    lasted = max(progress.last_infection - timing.origin, 0)
    totals.durations[batch] += uint64((lasted + timing.subticks_per_tick // 2) // timing.subticks_per_tick)
    for place in range(queries.bins):
        new = state.new_cases[place]
        infected += state.changes[place]
        if new:
            totals.incidence[place, entry_of(new, INCIDENCE_BITS)] += uint64(1)
        if infected:
            totals.prevalence[place, entry_of(infected, INCIDENCE_BITS)] += uint64(1)


@routine
def _finish(setting: Setting, queries: PooledQueries, state: EventState, totals: OutbreakTotals) -> None:
    progress, unit = state.progress[0], setting.timing.confined_unit
    batch, cases = progress.sample // queries.lanes % BATCHES, uint64(progress.cases)
    progress.is_running = False
    _count_risks(state, totals)
    totals.samples[batch] += uint64(progress.sample % queries.lanes == 0)
    totals.cases[batch] += cases
    totals.sizes[0, progress.people] += uint64(1)
    totals.detected[batch] += uint64(progress.detected)
    totals.tests[batch] += uint64(progress.tests)
    totals.confined[batch] += uint64(progress.confined / unit + 0.5)
    if progress.cases >= queries.major:
        totals.majors[batch] += uint64(1)
        totals.major_cases[batch] += cases
        _count_curves(setting, queries, state, totals)
    if len(queries.has_contacts) and _is_ongoing(setting, queries, state):
        totals.ongoing[batch] += uint64(1)
        totals.outlasting[batch] += uint64(progress.horizon < setting.timing.until)
    for group in range(len(state.group_confined)):
        totals.group_cases[batch, group] += uint64(state.by_group[0, group])
        totals.group_first_cases[batch, group] += uint64(state.by_group[1, group])
        totals.group_tests[batch, group] += uint64(state.by_group[2, group])
        totals.group_confined[batch, group] += uint64(state.group_confined[group] / unit + 0.5)
        for other in range(len(state.group_confined)):
            totals.transmissions[batch, group, other] += uint64(state.transmissions[group, other])
    for layer in range(queries.mixes.layers):
        totals.layer_cases[batch, layer] += uint64(state.layer_cases[layer])
    state.longest[0] = max(
        state.longest[0], min(progress.last_recovery, progress.horizon) // setting.timing.subticks_per_tick
    )


@kernel
def advance(
    setting: Setting, queries: PooledQueries, state: EventState, sample: int, stop: int, totals: OutbreakTotals
) -> int:
    """Run samples, going on with the first if it is running. Return the first that is not yet in the totals.

    That is before `stop` after much work, if the queue is full, or if a round of tests waits for the `caller`.
    """
    progress, events = state.progress[0], 0
    progress.caller = NONE
    while sample < stop and events < EVENTS_IN_A_CALL:
        if not progress.is_running:
            begin(setting, queries, state, sample)
        count = take_batch(state.queue)
        if state.queue.pool[0].is_full:
            break
        events += count + 1
        if count:
            handle(setting, queries, state, count)
        else:
            _finish(setting, queries, state, totals)
            sample += 1
        if progress.caller != NONE:
            break
    return sample
