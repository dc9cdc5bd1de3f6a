"""What the engine of events returns, which is a log of cases, and the state from which it can start.

All times are whole ticks from the start of the outbreak. A case is infected in [`infected_at`, `recovery`).
"""

from typing import Any, NamedTuple

import numpy as np

from hpcepi.engines.pooled.events.queue import EVENT
from hpcepi.model.draws.events import NONE

Record = Any  # an entry of a structured array, whose fields a kernel reads as attributes

NEVER_SEEN = -(2**62)  # as `data_start`: the outbreak cannot have given the observed data

CASE = np.dtype(
    [
        ("key", "u8"),  # from which all the draws of this infection come
        ("infected_at", "i8"),
        ("infectious_from", "i8"),  # the end of latency
        ("infectious_until", "i8"),  # the recovery, or an earlier time that `isolate_after` sets
        ("onset", "i8"),  # of symptoms, if there are any
        ("recovery", "i8"),
        ("person", "u4"),
        ("infector", "u4"),  # the number of people stands for the outside
        ("episode", "u4"),  # how many infections this person has had before
        ("layer", "u1"),
        ("has_symptoms", "?"),
        ("is_reported", "?"),
    ],
    align=True,
)

OUTBREAK = np.dtype(
    [
        ("place", "i8"),  # among the samples that were asked for
        ("sample", "i8"),
        ("trait_sample", "i8"),  # that settles who is immune and who takes part; a continuation keeps the original's
        ("first_case", "i8"),  # Its cases are the rows of the log from this one,
        ("stop_case", "i8"),  # up to but not including this one.
        ("shift", "i8"),  # is added to a time in the recording to give the time in the outbreak
        ("horizon", "i8"),  # the last time that can matter
        ("time", "i8"),  # up to which it has been simulated
        ("data_start", "i8"),  # under surveillance, the time at which the data's first interval begins
        ("detected", "i8"),
        ("tests", "i8"),
        ("time_isolated", "f8"),  # person-ticks, with the remainder of any isolation that has begun
        ("starts_here", "?"),  # These two are true, unless a very long outbreak is delivered in several logs.
        ("ends_here", "?"),
    ],
    align=True,
)

RULE_STATE = np.dtype(
    [
        ("stream", "i8"),  # which identifies the rule
        ("start", "i8"),  # The rule holds in (start, end].
        ("end", "i8"),
        ("first_round", "f8"),  # of tests
        ("has_counted_takers", "i8"),
        ("rank_cutoff", "i8"),  # only those who are ranked before this place are tested
        ("day", "i8"),  # on which a case was last traced,
        ("traced_today", "i8"),  # and how many have been on that day
    ]
)

CLOSURE = np.dtype(
    [
        ("outbreak", "i8"),  # the other fields are stale unless this is the serial number of the running outbreak
        ("detections", "i8"),
        ("has_closed", "i8"),
        ("closed_until", "i8"),
        ("extended_until", "i8"),  # the end of a further closure that has been ordered
    ]
)


class CaseLog(NamedTuple):
    """The cases of one or more outbreaks, each in order of infection, and what those outbreaks cost."""

    cases: np.ndarray  # CASE
    outbreaks: np.ndarray  # OUTBREAK
    group_tests: np.ndarray  # int64 (outbreak, group)
    group_time_isolated: np.ndarray  # float64 (outbreak, group)

    def cases_of(self, outbreak: int) -> np.ndarray:
        record = self.outbreaks[outbreak]
        return self.cases[record["first_case"] : record["stop_case"]]


def empty_log(cases: int = 0, outbreaks: int = 0, groups: int = 0) -> CaseLog:
    """Return a log with room for so many of each."""
    by_group = outbreaks, groups
    return CaseLog(
        np.zeros(cases, CASE), np.zeros(outbreaks, OUTBREAK), np.zeros(by_group, np.int64), np.zeros(by_group)
    )


class RulesState(NamedTuple):
    """What the rules of one scenario have done so far, and what they have yet to do."""

    rules: np.ndarray  # RULE_STATE
    people: np.ndarray  # uint32: those who have been infected or isolated
    status: np.ndarray  # int64: their rows of the engine's `status`
    detected_episodes: np.ndarray  # uint64: for each of them, a bit for each infection that has been detected
    closures: np.ndarray  # CLOSURE, for each group that can close
    detection_times: np.ndarray  # int64: the latest of each such group
    pending: np.ndarray  # EVENT: rounds of tests, results, closures and quarantines that are due


NO_RULES_STATE = RulesState(
    rules=np.zeros(0, RULE_STATE),
    people=np.zeros(0, np.uint32),
    status=np.zeros((0, 0), np.int64),
    detected_episodes=np.zeros(0, np.uint64),
    closures=np.zeros(0, CLOSURE),
    detection_times=np.zeros(0, np.int64),
    pending=np.zeros(0, EVENT),
)


class InitialState(NamedTuple):
    """The log of one outbreak up to now, with the state of its rules. It holds only arrays, so it can be stored.

    It has no exposures that are still to come. They are drawn afresh in each continuation, which is exact because a
    case's exposures at different times are independent. With no outbreak in its log, a new one is started.
    """

    log: CaseLog
    rules: RulesState = NO_RULES_STATE


NEW_OUTBREAK = InitialState(empty_log())


def state_of_cases(cases: np.ndarray, time: int, shift: int = 0) -> InitialState:
    """Return the state in which nothing is known but these cases, all infected by this time.

    It can be continued in any scenario, whose rules then start to act. Each continuation draws its own keys, and who
    is immune or takes part, so the `key` and `infectious_until` of these cases are not read.
    """
    if (cases["infected_at"] > time).any() or (np.diff(cases["infected_at"]) < 0).any():
        raise ValueError(f"The cases must be in order of infection, and none may be infected after the time {time}.")
    if len(np.unique(cases[["person", "episode"]])) < len(cases):
        raise ValueError("Two cases are the same episode of the same person. Number a person's infections from 0.")
    log = empty_log(outbreaks=1)._replace(cases=np.array(cases, CASE))
    log.outbreaks["stop_case"], log.outbreaks["time"], log.outbreaks["shift"] = len(cases), time, shift
    log.outbreaks["trait_sample"] = NONE
    return InitialState(log)
