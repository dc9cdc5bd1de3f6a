"""Sampling against the fastest shortest-path library, per sample and per core.

The headline is what more samples add to a call of `infection_times`. Beside it are the whole command, and the
sampling alone. The libraries only solve: they get their delays ready-made and sum nothing. The sampler also draws,
and adds sums and squares. On large networks both are timed on some of the sources, and scaled.
"""

import argparse
import math
import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import igraph
import networkit
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.sparse import csgraph, csr_array

import hpcepi
from benchmarks.measuring import (
    BENCHMARK_SET,
    COMMAND,
    benchmark_networks,
    network_file,
    other_networks,
    row,
    run_process,
    sampler_of,
    seconds_in_turn,
    start_job,
)
from hpcepi.compute.simd import BATCH
from hpcepi.engines.by_source.paths.sampler import Sampler
from hpcepi.model.draws import Links, delays
from hpcepi.report.common.charts.drawing import COLOURS

LARGEST_WHOLE, SOME_SOURCES = 20_000, 4096  # people; the public function is timed on some sources of a larger network
KERNEL_SECONDS, FURTHER_SECONDS = 0.5, 5  # of sampling, in one timing of it alone and between two of the function
COMMAND_SAMPLES = 1000


def libraries(links: Links, sources: np.ndarray, expected: np.ndarray) -> dict[str, Callable[[], object]]:
    """A call to each library that solves one sample from these sources, checked against the sampler's answer."""
    lengths, size, chosen = delays(links, 0), links.people, sources.tolist()
    matrix = csr_array((lengths, (links.tails, links.heads)), (size, size))
    matrix = matrix + matrix.T
    first = igraph.Graph(size, np.stack([links.tails, links.heads], axis=1), edge_attrs={"weight": lengths.tolist()})
    second = networkit.Graph(size, weighted=True)
    for tail, head, length in zip(links.tails.tolist(), links.heads.tolist(), lengths.tolist(), strict=True):
        second.addEdge(tail, head, length)
    networkit.setNumberOfThreads(1)
    solvers = {
        "SciPy": lambda: csgraph.dijkstra(matrix, indices=sources),
        "igraph": lambda: first.distances(chosen, weights="weight"),
        "NetworKit": lambda: networkit.distance.SPSP(second, chosen).run(),
    }
    for name, solve in solvers.items():
        np.testing.assert_array_equal(solve().getDistances() if name == "NetworKit" else solve(), expected)
    return solvers


def timed_sources(network: hpcepi.Network) -> list[str]:
    places = np.random.default_rng(0).permutation(len(network))
    return [network.labels[i] for i in places[: SOME_SOURCES if len(network) > LARGEST_WHOLE else None]]


def further_sample_seconds(network: hpcepi.Network, guess: float) -> float:
    """What one more sample from the timed sources adds to a call. `guess` is about as much."""
    few, further = 2 * BATCH, BATCH * max(math.ceil(FURTHER_SECONDS / guess / BATCH), 4)
    options = {"sources": timed_sources(network), "workers": 1, "device": "cpu", "quiet": True}
    calls = {
        count: partial(hpcepi.infection_times, network, samples=count, **options) for count in (few, few + further)
    }
    short, long = seconds_in_turn(calls).values()
    return (long - short) / further


def command_seconds(path: Path, network: hpcepi.Network) -> float:
    """For each sample of the whole command, from the file to the disk, on one worker."""
    flags = ["--largest-component", "--samples", COMMAND_SAMPLES, "--workers", 1, "--device", "cpu", "--quiet"]
    flags += ["--sources", ",".join(timed_sources(network))] * (len(network) > LARGEST_WHOLE)
    with tempfile.TemporaryDirectory(dir=".") as folder:
        return run_process(*COMMAND, "mit", path, *flags, "-o", Path(folder, "run.zarr"))[0] / COMMAND_SAMPLES


def measure(name: str, network: hpcepi.Network, beta: float, path: Path | None = None) -> dict[str, object]:
    """With the network's `path`, the public function and the command are timed too."""
    sources, people = timed_sources(network), len(network)
    job = start_job(network, beta=beta, sources=sources)
    some = np.random.default_rng(0).permutation(people)[: 500 if people < 1000 else 64]
    links = sampler_of(job).links
    peers = libraries(links, some, Sampler(links, len(some)).times(some, range(1))[0])
    block = job.items(job.blocks // 2)
    samples = range(BATCH * math.ceil(KERNEL_SECONDS / job.layout.sample_seconds / BATCH))
    spent = seconds_in_turn(peers | {"ours": partial(job.engine.sessions(block)[0].solve, samples, False)})
    fastest = min(peers, key=spent.get)
    theirs = spent[fastest] * len(sources) / len(some)
    own = spent["ours"] / len(samples) * len(sources) / len(block)
    del job  # and its buffers
    public, whole = (further_sample_seconds(network, own), command_seconds(path, network)) if path else [math.nan] * 2
    times = (cell for time in (public, whole, own) for cell in (f"{time * 1e3:.3g}", f"{theirs / time:,.0f}×"))
    row(name, f"{people:,}", f"{len(network.edges):,}", beta, f"{fastest} {theirs * 1e3:,.0f}", *times)
    ratios = {"ratio": theirs / own, "headline": theirs / public, "command": theirs / whole}
    return {"network": name, "beta": beta} | ratios


def plot(results: list[dict[str, object]], path: str) -> None:
    table = pd.DataFrame(results)
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for (beta, rows), colour, marker in zip(table.groupby("beta"), COLOURS, "sov", strict=False):
        axes.scatter(rows.ratio, rows.network, color=colour, marker=marker, label=f"β = {beta}", zorder=2)
    axes.set(xscale="log", xlim=(100, 20_000), xlabel="times faster than the fastest of SciPy, igraph and NetworKit")
    axes.set_xticks(ticks := [100, 200, 500, 1000, 2000, 5000, 10_000], [f"{tick:,}" for tick in ticks])
    axes.invert_yaxis()
    axes.grid(color="0.9")
    axes.legend()
    figure.savefig(path, dpi=110)


def summarise(title: str, results: list[dict[str, object]], figure: str = "ratio") -> None:
    ratios = [result[figure] for result in results]
    print(f"{title}: geometric mean {statistics.geometric_mean(ratios):.0f}×, least {min(ratios):.0f}×", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wide", action="store_true", help="add four other networks, and beta = 0.01 and 0.5")
    parser.add_argument("--plot", metavar="FILE.png")
    options = parser.parse_args()
    times = "A further sample, ms", "Ratio", "In the command, ms", "Ratio", "Sampling alone, ms", "Ratio"
    row("Network", "People", "Contacts", "β", "Fastest library, ms", *times)
    networks, paths = list(benchmark_networks()), map(network_file, BENCHMARK_SET)
    results = [measure(name, network, 0.1, path) for (name, network), path in zip(networks, paths, strict=True)]
    summarise("The benchmark set, through infection_times", results, "headline")
    summarise("As whole commands", results, "command")
    summarise("Its sampling alone", results)
    if options.wide:
        others = list(other_networks())
        wider = [measure(name, network, 0.1) for name, network in others]
        wider += [measure(name, network, beta) for beta in (0.01, 0.5) for name, network in networks + others]
        summarise("Sampling alone in the other cases", wider)
        results += wider
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
