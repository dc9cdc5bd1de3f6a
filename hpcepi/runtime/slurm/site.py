"""What a batch job asks Slurm for, from the site's config file and from flags, and the sbatch script that asks it.

In a script every word of the user's is quoted; only the site's `setup` lines are shell code.
"""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hpcepi.checks import whole_number
from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import TEXT, Kind, whole
from hpcepi.options.toml import read_toml


def _matching(pattern: str, rule: str) -> Kind:
    def check(flag: str, value: Any) -> Any:
        if not re.fullmatch(pattern, str(value)):
            raise InputError(f"{flag} is {value!r}, but must be {rule}.")
        return value

    return Kind("str", check=check)


NO_MEMORY = "none"  # for sites that forbid --mem
MEMORY_OPTION = re.compile(r"(^|\s)--mem(-per-cpu|-per-gpu)?[=\s]")
MEMORY_VARIABLES = ("SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU")
NAME = _matching(r"[\w.,:@+/-]+", "a plain name")
TIME = _matching(r"(\d+-)?\d+(:\d+){0,2}", "a time such as 30 (minutes), 2:00:00 or 1-12")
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


@dataclass(frozen=True, kw_only=True)
class Site(Options):
    nodes: int = option(1, whole(1, 100_000), "Nodes; more than one makes an MPI job.")
    cpus: int = option(4, whole(1, 100_000), "Cores on each node.")
    ranks: int | None = option(
        None,
        whole(1, 100_000),
        "MPI ranks on each node, such as its sockets.",
        usual="1, or for testing and arrival its cores",
    )
    gpus: int = option(0, whole(0, 100_000), "GPUs on each node.")
    time: str = option("1:00:00", TIME, "Walltime, as Slurm writes it.")
    memory: str | None = option(
        None,
        _matching(rf"\d+[KMGT]?|{NO_MEMORY}", f"a size such as 16G, or {NO_MEMORY}"),
        f"Memory on each node, such as 16G; or {NO_MEMORY}, to leave that to the site.",
    )
    partition: str | None = option(None, NAME, "Slurm's partition.")
    account: str | None = option(None, NAME, "The account to charge.")
    qos: str | None = option(None, NAME, "Slurm's quality of service.")
    interface: str | None = option(None, NAME, "The network interface between nodes, such as ib0.")
    launcher: str | None = option(None, TEXT, "The command that starts MPI ranks, such as 'srun --mpi=pmix'.")
    setup: Sequence[str] = ()  # shell lines, such as `module load`
    sbatch: Sequence[str] = ()  # further options

    def __post_init__(self) -> None:
        for name, lines in ("setup", self.setup), ("sbatch", self.sbatch):
            listed = isinstance(lines, list | tuple)
            if not (listed and all(isinstance(line, str) and "\n" not in line for line in lines)):
                raise InputError(f"The setting {name} is {lines!r}, but must be a list of single lines.")

    @property
    def ranks_per_node(self) -> int:
        return (self.ranks or 1) if self.nodes > 1 else 1

    @property
    def settles_memory(self) -> bool:
        """Whether the user has said how to ask for memory. Slurm refuses a job that asks in two ways."""
        in_options = any(map(MEMORY_OPTION.search, self.sbatch))
        return bool(self.memory) or in_options or any(map(os.environ.get, MEMORY_VARIABLES))


def idle_gpus_choice() -> str:
    question = "The job would book GPUs, but this analysis has no work for them. The choice goes before `--`."
    return choice(question, {"--gpus 0": "run on the cores alone"})


def config_path() -> Path:
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    return Path(os.environ.get("HPCEPI_CONFIG") or folder / "hpcepi" / "config.toml")


def load_site(**flags: Any) -> Site:
    path, config = config_path(), {}
    if os.environ.get("HPCEPI_CONFIG") or os.path.exists(path):
        config = read_toml(path, f"The config file {path}")
    settings, known = config.pop("slurm", {}), Site().stored()
    if not isinstance(settings, dict):
        raise InputError(f"{path} sets slurm to a value, but it must be a table, headed [slurm].")
    if unknown := [*config, *(name for name in settings if name not in known)]:
        raise InputError(f"{path} sets {unknown[0]!r}, but may only have a [slurm] table with {', '.join(known)}.")
    return replace(Site.checked(settings | flags), setup=settings.get("setup", ()), sbatch=settings.get("sbatch", ()))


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
