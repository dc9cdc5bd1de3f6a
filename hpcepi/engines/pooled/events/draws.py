"""The draws that `hpcepi.model.draws.events` defines, compiled; and for whom, and when, a rule holds."""

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.searches import first_above
from hpcepi.engines.delays import random_bits, top_bits, unit_exponential
from hpcepi.engines.pooled.events.log import Record
from hpcepi.engines.pooled.events.parameters import KernelParameters
from hpcepi.engines.pooled.events.state import EventState
from hpcepi.model.draws import EXPONENTIAL_BITS, logarithm_table
from hpcepi.model.draws.event_model import Meetings, NaturalHistory
from hpcepi.model.draws.events import CERTAIN, FOREVER, HAZARD_BITS, NONE, SCALE, WITHOUT

LOGARITHMS = logarithm_table()


@inlined
def fixed_point_exponential(key: int, number: int) -> int:
    """Return a unit exponential in the units of a slot's width."""
    return unit_exponential(random_bits(key, number), LOGARITHMS) >> uint64(EXPONENTIAL_BITS - HAZARD_BITS)


@inlined
def exponential(key: int, number: int) -> float:
    return int64(fixed_point_exponential(key, number)) * 2.0**-HAZARD_BITS


@inlined
def uniform(key: int, number: int) -> float:
    """Return a number in [0, 1)."""
    return int64(random_bits(key, number) >> uint64(11)) * 2.0**-53


@inlined
def happens(key: int, number: int, chance: int) -> bool:
    return int64(top_bits(key, number)) < chance


@inlined
def shifted_exponential(base: float, scale: float, key: int, number: int) -> int:
    return int64(min(base + scale * exponential(key, number) if scale else base, FOREVER))


@inlined
def draw_duration(history: NaturalHistory, which: int, key: int, number: int, otherwise: int = 0) -> int:
    """Return the ticks of one of the model's durations, or `otherwise` if `which` is NONE."""
    if which == NONE:
        return otherwise
    row = history.durations[uint64(which)]
    if not row.count:
        return shifted_exponential(row.base, row.scale, key, number)
    entry = first_above(history.duration_hazards, row.first, row.first + row.count, exponential(key, number))
    return history.duration_ticks[entry]


@inlined
def is_random(history: NaturalHistory, which: int) -> bool:
    """Return whether a duration is drawn at all. If it is not, its key need not be worked out."""
    return which >= 0 and (history.durations[uint64(which)].scale != 0 or history.durations[uint64(which)].count != 0)


@inlined
def occasion_key(state: EventState, person: int, occasion: int) -> int:
    return random_bits(random_bits(state.cases[person].person_key, state.progress[0].sample), occasion)


@inlined
def trait_key(state: EventState, person: int) -> int:
    """Return the key of what holds for someone throughout an outbreak, such as whether they take part in a rule."""
    return ~random_bits(state.cases[person].person_key, state.progress[0].trait_sample)


@inlined
def rule_key(key: int, rule: Record) -> int:
    """Return the key of a rule's draws, from the key of an occasion or of the outbreak."""
    return random_bits(~key, rule.stream)


@inlined
def is_immune(chances: np.ndarray, parameters: KernelParameters, state: EventState, person: int) -> bool:
    """Make the draw that settles immunity in every engine. `chances` is empty if nobody has any."""
    if not (len(chances) and chances[person]):
        return False
    return happens(parameters.immunity_keys[person], state.progress[0].trait_sample, chances[person])


@inlined
def rules_of(parameters: KernelParameters, kind: int) -> range:
    """Return the numbers of the scenario's rules of one kind."""
    return range(parameters.first_rules[kind], parameters.first_rules[kind + 1])


@inlined
def has_rules(parameters: KernelParameters, kind: int) -> bool:
    return parameters.first_rules[kind] < parameters.first_rules[kind + 1]


@inlined
def holds(state: EventState, number: int, time: int) -> bool:
    return state.rules[number].start < time <= state.rules[number].end


@inlined
def takes_part(parameters: KernelParameters, state: EventState, rule: Record, person: int) -> bool:
    if rule.eligible != NONE and not parameters.policy.rows[rule.eligible, person]:
        return False
    return rule.coverage == CERTAIN or happens(trait_key(state, person), rule.coverage_stream, rule.coverage)


@inlined
def is_away(parameters: KernelParameters, state: EventState, person: int, time: int) -> bool:
    for number in rules_of(parameters, WITHOUT):
        if holds(state, number, time) and takes_part(parameters, state, parameters.policy.rules[number], person):
            return True
    return False


@inlined
def is_reached(parameters: KernelParameters, state: EventState, rule: Record, person: int) -> bool:
    """Return whether someone takes part in a rule, and has not been removed from the network."""
    if not takes_part(parameters, state, rule, person):
        return False
    return not is_immune(parameters.policy.p_absent, parameters, state, person)


@inlined
def layer_of(meetings: Meetings, entry: int) -> int:
    return meetings.layers[entry] if len(meetings.layers) else np.uint8(0)  # type: ignore[return-value]


@inlined
def scale_between(
    parameters: KernelParameters, state: EventState, one: int, other: int, layer: int, time: int
) -> float:
    """Return the factor that the scales which hold at this time put on a contact."""
    factor, rows = 1.0, parameters.policy.rows
    for number in rules_of(parameters, SCALE):
        rule = parameters.policy.rules[number]
        if not (holds(state, number, time) and rule.layers >> layer & 1):
            continue
        is_apart = rule.groups == NONE or rows[rule.groups, one] != rows[rule.groups, other]
        is_among = rule.among == NONE or (rows[rule.among, one] != 0 and rows[rule.among, other] != 0)
        taking_part = int64(takes_part(parameters, state, rule, one))
        taking_part += int64(takes_part(parameters, state, rule, other))
        if is_apart and is_among and taking_part + rule.needs_only_one >= 2:
            factor *= rule.factor
    return factor
