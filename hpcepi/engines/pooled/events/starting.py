"""Starting an outbreak: a new one from its first cases, or one that is under way from its initial state."""

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.simd import multiply_high
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.attempts import expose_from_outside, start_attempts, start_importing
from hpcepi.engines.pooled.events.detecting import start_rules
from hpcepi.engines.pooled.events.draws import exponential, occasion_key
from hpcepi.engines.pooled.events.infections import admit_case
from hpcepi.engines.pooled.events.log import InitialState, RulesState
from hpcepi.engines.pooled.events.parameters import KernelParameters, copy_into
from hpcepi.engines.pooled.events.queue import clear, place_for
from hpcepi.engines.pooled.events.state import EPISODE, PREFETCH_AHEAD, EventState, outside, prefetch_status, touch
from hpcepi.model.draws.events import ATTEMPTS, FIRST_CASES, FOREVER, NONE


@inlined
def _reset(state: EventState) -> None:
    progress, status = state.progress[0], state.status
    if progress.touched > outside(state) // 4:  # going through everyone in order is then quicker
        status[:] = -1
        state.removed[:] = 0
    else:
        for i in range(uint64(progress.touched)):
            person = state.touched[i]
            prefetch_status(state, state.touched[i + uint64(PREFETCH_AHEAD)])
            for column in range(uint64(status.shape[1])):
                status[person, column] = -1
            state.removed[person >> 6] = 0
    progress.touched = progress.testable = progress.cases = progress.last_recovery = progress.unhandled = 0
    progress.detected = progress.tests = progress.time_isolated = 0
    state.group_tests[:] = 0
    state.group_time_isolated[:] = 0
    clear(state.queue)
    progress.serial += 1


@inlined
def _choose_first_cases(parameters: KernelParameters, state: EventState, index_case: int) -> int:
    """List the first cases in `selected`, and return how many they are. Several are drawn by Floyd's method."""
    numbers, progress, selected = parameters.numbers[0], state.progress[0], state.selected
    candidates, infected = parameters.introductions.candidates, parameters.introductions.infected
    if len(infected):
        copy_into(selected, infected)
        return len(infected)
    if numbers.first_cases == 1:
        selected[0] = index_case
        return 1
    key, count = random_bits(progress.key, FIRST_CASES), 0
    progress.visit += 1
    for last in range(len(candidates) - numbers.first_cases, len(candidates)):
        person = candidates[multiply_high(random_bits(key, count), uint64(last + 1))]
        person = candidates[last] if state.bookmarks[person].visit == progress.visit else person
        state.bookmarks[person].visit, selected[count] = progress.visit, person
        count += 1
    place = -1.0
    while numbers.first_hazard:  # each candidate is a first case by chance
        place += 1 + np.floor(exponential(key, count) / numbers.first_hazard)
        if place >= len(candidates):
            break
        selected[count] = candidates[int64(place)]
        count += 1
    return count


@inlined
def _set_clock(parameters: KernelParameters, state: EventState, shift: int) -> None:
    last_stamp = parameters.last_stamp + shift if parameters.last_stamp < FOREVER else FOREVER
    state.progress[0].shift, state.progress[0].horizon = shift, min(parameters.timing.until, last_stamp)


@inlined
def _introduce(parameters: KernelParameters, state: EventState, sample: int) -> None:
    """Draw the first cases of a new outbreak, and its start in the recording."""
    progress, introductions, timing = state.progress[0], parameters.introductions, parameters.timing
    progress.sample, progress.trait_sample, progress.key = sample, sample, random_bits(parameters.key, sample)
    candidates = introductions.candidates
    index_case = candidates[multiply_high(random_bits(introductions.index_key, sample), uint64(len(candidates)))]
    start = 0
    if len(introductions.starts):
        choice = multiply_high(random_bits(introductions.start_key, sample), uint64(introductions.start_choices))
        start = (introductions.starts[index_case] + 2 * int64(choice)) * timing.subticks_per_tick
    _set_clock(parameters, state, timing.origin - start)
    for i in range(_choose_first_cases(parameters, state, index_case)):
        expose_from_outside(state, 0, uint64(state.selected[i]), 0.0)


@inlined
def _restore_rules(saved: RulesState, state: EventState) -> None:
    for i, person in enumerate(saved.people):
        touch(state, person)
        copy_into(state.status[person], saved.status[i])
        state.cases[person].detected_episodes = saved.detected_episodes[i]
    copy_into(state.rules, saved.rules)
    copy_into(state.detection_times, saved.detection_times)
    for group in range(len(saved.closures)):
        state.closures[group] = saved.closures[group]
        state.closures[group].outbreak = state.progress[0].serial
    for i in range(len(saved.pending)):
        state.queue.events[place_for(state.queue, saved.pending[i].key)] = saved.pending[i]


@inlined
def _resume(parameters: KernelParameters, initial: InitialState, state: EventState, sample: int) -> None:
    """Copy an initial state into the working memory and the log, and draw its cases' remaining attempts.

    The draws that follow come from a sample number that no other outbreak has, so none repeats one of the past.
    """
    progress, past, cases = state.progress[0], initial.log.outbreaks[0], state.log.cases
    was_saved = past.trait_sample != NONE  # or else only its cases are known
    key = random_bits(random_bits(random_bits(~parameters.key, sample), past.sample), past.time)
    progress.key, progress.sample, progress.now = key, key >> uint64(1), past.time
    progress.trait_sample = past.trait_sample if was_saved else progress.sample
    progress.detected, progress.tests, progress.time_isolated = past.detected, past.tests, past.time_isolated
    copy_into(state.group_tests, initial.log.group_tests[0])
    copy_into(state.group_time_isolated, initial.log.group_time_isolated[0])
    _set_clock(parameters, state, past.shift)
    first_row = progress.rows
    progress.rows += len(initial.log.cases)
    for row in range(first_row, progress.rows):
        cases[row] = initial.log.cases[row - first_row]
        if not was_saved:
            cases[row].key = occasion_key(state, cases[row].person, int64(cases[row].episode))
        touch(state, cases[row].person)
        admit_case(parameters, state, uint64(row), past.time)
    _restore_rules(initial.rules, state)
    for row in range(first_row, progress.rows):
        case = cases[row]
        if case.infectious_until > past.time and case.episode == state.status[case.person, EPISODE]:
            attempt_key = random_bits(occasion_key(state, case.person, int64(case.episode)), ATTEMPTS)
            start_attempts(parameters, state, case, attempt_key, past.time)


@inlined
def start_outbreak(parameters: KernelParameters, initial: InitialState, state: EventState, sample: int) -> None:
    _reset(state)
    if len(initial.log.outbreaks):
        time = initial.log.outbreaks[0].time
        _resume(parameters, initial, state, sample)
    else:
        time = -1
        _introduce(parameters, state, sample)
    if not len(initial.rules.rules):
        start_rules(parameters, state, time)
    if parameters.numbers[0].import_hazard:
        start_importing(state, max(time, parameters.timing.origin))
