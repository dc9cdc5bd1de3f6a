"""Saving the state of an outbreak that has been paused, so that it can be continued."""

import numpy as np

from hpcepi.compute.compiling import kernel
from hpcepi.engines.pooled.events.log import CaseLog, InitialState, RulesState
from hpcepi.engines.pooled.events.queue import KIND_BITS, EventQueue, take_batch
from hpcepi.engines.pooled.events.state import DETECTION, ISOLATIONS, TEST_ROUND, EventState
from hpcepi.model.draws.event_model import Policy
from hpcepi.model.draws.events import ISOLATE


def saved_state(log: CaseLog, state: EventState, policy: Policy) -> InitialState:
    """Return a copy of all that is needed of the one outbreak in the log, which `state` has just run."""
    progress = state.progress.view(np.recarray)[0]
    rules = state.rules[: len(policy.rules)].copy()
    rules["has_counted_takers"] = False
    people = state.touched[: progress.touched].copy()
    closures = state.closures[: len(policy.group_starts)].copy()
    closures[closures["outbreak"] != progress.serial] = (0, 0, False, -1, -1)
    saved = RulesState(
        rules=rules,
        people=people,
        status=state.status[people, : ISOLATIONS + policy.isolation_kinds()].copy(),
        detected_episodes=state.cases["detected_episodes"][people],
        closures=closures,
        detection_times=state.detection_times[: policy.group_starts[:, 1].max(initial=0)].copy(),
        pending=_pending_events(state.queue, progress.unhandled, policy.rules),
    )
    return InitialState(CaseLog(*(array.copy() for array in log)), saved)


def _pending_events(queue: EventQueue, unhandled: int, rules: np.ndarray) -> np.ndarray:
    """Empty the queue, and return its events but for those that are drawn again: attempts, and detected symptoms."""
    events = np.empty(len(queue.events), queue.events.dtype)
    events = events[: _drain(queue, unhandled, events)]
    events = events[events["key"] % 2**KIND_BITS >= TEST_ROUND]
    is_of_symptoms = (events["key"] % 2**KIND_BITS == DETECTION) & (rules["kind"][events["cause"]] == ISOLATE)
    return np.asarray(events[~is_of_symptoms])


@kernel
def _drain(queue: EventQueue, count: int, events: np.ndarray) -> int:
    """Copy the `count` events of the batch, and then all that are in the queue. Return how many that makes."""
    total = 0
    while count:
        for i in range(count):
            events[total + i] = queue.batch[i]
        total += count
        count = take_batch(queue)
    return total
