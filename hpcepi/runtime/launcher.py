"""What the driver needs from a place that runs tasks, and the simplest such place: threads."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from hpcepi.runtime.job import Job, Task
from hpcepi.store.objects import Store


class Launcher(Protocol):
    def slots(self) -> int:
        """How many tasks can run at once, just now."""

    def submit(self, job: Job, number: int, task: Task, store: Store, rivals: int) -> Any:
        """Start `job.perform` for one of a stage's `rivals` tasks.

        Returns a future with `add_done_callback`, `result` and `cancel`.
        """


class _Threads:
    def __init__(self, pool: ThreadPoolExecutor, workers: int) -> None:
        self.pool, self.workers = pool, workers

    def slots(self) -> int:
        return self.workers

    def submit(self, job: Job, number: int, task: Task, store: Store, rivals: int) -> Any:
        threads = max(1, self.workers // rivals)
        return self.pool.submit(copy_context().run, job.perform, number, task, store, threads)


@contextmanager
def thread_launcher(workers: int) -> Iterator[Launcher]:
    pool = ThreadPoolExecutor(workers, "hpcepi")
    try:
        with threadpool_limits(1):  # a task that is given more threads raises this for itself
            yield _Threads(pool, workers)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
