"""The sampler against the fastest shortest-path library, per sample and per core.

The libraries only solve: they get their delays ready-made and sum nothing. The sampler also draws, and adds
sums and squares. On large networks both are timed on some of the sources, and scaled.
"""

import statistics
import time

import igraph
import networkit
import numpy as np
from scipy.sparse import csgraph, csr_array

import hpcepi
from benchmarks.measuring import BENCHMARK_SET, network_file, row, seconds, start_job
from hpcepi.infection.model import Model
from hpcepi.infection.sampling import SamplingJob
from hpcepi.kernels.draws import Links, delays


def library_seconds(links: Links, sources: np.ndarray, expected: np.ndarray) -> dict[str, float]:
    """Seconds for one whole sample in each library, each checked against the sampler's answer."""
    lengths, size, chosen = delays(links, 0).astype(float), links.people, sources.tolist()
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
    return {name: seconds(solve) * size / len(sources) for name, solve in solvers.items()}


def measure(name: str, network: hpcepi.Network, beta: float) -> float:
    job = start_job(network, Model(beta))
    sampler, people = job.sampler, len(network)
    some = np.random.default_rng(0).permutation(people)[: 500 if people < 1000 else 64]
    libraries = library_seconds(sampler.links, some, sampler.times(some, range(1))[0])
    started = time.perf_counter()
    SamplingJob(job.plan).sampler  # noqa: B018
    setup = time.perf_counter() - started
    # Real tasks: the job's own blocks, from the start, middle and end.
    blocks = [job.sources[b * job.rows : (b + 1) * job.rows] for b in sorted({0, job.blocks // 2, job.blocks - 1})]
    samples = range(4096 if people < 1000 else 256)
    spent = sum(seconds(lambda block=block: sampler.totals(block, samples, job.probes), 2) for block in blocks)
    ours = spent / len(samples) * people / sum(map(len, blocks))
    fastest = min(libraries, key=libraries.get)
    ratio = libraries[fastest] / ours
    times = f"{fastest} {libraries[fastest] * 1e3:,.0f}", f"{ours * 1e3:.3g}", f"{ratio:,.0f}×", f"{setup:.2f}"
    row(name, f"{people:,}", f"{len(network.edges):,}", *times)
    return ratio


def main() -> None:
    row("Network", "People", "Contacts", "Fastest library, ms", "hpcepi, ms", "Ratio", "Set-up, s")
    networks = ((name, hpcepi.read_network(network_file(name), largest_component=True)) for name in BENCHMARK_SET)
    ratios = [measure(name.split(".")[0], network, 0.1) for name, network in networks]
    print(f"Geometric mean {statistics.geometric_mean(ratios):.0f}×, least {min(ratios):.0f}×")


if __name__ == "__main__":
    main()
