"""Dask: worker processes on this machine, a cluster that is already running, and what all Dask launchers share."""

import importlib.util
import logging
import os
import socket
import ssl
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import dask
import distributed

from hpcepi.errors import HpcepiError, InputError
from hpcepi.notices import notify
from hpcepi.runtime.launchers import ALLOWED_LOSSES, Attempt, Item, Launcher, Resources, Result, TaskLost, worker
from hpcepi.runtime.pool import first_threads
from hpcepi.runtime.schedule import Start
from hpcepi.store.objects import DiskStore, Store

LOOPBACK = "127.0.0.1"
# For the clusters that we start.
SETTINGS = {
    "distributed.scheduler.allowed-failures": ALLOWED_LOSSES,
    "distributed.worker.profile.interval": "200ms",
    "distributed.admin.tick.interval": "200ms",
    "distributed.admin.system-monitor.interval": "1s",
    "distributed.admin.tick.limit": "1h",
}
WORKER_OPTIONS: dict[str, Any] = {"memory_limit": 0, "preload": [worker.__name__]}  # we budget memory
SEAT = "seat "  # the prefix of a place that is no particular worker


class DaskLauncher:
    """The launcher for any Dask cluster.

    Dask counts a task as one thread. So where workers have several, each task is tied to the worker that has room.
    Elsewhere the places are only *seats*, as many as the tasks that may run at once, and Dask chooses the workers.
    """

    def __init__(
        self, client: distributed.Client, resources: Resources, tend: Callable[[int], None] | None = None
    ) -> None:
        """`tend` is told every second how many threads the workers have."""
        self.client, self.resources, self.tend = client, resources, tend
        self.runs = set[Path]()
        self._places, self._counted = {SEAT: 1}, 0.0  # a task waits in the scheduler until there is a worker
        self._tied = dict[Future[Any], str]()
        self._remind_at = time.monotonic() + 20

    def places(self) -> Mapping[str, int]:
        if (now := time.monotonic()) > self._counted + 1:
            try:
                threads, self._counted = self.client.nthreads(), now
            except (OSError, distributed.client.ClosedClientError):
                raise _lost() from None
            if not threads and now > self._remind_at:
                self._remind_at = now + 600
                notify("Waiting for Dask workers.")
            if self.tend:
                self.tend(sum(threads.values()))
            if (places := self._usable(threads) or {SEAT: 1}) != self._places:
                self._places = places
            self._tied = {future: address for future, address in self._tied.items() if not future.done()}
            for future, address in self._tied.items():
                if address not in threads:
                    with suppress(InvalidStateError):  # it has just ended
                        future.set_exception(TaskLost())
        return self._places

    def _usable(self, threads: dict[str, int]) -> dict[str, int]:
        """Return the places that the run may use. Workers that are in use stay so, whoever else joins."""
        if self.resources.narrow or set(threads.values()) <= {1}:
            threads = {f"{SEAT}{number}": 1 for number in range(sum(threads.values()))}
        names = sorted(threads, key=lambda name: name not in self._places)
        return dict(
            zip(names, first_threads(map(threads.__getitem__, names), self.resources.most_workers), strict=False)
        )

    def submit(self, attempt: Attempt, start: Start, store: Store) -> Any:
        assert isinstance(attempt.store, DiskStore)
        job, entry, resources = attempt.job, start.entry, self.resources
        self.runs.add(attempt.store.root)
        if resources.cluster == "mpi":
            worker.share(attempt.store.root, job)
        # The dashboard groups tasks by the words that their keys start with.
        action = entry.task.work.func.__name__.strip("_").replace("_", "-")
        memory = (0, 0) if resources.ignore_estimates else (resources.process_memory, resources.task_memory)
        order = worker.Order(
            type(job), job.plan.identity, attempt.store, resources.device, resources.gpus_each, *memory
        )
        tied = not start.place.startswith(SEAT)
        remote = self.client.submit(
            worker.perform,
            *(order, entry.position, entry.number, store, start.threads),
            key=f"{job.plan.kind}-{action}-{entry.number}-{uuid.uuid4().hex}",
            workers=start.place if tied else None,
        )
        future = Future[Any]()
        remote.add_done_callback(lambda _: _pass_on(remote, future))
        future.add_done_callback(lambda _: remote.done() or remote.cancel())
        if tied:
            self._tied[future] = start.place
        return future

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return list(self.client.gather(self.client.map(function, items, key="verify", pure=False)))


def _pass_on(remote: "distributed.Future[Any]", future: Future[Any]) -> None:
    with suppress(InvalidStateError):  # it was cancelled, or given up for lost
        try:
            result = remote.result()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(result)


def _lost() -> HpcepiError:
    return HpcepiError("The Dask scheduler is gone. Finished tasks are safe: `hpcepi resume` carries on.")


@contextmanager
def using(
    client: distributed.Client, resources: Resources, tend: Callable[[int], None] | None = None
) -> Iterator[DaskLauncher]:
    """Announce the dashboard, record the performance report, and put Dask's failures in plain words."""
    if has_bokeh() and client.dashboard_link:
        _announce_dashboard(client)
    with ExitStack() as stack:
        if resources.performance_report:
            stack.enter_context(client.as_current())
            stack.enter_context(distributed.performance_report(os.fspath(resources.performance_report)))
        try:
            yield DaskLauncher(client, resources, tend)
        except (distributed.KilledWorker, TaskLost):
            raise HpcepiError(
                "Every worker that ran one of the tasks died, perhaps for want of memory. Finished tasks "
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
    """Return a loopback address, with Dask's usual port if that is free. Dask would listen on every interface."""
    with socket.socket() as probe:
        try:
            probe.bind((LOOPBACK, 8787))
        except OSError:
            return f"{LOOPBACK}:0"
    return f"{LOOPBACK}:8787"


@contextmanager
def own_cluster() -> Iterator[None]:
    """Apply the settings for a cluster that we start. Its failures reach the user as our errors, not as Dask's log."""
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
            n_workers=resources.pool.processes,
            threads_per_worker=resources.pool.threads,
            host=None if resources.interface else LOOPBACK,
            interface=resources.interface,
            security=Keys.temporary(),  # TLS, with keys that exist in memory only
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
def _joined(cluster: Any) -> Iterator[distributed.Client]:
    """Join a cluster by its `Client`, its address or its scheduler file, and leave it running."""
    with ExitStack() as stack:
        if not isinstance(cluster, distributed.Client):
            where = {"scheduler_file" if os.path.isfile(cluster) else "address": os.fspath(cluster)}
            try:
                cluster = stack.enter_context(distributed.Client(**where, set_as_default=False, timeout=10))
            except (OSError, ValueError, RuntimeError, TypeError, KeyError) as error:
                raise InputError(
                    f"--cluster {cluster}: no Dask scheduler answers there ({error}). Check the address."
                ) from None
        yield cluster


def existing_threads(cluster: Any) -> list[int]:
    with _joined(cluster) as client:
        return list(client.nthreads().values())


@contextmanager
def launch_existing(resources: Resources) -> Iterator[Launcher]:
    with _joined(resources.cluster) as client, using(client, resources) as launcher:
        yield launcher
        for root in launcher.runs:  # its workers live on, and should not keep the network
            for address in client.nthreads():
                distributed.fire_and_forget(client.submit(worker.forget, root, workers=address, pure=False))


class Keys(distributed.Security):
    """Dask's TLS keys and settings, made to ignore a peer that closes its connection without notice.

    With OpenSSL 3.6, such a peer leaves an error behind that breaks other connections. Dask frames its messages itself,
    so it does not need TLS to say that one is whole. See python/cpython, issue 148594.
    """

    @classmethod
    def written_to(cls, folder: Path) -> Self:
        """Make throw-away keys, in files that only the user can read."""
        keys = cls.temporary()  # type: ignore[no-untyped-call]
        for name, text in ("cert.pem", keys.tls_worker_cert), ("key.pem", keys.tls_worker_key):
            with open(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text)
        return cls.read_from(folder)

    @classmethod
    def read_from(cls, folder: Path) -> Self:
        files = {
            f"tls_{role}_{item}": str(folder / f"{item}.pem")
            for role in ("scheduler", "worker", "client")
            for item in ("key", "cert")
        }
        return cls(require_encryption=True, tls_ca_file=str(folder / "cert.pem"), **files)

    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _ignoring_silent_ends(super().get_connection_args(role))  # type: ignore[no-untyped-call]

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _ignoring_silent_ends(super().get_listen_args(role))  # type: ignore[no-untyped-call]


def _ignoring_silent_ends(arguments: dict[str, Any]) -> dict[str, Any]:
    arguments["ssl_context"].options |= getattr(ssl, "OP_IGNORE_UNEXPECTED_EOF", 0)  # OpenSSL 1 has no need of it
    return arguments
