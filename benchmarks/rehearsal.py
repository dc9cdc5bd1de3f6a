"""A REHEARSAL of large clusters, on one machine. It is not a measurement of one.

The driver, the plan and the Dask scheduler are real. Each kernel sleeps for the time that it was measured to take
here, and each read or write for its bytes on a shared file system; see `stand_ins.py`. Efficiency is the kernels' time
on one core, over the workers times the time from the call to its return, planning included.

    python -m benchmarks.rehearsal measure FOLDER             # costs and plans; run it on an idle machine
    python -m benchmarks.rehearsal run FOLDER                 # 1000 workers, in real time
    python -m benchmarks.rehearsal run FOLDER --workers 1,16,128,1000,4000 --haste 5
    python -m benchmarks.rehearsal plot rehearsal.csv

Put another checkout first on PYTHONPATH, with a FOLDER of its own, to rehearse that one.
"""

import argparse
import itertools
import json
import math
import multiprocessing
import shutil
import signal
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
import distributed
import networkx as nx
import pandas as pd
from matplotlib.figure import Figure

import hpcepi
from benchmarks.measuring import DUBLIN, attachment_file, network_file, seconds
from benchmarks.scaling import integers
from benchmarks.stand_ins import ChainCosts, SamplingCosts, Stage, measure_chain, measure_sampling
from hpcepi.analyses.exact import ExactJob
from hpcepi.analyses.infection_times import InfectionJob
from hpcepi.analyses.outbreak import OutbreakJob
from hpcepi.runtime import budget, execution
from hpcepi.runtime.job import Job
from hpcepi.runtime.launchers.dask import SETTINGS
from hpcepi.store.runs import DiskRun

JOB_SECONDS = 600
NODE_CORES = 64
MOST_SAMPLES = 2**32 - 1
# All the workers share this process, so they look at themselves and report less often than those on their own nodes.
QUIET_WORKERS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.tick.interval": "5s",
}
CHAIN = "G(30, ½), exact"
POLICIES = {"masks": {"scale": 0.6}, "isolation": {"isolate_after": 2}}
OUTBREAK = partial(hpcepi.simulate_outbreaks, r0=[1.5, 3], infectious_period="geometric:mean=5", scenarios=POLICIES)
NO_MATRIX = partial(hpcepi.infection_times, matrix=False)
RUNS = {  # the network's file, and the analysis
    "Dublin": (DUBLIN, hpcepi.infection_times),
    "Facebook": ("facebook_combined.txt", hpcepi.infection_times),
    "PGP": ("PGPgiantcompo.graph", hpcepi.infection_times),
    "PGP, no matrix": ("PGPgiantcompo.graph", NO_MATRIX),
    "A million people, no matrix": (None, NO_MATRIX),
    "Facebook, outbreak": ("facebook_combined.txt", OUTBREAK),
}


class Planned(Exception):
    """The first task was about to start."""


def plan_only(network: hpcepi.Network, analysis: Callable[..., Any], out: Path) -> tuple[Any, float]:
    """Leave a run that has its plan and no more. Returns its job, and the time that this took."""

    def stop(job: Any, *_: Any) -> None:
        raise Planned(job)

    started = time.perf_counter()
    try:
        with patch.object(Job, "perform", stop):
            analysis(network, samples=1000, workers=1, out=out, force=True, quiet=True)
    except Planned as planned:
        return planned.args[0], time.perf_counter() - started
    raise AssertionError("no task started")


def measure(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for network, analysis in itertools.product(["karate", "star:300", "lattice:50x50"], [NO_MATRIX, OUTBREAK]):
        analysis(network, samples=64, quiet=True, **{"r0": 0.1} if analysis is OUTBREAK else {})
    costs = {}
    for name, (file, analysis) in RUNS.items():
        path = network_file(file) if file else attachment_file(str(folder), 10**6)
        job, planning = plan_only(hpcepi.read_network(path, largest_component=True), analysis, folder / name)
        costs[name] = {"planning": planning, **measure_sampling(job, folder / name)._asdict()}
        print(name, {key: float(f"{value:.3g}") for key, value in costs[name].items()}, flush=True)
    small, options = nx.gnp_random_graph(22, 0.5, seed=1), {"matrix": False, "workers": 1, "quiet": True}
    taken = seconds(lambda: hpcepi.exact_infection_times(small, out=folder / "chain", force=True, **options), 2)
    costs[CHAIN] = measure_chain(ExactJob(DiskRun(folder / "chain").existing()[0]), taken)._asdict()
    print(CHAIN, costs[CHAIN])
    (folder / "costs.json").write_text(json.dumps(costs))


def node_cluster(workers: int) -> distributed.SpecCluster:
    nodes = math.ceil(workers / NODE_CORES)
    common = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    specs = {}
    for node in range(nodes):
        threads = (workers + node) // nodes
        # Dask's own idle threads each wake every second, and a thousand of them would jam this one process.
        own = {"memory_limit": 0, "nthreads": threads, "executor": ThreadPoolExecutor(threads)}
        specs[node] = {"cls": distributed.Worker, "options": common | own}
    scheduler = {"cls": distributed.Scheduler, "options": common | {"port": 0, "dashboard": False}}
    return distributed.SpecCluster(specs, scheduler, silence_logs=50)


def with_samples(planned: Path, out: Path, costs: SamplingCosts, workers: int) -> int:
    """Copy a planned run, with as many samples as take the workers ten minutes, if a run may have so many."""
    plan = DiskRun(planned).existing()[0]
    job = (OutbreakJob if plan.kind == "outbreak" else InfectionJob)(plan)
    samples = min(round(JOB_SECONDS * workers / costs.sample / job.blocks), MOST_SAMPLES)
    more = {"samples": samples}
    shutil.copytree(planned, out)
    with (run := DiskRun(out)).claim():
        job = type(job)(replace(plan, parameters=plan.parameters | more, layout=plan.layout | more, identity="-"))
        run.prepare(job.plan, job.schema)
    return samples


def rehearse(folder: Path, name: str, workers: int, options: argparse.Namespace) -> dict[str, Any]:
    costs = json.loads((folder / "costs.json").read_text())[name]
    planning, samples = costs.pop("planning", 0), 0
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        dask.config.set(SETTINGS | QUIET_WORKERS),
        patch("distributed.scheduler.heartbeat_interval", lambda _: 10),
        node_cluster(workers) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        Stage(options.haste) as stage,
    ):
        out = Path(scratch, "run.zarr")
        running = {"cluster": client, "quiet": True, "device": "cpu"}
        stage.replace(budget, "_room", lambda _: math.inf)
        if name == CHAIN:
            stage.stand_in_for_chain(ChainCosts(**costs))
        else:
            samples = with_samples(folder / name, out, SamplingCosts(**costs), workers)
            stage.stand_in_for_sampling(SamplingCosts(**costs))
            signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
            signal.alarm(math.ceil(options.give_up / options.haste))
        stage.replace(execution, "keep_small_variables", lambda dataset: dataset)  # the chunks hold nothing to read
        started, finished = time.monotonic(), False
        with suppress(hpcepi.StoppedError):
            if name == CHAIN:
                graph = nx.gnp_random_graph(30, 0.5, seed=1)
                hpcepi.exact_infection_times(graph, matrix=False, core_hours=1000, out=out, **running)
            else:
                hpcepi.resume(out, **running)
            finished = True
        ended, useful = time.monotonic(), stage.useful
        signal.alarm(0)
        # A stored plan was made beforehand, in a time that was measured. Only the tasks are hastened.
        before = planning or stage.first - started
        taken = before + options.haste * (stage.last - stage.first) + (ended - stage.last if finished else 0)
    return {
        "run": name,
        "workers": workers,
        "samples": samples,
        "finished": finished,
        "seconds": round(taken, 1),
        "planning": round(before, 1),
        "efficiency": round(useful / workers / taken, 3),
    }


def run(options: argparse.Namespace) -> None:
    cases = [(name, workers) for workers in options.workers for name in options.only or [*RUNS, CHAIN]]
    cases = [(options.folder, *case, options) for case in cases if case[0] != CHAIN or case[1] >= 1000]
    with multiprocessing.get_context("spawn").Pool(options.at_once, maxtasksperchild=1) as pool:
        table = pd.DataFrame(pool.starmap(rehearse, cases, chunksize=1))
    table.to_csv(options.out, index=False)
    print("A rehearsal, with kernels that sleep:", table.to_string(index=False), sep="\n")


def plot(table: pd.DataFrame, out: Path) -> None:
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes, workers = figure.subplots(), sorted(set(table.workers))
    for name in RUNS:
        rows = table[table.run == name].sort_values("workers")
        axes.semilogx(rows.workers, 100 * rows.efficiency, "o-", label=name)
    axes.axhline(90, color="grey", linestyle=":")
    axes.set(xlabel="workers", ylabel="efficiency, %", ylim=(0, 104))
    axes.set_title("A rehearsal: real driver and scheduler, kernels that sleep")
    axes.set_xticks(workers, map(str, workers))
    axes.legend(loc="lower left")
    figure.savefig(out, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("measure").add_argument("folder", type=Path)
    running = commands.add_parser("run")
    running.add_argument("folder", type=Path)
    running.add_argument("--workers", type=integers, default=[1000])
    running.add_argument("--only", action="append", choices=[*RUNS, CHAIN])
    running.add_argument("--haste", type=float, default=1, help="sleep so much less; real overheads then count more")
    running.add_argument("--give-up", type=float, default=2 * JOB_SECONDS, help="then count the work that is done")
    running.add_argument("--at-once", type=int, default=6)
    running.add_argument("--out", default="rehearsal.csv")
    plotting = commands.add_parser("plot")
    plotting.add_argument("tables", type=Path, nargs="+")
    plotting.add_argument("--out", type=Path, default="rehearsal.png")
    options = parser.parse_args()
    if options.command == "measure":
        measure(options.folder)
    elif options.command == "run":
        run(options)
    else:
        plot(pd.concat(map(pd.read_csv, options.tables)), options.out)


if __name__ == "__main__":
    main()
