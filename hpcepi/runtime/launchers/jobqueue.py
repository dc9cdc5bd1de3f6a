"""Dask workers as Slurm jobs of their own, through dask-jobqueue. The driver and scheduler stay where they are."""

import asyncio
import math
import os
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import distributed
from dask_jobqueue.slurm import SLURMCluster, SLURMJob

from hpcepi.errors import HpcepiError
from hpcepi.runtime.launchers import Launcher, Resources, worker
from hpcepi.runtime.launchers.dask import LOOPBACK, dashboard_address, own_cluster, using
from hpcepi.runtime.slurm.commands import Submitted, queued, sbatch, slurm
from hpcepi.runtime.slurm.scripts import preamble
from hpcepi.runtime.slurm.site import load_site

TEND_SECONDS = 5


def _write_keys(folder: Path) -> Any:
    """Throw-away keys, in files that only the user can read."""
    keys = distributed.Security.temporary()
    for name, text in ("cert.pem", keys.tls_worker_cert), ("key.pem", keys.tls_worker_key):
        with open(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(text)
    files = {
        f"tls_{role}_{item}": str(folder / f"{item}.pem")
        for role in ("scheduler", "worker", "client")
        for item in ("key", "cert")
    }
    return distributed.Security(require_encryption=True, tls_ca_file=str(folder / "cert.pem"), **files)


@contextmanager
def launch(resources: Resources) -> Iterator[Launcher]:
    assert resources.scratch is not None
    folder = resources.scratch / "workers"
    site = load_site()
    folder.mkdir(mode=0o700)
    if resources.device == "gpu":  # a job for each GPU
        site = replace(site, gpus=1)
    jobs, cpus = resources.crew.processes, resources.crew.threads
    interface = resources.interface or site.interface
    megabytes = math.ceil(
        1.25 * (2 * resources.process_memory + cpus * resources.task_memory) / 2**20
    )  # with the nanny
    site = replace(site, memory=site.memory or f"{megabytes}M")
    security, log = _write_keys(folder), folder / "log"

    class WorkerJob(SLURMJob):
        submitted: Submitted | None = None

        async def _submit_job(self, _: str) -> str:  # dask-jobqueue would take a banner's digits for the number
            self.submitted = await asyncio.to_thread(sbatch, self.job_script())
            self.cancel_command = shlex.join(["scancel", *self.submitted.where])
            return self.submitted.number

        def job_script(self) -> str:  # dask-jobqueue's own script quotes nothing
            options = {
                "name": self.name,
                "nthreads": cpus,
                "memory-limit": 0,
                "death-timeout": 60,
                "preload": worker.__name__,
                "dashboard-address": f"{LOOPBACK}:0",
                "interface": interface,
                "tls-ca-file": security.tls_ca_file,
                "tls-cert": security.tls_worker_cert,
                "tls-key": security.tls_worker_key,
            }
            command = [sys.executable, "-m", "distributed.cli.dask_worker", self.scheduler]
            command += [f"--{name}={value}" for name, value in options.items() if value is not None]
            directives = ["--job-name=hpcepi-worker", "--output=/dev/null", "--ntasks=1", f"--cpus-per-task={cpus}"]
            lines = preamble(site, directives, first=[f"exec >>{shlex.quote(str(log))} 2>&1"])
            return "\n".join([*lines, f"exec {shlex.join(command)}", ""])

    settings: dict[str, Any] = {"cores": cpus, "processes": 1, "memory": "1GB", "job_cls": WorkerJob}
    scheduler = {"dashboard_address": dashboard_address()}
    with (
        own_cluster(),
        SLURMCluster(
            **settings, security=security, interface=interface, scheduler_options=scheduler, silence_logs="critical"
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        slurm("sbatch", "--test-only", script=cluster.job_script())  # so that a refusal is ours to report
        cluster.scale(jobs=jobs)
        with using(client, resources, _Tender(cluster, jobs, log)) as launcher:
            yield launcher


class _Tender:
    """Replaces worker jobs that end, unless none of the last lot ever connected."""

    def __init__(self, cluster: SLURMCluster, jobs: int, log: Path) -> None:
        self.cluster, self.jobs, self.log = cluster, jobs, log
        self.connected, self.due = False, time.monotonic() + TEND_SECONDS

    def __call__(self, threads: int) -> None:
        self.connected |= threads > 0
        if time.monotonic() < self.due:
            return
        self.due = time.monotonic() + TEND_SECONDS
        ours = [job.submitted for job in list(self.cluster.workers.values()) if job.submitted]
        if ours and not threads and not queued(ours):
            if not self.connected:
                said = self.log.read_text(errors="replace")[-2000:] if self.log.exists() else ""
                raise HpcepiError(f"The worker jobs ended without reaching the scheduler. Check --interface.\n{said}")
            self.connected = False
            self.cluster.scale(0)  # scaling up again must wait until the dead jobs are forgotten, or it reuses them
        else:
            self.cluster.scale(jobs=self.jobs)
