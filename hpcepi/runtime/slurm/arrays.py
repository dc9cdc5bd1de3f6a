"""Stages as Slurm job arrays, with no scheduler and no driver running meanwhile.

One script plays both roles. As the driver, it opens the next stage, submits itself as an array, submits
itself again to follow that array, and exits. As an array task, it runs its share of the stage. The following
driver trusts only the store, so tasks that never ran are simply handed out again.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from hpcepi.errors import HpcepiError, InputError, StoppedError
from hpcepi.notices import counted, notify
from hpcepi.runtime.agenda import Step
from hpcepi.runtime.driver import run_tasks
from hpcepi.runtime.job import Job
from hpcepi.runtime.launchers import Launcher
from hpcepi.runtime.slurm.commands import sbatch
from hpcepi.runtime.stopping import StopRequest
from hpcepi.store.objects import DiskStore
from hpcepi.store.runs import STAGES, DiskRun


def check_environment() -> None:
    if not {"HPCEPI_ARRAY", "HPCEPI_SCRIPT"} <= os.environ.keys():
        raise InputError("--cluster array works inside the script that `hpcepi submit --array N` writes. Use that.")


def is_member() -> bool:
    return "SLURM_ARRAY_TASK_ID" in os.environ and "HPCEPI_STAGE" in os.environ


def hand_over(step: Step, store: DiskStore, progress: str) -> str:
    """Submit a stage and its successor, and return the array's job number."""
    if os.environ.get("HPCEPI_PROGRESS") == progress:
        raise HpcepiError(
            "The last job array finished no task, so no other follows it. See its logs, then submit `resume`."
        )
    size = min(int(os.environ["HPCEPI_ARRAY"]), len(step.numbers))
    script = os.fsdecode(Path(os.environ["HPCEPI_SCRIPT"]).read_bytes())
    store.write(_list_key(store), {"numbers": np.array(step.numbers), "stage": np.array([step.position, size])})
    array = sbatch(script, f"--array=0-{size - 1}", variables={"HPCEPI_STAGE": store.staging.name})
    sbatch(script, f"--dependency=afterany:{array}", variables={"HPCEPI_PROGRESS": progress})
    return array


def run_share(job: Job[Any], run: DiskRun, launcher: Launcher) -> None:
    store = DiskStore(run.root, run.root / STAGES / os.environ["HPCEPI_STAGE"])
    if not store.has(_list_key(store)):
        raise HpcepiError("This array's stage was closed by another hpcepi, which has taken over the run.")
    listed = store.read(_list_key(store))
    position, size = listed["stage"].tolist()
    numbers = listed["numbers"][int(os.environ["SLURM_ARRAY_TASK_ID"]) :: size].tolist()
    step = Step(position, job.stages()[position], numbers)
    with StopRequest() as stop:
        if not run_tasks(step, job, store, launcher, stop, lambda _: None):
            raise StoppedError(f"Stopped by {stop.reason}. The next job hands out what is left.")
    notify(f"Ran {counted(len(numbers), 'task')} of {step.stage.name}.")


def _list_key(store: DiskStore) -> str:
    return f"{STAGES}/{store.staging.name}/tasks"
