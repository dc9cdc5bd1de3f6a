"""What runs inside a Dask worker. Tasks carry no network: each worker reads the plan from the run, once."""

import signal
import threading
from typing import Any

from distributed import get_worker

from hpcepi.errors import HpcepiError, InputError
from hpcepi.notices import quietly, size_text
from hpcepi.runtime.job import Job, Task
from hpcepi.store.objects import DiskStore
from hpcepi.store.runs import DiskRun

_lock = threading.Lock()
_jobs: dict[str, Job] = {}  # the latest only


def perform(
    job_type: type[Job], identity: str, number: int, task: Task, store: DiskStore, share: int, memory: int
) -> None:
    worker = get_worker()
    if (limit := worker.memory_manager.memory_limit) and limit < memory:
        raise InputError(
            f"A task needs about {size_text(memory)} of memory, and the worker {worker.name} may use "
            f"{size_text(limit)}. Start workers with more."
        )
    with _lock:
        if identity not in _jobs:
            plan = DiskRun(store.root).plan()
            if plan is None or plan.identity != identity:
                raise HpcepiError(f"The worker {worker.name} cannot see {store.root}. Put -o on a shared file system.")
            _jobs.clear()
            _jobs[identity] = job_type(plan)
        job = _jobs[identity]
    with quietly():
        job.perform(number, task, store, min(share, worker.state.nthreads))


def dask_setup(_: Any) -> None:
    """Dask calls this in the workers that we start. Ctrl-C reaches them too, but only the driver should act."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
