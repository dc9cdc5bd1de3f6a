"""Dask over MPI ranks, through dask-mpi.

Every rank runs the same program. One becomes the driver and returns from `join`; the others serve it until
its process ends. With three ranks or more, rank 0 is the scheduler and rank 1 the driver. With fewer there is
no room for a cluster, and rank 0 uses threads.
"""

import atexit
import ctypes
import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple, NoReturn

from hpcepi.errors import InputError
from hpcepi.kernels.threads import blas_threads
from hpcepi.runtime.launchers import Launcher, Resources
from hpcepi.runtime.machine import usable_cores
from hpcepi.runtime.stopping import SIGNALS, before_exit

SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
SMALLEST_CLUSTER = 3


class World(NamedTuple):
    comm: Any
    threads: int  # of this rank, if it is a worker
    workers: int  # threads of all the workers
    neighbours: int  # ranks on this node, this one included


@cache
def join() -> World:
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
    threads = usable_cores() if "SLURM_CPUS_PER_TASK" in os.environ or neighbours == 1 else 1
    world = World(comm, threads, sum(comm.allgather(threads)[SMALLEST_CLUSTER - 1 :]), neighbours)
    driver = 1 if comm.size >= SMALLEST_CLUSTER else 0
    if comm.rank != driver:
        _follow(world, driver)

    def leave(status: int) -> None:
        if status and comm.size > 1:  # mpiexec can lose the status of a rank that ends in any other way
            _abort(comm, status)
        _tell_all(comm, None)
        MPI.Finalize()

    atexit.register(lambda: leave(int(hasattr(sys, "last_value"))))  # set by an uncaught exception
    before_exit.append(leave)
    return world


def _abort(comm: Any, status: int) -> None:
    sys.stdout.flush()
    time.sleep(0.5)  # the launcher drops whatever output it has not yet passed on
    comm.Abort(status)


def _tell_all(comm: Any, order: dict[str, Any] | None) -> None:
    for rank in range(comm.size):
        if rank != comm.rank:
            comm.send(order, rank)


def _follow(world: World, driver: int) -> NoReturn:
    from mpi4py import MPI

    for number in SIGNALS:  # the driver gets them too, and ends the job when it is ready
        signal.signal(number, signal.SIG_IGN)
    try:
        while True:
            while not world.comm.iprobe(driver):  # a blocking receive would spin on a core
                time.sleep(0.05)
            order = world.comm.recv(source=driver)
            if order is None:
                break
            with _cluster(world, order):
                pass
    except BaseException:
        traceback.print_exc()
        _abort(world.comm, 1)
    MPI.Finalize()
    sys.stdout.flush()
    # C's exit, which skips the rest of the user's script but not MPICH's farewell to its launcher. Without that
    # farewell the launcher takes this rank for crashed, and kills the driver.
    ctypes.PyDLL(None).exit(0)
    raise AssertionError("exit returned")


@contextmanager
def _cluster(world: World, order: dict[str, Any]) -> Iterator[str]:
    """Take this rank's part. The driver gets the scheduler's address at once; others return when it closes."""
    import dask
    import dask_mpi

    from hpcepi.runtime.launchers.dask import LOOPBACK, WORKER_OPTIONS, dashboard_address, has_bokeh, own_cluster

    with own_cluster(), blas_threads(1), dask.config.set(order["tls"] | {"scheduler_address": None}):
        dask_mpi.initialize(
            interface=order["interface"],
            nthreads=world.threads,
            dashboard=has_bokeh(),
            dashboard_address=dashboard_address(),
            protocol="tls",
            worker_options=WORKER_OPTIONS | {"dashboard_address": f"{LOOPBACK}:0"},
            comm=world.comm,
            exit=False,
        )
        yield dask.config.get("scheduler_address")


@contextmanager
def launch(resources: Resources) -> Iterator[Launcher]:
    import distributed

    from hpcepi.runtime.launchers.dask import using

    world, keys = join(), distributed.Security.temporary()
    tls: dict[str, Any] = {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": keys.tls_ca_file,
    }
    for role in ("scheduler", "worker", "client"):
        for item in ("key", "cert"):
            tls[f"distributed.comm.tls.{role}.{item}"] = getattr(keys, f"tls_{role}_{item}")
    order = {"tls": tls, "interface": resources.interface}
    _tell_all(world.comm, order)  # the keys travel by MPI, and touch no shared disk
    with _cluster(world, order) as address, distributed.Client(address, set_as_default=False, timeout=60) as client:
        try:
            client.wait_for_workers(world.comm.size - 2, timeout=300)  # a latecomer would never hear of the end
            with using(client, resources) as launcher:
                yield launcher
        finally:
            with suppress(OSError):
                client.shutdown()
