"""What a batch job asks Slurm for, from the site's config file and from flags."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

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
