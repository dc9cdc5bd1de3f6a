"""One pass through an agenda on a launcher: start what is ready, and delete what is used up."""

import queue
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from hpcepi.runtime.agenda import Agenda, Entry
from hpcepi.runtime.launchers import ALLOWED_LOSSES, Launcher, Shift, TaskLost
from hpcepi.runtime.schedule import Schedule, Start
from hpcepi.runtime.stopping import StopRequest
from hpcepi.store.objects import Stamps, Store
from hpcepi.store.runs import Run

WORTH_A_NEW_CUT = 60.0  # seconds that must be left, for tasks to be cut again when the workers have doubled


def work_shift(
    shift: Shift,
    agenda: Agenda,
    run: Run,
    launcher: Launcher,
    stop: StopRequest,
    report: Callable[[Entry | None, Stamps], None],
) -> bool:
    """Return whether every task finished. `report` hears of each that does, and several times a second of none."""
    schedule, crew, cost_left = Schedule(agenda.entries, agenda.spent), agenda.outset.crew, agenda.cost
    running = dict[Any, tuple[Start, Store]]()
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    losses = Counter[int]()
    places: Mapping[str, int] = {}
    outgrown = False
    try:
        while schedule.left and not stop.overdue:
            if (newer := launcher.places()) is not places:
                places, workers = newer, sum(newer.values())
                outgrown |= workers >= 2 * crew.workers and cost_left > WORTH_A_NEW_CUT * crew.workers
            for start in () if stop.reason or outgrown else schedule.starts(places):
                # What a provisional task writes is written over, so a duplicate of it must be shut out at once.
                store = run.open_stage(within=shift.store) if start.entry.task.provisional else shift.store
                future = launcher.submit(shift, start, store)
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
