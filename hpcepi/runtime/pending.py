"""What is left to do in a run, worked out from the objects that are sound.

As in `make`, we go backwards from the results: a task must run if it makes something that is wanted and not
sound, and then what it needs is wanted too. Starting, resuming, extending and repairing are all this one case.
"""

from collections.abc import Set
from typing import Any, NamedTuple

from hpcepi.runtime.job import Job, Task
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.store.objects import PARTS


class Entry(NamedTuple):
    """A task, with its stage's `position` and its `number` in that stage, by which another process can find it."""

    position: int
    number: int
    stage: str
    task: Task


class PendingTasks(NamedTuple):
    state: RunState
    entries: list[Entry]  # each comes after those that it needs
    skipped: int  # tasks that are listed, and need not run
    spent: frozenset[str]  # parts to delete once their last reader has run
    stale: frozenset[str]  # parts that nothing wants

    @property
    def cost(self) -> float:
        return sum(entry.task.cost for entry in self.entries)


def pending_tasks(job: Job[Any], pool: WorkerPool, sound: Set[str], watched: bool = True) -> PendingTasks:
    state = RunState(pool, frozenset(key for key in sound if key.startswith(PARTS)), watched)
    listed = [
        Entry(position, number, stage.name, task)
        for position, stage in enumerate(job.stages(state))
        for number, task in enumerate(stage.tasks())
    ]
    wanted, entries = set(job.schema.lasting), []
    for entry in reversed(listed):
        if any(key in wanted and key not in sound for key in entry.task.makes):
            entries.append(entry)
            wanted.update(entry.task.needs)
    stale = state.parts - wanted
    return PendingTasks(state, entries[::-1], len(listed) - len(entries), frozenset(wanted - job.schema.lasting), stale)
