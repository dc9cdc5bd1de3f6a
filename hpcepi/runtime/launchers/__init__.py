"""Places that run tasks. A launcher only starts `Job.perform` somewhere; the driver does all the rest."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from hpcepi.machine import usable_cores
from hpcepi.runtime.job import Job
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.runtime.schedule import Start
from hpcepi.store.objects import DiskStore, Stamps, Store
from hpcepi.store.runs import Run

Item = TypeVar("Item")
Result = TypeVar("Result")

ALLOWED_LOSSES = 5  # a task that loses more workers than this is taken to be what kills them


class TaskLost(Exception):
    """Raised for a task whose worker is gone, so that it must be started again."""


class Attempt(NamedTuple):
    """One pass through a job's tasks. Its store holds the run's state, so that other processes list the same tasks."""

    job: Job[Any]
    store: Store

    @classmethod
    def open(cls, job: Job[Any], run: Run, state: RunState) -> Self:
        store = run.open_stage()
        if isinstance(store, DiskStore):
            text = json.dumps([state.pool, sorted(state.parts)])
            store.write(store.own_key("state"), {"json": np.frombuffer(text.encode(), np.uint8)})
            store.write(store.own_key("prepared"), job.prepared if state.pool.processes > 1 else {}, usable_cores())
        return cls(job, store)


def join_attempt(job: Job[Any], store: DiskStore) -> RunState:
    """Return the run's state as the driver stored it, and take over what the driver has prepared for the job."""
    if not job.prepared:
        job.prepared.update(store.read(store.own_key("prepared"), usable_cores()))
    pool, parts = json.loads(store.read(store.own_key("state"))["json"].tobytes())
    return RunState(WorkerPool(*pool), frozenset(parts))


class Launcher(Protocol):
    def places(self) -> Mapping[str, int]:
        """Return the threads of each process just now. The mapping is never empty, and is reused until it changes."""

    def submit(self, attempt: Attempt, start: Start, store: Store) -> Future[Stamps]:
        """Start `job.perform`, and return its future."""

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Call a function that needs no job, on all the items at once."""


class Resources(NamedTuple):
    """What a launcher is asked for."""

    pool: WorkerPool  # the workers that are expected
    cluster: Any = "threads"
    most_workers: int | None = None  # the most to use, of a cluster that has more
    narrow: bool = False  # whether each worker thread counts as a process, so that no task takes several
    process_memory: int = 0  # bytes for each worker process
    task_memory: int = 0  # bytes for each thread that is at work
    ignore_estimates: bool = False  # whether a worker with less should try all the same
    device: str = "cpu"
    gpus_each: int | None = None  # the most that a process may claim, if not one for each of its threads
    interface: str | None = None
    performance_report: str | os.PathLike[str] | None = None
    scratch: Path | None = None  # a folder that the workers can see, removed afterwards
