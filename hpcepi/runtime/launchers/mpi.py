"""Dask over MPI ranks. MPI starts the processes, and hands them the scheduler's address and keys.

Every rank runs the same program. Rank 0 returns from `join`, to be the driver and the scheduler, and also a worker if
it has several cores. The others are its workers until its process ends.
"""

import asyncio
import atexit
import ctypes
import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple, NoReturn

from hpcepi.compute.threads import blas_threads
from hpcepi.errors import InputError
from hpcepi.machine import usable_cores
from hpcepi.runtime.launchers import Launcher, Resources
from hpcepi.runtime.stopping import SIGNALS, before_exit

SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
DRIVER = 0
JOINING_SECONDS = 300


class World(NamedTuple):
    comm: Any
    threads: list[int]  # the number that each rank works with
    neighbours: int  # ranks on this node, this one included
    cut_off: threading.Event  # set if a rank has stopped answering


@cache
def join() -> World:
    """Join the MPI job. Only the driver's rank returns: the others work for it until it ends."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"mpi4py cannot load an MPI library ({str(error).splitlines()[0]}). Load your site's MPI module, "
            "or run: pip install mpich"
        ) from None
    comm = MPI.COMM_WORLD
    if comm.size == 1:
        for name in SIZE_VARIABLES:
            if os.environ.get(name, "1") != "1":
                raise InputError(
                    f"The launcher started {os.environ[name]} tasks ({name}), but each is alone in its MPI job: "
                    f"the launcher does not match the MPI library ({MPI.get_vendor()[0]}). Use that library's own "
                    "mpiexec, or another srun --mpi=… setting."
                )
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED).size
    threads = comm.allgather(_cores_of_rank(neighbours))
    if threads[DRIVER] == 1 and comm.size > 1:
        threads[DRIVER] = 0
    world = World(comm, threads, neighbours, threading.Event())
    if comm.rank != DRIVER:
        _follow(world)

    def leave(status: int) -> None:
        # mpiexec can lose the status of a rank that ends in any other way, and Finalize waits for every rank.
        if (status and comm.size > 1) or world.cut_off.is_set():
            _abort(comm, status)
        _tell_all(comm, None)
        MPI.Finalize()

    atexit.register(lambda: leave(int(hasattr(sys, "last_value"))))  # set by an uncaught exception
    before_exit.append(leave)
    return world


def _cores_of_rank(neighbours: int) -> int:
    """Return the cores that Slurm gave this rank, or that it is bound to, or else its share of the node's."""
    if "SLURM_CPUS_PER_TASK" in os.environ:
        return usable_cores()
    on_node = int(os.environ.get("SLURM_CPUS_ON_NODE") or os.cpu_count() or 1)
    return max(1, min(usable_cores(), on_node // neighbours))


def _abort(comm: Any, status: int) -> None:
    sys.stdout.flush()
    time.sleep(0.5)  # the launcher drops whatever output it has not yet passed on
    comm.Abort(status)


def _tell_all(comm: Any, order: dict[str, Any] | None) -> None:
    for rank in range(comm.size):
        if rank != comm.rank:
            comm.send(order, rank)


def _follow(world: World) -> NoReturn:
    """Serve as a worker each time that the driver starts a cluster, and end this process when it says so."""
    from mpi4py import MPI

    for number in SIGNALS:  # the driver gets them too, and ends the job when it is ready
        signal.signal(number, signal.SIG_IGN)
    try:
        while True:
            while not world.comm.iprobe(DRIVER):  # a blocking receive would spin on a core
                time.sleep(0.05)
            order = world.comm.recv(source=DRIVER)
            if order is None:
                break
            _work(order, world.threads[world.comm.rank])
    except BaseException:
        traceback.print_exc()
        _abort(world.comm, 1)
    MPI.Finalize()
    sys.stdout.flush()
    # C's exit, which skips the rest of the user's script but not MPICH's farewell to its launcher. Without that
    # farewell the launcher takes this rank for crashed, and kills the driver.
    ctypes.PyDLL(None).exit(0)
    raise AssertionError("exit returned")


def _work(order: dict[str, Any], threads: int) -> None:
    """Be a Dask worker until the scheduler closes."""
    import distributed

    from hpcepi.runtime.launchers.dask import LOOPBACK, WORKER_OPTIONS, own_cluster

    options = order | WORKER_OPTIONS
    options |= {"dashboard_address": f"{LOOPBACK}:0", "death_timeout": JOINING_SECONDS}

    async def serve() -> None:
        async with distributed.Worker(nthreads=threads, **options) as worker:
            await worker.finished()

    with own_cluster(), blas_threads(1):
        asyncio.run(serve())


@contextmanager
def launch(resources: Resources) -> Iterator[Launcher]:
    import distributed
    from distributed.utils import get_ip

    from hpcepi.runtime.launchers.dask import LOOPBACK, Keys, dashboard_address, own_cluster, using

    world, keys = join(), Keys.temporary()
    driver_threads, workers = world.threads[DRIVER], sum(map(bool, world.threads))
    with (
        own_cluster(),
        blas_threads(1),
        distributed.LocalCluster(
            n_workers=1 if driver_threads else 0,
            threads_per_worker=max(driver_threads, 1),
            processes=False,
            host=None if resources.interface else get_ip(),
            interface=resources.interface,
            protocol="tls://",
            security=keys,
            dashboard_address=dashboard_address(),
            worker_dashboard_address=f"{LOOPBACK}:0",
            silence_logs=logging.CRITICAL,
            memory_limit=0,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        order = {"scheduler_ip": cluster.scheduler_address, "security": keys, "interface": resources.interface}
        _tell_all(world.comm, order)  # the keys travel by MPI, and touch no shared disk
        try:
            client.wait_for_workers(workers, timeout=JOINING_SECONDS)  # a latecomer would never hear of the end
            with using(client, resources) as launcher:
                yield launcher
        finally:
            with suppress(OSError):
                if len(client.nthreads()) < workers:
                    world.cut_off.set()
