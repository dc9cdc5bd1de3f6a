"""From a request to a finished run: choose the store, check that the job fits, and drive it."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from hpcepi.errors import InputError, one_of, whole_number
from hpcepi.notices import counted, duration_text, notify, size_text
from hpcepi.runtime.driver import drive
from hpcepi.runtime.job import Job
from hpcepi.runtime.launcher import thread_launcher
from hpcepi.runtime.machine import usable_cores, usable_memory
from hpcepi.store.datasets import disk_dataset, memory_dataset
from hpcepi.store.metadata import count_chunks
from hpcepi.store.plan import Plan
from hpcepi.store.runs import DiskRun, MemoryRun

PROCESS_MEMORY = 300 * 2**20  # Python with its libraries loaded


@dataclass(frozen=True)
class Execution:
    """Where and how a job runs. None of this changes its results."""

    out: str | os.PathLike[str] | None = None
    force: bool = False
    workers: int | None = None
    cluster: Any = "threads"
    dry_run: bool = False
    quiet: bool = False

    def __post_init__(self) -> None:
        one_of("--cluster", self.cluster, ["threads"])
        if self.workers is not None:
            whole_number("--workers", self.workers, 1, 100_000)
        if self.out is not None and (not os.fspath(self.out) or "://" in os.fspath(self.out)):
            raise InputError(f"-o is {self.out!r}, but must be a path on a mounted file system, such as run.zarr.")


def execute(job_type: type[Job], request: Plan, execution: Execution) -> xr.Dataset:
    """Start the requested run, or carry on with it if the output already holds it."""
    if execution.out is None:
        return _execute(job_type.start(request), None, execution)
    run = DiskRun(execution.out)
    run.check_target()
    stored = None if execution.force else run.plan()
    job = job_type.start(request) if stored is None else job_type.carry_on(stored, request)

    def confirm() -> None:
        found = None if execution.force else run.plan()
        if found is None:
            run.clear()
        elif stored is None or found.identity != stored.identity:
            raise InputError(f"Another hpcepi has just changed {run.root}. Run the command again.")

    return _execute(job, run, execution, confirm)


def _execute(
    job: Job, run: DiskRun | None, execution: Execution, confirm: Callable[[], None] = lambda: None
) -> xr.Dataset:
    budget = make_budget(job, run, execution)
    if execution.dry_run:
        return xr.Dataset(attrs=job.plan.attributes() | {"complete": False, "estimate": budget})
    notify(describe_budget(budget))
    if run is None:
        memory = MemoryRun()
        drive(job, memory, lambda: thread_launcher(budget["workers"]))
        return memory_dataset(memory, job.plan, job.schema)
    with run.claim():
        confirm()
        drive(job, run, lambda: thread_launcher(budget["workers"]))
    return disk_dataset(run.root, job.schema)


def make_budget(job: Job, run: DiskRun | None, execution: Execution) -> dict[str, Any]:
    """What the job will take. One that cannot fit is refused; by default, workers are cut to fit."""
    estimate, stored = job.estimate(), job.schema.size()
    stored += estimate.part_bytes
    fixed, limit = PROCESS_MEMORY + estimate.shared_memory + (0 if run else stored), usable_memory()
    workers = execution.workers or max(1, min(usable_cores(), (limit - fixed) // estimate.worker_memory))
    memory = fixed + workers * estimate.worker_memory
    if memory > limit:
        ways = [
            "" if run else "Write it to disk with -o. ",
            "Use fewer --workers. " * (workers > 1),
            estimate.remedy,
        ]
        raise InputError(
            f"This run needs about {size_text(memory)} of memory, and {size_text(limit)} is allowed. {''.join(ways)}"
        )
    disk = int(0.75 * stored) if run else 0  # about what compression leaves
    if run and disk > (free := _room(run)):
        raise InputError(
            f"This run needs about {size_text(disk)} of disk, and {size_text(free)} is free. {estimate.remedy}"
        )
    stages = job.stages()
    return {
        "stages": len(stages),
        "tasks": sum(stage.size for stage in stages),
        "workers": workers,
        "memory_bytes": memory,
        "disk_bytes": disk,
        "files": count_chunks(job.schema) + estimate.part_files + 2 * len(job.schema.chunks) if run else 0,
        "seconds": estimate.core_seconds / min(workers, usable_cores()),
        **(estimate.details or {}),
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
    return (
        f"Plan: {counted(budget['tasks'], 'task')} in {counted(budget['stages'], 'stage')} on "
        f"{counted(budget['workers'], 'worker')}; about {duration_text(budget['seconds'])}, "
        f"{size_text(budget['memory_bytes'])} of memory{disk}."
    )
