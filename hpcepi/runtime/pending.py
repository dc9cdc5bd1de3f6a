"""What is left to do in a run, worked out from the objects that are *sound*: present, with a valid checksum.

As in `make`, we go backwards from the results: a task must run if it makes something that is wanted and not
sound, and then what it needs is wanted too. Starting, resuming, extending and repairing are all this one case.
"""

from collections.abc import Callable, Iterable, Sequence, Set
from typing import Any, NamedTuple

from hpcepi.machine import usable_cores
from hpcepi.runtime.job import Job, Task
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.store.objects import PARTS, Stamps
from hpcepi.store.runs import DiskRun, Run
from hpcepi.store.schema import Schema

DRIVER_BYTES = 2**28  # the most that the driver reads by itself, if it has workers

Sharing = Callable[[Callable[[Sequence[str]], Stamps], Sequence[str]], Iterable[Stamps]]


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


def take_inventory(
    schema: Schema, run: Run, known: Stamps | None = None, spread: Sharing | None = None
) -> tuple[Stamps, list[str]]:
    """Return a run's sound objects and its damaged ones.

    Those that are `known` to be sound are read again only if their files have changed. `spread` calls a function on
    shares of some keys, among the workers.
    """
    present = run.stamps(schema.lasting)
    sound = {key: stamp for key, stamp in present.items() if (known or {}).get(key) == stamp}
    unread = [key for key in present if key not in sound]
    check = run.store.verify
    large = sum(present[key].size for key in unread) > DRIVER_BYTES
    for verified in spread(check, unread) if spread and large else [check(unread)]:
        sound |= verified
    expected = {*present, *(schema.lasting if run.is_complete() else ())}
    return sound, sorted(expected - sound.keys())


def damaged_keys(run: DiskRun) -> list[str]:
    """Return the keys of all that is damaged in any stored run, going by its manifest. This reads every checksum."""
    plan, manifest = run.existing()

    def on_every_core(_: object, keys: Sequence[str]) -> list[Stamps]:
        return [run.store.verify(keys, usable_cores())]

    _, objects = take_inventory(manifest, run, spread=on_every_core)
    return [*objects, *run.faulty_plans(), *run.faulty_metadata(plan, manifest)]
