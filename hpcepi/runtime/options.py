"""The options that say where and how a job runs. None of them changes its results."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcepi.checks import one_of, require_extra
from hpcepi.errors import InputError
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import PATH, SWITCH, TEXT, Kind, PathLike, choice, whole

CLUSTERS = ("threads", "local", "slurm", "mpi", "array")
EXTRAS = {  # a launcher's extra, and the modules that it needs from there
    "local": ("cluster", "cryptography"),
    "slurm": ("cluster", "cryptography", "dask_jobqueue"),
    "mpi": ("mpi", "mpi4py", "cryptography"),
}


def _run_path(_: str, out: PathLike) -> PathLike:
    if not os.fspath(out) or re.match(r"\w+:/", os.fspath(out)):
        raise InputError(f"-o is {str(out)!r}, but must be a path on a mounted file system, such as run.zarr.")
    return out


@dataclass(frozen=True, kw_only=True)
class Output(Options):
    out: PathLike | None = option(
        None,
        PATH._replace(check=_run_path, metavar="RUN.zarr"),
        "Store the run here, where it can be resumed and extended.",
        "-o",
        "--out",
    )
    force: bool = option(False, SWITCH, "Replace the hpcepi run that is stored there.")


@dataclass(frozen=True, kw_only=True)
class Running(Options):
    workers: int | None = option(None, whole(1, 100_000), "Threads to keep at work.", usual="every core allowed")
    cluster: Any = option(
        "threads",
        Kind("PathLike | Client"),
        "threads, local, slurm, mpi, or a Dask scheduler's address or file.",
    )
    interface: str | None = option(None, TEXT, "The network interface between nodes, such as ib0.")
    device: str = option("auto", choice("auto", "cpu", "gpu"), "auto, cpu or gpu.")
    performance_report: PathLike | None = option(
        None, PATH._replace(metavar="FILE.html"), "Save Dask's report on the run."
    )
    dry_run: bool = option(False, SWITCH, "Show the plan with its memory, disk and time, and stop.")
    ignore_estimates: bool = option(False, SWITCH, "Start even if the estimated memory or disk does not fit.")
    quiet: bool = option(False, SWITCH, "Print no progress or notices.")

    def check(self) -> None:
        import psutil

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
        """The launcher's name: one of `CLUSTERS`, or `existing` for a Dask cluster that someone else started."""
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


@dataclass(frozen=True, kw_only=True)
class Execution(Output, Running):
    pass


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return b"Dask Performance Report" in file.read(2000)
