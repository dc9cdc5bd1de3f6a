"""The cores and memory that this process may use: the least of what the machine, cgroups and Slurm allow."""

import math
import os
import resource
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from hpcepi.errors import InputError
from hpcepi.notices import size_text

CGROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += _slurm_numbers("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")
    for folder in _cgroup_folders("cpu"):
        quota = _numbers(folder / "cpu.max") or [
            *_numbers(folder / "cpu.cfs_quota_us"),
            *_numbers(folder / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2 and quota[0] > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def usable_memory() -> int:
    limits = [psutil.virtual_memory().total]
    limits += [2**20 * size for size in _slurm_megabytes()]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return int(min(limits))


def address_space() -> float:
    """Return the bytes that `ulimit -v` leaves for data.

    Libraries and their threads reserve much that they never fill.
    """
    limit, used = resource.getrlimit(resource.RLIMIT_AS)[0], psutil.Process().memory_info()
    return math.inf if limit == resource.RLIM_INFINITY else max(limit - (used.vms - used.rss), 0)


def check_memory(needed: float, work: str, remedy: str) -> None:
    """Refuse work that this process has no room for, before it begins."""
    data_limit = resource.getrlimit(resource.RLIMIT_DATA)[0]
    room = min(usable_memory(), address_space(), math.inf if data_limit == resource.RLIM_INFINITY else data_limit)
    if needed > (free := max(room - psutil.Process().memory_info().rss, 0)):
        raise InputError(
            f"{work} would take about {size_text(needed)} of memory, and {size_text(free)} is left. {remedy}"
        )


def _slurm_megabytes() -> list[int]:
    """Return Slurm's limit on this job's memory, if it sets one.

    A job that was submitted from within another may inherit a second variable, and only Slurm knows which applies.
    """
    for_node = _slurm_numbers("SLURM_MEM_PER_NODE")
    cores = _slurm_numbers("SLURM_CPUS_ON_NODE")
    by_core = [size * count for size in _slurm_numbers("SLURM_MEM_PER_CPU") for count in cores]
    if not (for_node and by_core):
        return for_node + by_core
    try:
        command = ["scontrol", "show", "job", os.environ["SLURM_JOB_ID"]]
        return by_core if b"MinMemoryCPU" in subprocess.check_output(command, stderr=subprocess.DEVNULL) else for_node
    except (OSError, subprocess.CalledProcessError, KeyError):
        return max(for_node, by_core)


def _slurm_numbers(*names: str) -> list[int]:
    """Return the values of those of these environment variables that hold a positive integer."""
    values = (os.environ.get(name, "") for name in names)
    return [int(value) for value in values if value.isdecimal() and int(value)]


def _numbers(path: Path) -> list[int]:
    """Return the integers in a cgroup's control file, or none if it is absent or says `max`."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []


@cache
def _cgroup_folders(controller: str) -> list[Path]:
    """Return the folders of this process's cgroup and of all above it, under cgroups version 1 or 2."""
    folders = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                cgroup = Path(name.lstrip("/"))
                folders += [CGROUPS / controllers / folder for folder in (cgroup, *cgroup.parents)]
    return [folder for folder in folders if any(folder.glob(f"{controller}.*"))]
