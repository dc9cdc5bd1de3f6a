"""Writing sbatch scripts. Every word of the user's is quoted; only the site's `setup` lines are shell code."""

import os
import shlex
import shutil
import sys
from collections.abc import Sequence

from hpcepi.checks import whole_number
from hpcepi.errors import InputError
from hpcepi.runtime.slurm.site import NO_MEMORY, Site

WARNING_SECONDS = 60
ROLE = "export HPCEPI_STAGE="
# Under --export=NONE a job is told nothing but what its script says, and srun would pass that on no further.
SITE_PROOFING = [
    "export SLURM_EXPORT_ENV=ALL",
    "# One of these two may have leaked from the job that submitted this one.",
    "if [[ -n ${SLURM_MEM_PER_NODE-} && -n ${SLURM_MEM_PER_CPU-} ]]; then",
    '    case $(scontrol show job "$SLURM_JOB_ID") in',
    "        *MinMemoryCPU*) unset SLURM_MEM_PER_NODE ;;",
    "        *) unset SLURM_MEM_PER_CPU ;;",
    "    esac",
    "fi",
]


def preamble(site: Site, directives: Sequence[str], first: Sequence[str] = ()) -> list[str]:
    named = {
        "time": site.time,
        "mem": None if site.memory == NO_MEMORY else site.memory,
        "partition": site.partition,
        "account": site.account,
        "qos": site.qos,
        "gres": f"gpu:{site.gpus}" if site.gpus else None,
    }
    options = [*directives, *(f"--{name}={value}" for name, value in named.items() if value is not None)]
    lines = ["#!/bin/bash", *(f"#SBATCH {option}" for option in (*options, *site.sbatch)), ""]
    cache = [f"export HPCEPI_CACHE={shlex.quote(folder)}"] if (folder := os.environ.get("HPCEPI_CACHE")) else []
    return [*lines, *first, *SITE_PROOFING, *cache, "set -e", *site.setup]


def with_role(script: str, stage: str = "", progress: str = "") -> str:
    """Return the script with a line that says whether it is an array task of some `stage`, or the driver after one."""
    lines = [line for line in script.split("\n") if not line.startswith(ROLE)]
    commands = next(number for number, line in enumerate(lines) if line.strip() and not line.startswith("#"))
    lines.insert(commands, f"{ROLE}{shlex.quote(stage)} HPCEPI_PROGRESS={shlex.quote(progress)}")
    return "\n".join(lines)


def batch_script(site: Site, arguments: Sequence[str], array: int | None) -> str:
    """Return the script for `hpcepi ARGUMENTS`: on one node's threads, over MPI on several nodes, or as job arrays."""
    command, mpi = [sys.executable, "-m", "hpcepi", *arguments], site.nodes > 1
    if array is not None and mpi:
        raise InputError("--array runs each array task on one node, so it cannot go with --nodes. Give one of them.")
    ranks = site.ranks_per_node
    if site.cpus % ranks:
        raise InputError(f"--ranks is {ranks}, but must divide the {site.cpus} --cpus of a node.")
    directives = ["--job-name=hpcepi", f"--nodes={site.nodes}"]
    directives += [f"--ntasks-per-node={ranks}" if mpi else "--ntasks=1", f"--cpus-per-task={site.cpus // ranks}"]
    directives += ["--output=hpcepi-%j.out", "--open-mode=append", "--requeue", f"--signal=B:USR1@{WARNING_SECONDS}"]
    if site.gpus:
        command += ["--device", "gpu"]
    notes = [
        "# On the walltime warning hpcepi stops, and requeues the job if it finished any task.",
        "export HPCEPI_REQUEUE=1",
    ]
    if array is not None:
        command += ["--cluster", "array"]
        notes += [
            "# This job submits this script as a job array (--array), and once more (--dependency=afterany)",
            "# to check the array's work and carry on.",
            f'export HPCEPI_ARRAY={whole_number("--array", array, 1, 100_000)} HPCEPI_SCRIPT="$0"',
        ]
    if mpi:
        command = [*_mpi_launcher(site), *command, "--cluster", "mpi"]
        command += ["--interface", site.interface] if site.interface else []
        notes += [
            "# Each rank gets all its cores: srun does not inherit their number, and Open MPI would bind it to one.",
            "export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK",
            "export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none",
        ]
    lines = [*preamble(site, directives), f"cd {shlex.quote(os.getcwd())}", "", *notes]
    lines += ["# exec, so that the warning reaches hpcepi and not this shell.", f"exec {shlex.join(command)}", ""]
    return "\n".join(lines)


def _mpi_launcher(site: Site) -> list[str]:
    """Return the command that starts the ranks. An MPI that came as a Python package needs the mpiexec beside it."""
    if site.launcher:
        return shlex.split(site.launcher)
    mpiexec = shutil.which("mpiexec", path=os.path.dirname(sys.executable))
    is_environment = sys.prefix != sys.base_prefix or os.path.isdir(os.path.join(sys.prefix, "conda-meta"))
    return [mpiexec, "-n", str(site.nodes * site.ranks_per_node)] if mpiexec and is_environment else ["srun"]
