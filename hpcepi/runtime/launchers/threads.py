"""The default launcher: threads of this process, which the kernels can use since they release the GIL."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from hpcepi.kernels.threads import blas_threads
from hpcepi.runtime.job import Job, Task
from hpcepi.runtime.launchers import Launcher, Needs
from hpcepi.store.objects import Store


class _Threads:
    def __init__(self, pool: ThreadPoolExecutor, workers: int) -> None:
        self.pool, self.workers = pool, workers

    def slots(self) -> int:
        return self.workers

    def submit(self, job: Job, number: int, task: Task, store: Store, rivals: int) -> Any:
        threads = max(1, self.workers // rivals)
        return self.pool.submit(copy_context().run, job.perform, number, task, store, threads)


@contextmanager
def launch(needs: Needs) -> Iterator[Launcher]:
    workers = needs.workers or 1
    pool = ThreadPoolExecutor(workers, "hpcepi")
    try:
        with blas_threads(1):  # a task that is given more threads raises this for itself
            yield _Threads(pool, workers)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
