"""An attempt at the pending tasks on a launcher: start what is ready, and delete what is used up."""

import queue
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from hpcepi.runtime.launchers import ALLOWED_LOSSES, Attempt, Launcher, TaskLost
from hpcepi.runtime.pending import Entry, PendingTasks
from hpcepi.runtime.schedule import Schedule, Start
from hpcepi.runtime.stopping import StopRequest
from hpcepi.store.objects import Stamps, Store
from hpcepi.store.runs import Run

WORTH_A_NEW_CUT = 60.0  # seconds that must be left, for tasks to be cut again when the workers have doubled


def make_attempt(
    attempt: Attempt,
    pending: PendingTasks,
    run: Run,
    launcher: Launcher,
    stop: StopRequest,
    report: Callable[[Entry | None, Stamps], None],
) -> bool:
    """Return whether every task finished. `report` hears of each that does, and several times a second of none."""
    schedule, pool, cost_left = Schedule(pending.entries, pending.spent), pending.state.pool, pending.cost
    running = dict[Any, tuple[Start, Store]]()
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    losses = Counter[int]()
    places: Mapping[str, int] = {}
    outgrown = False
    try:
        while schedule.left and not stop.overdue:
            if (newer := launcher.places()) is not places:
                places, workers = newer, sum(newer.values())
                outgrown |= workers >= 2 * pool.workers and cost_left > WORTH_A_NEW_CUT * pool.workers
            for start in () if stop.reason or outgrown else schedule.starts(places):
                # What a provisional task writes is written over, so a duplicate of it must be shut out at once.
                store = run.open_stage(within=attempt.store) if start.entry.task.provisional else attempt.store
                future = launcher.submit(attempt, start, store)
                running[future] = start, store
                future.add_done_callback(ended.put)
            if not running:
                break
            try:
                future = ended.get(timeout=0.1)
            except queue.Empty:
                report(None, {})
                continue
            start, store = running.pop(future)
            if start.entry.task.provisional:
                run.close_stage(store)
            if isinstance(future.exception(), TaskLost) and losses[start.turn] < ALLOWED_LOSSES:
                losses[start.turn] += 1
                schedule.put_back(start)
                continue
            stamps = future.result()
            run.delete(schedule.finish(start))
            cost_left -= start.entry.task.cost
            report(start.entry, stamps)
    except Exception:
        if not stop.reason:  # else the signal may have ended the workers too
            raise
    finally:
        for future in running:
            with suppress(Exception):  # its cluster may be gone
                future.cancel()
    return not schedule.left
