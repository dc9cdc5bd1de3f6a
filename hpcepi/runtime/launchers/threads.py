"""The default launcher: threads of this process, which the kernels can use since they release the GIL."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from hpcepi.compute.threads import blas_threads
from hpcepi.runtime.launchers import Attempt, Item, Launcher, Resources, Result
from hpcepi.runtime.schedule import Start
from hpcepi.store.objects import Store


class _Threads:
    def __init__(self, executor: ThreadPoolExecutor, places: Mapping[str, int]) -> None:
        self.executor, self._places = executor, places

    def places(self) -> Mapping[str, int]:
        return self._places

    def submit(self, attempt: Attempt, start: Start, store: Store) -> Any:
        return self.executor.submit(copy_context().run, attempt.job.perform, start.entry.task, store, start.threads)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return list(self.executor.map(function, items))


@contextmanager
def launch(resources: Resources) -> Iterator[Launcher]:
    workers = resources.pool.threads if resources.pool.apart else resources.pool.workers
    executor = ThreadPoolExecutor(workers, "hpcepi")
    try:
        with blas_threads(1):  # a task that is given more threads raises this for itself
            yield _Threads(executor, {"here": workers})
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
