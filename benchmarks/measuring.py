"""What the benchmarks share."""

import os
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any
from unittest.mock import patch

import networkx as nx
import numpy as np

import hpcepi
from hpcepi import Network
from hpcepi.analyses.infection_times import InfectionJob
from hpcepi.analyses.options import InfectionOptions
from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.base import ALONE
from hpcepi.engines.by_source.outcomes import Outcomes, Queries, spread_totals
from hpcepi.engines.by_source.paths.engine import Bicomponents
from hpcepi.engines.by_source.samplers import BaseSampler, Remaining, sample_totals
from hpcepi.engines.by_source.temporal.sampler import TimedSampler
from hpcepi.engines.by_source.triangles import unfolded
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading
from hpcepi.notices import quietly
from hpcepi.runtime.pool import WorkerPool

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


def benchmark_networks() -> Iterator[tuple[str, Network]]:
    for name in BENCHMARK_SET:
        yield name.split(".")[0], hpcepi.read_network(network_file(name), largest_component=True)


def other_networks() -> Iterator[tuple[str, Network]]:
    """Shapes that the benchmark set lacks. The last three keep a large core however they are eliminated."""
    yield "70×70 lattice", hpcepi.read_network("lattice:70x70")
    yield "Watts–Strogatz", hpcepi.as_network(nx.watts_strogatz_graph(5000, 10, 0.1, seed=1))
    yield "Preferential attachment", hpcepi.as_network(nx.barabasi_albert_graph(5000, 5, seed=1))
    yield "fb-pages-media", hpcepi.read_network(network_file("fb-pages-media.edges.gz"))


def attachment_file(folder: str, people: int) -> Path:
    """A preferential-attachment graph with five contacts for each person, as an edge list."""
    import igraph

    random.seed(1)
    igraph.Graph.Barabasi(people, 5).write_edgelist(f"{folder}/{people}.txt")
    return Path(folder, f"{people}.txt")


def compile_kernels(**options: Any) -> None:
    """For 8-bit and 16-bit lanes."""
    for beta in 0.1, 0.01:
        hpcepi.infection_times("lattice:20x20", beta=beta, samples=64, quiet=True, **options)


def start_job(network: Network, pool: WorkerPool = ALONE, **options: Any) -> InfectionJob:
    with quietly():
        request = InfectionJob.request(Contacts(network, Reading()), InfectionOptions.checked(options))
        return InfectionJob.start(request, pool)


def start_whole(network: Network, **options: Any) -> InfectionJob:
    """With one hierarchy for the whole network, even where its bicomponents would be solved alone."""
    with patch.object(Bicomponents, "pays", lambda _: False):
        return start_job(network, **options)


def sampler_of(job: InfectionJob) -> Any:
    return job.engine.samplers[0]


def seconds(action: Callable[[], object], repeats: int = 3) -> float:
    """The best wall time of several runs."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


def seconds_in_turn(actions: Mapping[Any, Callable[[], object]], repeats: int = 3) -> dict[Any, float]:
    """The best wall time of each action. They take turns, so that a slow spell of the machine falls on all."""
    turns = [{name: seconds(action, 1) for name, action in actions.items()} for _ in range(repeats)]
    return {name: min(turn[name] for turn in turns) for name in actions}


def slow_and_fast(slow: Callable[[], object], fast: Callable[[], object]) -> tuple[float, float]:
    """Best wall times, in turns. The fast action repeats, so that both see about the same spells of the machine."""
    turns = [(seconds(slow, 1), seconds(fast, 30)) for _ in range(4)]
    return min(turn[0] for turn in turns), min(turn[1] for turn in turns)


def run_process(*command: object) -> tuple[float, float]:
    """Run a command, and return its wall time in seconds and its peak memory in GiB.

    Linux starts a child's peak at this process's own, so measure memory before doing anything large here.
    """
    started = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command} exited with {process.returncode}")
    return time.perf_counter() - started, usage.ru_maxrss / 2**20


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def sampler_totals(
    sampler: BaseSampler, sources: np.ndarray, samples: range, queries: Queries, threads: int = 1
) -> Totals:
    """Those of cover, reach and the pairs, from a sampler alone."""
    may_die_out = isinstance(sampler, TimedSampler) or sampler.links.may_die_out

    def tally(found: list[Outcomes], first_sample: int, totals: Totals) -> None:
        add_totals(totals, spread_totals(found[0], first_sample, may_die_out, sampler.stratum_count))

    step = sampler.step(len(sources), queries)
    totals = sample_totals(lambda: [sampler.open(sources, queries)], tally, Remaining(samples), step, threads)
    return unfolded(totals, len(sources))  # a triangle has everyone as a source
