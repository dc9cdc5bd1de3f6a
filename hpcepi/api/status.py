"""The status of a stored run: its progress, its precision so far, and any damage."""

import os
from contextlib import suppress
from typing import Any

import numpy as np
from xarray import Dataset

from hpcepi.api.runs import open_run
from hpcepi.errors import HpcepiError
from hpcepi.model.options import options_of
from hpcepi.runtime.pending import damaged_keys
from hpcepi.runtime.progress import read_progress
from hpcepi.store.datasets import disk_dataset
from hpcepi.store.runs import DiskRun, is_driven

QUICK_CHECK_BYTES = 2**28  # a finished run this small is verified by every `status`


def run_status(path: str | os.PathLike[str], verify: bool = False) -> dict[str, Any]:
    """Return how far a run has come. With `verify`, or if it is small and finished, every checksum is read."""
    run = DiskRun(path)
    if run.is_planless():
        return _planless_status(run, verify)
    plan, manifest = run.existing()
    complete = run.is_complete()
    running = is_driven(run.root)
    status = {"kind": plan.kind, "complete": complete, "running": running and not complete} | _refusal(plan.findings)
    progress = read_progress(run, running and not complete) or {"tasks_done": 0, "tasks_total": 0}
    status |= dict.fromkeys(("stage", "array_job", "tasks_per_second", "seconds_left")) | progress
    damaged = []
    status["verified"] = not running and (verify or (complete and manifest.size() < QUICK_CHECK_BYTES))
    if status["verified"]:
        damaged = damaged_keys(run)
        status["complete"] = complete and not damaged
    with suppress(HpcepiError):  # it is damaged, or is just being created or extended
        status |= _precision(disk_dataset(run, plan, manifest, run.edition()))
    return status | {"damaged": damaged}


def _planless_status(run: DiskRun, verify: bool) -> dict[str, Any]:
    """Return the status of a run that has its results but no plan, and so no record of its tasks."""
    result = open_run(run.root)
    for array in result.data_vars.values() if verify else ():
        for first in range(0, len(array) if array.dims else 1, 128):
            array.isel({dimension: slice(first, first + 128) for dimension in array.dims[:1]}).load()
    status = {name: result.attrs[name] for name in ("kind", "complete")} | {"verified": verify, "running": False}
    unknown = ("tasks_done", "tasks_total", "stage", "array_job", "tasks_per_second", "seconds_left")
    return status | _refusal(result.attrs) | dict.fromkeys(unknown) | {"damaged": []}


def _refusal(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return why a fit was refused, or would have been. For any other run, return an empty dict."""
    return {name: attributes[name] for name in ("refused", "poor_fit") if name in attributes}


def _precision(result: Dataset) -> dict[str, Any]:
    """Return the samples that every part of a run has reached, and its headline's largest relative standard error."""
    if "samples_done" not in result:
        return {}
    samples = {"samples": options_of(result.attrs).samples, "samples_done": int(result["samples_done"].min())}
    for name in (name for name in ("target_cases", "cases", "mict", "reach") if f"{name}_se" in result):
        means, errors = result[name].values, result[f"{name}_se"].values
        if (known := (means > 0) & np.isfinite(errors)).any():
            return samples | {"relative_error": float((errors[known] / means[known]).max()), "headline": name}
    return samples | {"relative_error": None}
