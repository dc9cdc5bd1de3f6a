"""What a job will take, set against what there is. One that cannot fit is refused before it starts."""

import os
import shutil
from pathlib import Path
from typing import Any

from hpcepi.errors import InputError
from hpcepi.notices import counted, duration_text, size_text
from hpcepi.runtime.job import Job
from hpcepi.runtime.machine import usable_cores, usable_memory
from hpcepi.store.metadata import count_chunks
from hpcepi.store.runs import DiskRun

PROCESS_MEMORY = 300 * 2**20  # Python with its libraries loaded
COMPRESSED = 0.75  # about what compression leaves
SLURM_WORKERS = 4  # unless --workers says otherwise


def make_budget(job: Job[Any], run: DiskRun | None, launcher: str, workers: int | None, loaded: bool) -> dict[str, Any]:
    """`loaded` says that the results must fit in memory. By default, workers here are cut to fit."""
    estimate, limit = job.estimate(), usable_memory()
    stored = job.schema.size() + estimate.part_bytes
    process, task = PROCESS_MEMORY + estimate.shared_memory, estimate.worker_memory
    results = (job.schema.size() if run else stored) if loaded else 0
    fixed, each = process + results, task + (process if launcher in ("local", "mpi") else 0)
    if launcher in ("slurm", "existing"):
        workers, here = workers or (SLURM_WORKERS if launcher == "slurm" else None), 0
    elif launcher == "mpi":
        from hpcepi.runtime.launchers.mpi import join

        workers = min(workers or join().workers, join().workers)
        here = min(workers, join().neighbours * join().threads)
    else:
        here = workers = workers or max(1, min(usable_cores(), (limit - fixed) // max(each, 1)))
    if (memory := fixed + here * each) > limit:
        ways = "Write it to disk with -o. " if loaded else ""
        ways += ("Use fewer --workers. " if here > 1 else "") + estimate.remedy
        raise InputError(
            f"This run needs about {size_text(memory)} of memory, and {size_text(limit)} is allowed. {ways}"
        )
    disk = int(COMPRESSED * stored) if run else 0
    if run and disk > (free := _room(run)):
        raise InputError(
            f"This run needs about {size_text(disk)} of disk, and {size_text(free)} is free. {estimate.remedy}"
        )
    stages = job.stages()
    if launcher in ("threads", "local"):
        cores = min(here, usable_cores())
    else:
        cores = min(workers or 1, max(stage.size for stage in stages))
    return {
        "stages": len(stages),
        "tasks": sum(stage.size for stage in stages),
        "workers": workers,
        "memory_bytes": memory,
        "process_bytes": process,
        "task_bytes": task,
        "disk_bytes": disk,
        "files": count_chunks(job.schema) + estimate.part_files + 2 * len(job.schema.chunks) if run else 0,
        "core_seconds": estimate.core_seconds,
        "seconds": estimate.core_seconds / cores,
        **estimate.details,
        **({"work": estimate.work} if estimate.work else {}),
    }


def _room(run: DiskRun) -> int:
    """Free bytes, counting those that the run already holds."""
    held = (Path(folder, name) for folder, _, names in os.walk(run.root) for name in names)
    return shutil.disk_usage(run.check_target()).free + sum(map(_size, held))


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:  # a running driver has just removed it
        return 0


def describe_budget(budget: dict[str, Any]) -> str:
    disk = f", {size_text(budget['disk_bytes'])} of disk in {budget['files']:,} files" if budget["files"] else ""
    work = f"{budget['work']}; " if "work" in budget else ""
    return (
        f"Plan: {work}{counted(budget['tasks'], 'task')} in {counted(budget['stages'], 'stage')}; about "
        f"{duration_text(budget['seconds'])} on {counted(budget['workers'] or 1, 'worker')}, "
        f"{size_text(budget['memory_bytes'])} of memory here ({size_text(budget['task_bytes'])} a task){disk}."
    )
