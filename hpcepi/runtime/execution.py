"""From a request to a finished run: choose the store and the launcher, check that the job fits, and drive it."""

import os
import shlex
import tempfile
from collections.abc import Callable, Iterator, Set
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import xarray as xr

from hpcepi.compute.gpu import Offer, usable_gpus
from hpcepi.errors import HpcepiError, InputError, StoppedError
from hpcepi.machine import usable_cores
from hpcepi.notices import notify, quietly, warn
from hpcepi.runtime.budget import Hosting, describe_budget, make_budget, warn_of_idle_workers
from hpcepi.runtime.driver import Driver, failures_explained
from hpcepi.runtime.hosting import WORTH_STARTING, find_hosting, helpful_gpus, sampling_worth, with_gpus
from hpcepi.runtime.job import Job
from hpcepi.runtime.launchers import Launcher, Resources, mpi
from hpcepi.runtime.options import Execution
from hpcepi.runtime.pending import damaged_keys
from hpcepi.runtime.planning import planning_clock
from hpcepi.runtime.pool import WorkerPool
from hpcepi.runtime.slurm import arrays
from hpcepi.runtime.slurm.commands import is_continuation, requeue
from hpcepi.runtime.slurm.site import idle_gpus_choice
from hpcepi.runtime.stopping import refuse_if_ending
from hpcepi.store.datasets import disk_dataset, keep_small_variables, memory_dataset, stored_dataset
from hpcepi.store.memory import MemoryRun
from hpcepi.store.migrate import as_compared, for_more_work, is_current, outdated_keys
from hpcepi.store.plan import Plan
from hpcepi.store.runs import DiskRun, clear
from hpcepi.store.schema import Schema

NOT_RESUMABLE = "Only a run with -o can be resumed."
# Each launcher's module and function. Most import Dask, so they are loaded on use.
LAUNCHERS = {
    "threads": "threads:launch",
    "array": "threads:launch",
    "local": "dask:launch_local",
    "existing": "dask:launch_existing",
    "slurm": "jobqueue:launch",
    "mpi": "mpi:launch",
}

Launch = Callable[[Resources], AbstractContextManager[Launcher]]
JobTypes = Callable[[Plan], type[Job[Any]]]


class Allocation(NamedTuple):
    """A batch job that has yet to be submitted."""

    hosting: Hosting
    dry_run: bool
    gpus: int = 0  # on each node


_checking = ContextVar[Allocation | None]("checking", default=None)


class _Checked(Exception):
    pass


@contextmanager
def checking_only(allocation: Allocation) -> Iterator[None]:
    """End the enclosed analysis once its input, options and output are checked, or after its dry run."""
    token = _checking.set(allocation)
    try:
        yield
    except _Checked:
        pass
    finally:
        _checking.reset(token)


def execute(job_types: JobTypes, make_request: Callable[[], Plan], execution: Execution) -> xr.Dataset:
    """Start the requested run, or carry on with it if the output already holds it.

    The request is made only by the process that needs it, since making it means reading the network.
    """
    result = _run(job_types, make_request, execution)
    if result.attrs["complete"] and "refused" in result.attrs:
        raise InputError(f"{result.attrs['refused']}\n{_after_refusal(execution)}")
    return result


def _after_refusal(execution: Execution) -> str:
    """Say what has become of the run. A job that refuses its answer, by the finding `refused`, still finishes it."""
    if execution.out is None:
        return "With -o the run would be kept, and its report would show why."
    path = shlex.quote(str(execution.out))
    unless = " unless you repeat --force" if execution.force else ""
    return f"The run is kept, so its work is not done again{unless}. `hpcepi report {path} -o refused.html` shows why."


def _run(job_types: JobTypes, make_request: Callable[[], Plan], execution: Execution) -> xr.Dataset:
    refuse_if_ending()
    with quietly(execution.quiet), planning_clock():
        execution = _settle(execution)
        if execution.launcher == "array" and arrays.is_member():
            return _work_in_array(job_types, execution)
        if execution.out is not None:
            return _on_disk(job_types, make_request(), execution, loaded=False)
        if execution.launcher == "threads":
            return _in_memory(job_types, make_request(), execution)
        # Other processes can only reach a run through the disk; on other machines, only a shared one.
        parent = None if execution.launcher == "local" else "."
        with tempfile.TemporaryDirectory(prefix=".hpcepi-", dir=parent) as folder:
            execution = replace(execution, out=Path(folder, "run.zarr"))
            return _on_disk(job_types, make_request(), execution, loaded=True).load()


def _settle(execution: Execution) -> Execution:
    """Return the options, adjusted to where this process runs: in a job array, under MPI, or in a requeued job."""
    if execution.launcher == "array":
        arrays.check_environment()
    if execution.launcher == "mpi" and mpi.join().comm.size == 1:
        notify("This job has one MPI rank: using threads.")
        execution = replace(execution, cluster="threads", interface=None, performance_report=None)
    if execution.device == "gpu" and _works_here(execution):
        usable_gpus(execution.device)  # fails now if there is none; workers elsewhere check for themselves
    return replace(execution, force=False) if is_continuation() else execution


def _works_here(execution: Execution) -> bool:
    return execution.launcher not in ("slurm", "existing") and not _checking.get()


def _hosting(execution: Execution) -> Hosting:
    allocation = _checking.get()
    return allocation.hosting if allocation else find_hosting(execution)


def _budget(
    job: Job[Any], run: DiskRun | None, present: Set[str], execution: Execution, hosting: Hosting, loaded: bool
) -> tuple[dict[str, Any], Resources]:
    """Check that the job fits, and offer it the GPUs. Return its budget, and what to ask of the launcher."""
    budget_on = partial(make_budget, job, run, present, loaded=loaded, refuse=not execution.ignore_estimates)
    budget, use = budget_on(hosting), job.gpu_use()
    is_long = budget["seconds"] - budget["planning_seconds"] - hosting.start_seconds >= WORTH_STARTING
    device = execution.device if is_long or execution.device == "gpu" else "cpu"
    hands_on = execution.launcher in ("local", "mpi")  # other processes of this node use the devices
    if not _works_here(execution):
        if (allocation := _checking.get()) and allocation.gpus and not use.kinds:
            raise InputError(idle_gpus_choice())
        if use.left and device == "gpu":
            warn(f"This stays on the CPU: {use.left}.")
        if execution.launcher == "slurm" and not use.kinds:  # so that its worker jobs book no GPU
            device = "cpu"
    elif gpus := helpful_gpus(use, device, hands_on):
        worth = sampling_worth(use, gpus) if is_long and not (hands_on and any(gpu.exclusive for gpu in gpus)) else 0
        measured = f", worth about {worth:,.0f} cores in sampling" if worth else ""
        notify(f"Using the GPU beside the cores: {', '.join(gpu.name for gpu in gpus)}{measured}.")
        hosting = with_gpus(hosting, execution.launcher, len(gpus), worth)
        budget = budget_on(hosting)
        job.devices.offer = Offer(device, str(run.root) if run else job.plan.identity, hosting.gpus_each or 1)
    elif execution.launcher == "local":
        device = "cpu"
    if execution.dry_run or _checking.get() or execution.launcher in ("slurm", "mpi"):
        warn_of_idle_workers(budget)
    pool = hosting.pool._replace(processes=budget["processes"], threads=budget["workers"] // budget["processes"])
    return budget, Resources(
        cluster=execution.cluster,
        pool=pool,
        most_workers=execution.workers,
        narrow=execution.launcher == "existing" and execution.workers is not None,
        process_memory=budget["process_bytes"],
        task_memory=budget["task_bytes"],
        ignore_estimates=execution.ignore_estimates,
        device=device,
        gpus_each=hosting.gpus_each,
        interface=execution.interface,
        performance_report=execution.performance_report,
        scratch=run.scratch if run else None,
    )


def _in_memory(job_types: JobTypes, request: Plan, execution: Execution) -> xr.Dataset:
    hosting = _hosting(execution)
    job = job_types(request).start(request, hosting.pool._replace(holds_results=True))
    budget, resources = _budget(job, None, frozenset(), execution, hosting, loaded=True)
    if execution.dry_run:
        return _estimate_only(job, budget)
    notify(describe_budget(budget))
    run = MemoryRun()
    driver = Driver(job, run, resources.pool, lambda: _launch(execution, resources))
    try:
        driver.finish()
    except StoppedError as error:
        raise StoppedError(f"{error} {NOT_RESUMABLE}") from None
    return memory_dataset(run, driver.job.plan, driver.job.schema)


def _on_disk(job_types: JobTypes, request: Plan, execution: Execution, loaded: bool) -> xr.Dataset:
    assert execution.out is not None
    run, job_type = DiskRun(execution.out), job_types(request)
    stored = run.plan() if run.is_ours() and not execution.force else None
    plan = stored and job_type.carry_on(stored, as_compared(request, stored))
    replaced = None  # a run that cannot grow into the request, and that its job prefers to start again
    if plan and plan is not stored and plan.identity == request.identity:
        replaced, stored, plan = stored, None, None
    hosting, allocation = _hosting(execution), _checking.get()
    is_finished = plan is stored and run.is_complete() and not (execution.dry_run or allocation)
    # Under any other launcher, it is the workers that check a finished run for damage.
    if plan and is_finished and (execution.launcher == "threads" or not is_current(plan)):
        if not (damaged := damaged_keys(run)):
            return _finished(run, plan)
        if not os.access(run.root, os.W_OK):
            raise HpcepiError(
                f"{run.root} is damaged in {damaged[0]}, and is read-only. `hpcepi resume` repairs a copy."
            )
    run.check_target()
    job = job_type(for_more_work(plan)) if plan else job_type.start(request, hosting.pool)
    present = set[str]()
    if stored:
        present = run.stamps(job.schema.lasting).keys() - outdated_keys(stored, run.root, run.part_keys())
    budget, resources = _budget(job, run, present, execution, hosting, loaded)
    if execution.dry_run or (allocation and allocation.dry_run):
        return _estimate_only(job, budget)
    if not (job.plan is stored and run.is_complete()):
        notify(describe_budget(budget))
    if allocation:
        raise _Checked
    hand_over = arrays.hand_over if execution.launcher == "array" else None
    driver = Driver(job, run, resources.pool, lambda: _launch(execution, resources), hand_over)
    try:
        with run.claim():
            current = None if execution.force else run.plan()
            if current is None or (replaced and current.identity == replaced.identity):
                clear(run, _stored_manifest(run), job.schema)
            elif stored is None or current.identity != stored.identity:
                raise InputError(f"Another hpcepi has just changed {run.root}. Try again.")
            driver.finish()
            return keep_small_variables(disk_dataset(run, driver.job.plan, driver.job.schema, run.edition()))
    except StoppedError as error:
        if driver.stop.reason == "SIGUSR1":
            requeue(driver.tasks_finished)
        if not driver.stop.reason:
            raise
        remedy = f"`hpcepi resume {shlex.quote(str(execution.out))}` carries on."
        if execution.force:
            remedy += " Repeating --force would discard the finished tasks."
        raise StoppedError(f"{error} {NOT_RESUMABLE if loaded else remedy}") from None


def _finished(run: DiskRun, plan: Plan) -> xr.Dataset:
    for warning in plan.findings.get("warnings", []):
        warn(warning)
    return keep_small_variables(stored_dataset(run))


def _stored_manifest(run: DiskRun) -> Schema | None:
    with suppress(HpcepiError):  # the plan is lost, or is a newer hpcepi's
        return run.existing()[1]
    return None


def _work_in_array(job_types: JobTypes, execution: Execution) -> xr.Dataset:
    run = DiskRun(execution.out or "")
    plan, _ = run.existing()
    job = job_types(plan)(plan)
    pool = WorkerPool(1, execution.workers or usable_cores())
    job.devices.offer = Offer(execution.device, str(run.root), pool.threads)
    with failures_explained(run, pool.workers), _launch(execution, Resources(pool)) as launcher:
        arrays.run_share(job, run, launcher)
    return xr.Dataset(attrs=job.plan.attributes() | {"complete": False})


def _estimate_only(job: Job[Any], budget: dict[str, object]) -> xr.Dataset:
    return xr.Dataset(attrs=job.plan.attributes() | {"complete": False, "estimate": budget})


def _launch(execution: Execution, resources: Resources) -> AbstractContextManager[Launcher]:
    launch: Launch = resolve_name(f"hpcepi.runtime.launchers.{LAUNCHERS[execution.launcher]}")
    return launch(resources)
