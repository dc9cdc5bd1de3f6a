"""From a request to a finished run: choose the store and the launcher, check that the job fits, and drive it."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from hpcepi.errors import InputError, StoppedError
from hpcepi.kernels.cuda.devices import Devices, usable_gpus
from hpcepi.notices import notify, quietly, warn
from hpcepi.runtime.budget import describe_budget, make_budget
from hpcepi.runtime.driver import Driver, full_disk_explained
from hpcepi.runtime.job import Job
from hpcepi.runtime.launchers import Launcher, Needs, mpi
from hpcepi.runtime.options import Execution
from hpcepi.runtime.slurm import arrays
from hpcepi.runtime.slurm.commands import is_continuation, requeue
from hpcepi.store.datasets import disk_dataset, memory_dataset
from hpcepi.store.memory import MemoryRun
from hpcepi.store.plan import Plan
from hpcepi.store.runs import DiskRun

# Each launcher's module and function. Most import Dask, so they are loaded on use.
LAUNCHERS = {
    "threads": ("threads", "launch"),
    "array": ("threads", "launch"),
    "local": ("dask", "launch_local"),
    "existing": ("dask", "launch_existing"),
    "slurm": ("jobqueue", "launch"),
    "mpi": ("mpi", "launch"),
}

_checking = ContextVar("checking", default=False)


class _Checked(Exception):
    pass


@contextmanager
def checking_only() -> Iterator[None]:
    """End the enclosed analysis as soon as its input, options and output have been checked."""
    token = _checking.set(True)
    try:
        yield
    except _Checked:
        pass
    finally:
        _checking.reset(token)


def execute(job_type: type[Job], make_request: Callable[[], Plan], execution: Execution) -> xr.Dataset:
    """Start the requested run, or carry on with it if the output already holds it.

    The request is made only by the process that needs it, since making it means reading the network.
    """
    with quietly(execution.quiet):
        execution = _settle(execution)
        if execution.launcher == "array" and arrays.is_member():
            return _work_in_array(job_type, execution)
        if execution.out is not None:
            return _on_disk(job_type, make_request(), execution, loaded=False)
        if execution.launcher == "threads":
            return _in_memory(job_type.start(make_request()), execution)
        # Other processes can only reach a run through the disk; on other machines, only a shared one.
        parent = None if execution.launcher == "local" else "."
        with tempfile.TemporaryDirectory(prefix=".hpcepi-", dir=parent) as folder:
            execution = replace(execution, out=Path(folder, "run.zarr"))
            return _on_disk(job_type, make_request(), execution, loaded=True).load()


def _settle(execution: Execution) -> Execution:
    """Take account of where this process finds itself."""
    if execution.launcher == "array":
        arrays.check_environment()
    if execution.launcher == "mpi" and (ranks := mpi.join().comm.size) < mpi.SMALLEST_CLUSTER:
        notify(f"A Dask cluster needs {mpi.SMALLEST_CLUSTER} MPI ranks and this job has {ranks}: using threads.")
        execution = replace(execution, cluster="threads", interface=None, performance_report=None)
    if execution.launcher not in ("slurm", "existing") and not _checking.get():
        usable_gpus(execution.device)  # fails now if one is required; workers elsewhere check for themselves
    return replace(execution, force=False) if is_continuation() else execution


def _budget(job: Job, run: DiskRun | None, execution: Execution, loaded: bool) -> dict[str, Any]:
    """Offer the job this machine's GPUs, and see that it fits. By default, GPUs set the number of workers here."""
    here = execution.launcher not in ("slurm", "existing")
    gpus = usable_gpus(execution.device) if here else []
    (able, left) = job.gpu_use()
    workers = execution.workers
    if gpus and able:
        notify(f"Using the GPU: {', '.join(gpu.name for gpu in gpus)}. Times in the plan are for the CPU.")
        job.devices = Devices(execution.device, str(run.root) if run else job.plan.identity, len(gpus))
        workers = workers or (None if execution.launcher == "mpi" else len(gpus))
    if left and (gpus or execution.device == "gpu"):
        warn(f"This stays on the CPU: {left}.")
    return make_budget(job, run, execution.launcher, workers, loaded)


def _in_memory(job: Job, execution: Execution) -> xr.Dataset:
    budget = _budget(job, None, execution, loaded=True)
    if execution.dry_run:
        return _estimate_only(job, budget)
    notify(describe_budget(budget))
    run = MemoryRun()
    driver = Driver(job, run, lambda: _launch(execution, budget, None))
    try:
        driver.finish()
    except StoppedError as error:
        raise StoppedError(f"{error} Only a run with -o can be resumed.") from None
    return memory_dataset(run, driver.job.plan, driver.job.schema)


def _on_disk(job_type: type[Job], request: Plan, execution: Execution, loaded: bool) -> xr.Dataset:
    assert execution.out is not None
    run = DiskRun(execution.out)
    run.check_target()
    stored = None if execution.force else run.plan()
    job = job_type.start(request) if stored is None else job_type.carry_on(stored, request)
    if _checking.get():
        raise _Checked
    budget = _budget(job, run, execution, loaded)
    if execution.dry_run:
        return _estimate_only(job, budget)
    if not (job.plan is stored and run.is_complete()):
        notify(describe_budget(budget))
    hand_over = arrays.hand_over if execution.launcher == "array" else None
    driver = Driver(job, run, lambda: _launch(execution, budget, run.scratch), hand_over)
    try:
        with run.claim():
            found = None if execution.force else run.plan()
            if found is None:
                run.clear()
            elif stored is None or found.identity != stored.identity:
                raise InputError(f"Another hpcepi has just changed {run.root}. Run the command again.")
            driver.finish()
    except StoppedError as error:
        if driver.stop.reason == "SIGUSR1":
            requeue(driver.tasks_finished)
        if not driver.stop.reason:
            raise
        remedy = "Only a run with -o can be resumed." if loaded else "The same command, or `hpcepi resume`, carries on."
        raise StoppedError(f"{error} {remedy}") from None
    return disk_dataset(run.root, driver.job.schema)


def _work_in_array(job_type: type[Job], execution: Execution) -> xr.Dataset:
    run = DiskRun(execution.out or "")
    job = job_type(run.existing_plan())
    budget = _budget(job, run, execution, loaded=False)
    with full_disk_explained(), _launch(execution, budget, None) as launcher:
        arrays.run_share(job, run, launcher)
    return xr.Dataset(attrs=job.plan.attributes() | {"complete": False})


def _estimate_only(job: Job, budget: dict[str, object]) -> xr.Dataset:
    return xr.Dataset(attrs=job.plan.attributes() | {"complete": False, "estimate": budget})


def _launch(execution: Execution, budget: dict[str, int], scratch: Path | None) -> AbstractContextManager[Launcher]:
    module, function = LAUNCHERS[execution.launcher]
    needs = Needs(
        cluster=execution.cluster,
        workers=budget["workers"],
        process_memory=budget["process_bytes"],
        task_memory=budget["task_bytes"],
        device=execution.device,
        interface=execution.interface,
        performance_report=execution.performance_report,
        scratch=scratch,
    )
    return getattr(import_module(f"hpcepi.runtime.launchers.{module}"), function)(needs)
