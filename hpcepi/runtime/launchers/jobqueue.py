"""Dask workers as Slurm jobs of their own, through dask-jobqueue. The driver and scheduler stay where they are."""

import asyncio
import math
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import distributed
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed.deploy.spec import ProcessInterface

from hpcepi.errors import HpcepiError, InputError
from hpcepi.notices import notify
from hpcepi.runtime.launchers import Launcher, Resources, worker_job
from hpcepi.runtime.launchers.dask import Keys, dashboard_address, own_cluster, using
from hpcepi.runtime.slurm.commands import Submitted, directives, queued, sbatch, slurm
from hpcepi.runtime.slurm.site import NO_MEMORY, Site, config_path, load_site, preamble

TEND_SECONDS = 5
MOST_REFUSALS = 3  # in a row, while no worker job is running or pending
LONGEST_PAUSE = 600  # seconds, between attempts to submit


class WorkerJob(SLURMJob):
    """A worker's Slurm job. If sbatch refuses it, Dask takes it for pending, and `_Tender` submits it again."""

    submitted: Submitted | None = None
    refusal: HpcepiError | None = None

    def submit(self) -> None:
        try:
            self.submitted, self.refusal = sbatch(self.job_script()), None
        except HpcepiError as error:
            self.refusal = error

    async def start(self) -> None:  # the inherited method would take a banner's digits for the job's number
        await asyncio.to_thread(self.submit)
        await ProcessInterface.start(self)

    async def close(self) -> None:
        if job := self.submitted:
            with suppress(HpcepiError):  # it may have ended
                await asyncio.to_thread(slurm, "scancel", *job.where, job.number)
        await ProcessInterface.close(self)


@contextmanager
def launch(resources: Resources) -> Iterator[Launcher]:
    assert resources.scratch is not None
    folder = resources.scratch / "workers"
    site = load_site()
    folder.mkdir(mode=0o700)
    if resources.device == "gpu":  # a job for each GPU
        site = replace(site, gpus=1)
    elif resources.device == "cpu":
        site = replace(site, gpus=0)
    jobs, cpus = resources.pool.processes, resources.pool.threads
    interface = resources.interface or site.interface
    # A job has two processes: the worker, and the nanny that watches it.
    megabytes = math.ceil(1.25 * (2 * resources.process_memory + cpus * resources.task_memory) / 2**20)
    options = ["--job-name=hpcepi-worker", "--output=/dev/null", "--ntasks=1", f"--cpus-per-task={cpus}"]
    site = _accepted_site(site, options, megabytes)
    security, log = Keys.written_to(folder), folder / "log"

    class ScriptedJob(WorkerJob):
        def job_script(self) -> str:  # the inherited script quotes nothing
            command = [
                sys.executable,
                "-m",
                worker_job.__name__,
                self.scheduler,
                str(self.name),
                str(cpus),
                str(folder),
            ]
            command += [interface] if interface else []
            lines = preamble(site, options, first=[f"exec >>{shlex.quote(str(log))} 2>&1"])
            return "\n".join([*lines, f"exec {shlex.join(command)}", ""])

    settings: dict[str, Any] = {"cores": cpus, "processes": 1, "memory": "1GB", "job_cls": ScriptedJob}
    scheduler = {"dashboard_address": dashboard_address()}
    with (
        own_cluster(),
        SLURMCluster(
            **settings, security=security, interface=interface, scheduler_options=scheduler, silence_logs="critical"
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.scale(jobs=jobs)
        with using(client, resources, _Tender(cluster, jobs, log)) as launcher:
            yield launcher


def _accepted_site(site: Site, options: list[str], megabytes: int) -> Site:
    """Return the site with the memory that a worker needs, unless the user has set that, or raise Slurm's refusal."""
    sized = site if site.settles_memory else replace(site, memory=f"{megabytes}M")
    if not (refusal := _refusal(sized, options)):
        return sized
    if site.settles_memory or _refusal(site, options):
        raise InputError(refusal)
    raise InputError(
        f"{refusal}\nA worker job needs about {megabytes:,} MB, and Slurm would take it without --mem. If the site "
        f'forbids --mem, set memory = "{NO_MEMORY}" under [slurm] in {config_path()}. If its nodes are too small, '
        "set fewer cpus, or another partition."
    )


def _refusal(site: Site, options: list[str]) -> str:
    """Return Slurm's reason for refusing such a job, or an empty string if it would take it."""
    script = "\n".join([*preamble(site, options), ""])
    try:
        slurm("sbatch", "--test-only", *directives(script), script=script)
    except InputError as error:
        return str(error)
    return ""


class _Tender:
    """A callback that replaces the worker jobs that end, unless none of the last lot ever connected."""

    def __init__(self, cluster: SLURMCluster, jobs: int, log: Path) -> None:
        self.cluster, self.jobs, self.log = cluster, jobs, log
        self.connected, self.due = False, time.monotonic() + TEND_SECONDS
        self.refusals, self.retry_at = 0, 0.0

    def __call__(self, threads: int) -> None:
        self.connected |= threads > 0
        if time.monotonic() < self.due:
            return
        self.due = time.monotonic() + TEND_SECONDS
        jobs = list(self.cluster.workers.values())
        self._submit_again(jobs)
        ours = [job.submitted for job in jobs if job.submitted]
        if ours and not threads and not queued(ours):
            if not self.connected:
                said = self.log.read_text(errors="replace")[-2000:] if self.log.exists() else ""
                raise HpcepiError(f"The worker jobs ended without reaching the scheduler. Check --interface.\n{said}")
            self.connected = False
            self.cluster.scale(0)  # scaling up again must wait until the dead jobs are forgotten, or it reuses them
        else:
            self.cluster.scale(jobs=self.jobs)

    def _submit_again(self, jobs: list[WorkerJob]) -> None:
        """Submit the refused jobs again. A further refusal ends the round, and doubles the wait for the next."""
        for job in jobs:
            if not job.refusal or time.monotonic() < self.retry_at:
                continue
            job.submit()
            self.refusals = self.refusals + 1 if job.refusal else 0
            if not job.refusal:
                continue
            if self.refusals >= MOST_REFUSALS and not any(other.submitted for other in jobs):
                raise job.refusal
            if self.refusals == 1:
                notify(f"A worker job will be submitted again. {job.refusal}")
            self.retry_at = time.monotonic() + min(2 ** min(self.refusals, 20), LONGEST_PAUSE)
