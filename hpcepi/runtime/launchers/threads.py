"""The default launcher: threads of this process, which the kernels can use since they release the GIL."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from hpcepi.kernels.threads import blas_threads
from hpcepi.runtime.agenda import Step
from hpcepi.runtime.job import Job
from hpcepi.runtime.launchers import Launcher, Resources
from hpcepi.store.objects import Store


class _Threads:
    def __init__(self, pool: ThreadPoolExecutor, workers: int) -> None:
        self.pool, self.workers = pool, workers

    def slots(self) -> int:
        return self.workers

    def submit(self, job: Job[Any], step: Step, number: int, store: Store) -> Any:
        threads = max(1, self.workers // len(step.numbers))
        return self.pool.submit(copy_context().run, job.perform, number, step.stage.task(number), store, threads)


@contextmanager
def launch(resources: Resources) -> Iterator[Launcher]:
    workers = resources.workers or 1
    pool = ThreadPoolExecutor(workers, "hpcepi")
    try:
        with blas_threads(1):  # a task that is given more threads raises this for itself
            yield _Threads(pool, workers)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
