"""The first and last steps of every analysis."""

import datetime
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.network.describing import describe
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.reading import load_network
from hpcepi.notices import notify
from hpcepi.runtime.execution import execute
from hpcepi.runtime.job import Job
from hpcepi.runtime.options import Execution
from hpcepi.store.plan import Plan


def announced_network(source: Any, reading: Reading) -> Network:
    network = load_network(source, reading)
    notify(describe(network.summary()))
    return network


def run_job(
    job_type: type[Job], make_request: Callable[[], Plan], execution: Execution, given: dict[str, Any]
) -> xr.Dataset:
    """Execute a request, and note in its plan those of the `given` options that bear on the result."""
    kept = {name: _plain(value) for name, value in given.items() if value is not None and name not in vars(execution)}
    return execute(job_type, lambda: replace(make_request(), options=kept), execution)


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple | set | range | np.ndarray | pd.Index | pd.Series):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike | datetime.date):
        return str(value)
    return value if isinstance(value, str | int | float) else f"<{type(value).__name__}>"
