"""What runs inside a Dask worker. A task travels as two numbers: each worker reads the plan from the run, once."""

import ctypes
import logging
import signal
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import get_worker

from hpcepi.errors import HpcepiError, InputError
from hpcepi.kernels.cuda.devices import Devices, usable_gpus
from hpcepi.notices import quietly, size_text
from hpcepi.runtime.job import Job, Stage
from hpcepi.store.objects import DiskStore
from hpcepi.store.runs import DiskRun

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
# Where Dask leaves a traceback when a clean shutdown cuts a TLS handshake short.
CALLBACK_LOG = logging.getLogger("tornado.application")

_lock = threading.Lock()
_jobs: dict[str, tuple[Job[Any], list[Stage]]] = {}  # the latest only


@dataclass(frozen=True)
class Order:
    """What all the tasks of a job have in common."""

    job_type: type[Job[Any]]
    identity: str
    device: str
    memory: int


def perform(order: Order, position: int, number: int, store: DiskStore, share: int) -> None:
    identity, memory = order.identity, order.memory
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
            usable_gpus(order.device)
            while _jobs:
                _jobs.popitem()[1][0].devices.release()
            job = order.job_type(plan)
            job.devices = Devices(order.device, str(store.root), worker.state.nthreads)
            _jobs[identity] = job, job.stages()
        job, stages = _jobs[identity]
    with quietly():
        job.perform(number, stages[position].task(number), store, min(share, worker.state.nthreads))


def dask_setup(_: Any) -> None:
    """Dask calls this in the workers that we start."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches them too, but only the driver should act
    CALLBACK_LOG.setLevel(logging.CRITICAL)
    # Dask tells glibc to hand freed memory back at once. Every array then pays for its pages again.
    with suppress(AttributeError):  # another C library
        for parameter, size in (M_TRIM_THRESHOLD, 2**27), (M_MMAP_THRESHOLD, 2**25):
            ctypes.CDLL(None).mallopt(parameter, size)
