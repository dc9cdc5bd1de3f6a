"""Stored runs: opening, resuming and checking them."""

import os
from typing import Any

import numpy as np
import xarray as xr

from hpcepi.api.options import sort_options
from hpcepi.arrival.job import ArrivalJob
from hpcepi.errors import DamagedRunError, InputError
from hpcepi.infection.exact.job import ExactJob
from hpcepi.infection.sampling import SamplingJob
from hpcepi.network.graph import Network
from hpcepi.policy.sis import SisJob
from hpcepi.policy.testing import TestingJob
from hpcepi.ranking.passage import WalkJob
from hpcepi.ranking.sampled import SampledRankJob
from hpcepi.runtime.agenda import make_agenda
from hpcepi.runtime.execution import execute
from hpcepi.runtime.job import Job
from hpcepi.runtime.options import Execution
from hpcepi.runtime.progress import read_progress
from hpcepi.store.datasets import disk_dataset
from hpcepi.store.locking import is_driven
from hpcepi.store.plan import Plan
from hpcepi.store.runs import DiskRun

JOBS: dict[str, type[Job]] = {
    job.kind: job for job in (SamplingJob, ExactJob, SampledRankJob, WalkJob, ArrivalJob, TestingJob, SisJob)
}
QUICK_CHECK_BYTES = 2**28  # a finished run this small is verified by every `status`


def _job_type(plan: Plan) -> type[Job]:
    if plan.kind not in JOBS:
        raise InputError(f"This is a run of {plan.kind!r}, which this hpcepi does not know. Upgrade hpcepi.")
    return JOBS[plan.kind]


def stored_job(run: DiskRun) -> Job:
    plan = run.existing_plan()
    return _job_type(plan)(plan)


def stored_network(path: str | os.PathLike[str]) -> Network:
    return DiskRun(path).existing_plan().network


def open_run(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored run, finished or not.

    Values are read when they are used. Unlike plain xarray, this raises `DamagedRunError`, naming the chunk,
    where a finished run has lost one.
    """
    run = DiskRun(path)
    return disk_dataset(run.root, stored_job(run).schema)


def resume(path: str | os.PathLike[str], **options: Any) -> xr.Dataset:
    """Finish a stored run, making again whatever is missing or damaged.

    Takes the running options of docs/python.md, apart from `out` and `force`. They need not be the ones that
    the run was started with.
    """
    if "out" in options or "force" in options:
        raise InputError("resume works on the run where it is, and takes neither out nor force.")
    (execution,) = sort_options(options | {"out": path}, Execution)
    plan = DiskRun(path).existing_plan()
    return execute(_job_type(plan), lambda: plan, execution)


def run_status(path: str | os.PathLike[str], verify: bool = False) -> dict[str, Any]:
    """How far a run has come. With `verify`, or if it is small and finished, every checksum is read."""
    run = DiskRun(path)
    job, complete, running = stored_job(run), run.is_complete(), is_driven(run.root)
    status = {"kind": job.kind, "complete": complete, "running": running and not complete}
    progress = read_progress(run, running and not complete)
    if not progress:
        total = sum(stage.size for stage in job.stages())
        progress = {"tasks_done": total * complete, "tasks_total": total}
    status |= dict.fromkeys(("stage", "array_job", "tasks_per_second", "seconds_left")) | progress
    damaged = []
    status["verified"] = not running and (verify or (complete and job.schema.size() < QUICK_CHECK_BYTES))
    if status["verified"]:
        agenda = make_agenda(job, run)
        damaged = agenda.damaged + (list(run.faulty_skeleton(job.schema)) if complete else [])
        status |= {"complete": complete and not damaged, "tasks_done": agenda.tasks - agenda.tasks_left}
    return status | {"damaged": damaged} | _precision(run, job)


def _precision(run: DiskRun, job: Job) -> dict[str, Any]:
    """The samples that all sources have reached, and the largest relative standard error of `mict`."""
    if "samples_done" not in job.schema.chunks:
        return {}
    found = {"samples": job.plan.parameters["samples"], "samples_done": 0, "relative_error": None}
    try:
        result = disk_dataset(run.root, job.schema)
        mean, error = result["mict"].values, result["mict_se"].values
        known = (mean > 0) & np.isfinite(error)
        found["samples_done"] = int(result["samples_done"].values.min())
        found["relative_error"] = float((error[known] / mean[known]).max()) if known.any() else None
    except DamagedRunError:  # a run that is only just being created looks the same
        pass
    return found
