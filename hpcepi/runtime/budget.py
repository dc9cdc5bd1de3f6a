"""The memory, disk and time that a job will take. A job that cannot fit is refused before it starts."""

import heapq
import os
import shutil
from collections.abc import Set
from pathlib import Path
from typing import Any, NamedTuple

from hpcepi.errors import InputError
from hpcepi.machine import address_space, usable_cores, usable_memory
from hpcepi.notices import counted, size_text, time_text, warn
from hpcepi.runtime.job import Estimate, Job
from hpcepi.runtime.pending import PendingTasks, pending_tasks
from hpcepi.runtime.planning import planning_seconds
from hpcepi.runtime.pool import DISPATCH_SECONDS, FILE_SYSTEM_SPEED, RunState, WorkerPool
from hpcepi.runtime.schedule import Schedule, Start
from hpcepi.runtime.slurm.arrays import count_waves
from hpcepi.store.encoding import encode_part
from hpcepi.store.metadata import count_chunks
from hpcepi.store.plan import plan_to_arrays
from hpcepi.store.runs import DiskRun

PROCESS_MEMORY = 300 * 2**20  # Python with its libraries loaded
THREAD_ADDRESSES = 80 * 2**20  # for a thread's stack and heap, which are reserved and seldom used
FILE_BYTES = 500  # of metadata and headers, for each file
FILE_SECONDS = 0.003  # to write and sync a small one; starting and ending a run costs as much as twenty
LARGE_RESULTS = 2**36  # bytes; larger results are checked before the tasks are listed
TO_DISK = "Write it to disk with -o. "
NOTABLE_PLANNING = 0.1  # the share of the whole time above which the Plan line mentions planning
BUSY_ENOUGH = 0.6  # if a smaller share of the workers would be busy, more workers would not help


class Hosting(NamedTuple):
    """The workers that a run is offered, and how many of them are on the driver's node."""

    pool: WorkerPool
    processes_here: int  # beside the driver's
    threads_here: int
    flexible: bool = False  # whether nobody chose their number, so that it is cut to fit in memory
    start_seconds: float = 0.0  # for new processes to load their libraries
    later: bool = False  # whether that node is not this machine, since the job has yet to be submitted
    gpus_each: int | None = None  # the most that a process may claim, if processes share the GPUs of a node

    def cut_to(self, workers: int) -> "Hosting":
        """Return the same with fewer workers, all of them on this machine."""
        pool = self.pool._replace(threads=workers) if self.pool.processes == 1 else WorkerPool(workers, 1)
        return self._replace(pool=pool, processes_here=min(self.processes_here, workers), threads_here=workers)


class Forecast(NamedTuple):
    seconds: float
    core_seconds: float
    bytes_written: int  # in temporary parts, before compression
    most_bytes: int  # the most that those parts take at any time


def forecast(pending: PendingTasks, packed: float) -> Forecast:
    """Predict how the pending tasks would go, by replaying the real schedule with each task's cost for a clock.

    `packed` is the share of their bytes that parts keep when compressed.
    """
    pool, schedule = pending.state.pool, Schedule(pending.entries, pending.spent)
    places = dict.fromkeys(map(str, range(pool.processes)), pool.threads)
    now = dispatched = stored = 0.0  # tasks queue for the driver, and for the file system
    running = list[tuple[float, int, Start]]()
    while schedule.left:
        for start in schedule.starts(places):
            dispatched = max(dispatched, now) + (DISPATCH_SECONDS if pool.processes > 1 else 0)
            heapq.heappush(running, (dispatched + start.entry.task.seconds(start.threads), start.turn, start))
        now, _, start = heapq.heappop(running)
        stored = max(stored, now) + 2 * packed * start.entry.task.writes / FILE_SYSTEM_SPEED
        schedule.finish(start)
    written = sum(entry.task.writes for entry in pending.entries)
    return Forecast(stored, pending.cost, written, schedule.most_bytes)


def make_budget(
    job: Job[Any], run: DiskRun | None, present: Set[str], hosting: Hosting, loaded: bool, refuse: bool
) -> dict[str, Any]:
    """Return a job's budget, as `--dry-run` shows it, and if asked `refuse` a job that cannot fit.

    `loaded` says that the results must fit in memory. The objects that are `present` are taken to be sound.
    """
    results = job.schema.size()
    if refuse:  # before listing the tasks, of which a hopeless job has very many
        _check_results(job, run, loaded)
    pending = pending_tasks(job, hosting.pool, present, watched=run is not None)
    estimate, pool = job.estimate(pending.state), hosting.pool
    expected = forecast(pending, estimate.packed)
    stored = results + estimate.part_bytes + expected.most_bytes
    process = PROCESS_MEMORY + estimate.shared_memory
    fixed = process + ((results if run else stored) if loaded else 0)
    memory = fixed + hosting.processes_here * process + hosting.threads_here * estimate.worker_memory
    addresses = fixed + min(pool.threads, hosting.threads_here) * (estimate.worker_memory + THREAD_ADDRESSES)
    fitting = min(usable_memory() / memory, address_space() / addresses)
    if hosting.flexible and pool.workers > 1 and fitting < 1:
        return make_budget(job, run, present, hosting.cut_to(max(1, int(pool.workers * fitting))), loaded, refuse)
    files = count_chunks(job.schema) + estimate.part_files + 2 * len(job.schema.chunks) if run else 0
    disk = int(estimate.packed * stored) + FILE_BYTES * files + _plan_bytes(job) if run else 0
    if refuse and not hosting.later:
        fewer = "Use fewer --workers. " if hosting.threads_here > 1 else ""
        ways = (TO_DISK if loaded else "") + fewer + estimate.remedy
        _check(memory, "memory", usable_memory(), "is allowed", ways)
        _check(addresses, "address space", address_space(), "is left by `ulimit -v`", ways)
    if refuse and run:
        _check(disk, "disk", _room(run), "is free", estimate.remedy)
    core_seconds = expected.core_seconds + estimate.later_seconds
    seconds = _seconds(expected, estimate, hosting, files) if pending.entries else 0
    written = estimate.packed * (expected.bytes_written + results) if run and pending.entries else 0
    planning = planning_seconds()
    return {
        "stages": len({entry.position for entry in pending.entries}),
        "tasks": len(pending.entries),
        "workers": pool.workers,
        "processes": pool.processes,
        "busy_workers": min(core_seconds / (seconds or 1), pool.workers),
        "memory_bytes": memory,
        "process_bytes": process,
        "task_bytes": estimate.worker_memory,
        "disk_bytes": disk,
        "bytes_per_second": written / (seconds or 1),
        "files": files,
        "core_seconds": core_seconds,
        "seconds": planning + seconds,
        "planning_seconds": planning,
        **({"arrays": count_waves(pending)} if pool.apart else {}),
        **estimate.details,
        **({"work": estimate.work} if estimate.work else {}),
    }


def _plan_bytes(job: Job[Any]) -> int:
    """Return the size of the plan's two stored copies. Those of a large network are taken to compress to a third."""
    plan = job.plan
    if len(plan.network) + len(plan.network.edges) < 100_000:
        return 2 * sum(map(len, encode_part(plan_to_arrays(plan, job.schema))))
    arrays = [plan.network.edges, plan.network.weights, *plan.tables.values()]
    return 2 * (10 * len(plan.network) + sum(array.nbytes for array in arrays if array is not None)) // 3


def _seconds(expected: Forecast, estimate: Estimate, hosting: Hosting, files: int) -> float:
    """Return the time of the replayed schedule, or longer if the GIL or this machine's cores would hold it back."""
    pool, core_seconds = hosting.pool, expected.core_seconds + estimate.later_seconds
    limits = [
        expected.seconds + estimate.later_seconds / pool.workers,
        estimate.python_share * core_seconds / pool.processes,
    ]
    if hosting.threads_here >= pool.workers and not hosting.later:
        limits.append(core_seconds / usable_cores())
    return hosting.start_seconds + max(limits) + (FILE_SECONDS * (20 + files / pool.workers) if files else 0)


def _check_results(job: Job[Any], run: DiskRun | None, loaded: bool) -> None:
    """Refuse results that would not fit even alone."""
    results = job.schema.size()
    if results > LARGE_RESULTS:
        estimate = job.estimate(RunState())
        if loaded:
            _check(results, "memory", usable_memory(), "is allowed", TO_DISK + estimate.remedy)
        if run:
            _check(int(estimate.packed * results), "disk", _room(run), "is free", estimate.remedy)


def _check(needed: int, what: str, limit: float, how: str, ways: str) -> None:
    if needed > limit:
        raise InputError(
            f"This run needs about {size_text(needed)} of {what}, and {size_text(limit)} {how}. {ways} "
            "The figure is an estimate, and --ignore-estimates tries anyway."
        )


def _room(run: DiskRun) -> int:
    """Return the free bytes on the run's disk, counting those that the run already holds."""
    held = (Path(folder, name) for folder, _, names in os.walk(run.root) for name in names)
    return shutil.disk_usage(run.check_target()).free + sum(map(_size, held))


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:  # a running driver has just removed it
        return 0


def describe_budget(budget: dict[str, Any]) -> str:
    work = f"{budget['work']}; " if "work" in budget else ""
    workers = counted(budget["workers"], "worker")
    if budget["workers"] > 1:
        workers += f", with {max(budget['busy_workers'], 1):,.0f} busy on average"
    arrays = f" in {counted(budget['arrays'], 'job array')}" if "arrays" in budget else ""
    disk = f"; {size_text(budget['disk_bytes'])} of disk in {budget['files']:,} files"
    disk += f", written at {size_text(budget['bytes_per_second'])} a second"
    is_notable = budget["planning_seconds"] > NOTABLE_PLANNING * budget["seconds"]
    planning = f" (planning takes {time_text(budget['planning_seconds'])} of that)" if is_notable else ""
    return (
        f"Plan: {work}{counted(budget['tasks'], 'task')}{arrays}; about {time_text(budget['seconds'])} on "
        f"{workers}{planning}; {size_text(budget['memory_bytes'])} of memory a node "
        f"({size_text(budget['task_bytes'])} a worker){disk if budget['files'] else ''}."
    )


def warn_of_idle_workers(budget: dict[str, Any]) -> None:
    busy, workers = max(budget["busy_workers"], 1), budget["workers"]
    if budget["tasks"] and busy < BUSY_ENOUGH * workers:
        warn(f"More workers would not help: this run keeps about {busy:,.0f} of its {workers:,} busy. Ask for fewer.")
