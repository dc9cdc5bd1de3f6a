"""How an agenda would go on a crew: the real schedule, replayed with each task's cost for a clock."""

import heapq
from typing import NamedTuple

from hpcepi.runtime.agenda import Agenda
from hpcepi.runtime.crew import DISPATCH_SECONDS, FILE_SYSTEM_SPEED
from hpcepi.runtime.schedule import Schedule, Start


class Forecast(NamedTuple):
    seconds: float
    core_seconds: float
    bytes_written: int  # as parts that are used up, uncompressed
    most_bytes: int  # of those, at any time


def forecast(agenda: Agenda, packed: float) -> Forecast:
    """`packed` is the share of their bytes that parts keep when compressed."""
    crew, schedule = agenda.outset.crew, Schedule(agenda.entries, agenda.spent)
    places = dict.fromkeys(map(str, range(crew.processes)), crew.threads)
    now = dispatched = stored = 0.0  # tasks queue for the driver, and for the file system
    running = list[tuple[float, int, Start]]()
    while schedule.left:
        for start in schedule.starts(places):
            dispatched = max(dispatched, now) + (DISPATCH_SECONDS if crew.processes > 1 else 0)
            heapq.heappush(running, (dispatched + start.entry.task.seconds(start.threads), start.turn, start))
        now, _, start = heapq.heappop(running)
        stored = max(stored, now) + 2 * packed * start.entry.task.writes / FILE_SYSTEM_SPEED
        schedule.finish(start)
    written = sum(entry.task.writes for entry in agenda.entries)
    return Forecast(stored, agenda.cost, written, schedule.most_bytes)
