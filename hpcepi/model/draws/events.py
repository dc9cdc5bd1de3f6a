"""A scenario as the engine of events takes it, and the definition of its draws.

Times are whole ticks from the outbreak's start. Every draw is `random_bits(key, n)`, and its key is an earlier draw:
a sample gives each person a key, and that gives one to each *occasion*, which is one of their infections or a false
positive. So no draw depends on what else has happened, and scenarios stay paired.

A person's *slots* are their chances to transmit, in order of time: each contact in each layer and step, or each record
in each loop. They lie end to end on a line, each as wide as the most hazard that any scenario gives it. A case skips
along that line by unit exponentials. The slot that they land in is an *attempt*, which succeeds if they landed within
its hazard at that moment. So the work follows the attempts, and any factor on an exposure is exact.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from hpcepi.store.tables import Columns, Floats, Int32s, Int64s, UInt32s

FOREVER = 2**52  # ticks
HAZARD_BITS = 36  # fraction bits of a slot's width
WIDEST = 45.0  # a hazard that no skip passes
CHANCE_BITS = 31
CERTAIN = 2**CHANCE_BITS
OUTSIDE_LAYER = 32  # of an infection from outside; it is past all those that a rule can name
NONE = -1  # as a row, a length or a group
UNTIL_RECOVERY = -2  # as the length of a confinement
ROUNDING = 1e-6  # of a tick: a time that falls so little short of a whole one counts as it
FALSE_POSITIVE = 2**31  # plus its round, as an occasion. Infections are numbered from 0.

# The kinds of rule. The first four change exposures while they hold.
SCALE, AWAY, PROTECT, CAP, ISOLATE, TEST, TRACE, CLOSE = range(8)
# What the end of a confinement does to a case who is still infected.
STAYS_INFECTED, LEAVES_IMMUNE, LEAVES_SUSCEPTIBLE = range(3)

# The draws from an occasion's key. The first four also number the lengths of the disease.
LATENCY, INCUBATION, PERIOD, IMMUNITY, SYMPTOMS, EARLY_CAP, ATTEMPTS, REPORTED = range(8)
# The draws from a rule's key for an occasion. Those from FURTHER on are for each round or each person.
FINDS, DELAY, LASTING, LOT, FURTHER = range(5)
# The draws from an outbreak's key.
FIRST_CASES, IMPORTS, PHASE = range(3)
EFFICACY = 2**32  # plus a rule's stream, beside the draws of who takes part

# In ticks, a length is the whole part of `base` plus `scale` times a unit exponential. If it has a `count`, it is
# instead the first of so many entries of a table whose hazard exceeds that exponential.
LENGTH_COLUMNS = Columns({"base": 0.0, "scale": 0.0, "first": 0, "count": 0})
LENGTH = LENGTH_COLUMNS.dtype

RULE_DEFAULTS = {
    "kind": 0,
    "stream": 0,  # of its draws: its kind, and its place among the scenario's rules of that kind
    # When it holds: in (start, end]. With `after_cases`, from that many detections on, and for `open_for` at most.
    # In steps, `start` and `open_for` keep their fractions, since those may add up to a step.
    "start": -1.0,
    "end": FOREVER,
    "after_cases": 0,
    "open_for": float(FOREVER),
    # Whom it is for, as rows. Those who are `chosen` take part with the chance `coverage`.
    "chosen": NONE,
    "coverage": CERTAIN,
    "coverage_stream": 0,
    "either": 0,  # whether a scale needs only one of the two to take part,
    "among": NONE,  # and both to be of these
    "groups": NONE,  # that a scale must join, or that close
    "layers": NONE,  # a bit for each in which a scale acts
    "chance": CERTAIN,  # of detecting, finding or protecting; a test's sensitivity
    "factor": 1.0,
    "delay": NONE,  # a length; that of a CAP is its cap
    "lasting": NONE,  # a length, UNTIL_RECOVERY, or NONE for a confinement without end
    "confinement": NONE,
    "release": STAYS_INFECTED,
    # Of a test:
    "every": 0.0,
    "first": -1.0,  # negative for a random phase
    "false_hazard": 0.0,  # −ln of its specificity
    "shows_after": 0,  # ticks from infection, even if latency is shorter
    "by_caller": 0,  # whether each round stops the engine, for its caller to say who is tested
    "order": NONE,  # a row of people: by rank, or by group
    "places": NONE,  # a row of each person's place in that
    "capacity": FOREVER,
    # Of tracing:
    "look_back": FOREVER,
    "depth": 1,
    # Of closing:
    "threshold": 1,  # detections
    "within": FOREVER,  # the detections must be fewer ticks apart than this
    "once": 0,
    "first_group": 0,  # among those of all the rules
}
RULE_COLUMNS = Columns(RULE_DEFAULTS)
RULE = RULE_COLUMNS.dtype


class Meetings(NamedTuple):
    """Person p has the entries from `starts[p]` to `starts[p + 1]`, in order of time."""

    starts: np.ndarray  # int64
    others: np.ndarray  # uint32
    stamps: np.ndarray  # int64, in ticks from the start of a loop; empty if static
    exposures: np.ndarray  # uint32: places among the records, or the contacts in each layer; empty if all are alike
    layers: np.ndarray  # uint8; empty if there are none


class Slots(NamedTuple):
    """The contacts at one level of transmission. All its scenarios share them."""

    onward: Meetings  # through which each person can transmit
    met: Meetings  # in either direction
    rates: np.ndarray  # float64: the hazard of each slot before any change, or one for all
    width: int  # of every slot, if they are alike,
    edges: np.ndarray  # or else uint64: where each starts, and the last one's end. They wrap, so use only differences.
    ceilings: np.ndarray  # float64, in their place under a law of delays: the most that any scenario makes each rate
    repeat: int  # ticks from one loop to the next; a static network loops at every step
    delays: np.ndarray  # int64, under a law: the times from the end of latency at which a contact can transmit,
    delay_hazards: np.ndarray  # float64: and the hazard before each, and after the last


class NaturalHistory(NamedTuple):
    """The course of an infection, and where infections come from."""

    lengths: Annotated[np.ndarray, LENGTH_COLUMNS]  # those of the disease, and then those of the rules
    length_hazards: Floats
    length_ticks: Int64s
    period_scales: Floats  # each person's own `scale` of the infectious period; usually empty
    has_incubation: bool  # or symptoms start as latency ends
    reinfects: bool
    asymptomatic: int  # a chance
    asymptomatic_factor: float
    profile_edges: Int64s  # ticks from onset. Factor i holds from edge i up to the next.
    profile: Floats  # empty if there is none
    first_cases: int  # that are drawn,
    first_hazard: float  # or −ln of each candidate's chance of not being one
    import_hazard: float  # for each person in a tick


class Timing(NamedTuple):
    subticks_per_tick: int  # of these ticks, in one of the study's
    origin: int  # the time of the start: 1 on time-stamped contacts, whose first cases are infected just before it
    until: int
    has_until: bool  # whether the user gave it. If not, tests stop when the outbreak does.
    day: int  # for which a capacity lasts
    chains: bool  # whether a case can transmit at the very time at which latency ends
    confined_unit: float  # the ticks in which an outbreak's time confined is counted


class Policy(NamedTuple):
    absence: UInt32s  # each person's chance of being removed, by the draw for immunity; empty if none has
    factors: Floats  # on each exposure, or one for all
    caps: Int64s  # on each person's time of transmitting; empty if there are none
    early: UInt32s  # the chance that a cap is one tick shorter; empty if none is
    rules: Annotated[np.ndarray, RULE_COLUMNS]  # in order of their kinds
    rows: Int32s  # (row, person)
    group_starts: Int64s  # of each group that can close, in its rule's order; and of its detections
    confinements: Floats  # rows: catching, spreading, and a bit for each layer that goes on as before


class EventModel(NamedTuple):
    keys: np.ndarray  # uint64: each person's, and then the outbreak's
    slots: Slots
    history: NaturalHistory
    timing: Timing
    policy: Policy
    varying: Any = None  # a `Varying`, if numbers of these are drawn for each sample


# The single numbers of a draw of the parameters. `multiple` is on every rate, and the delays are a span of `Varied`'s.
DRAWN = np.dtype(
    [(name, "i8") for name in ("asymptomatic", "first_cases", "reporting", "first_delay", "stop_delay")]
    + [(name, "f8") for name in ("asymptomatic_factor", "first_hazard", "import_hazard", "multiple")]
)


class Varied(NamedTuple):
    """What some draws of the parameters put in place of a model's own. Those with one row are the same in all."""

    numbers: np.ndarray  # DRAWN
    layers: np.ndarray  # (draw, layer): a factor on its rates
    lengths: np.ndarray
    rules: np.ndarray
    confined_factors: np.ndarray
    delays: np.ndarray
    delay_hazards: np.ndarray
