"""The working memory of one thread's outbreak. Between outbreaks, only the people who were touched are reset."""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import inlined
from hpcepi.compute.simd import prefetch
from hpcepi.engines.pooled.events.log import CLOSURE, RULE_STATE, CaseLog, Record
from hpcepi.engines.pooled.events.queue import KIND_BITS, EventQueue, make_queue, place_for
from hpcepi.model.draws.event_model import EventModel, Meetings
from hpcepi.model.draws.events import FOREVER

# The kinds of event, in the order in which they happen at one instant.
MORE_ATTEMPTS, ATTEMPT, TEST_ROUND, DETECTION, TRACING, CLOSING, QUARANTINE = range(7)

# The columns of `status`, which all start at −1. From ISOLATIONS on, each kind of isolation has one for its end.
SUSCEPTIBLE_AFTER, EPISODE, ISOLATED_UNTIL, ISOLATIONS = range(4)
BEING_INFECTED = FOREVER + 1  # plus a row of the log, as SUSCEPTIBLE_AFTER, while an instant's attempts are settled
ATTEMPTS_AT_ONCE = 64  # that are drawn for a case; the rest are drawn when their time comes
PREFETCH_AHEAD = 12  # entries of a list

LATEST_CASE = np.dtype(
    [
        ("person_key", "u8"),
        ("key", "u8"),
        ("detected_episodes", "u8"),  # a bit for each of the person's last 64 infections
        ("infected_at", "i8"),
        ("infectious_from", "i8"),
        ("recovery", "i8"),
        ("onset", "i8"),
        ("infectiousness", "f8"),
    ]
)
# All that a round of tests needs to know of a case.
TESTABLE_CASE = np.dtype(
    [("key", "u8"), ("infectious_from", "i8"), ("recovery", "i8"), ("person", "u4"), ("episode", "u4")]
)
# What only some people need, and so is kept out of the cache line that everyone does.
BOOKMARK = np.dtype(
    [
        ("attempt_key", "u8"),  # These say how far the drawing of a case's attempts has got.
        ("position", "u8"),
        ("loop", "i8"),
        ("draws", "i8"),
        ("infectious_until", "i8"),
        ("row", "i8"),  # of their latest case in the log, if a cure may have to amend it
        ("visit", "i8"),  # the number of the last search that came to them
    ]
)
EXPOSURE = np.dtype([("time", "i8"), ("slot", "u8"), ("offset_in_slot", "u8")])
PROGRESS = np.dtype(
    [
        # Of the batch:
        ("place", "i8"),  # of the outbreak that is running, or that comes next
        ("outbreaks", "i8"),  # that have ended and are in the log
        ("rows", "i8"),  # of cases in the log
        ("events", "i8"),  # since the kernel last returned to let the run be stopped
        ("serial", "i8"),  # of the running outbreak, among all that this memory has held
        ("visit", "i8"),
        ("slot_width", "u8"),
        # Of the running outbreak:
        ("is_running", "i8"),
        ("key", "u8"),
        ("sample", "i8"),
        ("trait_sample", "i8"),
        ("shift", "i8"),
        ("horizon", "i8"),
        ("now", "i8"),
        ("touched", "i8"),  # how many of the state's `touched` are filled in,
        ("testable", "i8"),  # and of its `testable`
        ("cases", "i8"),
        ("last_recovery", "i8"),
        ("detected", "i8"),
        ("tests", "i8"),
        ("time_isolated", "f8"),
        ("round", "i8"),  # of tests
        ("callers_rule", "i8"),  # the rule whose round waits for the caller to say who is tested
        ("unhandled", "i8"),  # events that had left the queue when the outbreak was paused
        # Of its surveillance:
        ("first_interval", "i8"),  # the one in which it began, on the data's clock
        ("interval_offset", "i8"),  # the ticks of that interval which had passed by then
        ("anchor", "i8"),  # the interval, counted from that one, with which the data start
    ]
)


class EventState(NamedTuple):
    """The arrays by person have one more entry than there are people, which stands for the outside."""

    queue: EventQueue
    log: CaseLog
    progress: np.ndarray  # it has one record
    status: np.ndarray  # (person, column)
    cases: np.ndarray  # each person's latest
    bookmarks: np.ndarray
    removed: np.ndarray  # a bit for each person who can never be infected again
    touched: np.ndarray  # the people whose status has changed
    testable: np.ndarray  # the cases who may still be infected, if there are tests
    selected: np.ndarray  # scratch space for people, or for places in a list
    exposures: np.ndarray  # scratch space for one case's attempts
    tie_breakers: np.ndarray  # scratch space for a number for each event of an instant
    rules: np.ndarray
    closures: np.ndarray
    detection_times: np.ndarray  # the latest of each group that can close
    takers: np.ndarray  # (rule, group): how many people are tested in a round
    group_tests: np.ndarray
    group_time_isolated: np.ndarray


def make_state(models: list[EventModel], log: CaseLog, events: int) -> EventState:
    """Return working memory for any of these scenarios, with room for so many events in its queue."""
    policies = [model.policy for model in models]
    people, groups = len(models[0].keys), log.group_tests.shape[1]
    rules = max(len(policy.rules) for policy in policies)
    isolations = max(policy.isolation_kinds() for policy in policies)
    meetings = max(int(np.diff(model.slots.met.starts).max()) for model in models)
    queue = make_queue(events)
    cases = aligned_zeros((people,), LATEST_CASE)
    cases["person_key"] = models[0].keys
    status = aligned_zeros((people, ISOLATIONS + max(isolations, 1)), np.int64)
    status.fill(-1)
    return EventState(
        queue=queue,
        log=log,
        progress=np.zeros(1, PROGRESS),
        status=status,
        cases=cases,
        bookmarks=np.zeros(people, BOOKMARK),
        removed=np.zeros(people // 64 + 1, np.uint64),
        touched=np.zeros(people + PREFETCH_AHEAD, np.uint32),
        testable=np.zeros(2 * people, TESTABLE_CASE),
        selected=np.zeros(2 * people + meetings + 2 * PREFETCH_AHEAD, np.uint32),
        exposures=np.zeros(ATTEMPTS_AT_ONCE + meetings + 1, EXPOSURE),
        tie_breakers=np.zeros(len(queue.batch), np.uint64),
        rules=np.zeros(rules, RULE_STATE),
        closures=np.zeros(max(len(policy.group_starts) for policy in policies), CLOSURE),
        detection_times=np.zeros(max(policy.group_starts[:, 1].max(initial=0) for policy in policies), np.int64),
        takers=np.zeros((rules, max(groups, 1)), np.int64),
        group_tests=np.zeros(groups, np.int64),
        group_time_isolated=np.zeros(groups),
    )


@inlined
def outside(state: EventState) -> int:
    """Return the number that stands for the outside as an infector, which is also the number of people."""
    return len(state.cases) - 1


@inlined
def schedule(state: EventState, time: int, kind: int, person: int, cause: int, occasion: int) -> Record:
    """Put an event in the queue, and return it. One that is past the horizon is written where nothing reads it."""
    key, queue = time << KIND_BITS | kind, state.queue
    event = queue.events[place_for(queue, key) if time <= state.progress[0].horizon else np.uint64(0)]
    event.key, event.person, event.cause, event.occasion = key, person, cause, occasion
    return event


@inlined
def touch(state: EventState, person: int) -> None:
    """Note that someone's status is about to change, so that it is reset before the next outbreak."""
    progress = state.progress[0]
    state.touched[np.uint64(progress.touched)] = person
    progress.touched += (state.status[person, SUSCEPTIBLE_AFTER] & state.status[person, ISOLATED_UNTIL]) < 0


@inlined
def drop_recovered(state: EventState) -> None:
    """Remove the cases who have recovered from those that a test could find."""
    progress, testable, kept = state.progress[0], state.testable, np.uint64(0)
    now = progress.now
    for i in range(np.uint64(progress.testable)):
        is_infected = now < testable[i].recovery
        testable[kept] = testable[i]
        kept += np.uint64(is_infected)
    progress.testable = kept


@inlined
def prefetch_status(state: EventState, person: int) -> None:
    prefetch(state.status, person * np.uint64(state.status.shape[1]))


@inlined
def prefetch_meetings(meetings: Meetings, person: int) -> None:
    """Start to load someone's contacts. `person` may be left over from other work, and need not be anyone."""
    first = meetings.starts[person if person < len(meetings.starts) else np.uint32(0)]
    prefetch(meetings.others, first)
    prefetch(meetings.others, first + 16)
