"""What a batch job asks Slurm for, from the site's config file and from flags."""

import os
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from hpcepi.checks import whole_number
from hpcepi.errors import InputError

_PATTERNS = {
    "time": (r"(\d+-)?\d+(:\d+){0,2}", "a time such as 30 (minutes), 2:00:00 or 1-12"),
    "memory": (r"\d+[KMGT]?", "a size such as 16G"),
    **dict.fromkeys(("partition", "account", "qos", "interface"), (r"[\w.,:@+/-]+", "a plain name")),
}


@dataclass(frozen=True)
class Site:
    nodes: int = 1
    cpus: int = 4  # on each node
    gpus: int = 0  # on each node
    time: str = "1:00:00"
    memory: str | None = None  # of each node
    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    interface: str | None = None
    launcher: str | None = None  # the command that starts MPI ranks
    setup: Sequence[str] = ()  # shell lines, such as `module load`
    sbatch: Sequence[str] = ()  # further options

    def __post_init__(self) -> None:
        for name, least in ("nodes", 1), ("cpus", 1), ("gpus", 0):
            whole_number(f"--{name}", getattr(self, name), least, 100_000)
        for name, (pattern, rule) in _PATTERNS.items():
            value = getattr(self, name)
            if value is not None and not re.fullmatch(pattern, str(value)):
                raise InputError(f"--{name} is {value!r}, but must be {rule}.")
        for name, lines in ("setup", self.setup), ("sbatch", self.sbatch):
            listed = isinstance(lines, list | tuple)
            if not (listed and all(isinstance(line, str) and "\n" not in line for line in lines)):
                raise InputError(f"The setting {name} is {lines!r}, but must be a list of single lines.")


def config_path() -> Path:
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    return Path(os.environ.get("HPCEPI_CONFIG") or folder / "hpcepi" / "config.toml")


def load_site(**flags: Any) -> Site:
    path, config = config_path(), {}
    if os.environ.get("HPCEPI_CONFIG") or os.path.exists(path):
        try:
            config = tomllib.loads(path.read_text())
        except (OSError, ValueError) as error:
            raise InputError(f"The config file {path} cannot be read: {error}.") from None
    settings, known = config.pop("slurm", {}), [field.name for field in fields(Site)]
    if unknown := [*config, *(name for name in settings if name not in known)]:
        raise InputError(f"{path} sets {unknown[0]!r}, but may only have a [slurm] table with {', '.join(known)}.")
    return Site(**settings | flags)
