"""How the pending tasks would go on some workers: the real schedule, replayed with each task's cost for a clock."""

import heapq
from typing import NamedTuple

from hpcepi.runtime.pending import PendingTasks
from hpcepi.runtime.pool import DISPATCH_SECONDS, FILE_SYSTEM_SPEED
from hpcepi.runtime.schedule import Schedule, Start


class Forecast(NamedTuple):
    seconds: float
    core_seconds: float
    bytes_written: int  # as parts that are used up, uncompressed
    most_bytes: int  # of those, at any time


def forecast(pending: PendingTasks, packed: float) -> Forecast:
    """`packed` is the share of their bytes that parts keep when compressed."""
    pool, schedule = pending.state.pool, Schedule(pending.entries, pending.spent)
    places = dict.fromkeys(map(str, range(pool.processes)), pool.threads)
    now = dispatched = stored = 0.0  # tasks queue for the driver, and for the file system
    running = list[tuple[float, int, Start]]()
    while schedule.left:
        for start in schedule.starts(places):
            dispatched = max(dispatched, now) + (DISPATCH_SECONDS if pool.processes > 1 else 0)
            heapq.heappush(running, (dispatched + start.entry.task.seconds(start.threads), start.turn, start))
        now, _, start = heapq.heappop(running)
        stored = max(stored, now) + 2 * packed * start.entry.task.writes / FILE_SYSTEM_SPEED
        schedule.finish(start)
    written = sum(entry.task.writes for entry in pending.entries)
    return Forecast(stored, pending.cost, written, schedule.most_bytes)
