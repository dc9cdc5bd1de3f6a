"""Drawing the attempts to transmit of a case, or of the outside. Whether each succeeds is settled when its time comes.

An attempt carries an *acceptance threshold*: it succeeds if the factor on its exposure at that moment is above it.
"""

import math

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.searches import first_above
from hpcepi.compute.simd import multiply_high
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.draws import exponential, fixed_point_exponential, layer_of, uniform
from hpcepi.engines.pooled.events.log import Record
from hpcepi.engines.pooled.events.parameters import KernelParameters
from hpcepi.engines.pooled.events.state import (
    ATTEMPT,
    ATTEMPTS_AT_ONCE,
    EPISODE,
    MORE_ATTEMPTS,
    EventState,
    outside,
    schedule,
)
from hpcepi.model.draws.event_model import Slots
from hpcepi.model.draws.events import HAZARD_BITS, IMPORTS, OUTSIDE_LAYER

Bookmark = tuple[int, int, int]  # a loop, a position on the person's line of slots, and the number of draws so far


@inlined
def _is_removed(state: EventState, person: int) -> bool:
    return state.removed[person >> uint64(6)] >> (person & uint64(63)) & uint64(1) != 0


@inlined
def _hazard(parameters: KernelParameters, case: Record, slot: int, time: int) -> float:
    """Return the hazard of a slot, with all the factors that are known beforehand."""
    history, factors, slots = parameters.history, parameters.policy.factors, parameters.slots
    factor = case.infectiousness * factors[slots.onward.exposures[slot] if len(factors) > 1 else np.uint32(0)]
    if len(history.profile):
        piece = first_above(history.profile_edges, 0, len(history.profile_edges), time - case.onset) - 1
        factor *= history.profile[piece] if 0 <= piece < len(history.profile) else 0.0
    return factor * slots.rates[slot if len(slots.rates) > 1 else uint64(0)] if factor else 0.0


@inlined
def _position_of(slots: Slots, width: int, first: int, slot: int) -> int:
    """Return where a slot starts on the line of its person, whose first slot is `first`."""
    return slots.edges[slot] - slots.edges[first] if len(slots.edges) else (slot - first) * width


@inlined
def _slot_at(slots: Slots, width: int, first: int, stop: int, position: int) -> int:
    if not len(slots.edges):
        return first + position // width
    slot, count = first, stop - first
    while count > uint64(1):
        half = count >> uint64(1)
        slot += half * uint64(slots.edges[slot + half] - slots.edges[first] <= position)
        count -= half
    return slot


@inlined
def _first_slot_after(slots: Slots, state: EventState, person: int, time: int) -> Bookmark:
    time -= state.progress[0].shift
    if not len(slots.onward.stamps):
        return time + 1, uint64(0), int64(0)
    loop, first = max(time, 0) // slots.repeat, slots.onward.starts[person]
    slot = first_above(slots.onward.stamps, first, slots.onward.starts[person + 1], time - loop * slots.repeat)
    return loop, _position_of(slots, state.progress[0].slot_width, uint64(first), uint64(slot)), int64(0)


@inlined
def _sample_exposure_times(
    slots: Slots, state: EventState, person: int, key: int, infectious_until: int, start: Bookmark
) -> int:
    """Skip along a case's slots, and list those that it lands in and whose person can be infected. Return how many."""
    first, stop = uint64(slots.onward.starts[person]), uint64(slots.onward.starts[person + 1])
    width, shift = state.progress[0].slot_width, state.progress[0].shift
    line = _position_of(slots, width, first, stop)
    loop, position, draws = start
    last_loop = infectious_until - shift if slots.repeat == 1 else (infectious_until - shift) // slots.repeat
    enough, latest, count = draws + ATTEMPTS_AT_ONCE, int64(-1), uint64(0)
    while line:
        reached = position + fixed_point_exponential(key, draws)
        landed_loop, landed = loop + int64(reached // line), reached % line
        if landed_loop > last_loop:
            break
        slot = _slot_at(slots, width, first, stop, landed)
        time = landed_loop * slots.repeat + shift + (slots.onward.stamps[slot] if len(slots.onward.stamps) else 0)
        if time > infectious_until:
            break
        if draws >= enough and time > latest:
            bookmark = state.bookmarks[person]
            bookmark.loop, bookmark.position, bookmark.draws = loop, position, draws
            bookmark.attempt_key, bookmark.infectious_until = key, infectious_until
            schedule(state, time, MORE_ATTEMPTS, person, person, state.status[person, EPISODE])
            break
        loop, position = landed_loop, _position_of(slots, width, first, slot + uint64(1))
        draws, latest = draws + 1, time
        exposure = state.exposures[count]
        exposure.time, exposure.slot = time, slot
        exposure.offset_in_slot = landed - _position_of(slots, width, first, slot)
        count += uint64(not _is_removed(state, uint64(slots.onward.others[slot])))
    return count


@inlined
def _schedule_attempts(
    parameters: KernelParameters, state: EventState, person: int, key: int, infectious_until: int, start: Bookmark
) -> None:
    case, episode, onward = state.cases[person], state.status[person, EPISODE], parameters.slots.onward
    for i in range(_sample_exposure_times(parameters.slots, state, person, key, infectious_until, start)):
        time, slot = state.exposures[i].time, state.exposures[i].slot
        landed_at = (int64(state.exposures[i].offset_in_slot) + 0.5) * 2.0**-HAZARD_BITS
        threshold = landed_at / _hazard(parameters, case, slot, time)
        if threshold < parameters.policy.scale_bound:
            event = schedule(state, time, ATTEMPT, onward.others[slot], person, episode)
            event.layer, event.acceptance_threshold = layer_of(onward, slot), threshold


@inlined
def schedule_delayed_attempt(
    parameters: KernelParameters, state: EventState, person: int, slot: int, after: int
) -> None:
    """Under a distribution of delays, draw one contact's first attempt after this time."""
    slots, numbers = parameters.slots, parameters.numbers[0]
    case, bookmark = state.cases[person], state.bookmarks[person]
    stop = numbers.stop_delay if numbers.stop_delay else len(slots.delay_hazards)
    delays, hazards = slots.delays[numbers.first_delay : stop - 1], slots.delay_hazards[numbers.first_delay : stop]
    entry = first_above(delays, 0, len(delays), after - case.infectious_from) if after >= case.infectious_from else 0
    ceiling = slots.ceilings[slot if len(slots.ceilings) > 1 else uint64(0)]
    key = random_bits(bookmark.attempt_key, int64(slot) - slots.onward.starts[person])
    target = uint64(slots.onward.others[slot])
    while ceiling and not _is_removed(state, target):
        reached = hazards[entry] + exponential(key, entry) / ceiling
        if reached >= hazards[-1]:
            return
        entry = first_above(hazards, entry + 1, len(hazards), reached)
        time = case.infectious_from + delays[entry - 1]
        if time > bookmark.infectious_until:
            return
        share = (reached - hazards[entry - 1]) / (hazards[entry] - hazards[entry - 1])
        threshold = share * ceiling / _hazard(parameters, case, slot, time)
        if threshold < parameters.policy.scale_bound:
            event = schedule(state, time, ATTEMPT, target, person, state.status[person, EPISODE])
            event.slot, event.layer, event.acceptance_threshold = slot, layer_of(slots.onward, slot), threshold
            return


@inlined
def start_attempts(parameters: KernelParameters, state: EventState, case: Record, key: int, after: int) -> None:
    """Draw the attempts that a case of the log makes after this time."""
    slots, person = parameters.slots, int64(case.person)
    infectious_until = min(case.infectious_until, state.progress[0].horizon)
    if len(slots.delay_hazards):
        state.bookmarks[person].attempt_key, state.bookmarks[person].infectious_until = key, infectious_until
        for slot in range(slots.onward.starts[person], slots.onward.starts[person + 1]):
            schedule_delayed_attempt(parameters, state, person, uint64(slot), after)
        return
    after = max(after, case.infectious_from - parameters.timing.chains)
    if after < infectious_until:
        start = _first_slot_after(slots, state, person, after)
        _schedule_attempts(parameters, state, person, key, infectious_until, start)


@inlined
def continue_attempts(parameters: KernelParameters, state: EventState, person: int) -> None:
    """Draw more of a case's attempts, from their bookmark on, unless nobody whom they meet can be infected."""
    onward, bookmark = parameters.slots.onward, state.bookmarks[person]
    for slot in range(onward.starts[person], onward.starts[person + 1]):
        if not _is_removed(state, uint64(onward.others[slot])):
            start = bookmark.loop, bookmark.position, bookmark.draws
            _schedule_attempts(parameters, state, person, bookmark.attempt_key, bookmark.infectious_until, start)
            return


@inlined
def expose_from_outside(state: EventState, time: int, person: int, acceptance_threshold: float) -> None:
    event = schedule(state, time, ATTEMPT, person, outside(state), 0)
    event.layer, event.acceptance_threshold = OUTSIDE_LAYER, acceptance_threshold


@inlined
def start_importing(state: EventState, after: int) -> None:
    bookmark = state.bookmarks[outside(state)]
    bookmark.loop, bookmark.position, bookmark.draws = after, 0, 0
    schedule(state, after, MORE_ATTEMPTS, outside(state), outside(state), 0)


@inlined
def continue_importing(parameters: KernelParameters, state: EventState) -> None:
    """Draw more exposures from outside, which come to anyone.

    The outside's bookmark has the time of the last one: whole ticks in `loop`, and the part of a tick in `position`.
    """
    progress, people = state.progress[0], outside(state)
    bookmark, stream = state.bookmarks[people], random_bits(progress.key, IMPORTS)
    enough, latest = bookmark.draws + ATTEMPTS_AT_ONCE, int64(-1)
    while True:
        key = random_bits(stream, bookmark.draws)
        ticks = bookmark.position * 2.0**-53 + exponential(key, 0) / (parameters.numbers[0].import_hazard * people)
        if bookmark.loop + ticks >= progress.horizon:
            return
        time = bookmark.loop + int64(ticks) + 1
        if bookmark.draws >= enough and time > latest:
            schedule(state, time, MORE_ATTEMPTS, people, people, 0)
            return
        bookmark.loop, bookmark.position, latest = time - 1, (ticks - math.floor(ticks)) * 2.0**53, time
        bookmark.draws += 1
        target = multiply_high(random_bits(key, 1), uint64(people))
        expose_from_outside(state, time, target, uniform(key, 2))
