"""The options that say where and how a job runs. None of them changes its results."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from hpcepi.checks import one_of, require_extra, whole_number
from hpcepi.errors import InputError

CLUSTERS = ("threads", "local", "slurm", "mpi", "array")
EXTRAS = {  # a launcher's extra, and the modules that it needs from there
    "local": ("cluster", "cryptography"),
    "slurm": ("cluster", "cryptography", "dask_jobqueue"),
    "mpi": ("mpi", "mpi4py", "dask_mpi", "cryptography"),
}


@dataclass(frozen=True)
class Execution:
    out: str | os.PathLike[str] | None = None
    force: bool = False
    workers: int | None = None
    cluster: Any = "threads"
    interface: str | None = None
    device: str = "auto"
    performance_report: str | os.PathLike[str] | None = None
    dry_run: bool = False
    quiet: bool = False

    def __post_init__(self) -> None:
        one_of("--device", self.device, ("auto", "cpu", "gpu"))
        if self.workers is not None:
            whole_number("--workers", self.workers, 1, 100_000)
        if self.out is not None and (not os.fspath(self.out) or re.match(r"\w+:/", os.fspath(self.out))):
            raise InputError(f"-o is {str(self.out)!r}, but must be a path on a mounted file system, such as run.zarr.")
        if self.launcher in EXTRAS:
            extra, *modules = EXTRAS[self.launcher]
            require_extra(extra, f"--cluster {self.cluster}", *modules)
        if self.interface is not None:
            if self.launcher not in ("local", "slurm", "mpi"):
                raise InputError("--interface is for the clusters that hpcepi starts: --cluster local, slurm or mpi.")
            one_of("--interface", self.interface, psutil.net_if_addrs())
        if self.performance_report is not None:
            if self.launcher in ("threads", "array"):
                raise InputError("--performance-report is Dask's report. Add --cluster local, or another Dask cluster.")
            require_extra("cluster", "--performance-report", "bokeh")
            report = Path(self.performance_report)
            if not report.parent.is_dir() or report.is_dir() or (report.exists() and not _is_report(report)):
                raise InputError(
                    f"--performance-report {report} must be a new file, or an old report, in a folder that exists."
                )

    @property
    def launcher(self) -> str:
        """One of `CLUSTERS`, or `existing` for a Dask cluster that someone else started."""
        if isinstance(self.cluster, str) and self.cluster in CLUSTERS:
            return self.cluster
        if isinstance(self.cluster, str | os.PathLike):
            if os.path.isfile(self.cluster) or re.fullmatch(r".+:\d+", os.fspath(self.cluster)):
                return "existing"
        elif hasattr(self.cluster, "run_on_scheduler"):
            return "existing"
        raise InputError(
            f"--cluster is {self.cluster!r}, but must be threads, local, slurm, mpi, a Dask scheduler's address "
            "(tcp://HOST:PORT) or its scheduler file."
        )


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return b"Dask Performance Report" in file.read(2000)
