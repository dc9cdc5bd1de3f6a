"""Sampling against the fastest shortest-path library, per sample and per core.

The headline is what more samples add to a call of `infection_times`. Beside it are the kernel alone and its floor.
The libraries only solve: they get their delays ready-made and sum nothing. The sampler also draws, and adds sums and
squares. On large networks both are timed on some of the sources, and scaled.
"""

import argparse
import math
import statistics
from collections.abc import Callable
from functools import partial

import igraph
import networkit
import numba
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.sparse import csgraph, csr_array

import hpcepi
from benchmarks.measuring import (
    benchmark_networks,
    other_networks,
    row,
    sampler_of,
    seconds_in_turn,
    start_job,
)
from hpcepi.analyses.infection_times import InfectionJob
from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.simd import BATCH
from hpcepi.engines.delays import draw_batch, make_draws
from hpcepi.engines.outcomes import Queries
from hpcepi.engines.paths.accumulate import add_tiles, make_sums
from hpcepi.engines.paths.tiles import HELD
from hpcepi.engines.samplers import TILE, tiles_for
from hpcepi.model.draws import Links, delays
from hpcepi.report.drawing import COLOURS

LARGEST_WHOLE, SOME_SOURCES = 20_000, 4096  # people; the public function is timed on some sources of a larger network
KERNEL_SECONDS, FURTHER_SECONDS = 1, 8  # of sampling, in one timing of the kernel and between two of the function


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


@numba.njit
def _draw_and_add(law, places, samples, lengths, draws, ready, ends, sums):
    draw_batch(law, places, samples, lengths, draws)
    for tile in range(len(ends)):
        for _ in range(BATCH // HELD):
            add_tiles(ready, HELD, ends[tile], sums, tile, 0)


def floor(job: InfectionJob) -> Callable[[], None]:
    """A call that only draws a batch of samples, and adds ready times into a block's sums, or into their triangle."""
    law, people, tiles, lane = sampler_of(job).law, job.people, tiles_for(job.rows), sampler_of(job).widths.lanes[0]
    ends = people - TILE * np.arange(tiles) if job.blocks == 1 else np.full(tiles, people)
    places, samples = np.arange(len(law.keys), dtype=np.uint32), np.arange(BATCH, dtype=np.uint64)
    lengths, ready = aligned_zeros((len(places), BATCH), lane), aligned_zeros((HELD, people | 1, TILE), lane)
    ready += 1
    return partial(
        _draw_and_add, law, places, samples, lengths, make_draws(law, lane), ready, ends, make_sums(tiles, people, lane)
    )


def further_sample_seconds(network: hpcepi.Network, beta: float, guess: float) -> float:
    """What one more sample of all pairs adds to a call. `guess` is about as much."""
    people = len(network)
    places = np.random.default_rng(0).permutation(people)[: SOME_SOURCES if people > LARGEST_WHOLE else people]
    sources, share = [network.labels[i] for i in places], len(places) / people
    few, further = 2 * BATCH, BATCH * max(math.ceil(FURTHER_SECONDS / (guess * share) / BATCH), 8)
    call = partial(hpcepi.infection_times, network, beta=beta, sources=sources, workers=1, device="cpu", quiet=True)
    short, long = seconds_in_turn({count: partial(call, samples=count) for count in (few, few + further)}).values()
    return (long - short) / further / share


def measure(name: str, network: hpcepi.Network, beta: float, headline: bool = False) -> dict[str, object]:
    job, people = start_job(network, beta=beta), len(network)
    some = np.random.default_rng(0).permutation(people)[: 500 if people < 1000 else 64]
    peers = libraries(sampler_of(job).links, some, sampler_of(job).times(some, range(1))[0])
    block = job.items(job.blocks // 2)
    samples = range(BATCH * math.ceil(KERNEL_SECONDS / job.layout.sample_seconds / BATCH))
    ours = partial(sampler_of(job).open(block, Queries()).solve, samples, False)
    spent = seconds_in_turn(peers | {"ours": ours, "floor": floor(job)})
    fastest = min(peers, key=spent.get)
    theirs = spent[fastest] * people / len(some)
    own, least = (spent[key] / count * people / len(block) for key, count in (("ours", len(samples)), ("floor", BATCH)))
    del job, ours  # and their buffers
    public = further_sample_seconds(network, beta, own) if headline else math.nan
    times = (cell for time in (public, own) for cell in (f"{time * 1e3:.3g}", f"{theirs / time:,.0f}×"))
    sizes = f"{people:,}", f"{len(network.edges):,}"
    row(name, *sizes, beta, f"{fastest} {theirs * 1e3:,.0f}", *times, f"{own / least:.1f}×")
    return {"network": name, "beta": beta, "ratio": theirs / own, "headline": theirs / public}


def plot(results: list[dict[str, object]], path: str) -> None:
    table = pd.DataFrame(results)
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for (beta, rows), colour, marker in zip(table.groupby("beta"), COLOURS, "sov", strict=False):
        axes.scatter(rows.ratio, rows.network, color=colour, marker=marker, label=f"β = {beta}", zorder=2)
    axes.set(xscale="log", xlim=(50, 4000), xlabel="times faster than the fastest of SciPy, igraph and NetworKit")
    axes.set_xticks([50, 100, 200, 500, 1000, 2000], ["50", "100", "200", "500", "1000", "2000"])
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
    times = "Fastest library, ms", "A further sample, ms", "Ratio", "The kernel, ms", "Ratio", "Above its floor"
    row("Network", "People", "Contacts", "β", *times)
    networks = list(benchmark_networks())
    results = [measure(name, network, 0.1, headline=True) for name, network in networks]
    summarise("The benchmark set, through infection_times", results, "headline")
    summarise("Its kernel alone", results)
    if options.wide:
        others = list(other_networks())
        wider = [measure(name, network, 0.1) for name, network in others]
        wider += [measure(name, network, beta) for beta in (0.01, 0.5) for name, network in networks + others]
        summarise("The kernel in the other cases", wider)
        results += wider
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
