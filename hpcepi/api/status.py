"""How far a stored run has come."""

import os
from typing import Any

from hpcepi.api.runs import open_run, stored_job
from hpcepi.errors import HpcepiError
from hpcepi.runtime.inventory import take_inventory
from hpcepi.runtime.job import Job
from hpcepi.runtime.progress import read_progress
from hpcepi.store.datasets import disk_dataset
from hpcepi.store.locking import is_driven
from hpcepi.store.runs import DiskRun

QUICK_CHECK_BYTES = 2**28  # a finished run this small is verified by every `status`


def run_status(path: str | os.PathLike[str], verify: bool = False) -> dict[str, Any]:
    """How far a run has come. With `verify`, or if it is small and finished, every checksum is read."""
    run = DiskRun(path)
    if run.is_planless():
        return _planless_status(run, verify)
    job = stored_job(run)
    complete = run.is_complete()
    running = is_driven(run.root)
    status = {"kind": job.plan.kind, "complete": complete, "running": running and not complete}
    progress = read_progress(run, running and not complete) or {"tasks_done": 0, "tasks_total": 0}
    status |= dict.fromkeys(("stage", "array_job", "tasks_per_second", "seconds_left")) | progress
    damaged = []
    status["verified"] = not running and (verify or (complete and job.schema.size() < QUICK_CHECK_BYTES))
    if status["verified"]:
        damaged = [*take_inventory(job, run).damaged, *run.faulty_plans(), *run.faulty_metadata(job.plan, job.schema)]
        status["complete"] = complete and not damaged
    return status | {"damaged": damaged} | _precision(run, job)


def _planless_status(run: DiskRun, verify: bool) -> dict[str, Any]:
    result = open_run(run.root)
    for array in result.data_vars.values() if verify else ():
        for first in range(0, len(array) if array.dims else 1, 128):
            array.isel({dimension: slice(first, first + 128) for dimension in array.dims[:1]}).load()
    status = {name: result.attrs[name] for name in ("kind", "complete")} | {"verified": verify, "running": False}
    unknown = ("tasks_done", "tasks_total", "stage", "array_job", "tasks_per_second", "seconds_left")
    return status | dict.fromkeys(unknown) | {"damaged": []}


def _precision(run: DiskRun, job: Job[Any]) -> dict[str, Any]:
    try:
        return job.precision(disk_dataset(run, job.plan, job.schema, run.edition()))
    except HpcepiError:  # it is damaged, or is just being created or extended
        return {}
