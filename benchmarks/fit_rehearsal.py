"""A REHEARSAL of a fit to a town of a million on 1000 workers, as in `rehearsal.py`. It is not a measurement of one.

Planning, the scheduler, the proposals and the summing up of each round are real. A simulation sleeps for the time that
it was measured to take here, and gives summaries that are made up, so the fit runs until --samples are used.
"""

import argparse
import math
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
import distributed
import numpy as np
import pandas as pd

import hpcepi
from benchmarks.measuring import row, seconds
from benchmarks.rehearsal import QUIET_WORKERS, node_cluster, plan_only
from benchmarks.scaling import integers
from benchmarks.stand_ins import Stage
from hpcepi.analyses.fit import sequential
from hpcepi.analyses.fit.sequential import Simulations
from hpcepi.analyses.fit.simulating import Simulator
from hpcepi.runtime import budget
from hpcepi.runtime.launchers.dask import SETTINGS
from hpcepi.store.runs import DiskRun

MODEL = {"infectious_period": 5, "latent_period": 2, "first_cases": 20}
VARY = {"r0": "uniform:low=1.5,high=3", "reporting": "uniform:low=0.1,high=1"}
FITTING = {"vary": VARY, "report_delay": 0, "accept_poor_fit": True}  # its simulations are only noise
DAYS = 90


def measure(town: hpcepi.Network, observed: pd.DataFrame, folder: Path) -> dict[str, float]:
    """On one core."""
    plan_only(town, partial(hpcepi.fit_outbreak, observed=observed, **FITTING, **MODEL), folder)
    started = time.perf_counter()
    simulator = Simulator(DiskRun(folder).existing()[0])
    simulator.study.compiled(0, 0)
    loading, scores = time.perf_counter() - started, simulator.first.proposed(range(32), 0)
    return {
        "loading": loading,
        "session": seconds(simulator.engine),
        "sample": seconds(lambda: simulator.nearest(np.arange(32), scores, simulator.first.metric, 1, 32, 1), 1) / 32,
        "bytes": (folder / "work/plan").stat().st_size,
    }


def rehearse(town: hpcepi.Network, observed: pd.DataFrame, costs: dict[str, float], workers: int, samples: int) -> None:
    def simulate(count: int, threads: int) -> None:
        """The threads end up to one simulation apart."""
        stage.compute(count * costs["sample"], costs["session"] + (count / threads + 1) * costs["sample"])

    def nearest(_: Any, numbers: np.ndarray, scores: np.ndarray, metric: np.ndarray, count: int, __: int, threads: int):
        simulate(len(numbers), threads)
        noise = np.random.default_rng(numbers[0]).normal(size=(len(numbers), len(metric)))
        return Simulations(numbers, scores, noise + scores[:, :1], noise[:, 0]).nearest(metric, count)

    def curves(simulator: Simulator, chosen: Simulations, _: int, threads: int) -> np.ndarray:
        simulate(len(chosen.samples), threads)
        return np.zeros((len(chosen.samples), len(simulator.tables.times)), np.int32)

    with (
        tempfile.TemporaryDirectory() as scratch,
        dask.config.set(SETTINGS | QUIET_WORKERS),
        patch("distributed.scheduler.heartbeat_interval", lambda _: 10),
        node_cluster(workers) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        Stage(haste=1) as stage,
    ):
        stage.time_tasks(costs["loading"], int(costs["bytes"]))
        stage.replace(budget, "_room", lambda _: math.inf)
        stage.replace(sequential, "MOST_EXCESS", -1)
        stage.replace(Simulator, "nearest", nearest)
        stage.replace(Simulator, "curves", curves)
        running = {"cluster": client, "out": Path(scratch, "fit.zarr"), "samples": samples, "quiet": True}
        started = time.monotonic()
        hpcepi.fit_outbreak(town, observed=observed, **FITTING, **running, **MODEL)
        taken = time.monotonic() - started
    row(f"{samples:,}", f"{taken:.0f}", f"{stage.first - started:.0f}", f"{stage.useful / workers / taken:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1000)
    parser.add_argument("--samples", type=integers, default=[128_000, 1_024_000])
    options, town = parser.parse_args(), hpcepi.read_network("town:1000000")
    curve = hpcepi.simulate_outbreaks(town, r0=2, until=DAYS, samples=1, quiet=True, **MODEL).incidence.values[
        0, 0, 2, :DAYS
    ]
    observed = pd.DataFrame({"day": range(DAYS), "new_cases": np.ceil(curve / 2)})
    with tempfile.TemporaryDirectory() as folder:
        costs = measure(town, observed, Path(folder, "fit.zarr"))
    print({name: float(f"{value:.3g}") for name, value in costs.items()})
    row("Simulations", "Seconds", "Of them, planning", "Efficiency")
    for samples in options.samples:
        rehearse(town, observed, costs, options.workers, samples)


if __name__ == "__main__":
    main()
