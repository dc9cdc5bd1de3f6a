"""A GPU against one core and against the whole node, as tables. It stops if the GPU and the CPU disagree.

It uses the benchmark set if HPCEPI_NETWORKS is set, and else makes networks of its own.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator

import networkx as nx
import numpy as np
import xarray as xr

import hpcepi
from benchmarks.measuring import benchmark_networks, row, sampler_of, sampler_totals, seconds, start_whole
from hpcepi.api.doctor import diagnose
from hpcepi.compute.gpu.devices import usable_gpus
from hpcepi.engines.outcomes import Queries
from hpcepi.engines.paths.cuda.sampler import GpuSampler
from hpcepi.engines.paths.cuda.selftest import differing

MOST_SOURCES = 4096  # in a whole run on a network too large for its matrix to be held twice
LARGE = 20_000  # people


def networks() -> Iterator[tuple[str, hpcepi.Network]]:
    if os.environ.get("HPCEPI_NETWORKS"):
        yield from benchmark_networks()
        return
    for people in 500, 4000, 30_000:
        yield "Preferential attachment", hpcepi.as_network(nx.barabasi_albert_graph(people, 3, seed=1))


def kernel_seconds(network: hpcepi.Network, spend: float) -> tuple[float, float]:
    """For one sample of the uncut network, on one core and on the GPU. The middle block of sources stands for all."""
    job = start_whole(network)
    cpu, sources = sampler_of(job), job.items(job.blocks // 2)
    device, scale = GpuSampler(usable_gpus("gpu")[0].cupy, cpu), len(job.study.network) / len(sources)
    few = range(max(2, int(spend / job.layout.sample_seconds)))
    if wrong := differing(device.totals(sources, few, Queries()), sampler_totals(cpu, sources, few, Queries())):
        sys.exit(f"The GPU differs from the CPU in {wrong}.")
    many = range(100 * len(few))
    slow = seconds(lambda: sampler_totals(cpu, sources, few, Queries()), 1)
    fast = seconds(lambda: device.totals(sources, many, Queries()), 1)
    return slow * scale / len(few), fast * scale / len(many)


def timed(action: Callable[..., xr.Dataset], *arguments: object, **options: object) -> tuple[float, xr.Dataset]:
    started = time.perf_counter()
    result = action(*arguments, **options, quiet=True)
    return time.perf_counter() - started, result


def sampling(name: str, network: hpcepi.Network, cores: int, spend: float) -> None:
    core, device = kernel_seconds(network, spend / 8)
    sources = network.labels[:MOST_SOURCES] if len(network) > LARGE else None
    samples = max(2, int(spend * cores / core * len(network) / len(sources or network.labels)))
    asked = {"samples": samples, "sources": sources}
    alone, expected = timed(hpcepi.infection_times, network, **asked, device="cpu")
    helped, found = timed(hpcepi.infection_times, network, **asked, device="gpu")
    xr.testing.assert_equal(found, expected)
    kernels = f"{core * 1e3:.3g}", f"{device * 1e3:.3g}", f"{core / device:.0f}×"
    row(name, f"{len(network):,}", *kernels, f"{samples:,}", f"{alone:.1f}", f"{helped:.1f}", f"{alone / helped:.1f}×")


def ranking(people: int) -> None:
    network, by = hpcepi.as_network(nx.barabasi_albert_graph(people, 5, seed=1)), ["kemeny", "rwb", "rwc"]
    alone, expected = timed(hpcepi.rank, network, by=by, device="cpu")
    helped, found = timed(hpcepi.rank, network, by=by, device="gpu")
    for name in by:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-7)
    row(f"kemeny, rwb and rwc of {people:,} people", f"{alone:.1f}", f"{helped:.1f}", f"{alone / helped:.1f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15, help="of sampling in each whole run, on the cores alone")
    spend, machine = parser.parse_args().seconds, diagnose()
    if faults := machine["gpu_missing"] or " ".join(gpu["fault"] for gpu in machine["gpus"] if gpu["fault"]):
        sys.exit(f"No usable GPU: {faults}")
    names, cores = ", ".join(gpu["name"] for gpu in machine["gpus"]), machine["cores"]
    print(f"{names}, beside {cores} cores ({machine['processor']}, {machine['vector_bits']}-bit vectors).\n")
    whole = f"{cores} cores, s", "With the GPU, s", "Ratio"
    row("Network", "People", "One core, ms", "GPU, ms", "Ratio", "Samples", *whole)
    row(*["---"] * 9)
    for name, network in networks():
        sampling(name, network, cores, spend)
    print()
    row("Work", *whole)
    row(*["---"] * 4)
    ranking(10_000)


if __name__ == "__main__":
    main()
