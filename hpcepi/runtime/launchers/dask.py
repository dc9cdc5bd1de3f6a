"""Dask: worker processes on this machine, a cluster that is already running, and what all Dask launchers share."""

import importlib.util
import logging
import os
import socket
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any
from urllib.parse import urlsplit

import dask
import distributed

from hpcepi.errors import HpcepiError, InputError
from hpcepi.notices import notify
from hpcepi.runtime.agenda import Step
from hpcepi.runtime.job import Job
from hpcepi.runtime.launchers import Launcher, Resources, worker
from hpcepi.store.objects import Store

LOOPBACK = "127.0.0.1"
# For the clusters that we start.
SETTINGS = {
    "distributed.scheduler.allowed-failures": 5,
    "distributed.worker.profile.interval": "200ms",
    "distributed.admin.tick.interval": "200ms",
    "distributed.admin.system-monitor.interval": "1s",
    "distributed.admin.tick.limit": "1h",
}
WORKER_OPTIONS: dict[str, Any] = {"memory_limit": 0, "preload": [worker.__name__]}  # we budget memory


class DaskLauncher:
    def __init__(
        self, client: distributed.Client, resources: Resources, tend: Callable[[int], None] | None = None
    ) -> None:
        """`tend` is told every second how many threads the workers have."""
        self.client, self.resources, self.tend = client, resources, tend
        self._threads, self._counted = 0, 0.0
        self._remind_at = time.monotonic() + 20

    def slots(self) -> int:
        if (now := time.monotonic()) > self._counted + 1:
            try:
                self._threads, self._counted = sum(self.client.nthreads().values()), now
            except (OSError, distributed.client.ClosedClientError):
                raise _lost() from None
            if not self._threads and now > self._remind_at:
                self._remind_at = now + 600
                notify("Waiting for Dask workers.")
            if self.tend:
                self.tend(self._threads)
        return max(1, min(self._threads, self.resources.workers or self._threads))

    def submit(self, job: Job[Any], step: Step, number: int, store: Store) -> Any:
        # The dashboard groups tasks by the words that their keys start with.
        action = step.stage.task(number).work.func.__name__.strip("_").replace("_", "-")
        key = f"{job.plan.kind}-{action}-{number}-{uuid.uuid4().hex}"
        memory = self.resources.process_memory + self.resources.task_memory
        share = max(1, self.slots() // len(step.numbers))
        order = worker.Order(type(job), job.plan.identity, self.resources.device, memory)
        return self.client.submit(worker.perform, order, step.position, number, store, share, key=key)


def _lost() -> HpcepiError:
    return HpcepiError("The Dask scheduler is gone. Finished tasks are safe: `hpcepi resume` carries on.")


@contextmanager
def using(
    client: distributed.Client, resources: Resources, tend: Callable[[int], None] | None = None
) -> Iterator[Launcher]:
    """Announce the dashboard, record the performance report, and put Dask's failures in plain words."""
    if has_bokeh() and client.dashboard_link:
        _announce_dashboard(client)
    with ExitStack() as stack:
        if resources.performance_report:
            stack.enter_context(client.as_current())
            stack.enter_context(distributed.performance_report(os.fspath(resources.performance_report)))
        try:
            yield DaskLauncher(client, resources, tend)
        except distributed.KilledWorker as error:
            raise HpcepiError(
                f"Every worker that ran the task {error.task} died, perhaps for want of memory. Finished tasks "
                "are safe: give the workers more, and `hpcepi resume` carries on."
            ) from None
        except distributed.CancelledError:
            raise _lost() from None


def has_bokeh() -> bool:
    return importlib.util.find_spec("bokeh") is not None


def _announce_dashboard(client: distributed.Client) -> None:
    # A dashboard that we started listens on the loopback address of the scheduler's node.
    port = urlsplit(client.dashboard_link).port
    host = client.run_on_scheduler(socket.gethostname)
    notify(
        f"Dashboard, on {host}: http://{LOOPBACK}:{port}/status\n"
        f"  To reach it from your computer: ssh -N -L {port}:{LOOPBACK}:{port} {host}"
        "  (for a compute node, add -J LOGIN_NODE)"
    )


def dashboard_address() -> str:
    """Dask's usual port if it is free, else any. Left to itself, Dask would listen on every interface."""
    with socket.socket() as probe:
        try:
            probe.bind((LOOPBACK, 8787))
        except OSError:
            return f"{LOOPBACK}:0"
    return f"{LOOPBACK}:8787"


@contextmanager
def own_cluster() -> Iterator[None]:
    """Settings for a cluster that we start. Its failures reach the user as errors of ours, not as Dask's log."""
    with ExitStack() as stack, dask.config.set(SETTINGS):
        for logger in logging.getLogger("distributed"), worker.CALLBACK_LOG:
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new processes from running the user's script again, which they do unless it guards against that."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def launch_local(resources: Resources) -> Iterator[Launcher]:
    with (
        own_cluster(),
        _main_hidden(),
        distributed.LocalCluster(
            n_workers=resources.workers,
            threads_per_worker=1,
            host=None if resources.interface else LOOPBACK,
            interface=resources.interface,
            security=True,  # TLS, with keys that exist in memory only
            dashboard_address=dashboard_address(),
            worker_dashboard_address=f"{LOOPBACK}:0",
            silence_logs=logging.CRITICAL,
            **WORKER_OPTIONS,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        using(client, resources) as launcher,
    ):
        yield launcher


@contextmanager
def launch_existing(resources: Resources) -> Iterator[Launcher]:
    """Join a cluster by its `Client`, its address or its scheduler file, and leave it running."""
    with ExitStack() as stack:
        client = resources.cluster
        if not isinstance(client, distributed.Client):
            where = {"scheduler_file" if os.path.isfile(client) else "address": os.fspath(client)}
            try:
                client = stack.enter_context(distributed.Client(**where, set_as_default=False, timeout=10))
            except (OSError, ValueError, RuntimeError, TypeError, KeyError) as error:
                raise InputError(
                    f"--cluster {client}: no Dask scheduler answers there ({error}). Check the address."
                ) from None
        yield stack.enter_context(using(client, resources))
