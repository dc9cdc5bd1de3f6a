"""The workers that each launcher will have, and how many of them take the memory of the driver's node."""

import math

from hpcepi.machine import usable_cores
from hpcepi.runtime.budget import Hosting
from hpcepi.runtime.launchers import mpi
from hpcepi.runtime.options import Execution
from hpcepi.runtime.pool import WorkerPool, first_threads
from hpcepi.runtime.slurm import arrays
from hpcepi.runtime.slurm.site import Site, load_site

SLURM_WORKERS = 4  # unless --workers says otherwise
START_SECONDS = 5.0


def find_hosting(execution: Execution) -> Hosting:
    asked = execution.workers
    workers = asked or usable_cores()
    match execution.launcher:
        case "threads":
            return Hosting(WorkerPool(1, workers), 0, workers, flexible=not asked)
        case "local":
            return Hosting(WorkerPool(workers, 1), workers, workers, not asked, START_SECONDS)
        case "array":
            return Hosting(WorkerPool(arrays.array_size(), workers, apart=True), 0, workers)
        case "slurm":
            workers = asked or SLURM_WORKERS
            jobs = math.ceil(workers / load_site().cpus)
            return Hosting(WorkerPool(jobs, math.ceil(workers / jobs)), 0, 0, start_seconds=START_SECONDS)
        case "mpi":
            world = mpi.join()
            pool = WorkerPool.of(first_threads(world.threads, asked))
            return Hosting(
                pool, world.neighbours - 1, min(pool.workers, world.neighbours * pool.threads), False, START_SECONDS
            )
    from hpcepi.runtime.launchers.dask import existing_threads

    threads = existing_threads(execution.cluster) or [1]
    return Hosting(WorkerPool(min(asked, sum(threads)), 1) if asked else WorkerPool.of(threads), 0, 0)


def batch_hosting(site: Site, array: int | None) -> Hosting:
    """Of the job that `submit` would ask for."""
    ranks = site.ranks or 1 if site.nodes > 1 else 1
    pool = WorkerPool(site.nodes * ranks, site.cpus // ranks)
    if array is not None:
        pool = WorkerPool(array, site.cpus, apart=True)
    elif site.nodes > 1 and pool.threads == 1:  # the driver takes a rank
        pool = WorkerPool(pool.processes - 1, 1)
    return Hosting(pool, ranks - 1, site.cpus, start_seconds=START_SECONDS, later=True)
