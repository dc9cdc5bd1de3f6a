"""What runs inside a Dask worker. A task travels as two numbers: each worker reads the plan from the run, once."""

import ctypes
import logging
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from distributed import get_worker

from hpcepi.compute.gpu import Offer, usable_gpus
from hpcepi.errors import HpcepiError, InputError
from hpcepi.notices import quietly, size_text
from hpcepi.runtime.job import Job, Task
from hpcepi.runtime.launchers import join_attempt
from hpcepi.store.objects import DiskStore, Stamps
from hpcepi.store.runs import DiskRun

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
# Where Dask leaves a traceback when a clean shutdown cuts a TLS handshake short.
CALLBACK_LOG = logging.getLogger("tornado.application")
IDLE_SECONDS = 900  # a job that is unused for so long is let go, since its driver was probably killed


@dataclass(frozen=True)
class Order:
    """What all the tasks of an attempt have in common."""

    job_type: type[Job[Any]]
    identity: str
    attempt: DiskStore
    device: str
    gpus_each: int | None
    process_memory: int
    thread_memory: int


@dataclass
class _Held:
    """A run's job in this process, and the tasks of its latest attempt."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    job: Job[Any] | None = None
    attempt: DiskStore | None = None
    used: float = field(default_factory=time.monotonic)

    def task(self, order: Order, position: int, number: int) -> tuple[Job[Any], Task]:
        with self.lock:
            if self.job is None or self.job.plan.identity != order.identity:
                job = _load(order)
                self.release()
                self.job = job
            if self.attempt != order.attempt:
                stages = self.job.stages(join_attempt(self.job, order.attempt))
                self._tasks = lru_cache(8)(lambda position: stages[position].tasks())
                self.attempt = order.attempt
            tasks: Sequence[Task] = self._tasks(position)
            return self.job, tasks[number]

    def release(self) -> None:
        if self.job:
            self.job.devices.release()


_lock = threading.Lock()
_held: dict[Path, _Held] = {}  # by run, since several may share a cluster


def perform(order: Order, position: int, number: int, store: DiskStore, threads: int) -> Stamps:
    worker = get_worker()
    memory = order.process_memory + order.thread_memory
    if (limit := worker.memory_manager.memory_limit) and limit < memory:
        raise InputError(
            f"A task needs about {size_text(memory)} of memory, and the worker {worker.name} may use "
            f"{size_text(limit)}. Start workers with more, or try anyway with --ignore-estimates."
        )
    if limit and order.thread_memory:
        threads = min(threads, (limit - order.process_memory) // order.thread_memory)
    with _lock:
        held = _held.setdefault(store.root, _Held())
        held.used = time.monotonic()
        idle = [root for root, other in _held.items() if held.used - other.used > IDLE_SECONDS]
    for root in idle:
        forget(root)
    with quietly():
        job, task = held.task(order, position, number)
        return job.perform(task, store, min(threads, worker.state.nthreads))


def _load(order: Order) -> Job[Any]:
    worker, root = get_worker(), order.attempt.root
    plan = DiskRun(root).plan()
    if plan is None or plan.identity != order.identity:
        raise HpcepiError(f"The worker {worker.name} cannot see {root}. Put -o on a shared file system.")
    usable_gpus(order.device)
    job = order.job_type(plan)
    job.devices.offer = Offer(order.device, str(root), order.gpus_each or worker.state.nthreads)
    return job


def share(root: Path, job: Job[Any]) -> None:
    """Let a worker in the driver's own process use the driver's job, so that the network is held once."""
    with _lock:
        if root not in _held or _held[root].job is not job:
            _held[root] = _Held(job=job)


def forget(root: Path) -> None:
    with _lock:
        held = _held.pop(root, None)
    if held:
        held.release()


def dask_setup(_: Any) -> None:
    """Dask calls this in the workers that we start."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches them too, but only the driver should act
    CALLBACK_LOG.setLevel(logging.CRITICAL)
    # Dask tells glibc to hand freed memory back at once. Every array then pays for its pages again.
    with suppress(AttributeError):  # another C library
        for parameter, size in (M_TRIM_THRESHOLD, 2**27), (M_MMAP_THRESHOLD, 2**25):
            ctypes.CDLL(None).mallopt(parameter, size)
