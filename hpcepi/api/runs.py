"""Stored runs: opening and resuming them."""

import os
from typing import Any

import xarray as xr

from hpcepi.api.options import sort_options, with_options
from hpcepi.arrival.job import ArrivalJob
from hpcepi.errors import InputError
from hpcepi.infection.exact.job import ExactJob
from hpcepi.infection.sampling import SamplingJob
from hpcepi.network.graph import Network
from hpcepi.policy.sis import SisJob
from hpcepi.policy.testing import TestingJob
from hpcepi.ranking.passage import WalkJob
from hpcepi.ranking.sampled import SampledRankJob
from hpcepi.runtime.execution import execute
from hpcepi.runtime.job import Job
from hpcepi.runtime.options import Execution
from hpcepi.store.datasets import checked_dataset, planless_dataset
from hpcepi.store.metadata import read_attributes
from hpcepi.store.plan import Plan, check_format
from hpcepi.store.runs import DiskRun

JOBS: dict[str, type[Job]] = {
    job.kind: job for job in (SamplingJob, ExactJob, SampledRankJob, WalkJob, ArrivalJob, TestingJob, SisJob)
}


def job_type(plan: Plan) -> type[Job]:
    if plan.kind not in JOBS:
        raise InputError(f"This is a run of {plan.kind!r}, which this hpcepi does not know. Upgrade hpcepi.")
    return JOBS[plan.kind]


def stored_job(run: DiskRun) -> Job:
    plan = run.existing_plan()
    return job_type(plan)(plan)


def stored_network(path: str | os.PathLike[str]) -> Network:
    return DiskRun(path).existing_plan().network


def open_run(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored run, finished or not.

    Values are read when they are used. Unlike plain xarray, this raises `DamagedRunError`, naming the chunk,
    where a finished run has lost one. They are this run's: once it is replaced or extended, reading them raises.
    """
    run = DiskRun(path)
    if run.is_planless():
        check_format(read_attributes(run.root)["format_version"])
        return planless_dataset(run)
    edition, job = run.edition(), stored_job(run)
    return checked_dataset(run, job.plan, job.schema, edition)


@with_options(Execution, leaving_out=("out", "force"))
def resume(path: str | os.PathLike[str], **options: Any) -> xr.Dataset:
    """Finish a stored run, making again whatever is missing or damaged.

    Takes the running options of docs/python.md, apart from `out` and `force`. They need not be the ones that
    the run was started with.
    """
    (execution,) = sort_options(options | {"out": path}, Execution)
    run = DiskRun(path)
    if run.is_planless() and run.is_complete():
        return open_run(path)
    plan = run.existing_plan()
    return execute(job_type, lambda: plan, execution)
