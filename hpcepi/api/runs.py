"""The functions that start, open and resume a run."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cache
from typing import Any

from xarray import Dataset

from hpcepi.analyses.registry import ANALYSES, analysis_of
from hpcepi.analyses.shown import Showing, named_attributes, without_unused_attributes
from hpcepi.api.signatures import takes
from hpcepi.checks import plain
from hpcepi.choices import ask
from hpcepi.errors import InputError
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading
from hpcepi.network.people import check_attribute, value_doubts
from hpcepi.options.groups import Options, declared
from hpcepi.options.kinds import PathLike
from hpcepi.runtime.execution import execute
from hpcepi.runtime.job import Job
from hpcepi.runtime.options import Execution, Running
from hpcepi.store.datasets import stored_dataset
from hpcepi.store.migrate import result_as_read
from hpcepi.store.plan import Plan
from hpcepi.store.runs import DiskRun


def job_type(plan: Plan) -> type[Job[Any]]:
    return analysis_of(plan.kind).job_type


def run_analysis(kind: str, network: Any, given: dict[str, Any]) -> Dataset:
    """Check the options of an analysis, plan it, and run it. The plan records those that bear on the result."""
    analysis = ANALYSES[kind]
    execution = Execution.checked(given)
    recorded = {name: plain(value) for name, value in given.items() if name not in declared(Execution)}
    show = Showing.checked(given).show

    @cache
    def checked() -> tuple[Reading, Options]:
        complete = given if given.get("from_fit") is None else _with_fit(network, given)
        return Reading.checked(complete), analysis.option_group.checked(complete)

    if given.get("from_fit") is None:  # a fit's options depend on the contacts, which only one process reads
        checked()

    def request() -> Plan:
        reading, options = checked()
        plan = analysis.job_type.request(Contacts(network, reading), options)
        for name in show or ():
            check_attribute(plan.network, name, "--show")
        parameters = plan.parameters | ({"show": list(show)} if show else {})
        typed = {name: value for name, value in recorded.items() if value is not None}
        plan = replace(plan, parameters=parameters, options=typed | plan.options)
        ask(value_doubts(plan.network, named_attributes(plan.network.attributes, plan.attributes())))
        return without_unused_attributes(plan)

    return execute(job_type, request, execution)


def _with_fit(network: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Return the options, with those added that they inherit from the fit named by `from_fit`."""
    from hpcepi.analyses.fit.posterior import split_checksum, with_fit

    return with_fit(network, given, as_result(split_checksum(given["from_fit"])[0]))


def as_result(run: PathLike | Dataset) -> Dataset:
    """Return a result as a Dataset, given either the folder of a stored run or the Dataset itself."""
    if isinstance(run, str | os.PathLike):
        return open_run(run)
    if not isinstance(run, Dataset):
        raise InputError(f"The run is a {type(run).__name__}, but must be a result's whole Dataset, or a run's folder.")
    if "estimate" in run.attrs:
        raise InputError("This is the estimate of a dry run, and holds no results. Run it without dry_run.")
    if "kind" not in run.attrs or not isinstance(run.attrs.get("parameters"), dict):
        raise InputError("This Dataset lacks the attributes of a result. Give the one that hpcepi returned.")
    return result_as_read(run)


def open_run(path: PathLike) -> Dataset:
    """Open a stored run, finished or not.

    Values are read when they are used. Unlike plain xarray, this raises `DamagedRunError`, naming the chunk,
    where a finished run has lost one. They are this run's: once it is replaced or extended, reading them raises.
    """
    return stored_dataset(DiskRun(path))


@takes(Running)
def resume(path: PathLike, **given: Any) -> Dataset:
    """Finish a stored run, making again whatever is missing or damaged.

    Parameters
    ----------
    path
        The run's folder. The other options need not be the ones that it was started with.
    """
    execution, run = Execution.checked(given | {"out": path}), DiskRun(path)
    if run.is_planless() and run.is_complete():
        return open_run(path)
    plan, _ = run.existing()
    return execute(job_type, lambda: plan, execution)
