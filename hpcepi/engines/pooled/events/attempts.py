"""Drawing the attempts of a case, or of the outside. Whether each succeeds is settled when its time comes."""

import math

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.searches import first_above
from hpcepi.compute.simd import multiply_high
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.chances import exponential, layer_of, skip, uniform
from hpcepi.engines.pooled.events.state import (
    AT_ONCE,
    ATTEMPT,
    EPISODE,
    MORE_ATTEMPTS,
    EventState,
    Record,
    Setting,
    new_event,
)
from hpcepi.model.draws.events import HAZARD_BITS, IMPORTS, OUTSIDE_LAYER, Slots


@inlined
def is_spent(state: EventState, person: int) -> bool:
    return state.spent[person >> uint64(6)] >> (person & uint64(63)) & uint64(1) != 0


@inlined
def _hazard(setting: Setting, case: Record, slot: int, time: int) -> float:
    """Of a slot, with all the factors that are known beforehand."""
    history, factors, rates = setting.history, setting.policy.factors, setting.slots.rates
    factor = case.strength * factors[setting.slots.onward.exposures[slot] if len(factors) > 1 else np.uint32(0)]
    if len(history.profile):
        piece = first_above(history.profile_edges, 0, len(history.profile_edges), time - case.onset) - 1
        factor *= history.profile[piece] if 0 <= piece < len(history.profile) else 0.0
    return factor * rates[slot if len(rates) > 1 else uint64(0)] if factor else 0.0


@inlined
def _start_of(slots: Slots, first: int, slot: int) -> int:
    """On its person's line, whose first slot is given."""
    return slots.edges[slot] - slots.edges[first] if len(slots.edges) else (slot - first) * uint64(slots.width)


@inlined
def _slot_at(slots: Slots, first: int, stop: int, position: int) -> int:
    if not len(slots.edges):
        return first + position // uint64(slots.width)
    slot, count = first, stop - first
    while count > uint64(1):
        half = count >> uint64(1)
        slot += half * uint64(slots.edges[slot + half] - slots.edges[first] <= position)
        count -= half
    return slot


@inlined
def first_position(setting: Setting, state: EventState, person: int, opens: int) -> tuple[int, int]:
    """The loop, and the place on the person's line, of their first slot after this time."""
    slots, time = setting.slots, opens - state.progress[0].shift
    if not len(slots.onward.stamps):
        return time + 1, uint64(0)
    loop, first = max(time, 0) // slots.repeat, slots.onward.starts[person]
    slot = first_above(slots.onward.stamps, first, slots.onward.starts[person + 1], time - loop * slots.repeat)
    return loop, _start_of(slots, uint64(first), uint64(slot))


@inlined
def _list_landings(
    slots: Slots, state: EventState, person: int, key: int, closes: int, start: tuple[int, int, int]
) -> int:
    """Those on people who are not spent. Return how many there are."""
    first, stop = uint64(slots.onward.starts[person]), uint64(slots.onward.starts[person + 1])
    line, (loop, position, draws), shift = _start_of(slots, first, stop), start, state.progress[0].shift
    last_loop = closes - shift if slots.repeat == 1 else (closes - shift) // slots.repeat
    enough, latest, count = draws + AT_ONCE, int64(-1), uint64(0)
    while line:
        reached = position + skip(key, draws)
        landed_loop, landed = loop + int64(reached // line), reached % line
        if landed_loop > last_loop:
            break
        slot = _slot_at(slots, first, stop, landed)
        time = landed_loop * slots.repeat + shift + (slots.onward.stamps[slot] if len(slots.onward.stamps) else 0)
        if time > closes:
            break
        if draws >= enough and time > latest:
            extra = state.extras[person]
            extra.loop, extra.position, extra.draws, extra.closes = loop, position, draws, closes
            new_event(state, time, MORE_ATTEMPTS, person, person, state.status[person, EPISODE])
            break
        loop, position, draws, latest = landed_loop, _start_of(slots, first, slot + uint64(1)), draws + 1, time
        landing = state.landings[count]
        landing.time, landing.slot, landing.within = time, slot, landed - _start_of(slots, first, slot)
        count += uint64(not is_spent(state, uint64(slots.onward.others[slot])))
    return count


@inlined
def skip_through_slots(
    setting: Setting, state: EventState, person: int, key: int, closes: int, start: tuple[int, int, int]
) -> None:
    """From a loop, a position and a number of draws so far, up to the time at which the case `closes`."""
    case, episode = state.cases[person], state.status[person, EPISODE]
    for i in range(_list_landings(setting.slots, state, person, key, closes, start)):
        time, slot = state.landings[i].time, state.landings[i].slot
        needed = (int64(state.landings[i].within) + 0.5) * 2.0**-HAZARD_BITS / _hazard(setting, case, slot, time)
        if needed < setting.most_factor:
            event = new_event(state, time, ATTEMPT, setting.slots.onward.others[slot], person, episode)
            event.layer, event.needed = layer_of(setting.slots.onward, slot), needed


@inlined
def has_anyone_left(setting: Setting, state: EventState, person: int) -> bool:
    onward = setting.slots.onward
    for slot in range(onward.starts[person], onward.starts[person + 1]):
        if not is_spent(state, uint64(onward.others[slot])):
            return True
    return False


@inlined
def next_delay(setting: Setting, state: EventState, person: int, episode: int, key: int, slot: int, entry: int) -> None:
    """Under a law of delays: one contact's next attempt, from this entry of the table on."""
    slots, case, closes = setting.slots, state.cases[person], state.extras[person].closes
    hazards, ceiling = slots.delay_hazards, slots.ceilings[slot if len(slots.ceilings) > 1 else uint64(0)]
    key, target = random_bits(key, int64(slot) - slots.onward.starts[person]), uint64(slots.onward.others[slot])
    while ceiling and not is_spent(state, target):
        reached = hazards[entry] + exponential(key, entry) / ceiling
        if reached >= hazards[-1]:
            return
        entry = first_above(hazards, entry + 1, len(hazards), reached)
        time = case.opens + slots.delays[entry - 1]
        if time > closes:
            return
        share = (reached - hazards[entry - 1]) / (hazards[entry] - hazards[entry - 1])
        needed = share * ceiling / _hazard(setting, case, slot, time)
        if needed < setting.most_factor:
            event = new_event(state, time, ATTEMPT, target, person, episode)
            event.slot, event.layer, event.needed = slot, layer_of(slots.onward, slot), needed
            return


@inlined
def expose(state: EventState, time: int, person: int, needed: float) -> None:
    """From outside."""
    event = new_event(state, time, ATTEMPT, person, len(state.cases) - 1, 0)
    event.layer, event.needed = OUTSIDE_LAYER, needed


@inlined
def import_more(setting: Setting, state: EventState) -> None:
    """Exposures from outside come to anyone. The last was at its `loop`, plus the part of a tick in its `position`."""
    progress, outside = state.progress[0], len(state.cases) - 1
    extra, stream = state.extras[outside], random_bits(progress.key, IMPORTS)
    enough, latest = extra.draws + AT_ONCE, int64(-1)
    while True:
        key = random_bits(stream, extra.draws)
        ticks = extra.position * 2.0**-53 + exponential(key, 0) / (setting.history.import_hazard * outside)
        if extra.loop + ticks >= progress.horizon:
            return
        time = extra.loop + int64(ticks) + 1
        if extra.draws >= enough and time > latest:
            new_event(state, time, MORE_ATTEMPTS, outside, outside, 0)
            return
        extra.loop, extra.position, latest = time - 1, (ticks - math.floor(ticks)) * 2.0**53, time
        extra.draws += 1
        target = multiply_high(random_bits(key, 1), uint64(outside))
        expose(state, time, target, uniform(key, 2))
