"""The one kernel of the engine of events: it runs a batch of outbreaks from an initial state, and logs their cases.

Events leave a queue in order of time, and all those of one kind at one instant are handled together. No draw depends
on the order within such a batch, so the outbreak is a function of its sample number alone.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.compiling import inlined, kernel
from hpcepi.engines.pooled.events.detecting import detect, run_rounds
from hpcepi.engines.pooled.events.infections import draw_more_attempts, settle_attempts, start_infections
from hpcepi.engines.pooled.events.isolation import close_groups
from hpcepi.engines.pooled.events.log import InitialState
from hpcepi.engines.pooled.events.parameters import KernelParameters, copy_into, take_draw
from hpcepi.engines.pooled.events.queue import KIND_BITS, take_batch
from hpcepi.engines.pooled.events.starting import start_outbreak
from hpcepi.engines.pooled.events.state import (
    ATTEMPT,
    CLOSING,
    DETECTION,
    MORE_ATTEMPTS,
    TEST_ROUND,
    TRACING,
    EventState,
    outside,
)
from hpcepi.engines.pooled.events.surveillance import (
    Surveillance,
    data_start,
    note_onset,
    shorten_horizon,
    start_surveillance,
)
from hpcepi.engines.pooled.events.tracing import quarantine_contacts, trace
from hpcepi.model.draws.event_model import ParameterDraws
from hpcepi.model.draws.events import FOREVER, NONE

EVENTS_IN_A_CALL = 2**22  # after which the kernel returns, so that a run can be stopped

# Why the kernel returned. Only in the first case is no outbreak running.
LOG_IS_READY, WAS_INTERRUPTED, LOG_IS_FULL, QUEUE_IS_FULL, AWAITS_TESTS = range(5)


class OutbreakBatch(NamedTuple):
    """The outbreaks to run, and how long to follow each."""

    samples: np.ndarray  # int64: the number of each
    draws: ParameterDraws  # of the parameters that vary; it may have none
    outbreaks_per_draw: int = 1
    surveillance: Surveillance = Surveillance()
    pause_at: int = FOREVER  # later events are left in the queue, where they can be saved


@inlined
def _start_next(parameters: KernelParameters, initial: InitialState, batch: OutbreakBatch, state: EventState) -> None:
    progress = state.progress[0]
    if not len(batch.draws.numbers):
        progress.slot_width = parameters.slots.width
    elif progress.place % batch.outbreaks_per_draw == 0:
        progress.slot_width = take_draw(parameters, batch.draws, progress.place // batch.outbreaks_per_draw)
    outbreak = state.log.outbreaks[progress.outbreaks]
    outbreak.place, outbreak.sample = progress.place, batch.samples[progress.place]
    outbreak.first_case, outbreak.starts_here = progress.rows, True
    start_outbreak(parameters, initial, state, outbreak.sample)
    progress.is_running = True
    if batch.surveillance.interval:
        start_surveillance(batch.surveillance, progress)
        _note_onsets(parameters, batch.surveillance, state, outbreak.first_case)


@inlined
def _note_onsets(parameters: KernelParameters, surveillance: Surveillance, state: EventState, first_row: int) -> None:
    for row in range(first_row, state.progress[0].rows):
        note_onset(surveillance, parameters.timing, state.progress[0], state.log.cases[row])


@inlined
def _handle(parameters: KernelParameters, batch: OutbreakBatch, state: EventState, count: int) -> None:
    """Handle the events that have just left the queue, which are all of one kind and one time."""
    key = state.queue.batch[0].key
    now, kind = key >> KIND_BITS, key % 2**KIND_BITS
    state.progress[0].now = now
    if kind == ATTEMPT:
        first_row = state.progress[0].rows
        settle_attempts(parameters, state, count, now)
        start_infections(parameters, state, first_row, now)
        if batch.surveillance.interval:
            _note_onsets(parameters, batch.surveillance, state, first_row)
    elif kind == DETECTION:
        detect(parameters, state, count, now)
    elif kind == TRACING:
        trace(parameters, state, count, now)
    elif kind == MORE_ATTEMPTS:
        draw_more_attempts(parameters, state, count, now)
    elif kind == TEST_ROUND:
        run_rounds(parameters, state, count, now)
    elif kind == CLOSING:
        close_groups(parameters, state, count, now)
    else:
        quarantine_contacts(parameters, state, count, now)


@inlined
def _record_outbreak(batch: OutbreakBatch, state: EventState, has_ended: bool) -> None:
    """Bring the running outbreak's record in the log up to date."""
    progress, log = state.progress[0], state.log
    outbreak = log.outbreaks[progress.outbreaks]
    outbreak.stop_case, outbreak.ends_here = progress.rows, has_ended
    outbreak.trait_sample, outbreak.shift, outbreak.horizon = progress.trait_sample, progress.shift, progress.horizon
    outbreak.time = min(progress.horizon, batch.pause_at) if has_ended else progress.now
    outbreak.data_start = data_start(batch.surveillance, progress) if batch.surveillance.interval else 0
    outbreak.detected, outbreak.tests = progress.detected, progress.tests
    outbreak.time_isolated = progress.time_isolated
    copy_into(log.group_tests[progress.outbreaks], state.group_tests)
    copy_into(log.group_time_isolated[progress.outbreaks], state.group_time_isolated)


@inlined
def _run(parameters: KernelParameters, batch: OutbreakBatch, state: EventState) -> int:
    """Go on with the running outbreak until it ends, which gives LOG_IS_READY, or until the caller is needed."""
    progress, queue = state.progress[0], state.queue
    while True:
        if progress.rows + outside(state) > len(state.log.cases):
            return LOG_IS_FULL
        if progress.events >= EVENTS_IN_A_CALL:
            progress.events = 0
            return WAS_INTERRUPTED
        count = take_batch(queue)
        if queue.pool[0].is_full:
            return QUEUE_IS_FULL
        progress.events += count + 1
        if not count:
            return LOG_IS_READY
        time = queue.batch[0].key >> KIND_BITS
        if batch.surveillance.interval:
            shorten_horizon(batch.surveillance, progress, time)
        if time > min(progress.horizon, batch.pause_at):
            progress.unhandled = count
            return LOG_IS_READY
        _handle(parameters, batch, state, count)
        if progress.callers_rule != NONE:
            return AWAITS_TESTS


@kernel
def simulate(parameters: KernelParameters, initial: InitialState, batch: OutbreakBatch, state: EventState) -> int:
    """Append outbreaks to `state.log`, going on with the running one if there is one. Return why it stopped.

    An outbreak is started only while the log has room for everyone to be infected, so that only reinfections can fill
    the log in the middle of one.
    """
    progress, log = state.progress[0], state.log
    progress.callers_rule = NONE
    while True:
        if not progress.is_running:
            has_room = progress.rows + len(initial.log.cases) + 2 * outside(state) <= len(log.cases)
            if progress.place == len(batch.samples) or progress.outbreaks == len(log.outbreaks) or not has_room:
                return LOG_IS_READY
            _start_next(parameters, initial, batch, state)
        reason = _run(parameters, batch, state)
        _record_outbreak(batch, state, reason == LOG_IS_READY)
        if reason != LOG_IS_READY:
            return reason
        progress.is_running = False
        progress.place += 1
        progress.outbreaks += 1
