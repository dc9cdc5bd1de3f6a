"""Dask against threads, the cost of a task in each layer, and what those costs project for 1000 workers."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import hpcepi
from benchmarks.measuring import COMMAND, DUBLIN, network_file, row, run_process, seconds, start_job
from hpcepi.api.status import run_status
from hpcepi.outbreaks.job import InfectionJob
from hpcepi.runtime.agenda import make_agenda
from hpcepi.runtime.driver import Driver
from hpcepi.runtime.launchers import Resources
from hpcepi.runtime.launchers.dask import launch_local
from hpcepi.store.objects import part_key
from hpcepi.store.runs import DiskRun

WORKERS = 1000


def start(network: object, samples: int, **layout: int) -> InfectionJob:
    graph = hpcepi.as_network(network, largest_component=True)
    job = start_job(graph, samples=samples)
    return InfectionJob(replace(job.plan, layout=job.plan.layout | layout), job.sampling.engine)


def scheduling_seconds(folder: Path) -> float:
    """CPU time of the driver and scheduler, which share this process, for each of many tiny tasks."""
    job, run = start("paw", 1024, longest_piece=1, most_pieces=256), DiskRun(folder / "tiny.zarr")
    with run.claim():
        started = time.process_time()
        driver = Driver(job, run, lambda: launch_local(Resources("local", 2, 0, 0, "cpu", None, None, None)))
        driver.finish()
    return (time.process_time() - started) / driver.tasks_finished


def project(name: str, folder: Path, scheduling: float) -> None:
    job, run = start(network_file(name), 10**8), DiskRun(folder / f"{name}.zarr")
    piece = range(job.sampling.cut.longest_piece)
    job.sampling.engine.totals(job.sources[: job.rows], piece[:256])  # compiles
    started = time.perf_counter()
    totals = job.sampling.engine.totals(job.sources[: job.rows], piece)
    task = time.perf_counter() - started
    with run.claim():
        store, key = run.open_stage(), part_key("trial")
        storing = seconds(lambda: store.write(key, totals)) + seconds(lambda: store.read(key))
        megabytes = (run.root / key).stat().st_size / 1e6
    width = job.blocks * job.sampling.cut.most_pieces
    busy = min(width, WORKERS)
    rate = busy / (task + storing)
    cells = (
        f"{task:.1f}",
        f"{storing:.3f}",
        f"{megabytes:.1f}",
        width,
        f"{rate * scheduling:.0%}",
        f"{rate * megabytes:,.0f}",
    )
    row(name.split(".")[0], *cells)


def million_tasks(folder: Path) -> None:
    job, run = start("karate", 10**6, longest_piece=1), DiskRun(folder / "million.zarr")
    with run.claim():
        run.prepare(job.plan, job.schema)
        run.mark(job.plan, complete=False)
    status, tasks = seconds(lambda: run_status(run.root)), run_status(run.root)["tasks_total"]
    survey = seconds(lambda: make_agenda(job, run), 1)
    print(f"{tasks:,} tasks: status {status:.2f} s, finding what is left {survey:.1f} s")


def main(folder: Path) -> None:
    command = [*COMMAND, "mit", network_file(DUBLIN), "--samples", 2**21, "--workers", 2, "--quiet", "--force"]
    run_process(*COMMAND, "mit", "karate", "--quiet")  # compiles
    threads, dask = (run_process(*command, "-o", folder / "run.zarr", "--cluster", c)[0] for c in ("threads", "local"))
    print(f"Two threads {threads:.1f} s, two Dask processes {dask:.1f} s: {threads / dask:.0%} of the throughput")
    million_tasks(folder)
    scheduling = scheduling_seconds(folder)
    print(f"Driver and scheduler: {scheduling * 1e3:.1f} ms of CPU a task. A projection to {WORKERS} workers:")
    row("Network", "Task, s", "Store, s", "MB a task", "Tasks in a stage", "Scheduler load", "Writes, MB/s")
    for name in (DUBLIN, "PGPgiantcompo.graph", "Email-Enron.txt.gz"):
        project(name, folder, scheduling)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as temporary:
        main(Path(temporary))
