"""The workers that each launcher will have, and how many of them take the memory of the driver's node."""

import math

from hpcepi.machine import usable_cores
from hpcepi.runtime.budget import Hosting
from hpcepi.runtime.crew import Crew, first_threads
from hpcepi.runtime.launchers import mpi
from hpcepi.runtime.options import Execution
from hpcepi.runtime.slurm import arrays
from hpcepi.runtime.slurm.site import Site, load_site

SLURM_WORKERS = 4  # unless --workers says otherwise
START_SECONDS = 5.0


def find_hosting(execution: Execution) -> Hosting:
    asked = execution.workers
    workers = asked or usable_cores()
    match execution.launcher:
        case "threads":
            return Hosting(Crew(1, workers), 0, workers, flexible=not asked)
        case "local":
            return Hosting(Crew(workers, 1), workers, workers, not asked, START_SECONDS)
        case "array":
            return Hosting(Crew(arrays.array_size(), workers, apart=True), 0, workers)
        case "slurm":
            workers = asked or SLURM_WORKERS
            jobs = math.ceil(workers / load_site().cpus)
            return Hosting(Crew(jobs, math.ceil(workers / jobs)), 0, 0, start_seconds=START_SECONDS)
        case "mpi":
            world = mpi.join()
            crew = Crew.of(first_threads(world.threads, asked))
            return Hosting(
                crew, world.neighbours - 1, min(crew.workers, world.neighbours * crew.threads), False, START_SECONDS
            )
    from hpcepi.runtime.launchers.dask import existing_threads

    threads = existing_threads(execution.cluster) or [1]
    return Hosting(Crew(min(asked, sum(threads)), 1) if asked else Crew.of(threads), 0, 0)


def batch_hosting(site: Site, array: int | None) -> Hosting:
    """Of the job that `submit` would ask for."""
    ranks = site.ranks or 1 if site.nodes > 1 else 1
    crew = Crew(site.nodes * ranks, site.cpus // ranks)
    if array is not None:
        crew = Crew(array, site.cpus, apart=True)
    elif site.nodes > 1 and crew.threads == 1:  # the driver takes a rank
        crew = Crew(crew.processes - 1, 1)
    return Hosting(crew, ranks - 1, site.cpus, start_seconds=START_SECONDS, later=True)
