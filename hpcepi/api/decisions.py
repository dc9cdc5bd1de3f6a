"""Arrival times, testing policies and SIS control. docs/decisions.md describes every option."""

from typing import Any

import xarray as xr

from hpcepi.api.options import sort_options, with_options
from hpcepi.api.running import announced_network, run_job
from hpcepi.arrival.travel import Travel, request_arrival
from hpcepi.infection.model import TIMING, Model
from hpcepi.network.days import split_days
from hpcepi.network.describing import describe
from hpcepi.network.options import FluxReading, Reading
from hpcepi.network.reading import load_with_records
from hpcepi.notices import counted, notify
from hpcepi.policy.endemic import Endemic, request_sis
from hpcepi.policy.programme import Programme, request_testing
from hpcepi.ranking.settings import Tuning
from hpcepi.runtime.options import Execution
from hpcepi.store.plan import Plan


@with_options(Travel, Reading, Execution)
def arrival_times(network: Any, **options: Any) -> xr.Dataset:
    """Effective distances between places, and optionally simulated arrival times.

    Parameters
    ----------
    network
        Anything that `as_network` takes. Its weights are passengers a day, and are used by default.
    **options
        `delta`, or `mobility_rate`, `infection_rate` and `recovery_rate`; `sources`, `simulate`, `multiple_paths`;
        and the reading and running options.

    Returns
    -------
    xarray.Dataset
        `distance_sp`, `distance_rw` (source, target). With `simulate`, `arrival`, and `r2_sp`, `r2_rw` (source).

    Examples
    --------
    >>> round(arrival_times("paw", delta=1, quiet=True).distance_rw.sel(source="2", target="4").item(), 6)
    3.531626
    """
    reading, execution, travel = sort_options(options, FluxReading, Execution, Travel)
    return run_job(lambda: request_arrival(announced_network(network, reading), travel), execution, options)


@with_options(Programme, Model, Reading, Execution, leaving_out=TIMING)
def compare_testing(network: Any, *, regularisation: float | None = None, **options: Any) -> xr.Dataset:
    """Simulate daily testing, tracing and quarantine under several policies, with shared draws.

    Parameters
    ----------
    network
        Anything that `as_network` takes. ``planted-partition`` and ``salathe-jones`` are drawn afresh each day.
    beta, risk
        As for `infection_times`; a step is a day.
    regularisation
        As for `rank`.
    **options
        `by` (policies; ``random`` is always added), `tests`, `runs`, `seed`, the rules of docs/decisions.md, and the
        reading and running options.

    Returns
    -------
    xarray.Dataset
        `ever_infected`, `quarantine_days`, `tests_used` (policy, tests, run), and two daily curves.

    Examples
    --------
    >>> result = compare_testing("path:5", by=["none"], beta=1, infected=[1], days=2, runs=1, quiet=True)
    >>> result.ever_infected_by_day.sel(policy="none").values.ravel()
    array([1., 2., 3.])
    """
    reading, execution, programme, model = sort_options(options, Reading, Execution, Programme, Model)

    def request() -> Plan:
        graph, records = load_with_records(network, reading)
        days = split_days(graph, records, reading, programme.parameters(graph)["day_length"]) if programme.daily else []
        plan = request_testing(graph, days, model, programme, Tuning(regularisation))
        notify(describe(plan.network.summary()))
        if days:
            notify(f"  It has {counted(len(days), 'day')}, used in turn.")
        return plan

    return run_job(request, execution, options | {"regularisation": regularisation})


@with_options(Endemic, Reading, Execution)
def simulate_sis(network: Any, **options: Any) -> xr.Dataset:
    """Simulate an infection that people can catch again, and see which centrality predicts or controls it.

    Parameters
    ----------
    network
        Anything that `as_network` takes; undirected, without weights.
    **options
        `beta`, `recovery`, `runs`, `steps`, `seed`, `infected` or `first_cases`, `by`, `critical`, `ratios` or
        `critical_multiples`, `budgets`, `nac_limit`; and the reading and running options.

    Returns
    -------
    xarray.Dataset
        `prevalence` (step) and `time_infected` (node) with their errors, the mean-field curves, `threshold`, and
        `correlation` (measure); and what the options add.

    Examples
    --------
    >>> round(simulate_sis("complete:5", quiet=True).threshold.item(), 9)
    0.25
    """
    reading, execution, asked = sort_options(options, Reading, Execution, Endemic)
    return run_job(lambda: request_sis(announced_network(network, reading), asked), execution, options)
