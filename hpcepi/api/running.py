"""The first and last steps of every analysis."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr

from hpcepi.api.runs import job_type
from hpcepi.checks import plain
from hpcepi.network.describing import describe
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.reading import load_network
from hpcepi.notices import notify
from hpcepi.runtime.execution import execute
from hpcepi.runtime.options import Execution
from hpcepi.store.plan import Plan


def announced_network(source: Any, reading: Reading) -> Network:
    network = load_network(source, reading)
    notify(describe(network.summary()))
    return network


def run_job(make_request: Callable[[], Plan], execution: Execution, given: dict[str, Any]) -> xr.Dataset:
    """Execute a request, and note in its plan those of the `given` options that bear on the result."""
    kept = {name: plain(value) for name, value in given.items() if value is not None and name not in vars(execution)}
    return execute(job_type, lambda: replace(make_request(), options=kept), execution)
