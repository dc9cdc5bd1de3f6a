"""How far a stored run has come."""

import os
from typing import Any

import numpy as np

from hpcepi.api.runs import stored_job
from hpcepi.errors import DamagedRunError
from hpcepi.runtime.agenda import make_agenda
from hpcepi.runtime.job import Job
from hpcepi.runtime.progress import read_progress
from hpcepi.store.datasets import disk_dataset
from hpcepi.store.locking import is_driven
from hpcepi.store.runs import DiskRun

QUICK_CHECK_BYTES = 2**28  # a finished run this small is verified by every `status`


def run_status(path: str | os.PathLike[str], verify: bool = False) -> dict[str, Any]:
    """How far a run has come. With `verify`, or if it is small and finished, every checksum is read."""
    run = DiskRun(path)
    job = stored_job(run)
    complete = run.is_complete()
    running = is_driven(run.root)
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
