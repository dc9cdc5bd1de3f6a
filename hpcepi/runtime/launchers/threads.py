"""The default launcher: threads of this process, which the kernels can use since they release the GIL."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from hpcepi.kernels.threads import blas_threads
from hpcepi.runtime.launchers import Item, Launcher, Resources, Result, Shift
from hpcepi.runtime.schedule import Start
from hpcepi.store.objects import Store


class _Threads:
    def __init__(self, pool: ThreadPoolExecutor, places: Mapping[str, int]) -> None:
        self.pool, self._places = pool, places

    def places(self) -> Mapping[str, int]:
        return self._places

    def submit(self, shift: Shift, start: Start, store: Store) -> Any:
        return self.pool.submit(copy_context().run, shift.job.perform, start.entry.task, store, start.threads)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return list(self.pool.map(function, items))


@contextmanager
def launch(resources: Resources) -> Iterator[Launcher]:
    workers = resources.crew.threads if resources.crew.apart else resources.crew.workers
    pool = ThreadPoolExecutor(workers, "hpcepi")
    try:
        with blas_threads(1):  # a task that is given more threads raises this for itself
            yield _Threads(pool, {"here": workers})
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
