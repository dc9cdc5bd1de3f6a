"""A GPU against one core and against the whole node, as tables. It stops if the GPU and the CPU disagree.

It uses the benchmark set if HPCEPI_NETWORKS is set, and else makes networks of its own.
"""

import argparse
import os
import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import networkx as nx
import numpy as np
import xarray as xr

import hpcepi
from benchmarks.measuring import benchmark_networks, row, seconds, start_job
from hpcepi.api.doctor import diagnose
from hpcepi.compute.gpu import usable_gpus, wait_for
from hpcepi.engines.by_source.paths.cuda.launching import Kernels
from hpcepi.engines.by_source.paths.cuda.selftest import differing
from hpcepi.runtime.pool import WorkerPool

MOST_SOURCES = 4096  # in a whole run on a network too large for its matrix to be held twice
LARGE = 20_000  # people
CORE_SECONDS = 0.7  # of the samples that time one core
STEPS = {  # and their kernels
    "Shortcuts": ["draw", "add_shortcuts", "find_routes", "mark_useful", "list_arcs"],
    "Sweeps": ["solve"],
    "Sums": ["check_lanes", "add_pairs", "add_values"],
    "Bicomponents": ["solve_small", "climb_small", "add_depths", "climb_large", "read_covers"],
}


def networks() -> Iterator[tuple[str, hpcepi.Network]]:
    if os.environ.get("HPCEPI_NETWORKS"):
        yield from benchmark_networks()
        return
    for people in 500, 4000, 30_000:
        yield f"Preferential attachment, {people:,}", hpcepi.as_network(nx.barabasi_albert_graph(people, 3, seed=1))


def sources_of(network: hpcepi.Network) -> list[str] | None:
    return network.labels[:MOST_SOURCES] if len(network) > LARGE else None


@contextmanager
def timing_kernels(cupy: Any) -> Iterator[Counter[str]]:
    """The seconds that the device spends in each kernel. They are filled in on leaving."""
    launch, events, spent = Kernels.launch, [], Counter[str]()

    def timed_launch(kernels: Kernels, name: str, *arguments: Any) -> None:
        start, end = cupy.cuda.Event(), cupy.cuda.Event()
        start.record()
        launch(kernels, name, *arguments)
        end.record()
        events.append((name, start, end))

    with patch.object(Kernels, "launch", timed_launch):
        yield spent
    wait_for(cupy)
    for name, start, end in events:
        spent[name] += cupy.cuda.get_elapsed_time(start, end) / 1e3


def further_samples(name: str, network: hpcepi.Network, cores: int) -> float:
    """Print the cost of a further sample, and return that on one core. The first block stands for all.

    Both sides have the engine and the blocks that a long run on this node would have.
    """
    pool = WorkerPool(1, cores, holds_results=True)
    job, gpu = start_job(network, pool, sources=sources_of(network), samples=10**6), usable_gpus("gpu")[0]
    sources, scale = job.items(0), len(job.engine.items) / len(job.items(0))
    few = range(max(64, int(CORE_SECONDS / job.layout.sample_seconds)))
    block = job.on_gpus.sampler_on(gpu).open(sources, job.on_gpus.queries)
    block.add(few)
    if wrong := differing(block.totals(), job.engine.totals(sources, few)):
        sys.exit(f"The GPU differs from the CPU in {wrong}.")
    once, twice = (seconds(partial(job.engine.totals, sources, range(n * len(few))), 2) for n in (1, 2))
    core, hand = (twice - once) * scale / len(few), range(block.hand())
    block.add(hand)
    with timing_kernels(gpu.cupy) as spent:
        device = seconds(lambda: (block.add(hand), wait_for(gpu.cupy)), 1) * scale / len(hand)
    shares = (sum(spent[kernel] for kernel in kernels) / spent.total() for kernels in STEPS.values())
    costs = f"{core * 1e6:,.1f}", f"{device * 1e6:,.2f}", f"{core / device:.0f}×"
    row(name, f"{len(network):,}", *costs, *(f"{share:.0%}" for share in shares))
    return core


def timed(action: Callable[..., xr.Dataset], *arguments: object, **options: object) -> tuple[float, xr.Dataset]:
    started = time.perf_counter()
    result = action(*arguments, **options, quiet=True)
    return time.perf_counter() - started, result


def whole_run(name: str, network: hpcepi.Network, samples: int) -> float:
    """Print the times with and without the GPU, and return their ratio."""
    asked = {"samples": samples, "sources": sources_of(network)}
    alone, expected = timed(hpcepi.infection_times, network, **asked, device="cpu")
    helped, found = timed(hpcepi.infection_times, network, **asked, device="gpu")
    xr.testing.assert_equal(found, expected)
    row(name, f"{samples:,}", f"{alone:.1f}", f"{helped:.1f}", f"{alone / helped:.1f}×")
    return alone / helped


def compile_everything(network: hpcepi.Network) -> None:
    """So that neither side of a whole run compiles, or takes its self-test."""
    for device in "cpu", "gpu":
        hpcepi.infection_times(network, samples=64, sources=network.labels[:2], device=device, quiet=True)


def ranking(people: int) -> None:
    network, by = hpcepi.as_network(nx.barabasi_albert_graph(people, 5, seed=1)), ["kemeny", "rwb", "rwc"]
    alone, expected = timed(hpcepi.rank, network, by=by, device="cpu")
    helped, found = timed(hpcepi.rank, network, by=by, device="gpu")
    for name in by:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-7)
    row(f"kemeny, rwb and rwc of {people:,} people", f"{alone:.1f}", f"{helped:.1f}", f"{alone / helped:.1f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seconds", type=float, nargs="+", default=[15], help="of sampling in each whole run, on the cores alone"
    )
    lengths, machine = parser.parse_args().seconds, diagnose()
    if faults := machine["gpu_missing"] or " ".join(gpu["fault"] for gpu in machine["gpus"] if gpu["fault"]):
        sys.exit(f"No usable GPU: {faults}")
    names, cores = ", ".join(gpu["name"] for gpu in machine["gpus"]), machine["cores"]
    print(f"{names}, beside {cores} cores ({machine['processor']}, {machine['vector_bits']}-bit vectors).\n")
    named, whole = dict(networks()), (f"{cores} cores, s", "With the GPU, s", "Ratio")
    row("Network", "People", "One core, µs", "GPU, µs", "Ratio", *STEPS)
    row(*["---"] * (5 + len(STEPS)))
    core_seconds = {name: further_samples(name, network, cores) for name, network in named.items()}
    for network in named.values():
        compile_everything(network)
    for length in lengths:
        print(f"\nWhole runs, with about {length:g} s of sampling for the cores.\n")
        row("Network", "Samples", *whole)
        row(*["---"] * 5)
        counts = {name: max(2, int(length * cores / core_seconds[name])) for name in named}
        ratios = [whole_run(name, network, counts[name]) for name, network in named.items()]
        row("Geometric mean", "", "", "", f"{statistics.geometric_mean(ratios):.1f}×")
    print()
    row("Work", *whole)
    row(*["---"] * 4)
    ranking(10_000)


if __name__ == "__main__":
    main()
