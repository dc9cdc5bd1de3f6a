"""What the compiled loops read, and the state of one thread's outbreak. Only the people whom it touched are reset."""

from typing import Any, NamedTuple

import numpy as np

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import inlined
from hpcepi.compute.simd import prefetch
from hpcepi.engines.pooled.events.queue import KIND_BITS, EventQueue, make_queue, place_for
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER, EventModel, Meetings, NaturalHistory, Policy, Slots, Timing
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.draws.timed import TimedLinks

# The kinds of event, in their order at one instant.
MORE_ATTEMPTS, ATTEMPT, TEST_ROUND, DETECTION, TRACING, CLOSING, CONFINING = range(7)

# The columns of `status`, which all start at −1. From the last on, there is the end of each kind of confinement.
SUSCEPTIBLE_AFTER, EPISODE, CONFINED_UNTIL, CONFINEMENTS = range(4)
BEING_INFECTED = FOREVER + 1
AT_ONCE = 64  # attempts of a case, after which the rest wait for their time
AHEAD = 12  # events, at which their people are prefetched
EVENTS_EACH, SPARE_EVENTS = 4, 2**14  # that the queue has room for at first

Record = Any  # an entry of a structured array, whose fields kernels take as attributes


def _record(**kinds: str) -> np.dtype:
    """From the names of the fields of each type."""
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()])


# A person's latest infection. `detected` has a bit for each of their last 64.
CASE = _record(u8="person_key key detected", i8="infected_at opens recovery onset", f8="strength")
LISTED = _record(u8="key", i8="opens recovery", u4="person episode")  # all that a round of tests needs of a case
# What few people need: where their attempts have got to, and who infected them.
EXTRA = _record(u8="position lot", i8="loop draws closes infector layer time_infected visit")
LANDING = _record(i8="time", u8="slot within")
RULE_STATE = _record(i8="start end is_counted cutoff day used", f8="first")
GROUP = _record(i8="outbreak detections has_closed until wanted")
PROGRESS = _record(
    u8="key",
    i8="outbreak sample is_running shift horizon now round caller visit touched listed "
    "cases people detected tests last_infection last_recovery last_active bin in_bin peak peak_bin",
    f8="confined",
)


class Setting(NamedTuple):
    """One scenario."""

    slots: Slots
    history: NaturalHistory
    timing: Timing
    policy: Policy
    key: np.uint64  # of the outbreaks
    kinds: tuple[int, ...]  # where the rules of each kind start
    immunity: np.ndarray  # empty if nobody has a chance of it
    confined_factors: np.ndarray  # (kind, layer, catching or spreading, free or confined), to spare a branch
    has_cures: bool
    is_lifelong: bool  # whether nobody can be infected twice
    most_factor: float  # that the rules can put on an exposure
    starts: np.ndarray  # of the outbreak from each person, in the study's ticks; empty if static
    start_choices: int
    start_key: np.uint64
    last_stamp: int  # if the records end


def _confined_factors(confinements: np.ndarray) -> np.ndarray:
    is_spared = confinements[:, 2:].astype(np.int64) >> np.arange(ev.OUTSIDE_LAYER + 1) & 1
    factors = np.ones((*is_spared.shape, 2, 2))
    factors[..., 1] = np.where(is_spared[..., None], 1, confinements[:, None, :2])
    return factors


def setting_of(scenario: CompiledScenario) -> Setting:
    model, links = scenario.events, scenario.links
    assert model
    rules, timing = model.policy.rules, model.timing
    starts, choices, start_key, last_stamp = np.zeros(0, np.int64), 1, np.uint64(0), FOREVER
    if isinstance(links, TimedLinks):  # a trial may have changed its chains, or its end
        starts, choices, start_key = links.starts.astype(np.int64), links.start_choices, links.start_key[0]
        timing = timing._replace(chains=links.latent < 0)
        if links.repeat:
            timing = timing._replace(until=min(timing.until, (links.until + 1) * timing.subticks_per_tick))
        else:
            last_stamp = int(links.records[-1, 2]) * timing.subticks_per_tick
    return Setting(
        *model[1:3],
        timing=timing,
        policy=model.policy,
        key=model.keys[-1],
        kinds=tuple(np.searchsorted(rules["kind"], range(ev.CLOSE + 2)).tolist()),
        immunity=np.require(scenario.immunity, np.uint32, ["C", "W"]),
        confined_factors=_confined_factors(model.policy.confinements),
        has_cures=bool(rules["release"].any()),
        is_lifelong=not (model.history.reinfects or (rules["release"] == ev.LEAVES_SUSCEPTIBLE).any()),
        most_factor=float(np.maximum(rules["factor"], 1).prod()),
        starts=starts,
        start_choices=int(choices),
        start_key=start_key,
        last_stamp=last_stamp,
    )


class EventState(NamedTuple):
    """One more person than there are stands for the outside."""

    queue: EventQueue
    progress: np.ndarray  # it has one entry
    status: np.ndarray  # (person, column)
    cases: np.ndarray
    extras: np.ndarray
    spent: np.ndarray  # a bit for each person who can never be infected again
    touched: np.ndarray  # the people whose status has changed
    listed: np.ndarray  # the cases who may still be infected, if there are tests
    found: np.ndarray  # scratch space for people, or for places in a list
    landings: np.ndarray  # and for one case's attempts
    lots: np.ndarray  # and for the lots of a batch
    rules: np.ndarray
    closures: np.ndarray  # of each group
    detections: np.ndarray  # the times of each group's latest
    takers: np.ndarray  # (rule, group): the people who are tested in a round
    new_cases: np.ndarray  # in each bin
    changes: np.ndarray  # of prevalence, at the start of each bin
    by_group: np.ndarray  # rows: cases, those from outside, and tests
    group_confined: np.ndarray
    transmissions: np.ndarray
    layer_cases: np.ndarray
    longest: np.ndarray  # its one entry is the latest recovery so far, in the study's ticks


def make_state(models: list[EventModel], queries: PooledQueries, growth: int) -> EventState:
    """For any of these scenarios. The queue's room doubles with each `growth`."""
    keys, policies = models[0].keys, [model.policy for model in models]
    people, groups = len(keys), int(queries.groups.max(initial=-1)) + 1
    rules, confinements = max(len(own.rules) for own in policies), max(len(own.confinements) for own in policies)
    meetings = max(int(np.diff(model.slots.met.starts).max()) for model in models)
    queue, cases = make_queue((EVENTS_EACH * people + SPARE_EVENTS) << growth), aligned_zeros((people,), CASE)
    cases["person_key"] = keys
    status = aligned_zeros((people, CONFINEMENTS + max(confinements, 1)), np.int64)
    status.fill(-1)
    return EventState(
        queue=queue,
        progress=np.zeros(1, PROGRESS),
        status=status,
        cases=cases,
        extras=np.zeros(people, EXTRA),
        spent=np.zeros(people // 64 + 1, np.uint64),
        touched=np.zeros(people + AHEAD, np.uint32),
        listed=np.zeros(2 * people, LISTED),
        found=np.zeros(people + meetings + 2 * AHEAD, np.uint32),
        landings=np.zeros(AT_ONCE + meetings + 1, LANDING),
        lots=np.zeros(len(queue.batch), np.uint64),
        rules=np.zeros(rules, RULE_STATE),
        closures=np.zeros(max(len(own.group_starts) for own in policies), GROUP),
        detections=np.zeros(max(own.group_starts[:, 1].max(initial=0) for own in policies), np.int64),
        takers=np.zeros((rules, max(groups, 1)), np.int64),
        new_cases=np.zeros(queries.bins + 1, np.int64),
        changes=np.zeros(queries.bins + 1, np.int64),
        by_group=np.zeros((3, groups), np.int64),
        group_confined=np.zeros(groups),
        transmissions=np.zeros((groups, groups), np.int64),
        layer_cases=np.zeros(ev.OUTSIDE_LAYER, np.int64),
        longest=np.zeros(1, np.int64),
    )


@inlined
def new_event(state: EventState, time: int, kind: int, person: int, cause: int, occasion: int) -> Record:
    """One that would come after the horizon is written where nothing reads it."""
    key, queue = time << KIND_BITS | kind, state.queue
    event = queue.events[place_for(queue, key) if time <= state.progress[0].horizon else np.uint64(0)]
    event.key, event.person, event.cause, event.occasion = key, person, cause, occasion
    return event


@inlined
def touch(state: EventState, person: int) -> None:
    """Before any change to their status."""
    progress = state.progress[0]
    state.touched[np.uint64(progress.touched)] = person
    progress.touched += (state.status[person, SUSCEPTIBLE_AFTER] & state.status[person, CONFINED_UNTIL]) < 0


@inlined
def drop_recovered(state: EventState) -> None:
    """From the listed cases."""
    progress, listed, kept = state.progress[0], state.listed, np.uint64(0)
    now = progress.now
    for i in range(np.uint64(progress.listed)):
        is_infected = now < listed[i].recovery
        listed[kept] = listed[i]
        kept += np.uint64(is_infected)
    progress.listed = kept


@inlined
def prefetch_meetings(meetings: Meetings, person: int) -> None:
    """`person` may be left over from other work, and need not be anyone."""
    first = meetings.starts[person if person < len(meetings.starts) else np.uint32(0)]
    prefetch(meetings.others, first)
    prefetch(meetings.others, first + 16)
