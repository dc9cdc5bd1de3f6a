"""A scenario as the engine of events takes it. `events.py` explains its slots, ticks and draws."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from hpcepi.model.draws.events import DURATION_COLUMNS, NONE, OUTSIDE_LAYER
from hpcepi.model.rules.registry import RULE, RULES
from hpcepi.store.tables import Floats, Int32s, Int64s, UInt32s


class Meetings(NamedTuple):
    """Whom each person meets, in order of time. Person p has the entries from `starts[p]` up to `starts[p + 1]`."""

    starts: np.ndarray  # int64
    others: np.ndarray  # uint32
    stamps: np.ndarray  # int64, in ticks from the start of a loop; empty if static
    exposures: np.ndarray  # uint32: places among the records, or the contacts in each layer; empty if all are alike
    layers: np.ndarray  # uint8; empty if there are none


class Slots(NamedTuple):
    """The contacts at one level of transmission, which all its scenarios share."""

    onward: Meetings  # those through which each person can transmit
    met: Meetings  # those in either direction
    rates: np.ndarray  # float64: the hazard of each slot before any change, or one for all
    width: int  # of every slot, if they are alike
    edges: np.ndarray  # uint64, if they are not: where each starts, and the last one's end. Only differences are valid.
    ceilings: np.ndarray  # float64, under a distribution of delays: the most that any scenario makes each rate
    repeat: int  # the ticks from one loop to the next; a static network loops at every step
    delays: np.ndarray  # int64, under a distribution: the times after latency at which a contact can transmit
    delay_hazards: np.ndarray  # float64: the cumulative hazard before each of those, and after the last


class NaturalHistory(NamedTuple):
    """The course of an infection."""

    durations: Annotated[np.ndarray, DURATION_COLUMNS]  # those of the disease, and then those of the rules
    duration_hazards: Floats  # the tables of the durations that have one
    duration_ticks: Int64s
    period_scales: Floats  # each person's `scale` of the infectious period; usually empty
    has_incubation: bool  # if not, symptoms start as latency ends
    reinfects: bool
    profile_edges: Int64s  # ticks from onset. Factor i of the profile holds from edge i up to the next.
    profile: Floats  # empty if there is none


class Timing(NamedTuple):
    subticks_per_tick: int  # the ticks of this engine in one of the study's
    origin: int  # the time of the start: 1 on time-stamped contacts, whose first cases are infected just before it
    until: int
    has_until: bool  # whether the user gave it. If not, tests stop when the outbreak does.
    day: int  # the ticks for which a capacity lasts
    chains: bool  # whether a case can transmit at the very time at which latency ends
    isolation_unit: float  # the ticks that make one unit of an outbreak's time isolated


class Policy(NamedTuple):
    """What one scenario does."""

    p_absent: UInt32s  # each person's chance of being removed, by the draw for immunity; empty if nobody has one
    factors: Floats  # on each exposure, or one for all
    caps: Int64s  # on each person's time of transmitting; empty if there are none
    p_early_cap: UInt32s  # the chance that each cap is one tick shorter; empty if none can be
    rules: Annotated[np.ndarray, RULE]  # in the order of their kinds
    rows: Int32s  # (row, person): the values that the rules need for each person
    group_starts: Int64s  # (group that can close, 2): where its members start in its rule's order, and its detections
    scale_bound: float  # the most that the rules can multiply an exposure by at any one time

    def first_rules(self) -> tuple[int, ...]:
        """Return where the rules of each kind start, and where those of the last kind end."""
        kinds = max(rule.number for rule in RULES.values()) + 1
        return tuple(np.searchsorted(self.rules["kind"], range(kinds + 1)).tolist())

    def isolation_kinds(self) -> int:
        return _count_isolation_kinds(self.rules)


class EventModel(NamedTuple):
    keys: np.ndarray  # uint64: each person's, and then the outbreak's
    numbers: np.ndarray  # one record of `NUMBERS`
    slots: Slots
    history: NaturalHistory
    timing: Timing
    policy: Policy
    varying: Any = None  # a `Varying`, if some parameters are drawn for each sample


class ParameterDraws(NamedTuple):
    """What some draws of the parameters put in place of a model's values. An array with one row serves for all."""

    numbers: np.ndarray  # (draw,)
    layer_weights: np.ndarray  # (draw, layer)
    durations: np.ndarray  # (draw, duration)
    rules: np.ndarray  # (draw, rule)
    isolation_factors: np.ndarray
    delays: np.ndarray  # the tables of all the draws, end to end. The numbers of each give its span of them.
    delay_hazards: np.ndarray


def _count_isolation_kinds(rules: np.ndarray) -> int:
    return int(rules["isolation_kind"].max(initial=NONE)) + 1


def isolation_factors(rules: np.ndarray) -> np.ndarray:
    """Return the factors on exposures, as (draw, kind of isolation, layer, catching or spreading, free or isolated).

    `rules` are (draw, rule). Looking up a factor of 1 for someone who is free spares the kernel a branch.
    """
    factors = np.ones((len(rules), _count_isolation_kinds(rules), OUTSIDE_LAYER + 1, 2, 2))
    for rule in rules.T:
        if (kind := rule["isolation_kind"][0]) != NONE:
            is_isolated = rule["spared_layers"][0] >> np.arange(OUTSIDE_LAYER + 1) & 1 == 0
            factors[:, kind, :, 0, 1] = np.where(is_isolated, rule["catching"][:, None], 1)
            factors[:, kind, :, 1, 1] = np.where(is_isolated, rule["spreading"][:, None], 1)
    return factors
