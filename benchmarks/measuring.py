"""What the benchmarks share."""

import os
import random
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from hpcepi import Network
from hpcepi.infection.model import Model
from hpcepi.infection.questions import Questions
from hpcepi.infection.sampling import SamplingJob
from hpcepi.infection.study import Sampling, request_sampling

COMMAND = [sys.executable, "-m", "hpcepi"]
DUBLIN = "ia-infect-dublin.mtx"
BENCHMARK_SET = [
    "contacts-prox-high-school-2013.mat",
    DUBLIN,
    "facebook_combined.txt",
    "Power Grid.gml",
    "PGPgiantcompo.graph",
    "Email-Enron.txt.gz",
]


def network_file(name: str) -> Path:
    path = Path(os.environ.get("HPCEPI_NETWORKS", "")) / name
    if not path.is_file():
        sys.exit(f"Set HPCEPI_NETWORKS to a folder that holds {name}; docs/development.md says where it is published.")
    return path.absolute()


def attachment_file(folder: str, people: int) -> Path:
    """A preferential-attachment graph with five contacts for each person, as an edge list."""
    import igraph

    random.seed(1)
    igraph.Graph.Barabasi(people, 5).write_edgelist(f"{folder}/{people}.txt")
    return Path(folder, f"{people}.txt")


def start_job(network: Network, model: Model, matrix: bool = True, samples: int = 1000) -> SamplingJob:
    return SamplingJob.start(request_sampling(network, model, Questions(matrix=matrix), Sampling(samples)))


def seconds(action: Callable[[], object], repeats: int = 3) -> float:
    """The best wall time of several runs."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


def run_process(*command: object) -> tuple[float, float]:
    """Run a command, and return its wall time in seconds and its peak memory in GiB."""
    started = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command} exited with {process.returncode}")
    return time.perf_counter() - started, usage.ru_maxrss / 2**20


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
