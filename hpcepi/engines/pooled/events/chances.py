"""The draws of `hpcepi.model.draws.events`, compiled; and for whom, and when, a rule holds."""

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.searches import first_above
from hpcepi.engines.delays import random_bits, top_bits, unit_exponential
from hpcepi.engines.pooled.events.state import EventState, Record, Setting
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model import draws
from hpcepi.model.draws import EXPONENTIAL_BITS
from hpcepi.model.draws.events import AWAY, CERTAIN, FOREVER, HAZARD_BITS, NONE, SCALE, Meetings, NaturalHistory

LOGARITHMS = draws.logarithm_table()


@inlined
def skip(key: int, number: int) -> int:
    """A unit exponential, in the units of a slot's width."""
    return unit_exponential(random_bits(key, number), LOGARITHMS) >> uint64(EXPONENTIAL_BITS - HAZARD_BITS)


@inlined
def exponential(key: int, number: int) -> float:
    return int64(skip(key, number)) * 2.0**-HAZARD_BITS


@inlined
def uniform(key: int, number: int) -> float:
    """In [0, 1)."""
    return int64(random_bits(key, number) >> uint64(11)) * 2.0**-53


@inlined
def happens(key: int, number: int, chance: int) -> bool:
    return int64(top_bits(key, number)) < chance


@inlined
def scaled_length(base: float, scale: float, key: int, number: int) -> int:
    return int64(min(base + scale * exponential(key, number) if scale else base, FOREVER))


@inlined
def length(history: NaturalHistory, which: int, key: int, number: int, otherwise: int = 0) -> int:
    if which == NONE:
        return otherwise
    law = history.lengths[uint64(which)]
    if not law.count:
        return scaled_length(law.base, law.scale, key, number)
    entry = first_above(history.length_hazards, law.first, law.first + law.count, exponential(key, number))
    return history.length_ticks[entry]


@inlined
def is_random(history: NaturalHistory, which: int) -> bool:
    """Whether a length needs its key."""
    return which >= 0 and (history.lengths[uint64(which)].scale != 0 or history.lengths[uint64(which)].count != 0)


@inlined
def person_key(state: EventState, person: int) -> int:
    return random_bits(state.cases[person].person_key, state.progress[0].sample)


@inlined
def occasion_key(state: EventState, person: int, occasion: int) -> int:
    return random_bits(person_key(state, person), occasion)


@inlined
def rule_key(key: int, rule: Record) -> int:
    """From an occasion's key, or the outbreak's."""
    return random_bits(~key, rule.stream)


@inlined
def is_drawn(chances: np.ndarray, queries: PooledQueries, state: EventState, person: int) -> bool:
    """By the draw that settles immunity, as in every engine. `chances` may be empty."""
    if not (len(chances) and chances[person]):
        return False
    return happens(queries.immunity_keys[person], state.progress[0].sample, chances[person])


@inlined
def holds(state: EventState, number: int, time: int) -> bool:
    return state.rules[number].start < time <= state.rules[number].end


@inlined
def takes_part(setting: Setting, state: EventState, rule: Record, person: int) -> bool:
    if rule.chosen != NONE and not setting.policy.rows[rule.chosen, person]:
        return False
    return rule.coverage == CERTAIN or happens(~person_key(state, person), rule.coverage_stream, rule.coverage)


@inlined
def is_away(setting: Setting, state: EventState, person: int, time: int) -> bool:
    for number in range(setting.kinds[AWAY], setting.kinds[AWAY + 1]):
        if holds(state, number, time) and takes_part(setting, state, setting.policy.rules[number], person):
            return True
    return False


@inlined
def is_reached(setting: Setting, queries: PooledQueries, state: EventState, rule: Record, person: int) -> bool:
    """Whether a rule is for someone, who has not been removed."""
    return takes_part(setting, state, rule, person) and not is_drawn(setting.policy.absence, queries, state, person)


@inlined
def layer_of(meetings: Meetings, entry: int) -> int:
    return meetings.layers[entry] if len(meetings.layers) else np.uint8(0)  # type: ignore[return-value]


@inlined
def scale_between(setting: Setting, state: EventState, one: int, other: int, layer: int, time: int) -> float:
    """The factor that the rules put on a contact."""
    factor, rows = 1.0, setting.policy.rows
    for number in range(setting.kinds[SCALE], setting.kinds[SCALE + 1]):
        rule = setting.policy.rules[number]
        if not (holds(state, number, time) and rule.layers >> layer & 1):
            continue
        is_apart = rule.groups == NONE or rows[rule.groups, one] != rows[rule.groups, other]
        is_among = rule.among == NONE or (rows[rule.among, one] != 0 and rows[rule.among, other] != 0)
        taking_part = int64(takes_part(setting, state, rule, one)) + int64(takes_part(setting, state, rule, other))
        if is_apart and is_among and taking_part + rule.either >= 2:
            factor *= rule.factor
    return factor
