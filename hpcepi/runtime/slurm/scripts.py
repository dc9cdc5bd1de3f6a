"""Writing sbatch scripts. Every word of the user's is quoted; only the site's `setup` lines are shell code."""

import os
import shlex
import shutil
import sys
from collections.abc import Sequence

from hpcepi.checks import whole_number
from hpcepi.errors import InputError
from hpcepi.runtime.slurm.site import Site

WARNING_SECONDS = 60


def preamble(site: Site, directives: Sequence[str], first: Sequence[str] = ()) -> list[str]:
    named = {
        "time": site.time,
        "mem": site.memory,
        "partition": site.partition,
        "account": site.account,
        "qos": site.qos,
        "gres": f"gpu:{site.gpus}" if site.gpus else None,
    }
    options = [*directives, *(f"--{name}={value}" for name, value in named.items() if value is not None)]
    lines = ["#!/bin/bash", *(f"#SBATCH {option}" for option in (*options, *site.sbatch)), ""]
    return [*lines, *first, "set -e", *site.setup]


def batch_script(site: Site, arguments: Sequence[str], array: int | None) -> str:
    """The script for `hpcepi ARGUMENTS`: on one node's threads, over MPI on several nodes, or as job arrays."""
    command, mpi = [sys.executable, "-m", "hpcepi", *arguments], site.nodes > 1
    if array is not None and mpi:
        raise InputError("--array runs each array task on one node, so it cannot go with --nodes. Give one of them.")
    directives = ["--job-name=hpcepi", f"--nodes={site.nodes}"]
    directives += [f"--ntasks-per-node={site.cpus}"] if mpi else ["--ntasks=1", f"--cpus-per-task={site.cpus}"]
    directives += ["--output=hpcepi-%j.out", "--open-mode=append", "--requeue", f"--signal=B:USR1@{WARNING_SECONDS}"]
    if site.gpus:
        command += ["--device", "gpu"]
    if array is not None:
        command += ["--cluster", "array"]
        notes = [
            "# For each stage, this job submits this script as a job array (--array), and once more",
            "# (--dependency=afterany) to check the array's work and start the next stage.",
            f'export HPCEPI_ARRAY={whole_number("--array", array, 1, 100_000)} HPCEPI_SCRIPT="$0"',
        ]
    else:
        notes = [
            "# On the walltime warning hpcepi stops, and requeues the job if it finished any task.",
            "export HPCEPI_REQUEUE=1",
        ]
    if mpi:
        command = [*_mpi_launcher(site), *command, "--cluster", "mpi"]
        command += ["--interface", site.interface] if site.interface else []
    lines = [*preamble(site, directives), f"cd {shlex.quote(os.getcwd())}", "", *notes]
    lines += ["# exec, so that the warning reaches hpcepi and not this shell.", f"exec {shlex.join(command)}", ""]
    return "\n".join(lines)


def _mpi_launcher(site: Site) -> list[str]:
    """An MPI installed with Python's packages must be started by its own mpiexec."""
    if site.launcher:
        return shlex.split(site.launcher)
    own = shutil.which("mpiexec", path=os.path.dirname(sys.executable))
    beside_python = own and sys.prefix != sys.base_prefix
    return [str(own), "-n", str(site.nodes * site.cpus)] if beside_python else ["srun"]
