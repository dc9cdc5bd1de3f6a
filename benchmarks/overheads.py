"""Dask against threads, the scheduler's cost for a task, and how many of 128 threads a run keeps at work."""

import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import distributed

import hpcepi
from benchmarks.measuring import COMMAND, DUBLIN, network_file, run_process
from hpcepi.api.status import run_status
from hpcepi.engines.by_source.paths import sampler
from hpcepi.runtime import rounds

TINY_TASK_SECONDS = 1e-9


@contextmanager
def local_client(processes: int, threads: int) -> Iterator[distributed.Client]:
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": processes, "threads_per_worker": threads, "memory_limit": 0}
    with distributed.LocalCluster(silence_logs=50, **size, **local) as own, distributed.Client(own) as client:
        yield client


def shorten_tasks() -> None:
    rounds.LONGEST_SECONDS = TINY_TASK_SECONDS


def scheduling_seconds(out: Path) -> float:
    """CPU time of the driver and scheduler, which share this process, for each of many tiny tasks."""
    with local_client(2, 1) as client, patch.object(rounds, "LONGEST_SECONDS", TINY_TASK_SECONDS):
        client.run(shorten_tasks)  # each worker lists the tasks for itself
        started = time.process_time()
        hpcepi.infection_times("paw", samples=1024, cluster=client, out=out, force=True, quiet=True)
        spent = time.process_time() - started
    return spent / run_status(out)["tasks_done"]


class KernelClock(distributed.WorkerPlugin):
    """Adds up the time that a worker's threads spend in the sampling kernel."""

    def setup(self, worker: Any) -> None:
        solve, lock, worker.kernel_seconds = sampler.TileBlock.solve, threading.Lock(), 0.0

        def timed(*arguments: Any) -> Any:
            started = time.perf_counter()
            found = solve(*arguments)
            with lock:
                worker.kernel_seconds += time.perf_counter() - started
            return found

        sampler.TileBlock.solve = timed


def threads_at_work(out: Path, samples: int = 10**7) -> None:
    """Nothing is faked. With fewer cores than threads, a thread that is at work is mostly waiting for a core."""
    dublin = hpcepi.read_network(network_file(DUBLIN))
    with local_client(8, 16) as client:
        client.register_plugin(KernelClock())
        started = time.perf_counter()
        found = hpcepi.infection_times(dublin, samples=samples, cluster=client, out=out, force=True, quiet=True)
        taken = time.perf_counter() - started
        busy = sum(client.run(lambda dask_worker: dask_worker.kernel_seconds).values()) / taken
    print(f"{busy:.0f} of 128 threads were in the kernel, on average over {taken:.0f} s", flush=True)
    same = found.equals(hpcepi.infection_times(dublin, samples=samples, quiet=True))
    print(f"The bits are {'those' if same else 'NOT those'} of plain threads")


def main(out: Path) -> None:
    command = [*COMMAND, "mit", network_file(DUBLIN), "--samples", 2**21, "--workers", 2, "--quiet", "--force"]
    run_process(*COMMAND, "mit", "karate", "--quiet")  # compiles
    threads, dask = (run_process(*command, "-o", out, "--cluster", name)[0] for name in ("threads", "local"))
    print(f"Two threads {threads:.1f} s, two Dask processes {dask:.1f} s: {threads / dask:.0%} of the throughput")
    print(f"Driver and scheduler: {scheduling_seconds(out) * 1e3:.1f} ms of CPU a task", flush=True)
    threads_at_work(out)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as temporary:
        main(Path(temporary, "run.zarr"))
