"""The workers and GPUs that each launcher will have, and how many of them take the memory of the driver's node."""

import math

from hpcepi.compute.gpu import Gpu, empty_pool, expects_gpus, find_gpus, usable_gpus
from hpcepi.machine import usable_cores
from hpcepi.notices import notify, warn
from hpcepi.runtime.budget import Hosting
from hpcepi.runtime.job import GpuUse
from hpcepi.runtime.launchers import mpi
from hpcepi.runtime.options import Execution
from hpcepi.runtime.pool import WorkerPool, first_threads
from hpcepi.runtime.slurm import arrays
from hpcepi.runtime.slurm.site import Site, load_site

SLURM_WORKERS = 4  # unless --workers says otherwise
START_SECONDS = 5.0
WORTH_STARTING = 6.0  # seconds on the cores alone; an unmeasured guess at what repays starting and timing a device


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
    """Return the workers of the job that `submit` would ask for."""
    ranks = site.ranks_per_node
    pool = WorkerPool(site.nodes * ranks, site.cpus // ranks)
    if array is not None:
        pool = WorkerPool(array, site.cpus, apart=True)
    elif site.nodes > 1 and pool.threads == 1:  # the driver takes a rank
        pool = WorkerPool(pool.processes - 1, 1)
    return Hosting(pool, ranks - 1, site.cpus, start_seconds=START_SECONDS, later=True)


def helpful_gpus(use: GpuUse, device: str, hands_on: bool) -> list[Gpu]:
    """Return the devices of this node that suit any of the work, and tell the user what stays on the CPU.

    A driver that `hands_on` the work to other processes does not test a device that admits only one process. The
    process that claims it does that.
    """
    gpus, required = usable_gpus(device), device == "gpu"
    if device == "auto" and use.kinds and not gpus and expects_gpus():
        notify(f"Using the CPU, since {find_gpus()[1]}.")
    if use.left and gpus:
        warn(f"This stays on the CPU: {use.left}.")
    verdicts = {gpu: [(hands_on and gpu.exclusive) or work.suits(gpu, required) for work in use.kinds] for gpu in gpus}
    return [gpu for gpu in gpus if any(verdicts[gpu])]


def sampling_worth(use: GpuUse, gpus: list[Gpu]) -> float:
    """Return how many cores the devices are worth together in sampling, from timing each."""
    if not use.sampling:
        return 0
    worth = sum(use.sampling.worth(gpu) for gpu in gpus if gpu not in use.sampling.refused)
    for gpu in gpus:  # another process may be the one to use it
        empty_pool(gpu)
    return worth


def with_gpus(hosting: Hosting, launcher: str, gpus: int, worth: float) -> Hosting:
    """Return the workers laid out around the GPUs. Other nodes are taken to be like this one.

    Where every process has a device, the pool notes its worth, so that tasks grow to suit.
    """
    pool, sharing = hosting.pool, 1
    if launcher == "local":
        sharing = min(gpus, pool.workers)
        pool = pool._replace(processes=sharing, threads=pool.workers // sharing)
        flexible = hosting.flexible and sharing == 1
        hosting = hosting._replace(processes_here=sharing, threads_here=pool.workers, flexible=flexible)
    elif launcher == "mpi":
        sharing = hosting.processes_here + 1
    pool = pool._replace(gpu_worth=worth / sharing if sharing <= gpus else 0)
    return hosting._replace(pool=pool, gpus_each=-(-gpus // sharing))
