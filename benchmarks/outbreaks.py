"""The cost of richer models, the bias of the tick, and covering times by bounds. `--large` has a million people."""

import sys
import tempfile

import networkx as nx
import numpy as np
from scipy import stats
from scipy.sparse import csgraph, csr_array

import hpcepi
from benchmarks.measuring import (
    BENCHMARK_SET,
    COMMAND,
    DUBLIN,
    attachment_file,
    network_file,
    row,
    run_process,
    sampler_of,
    seconds,
    start_job,
)
from hpcepi.analyses.infection_times import InfectionJob
from hpcepi.model import draws

LAWS = {
    "exponential:mean=5": stats.expon(scale=5),
    "gamma:mean=5,sd=2": stats.gamma(6.25, scale=0.8),
    "lognormal:mean=5,sd=5": stats.lognorm(np.sqrt(np.log(2)), scale=5 / np.sqrt(2)),
    "weibull:shape=0.7,scale=2": stats.weibull_min(0.7, scale=2),
}


def sample_seconds(job: InfectionJob, samples: int, repeats: int) -> float:
    block = job.engine.items[: job.rows]
    job.engine.totals(block, range(1))
    spent = seconds(lambda: job.engine.totals(block, range(samples)), repeats)
    return spent / samples * len(job.engine.items) / len(block)


def model_costs() -> None:
    plain = hpcepi.read_network(network_file(DUBLIN))
    timed = network_file("out.sociopatterns-infectious")  # the same people, with each 20-second record
    cases = {
        "plain": (plain, {}),
        "a probability for each contact": (hpcepi.read_network(timed, weight_by_records=True), {}),
        "the same, at a tenth of the exposure": (
            hpcepi.read_network(timed, weight_by_records=True, weight_scale=0.1),
            {},
        ),
        "a fixed infectious period of 5": (plain, {"infectious_period": 5}),
        "a period drawn for each person": (plain, {"infectious_period": "geometric:mean=5"}),
        "gamma delays": (plain, {"delay": "gamma:mean=5,sd=2"}),
    }
    times = {name: sample_seconds(start_job(network, **model), 2048, 3) for name, (network, model) in cases.items()}
    row("Model on Dublin", "µs a sample", "Against plain")
    for name, time in times.items():
        row(name, f"{time * 1e6:.0f}", f"{time / times['plain']:.1f}×")


def tick_bias(samples: int = 200) -> None:
    """Against SciPy's Dijkstra on the unrounded delays that the same bits give, so that sampling noise cancels."""
    school = network_file("HighSchool2013_proximity_net.csv.gz")
    networks = {
        "Dublin": hpcepi.read_network(network_file(DUBLIN)),
        "complete:1000": hpcepi.read_network("complete:1000"),
        "High school, weighted by records": hpcepi.read_network(school, weight_by_records=True),
    }
    row("Network", *LAWS)
    for name, network in networks.items():
        sources, ends = np.arange(0, len(network), len(network) // 4), network.edges.T
        keys = draws.link_keys(*draws.person_keys(network.labels, 0)[ends], ordered=False)
        exposures, cells = 1 if network.weights is None else network.weights, []
        for text, law in LAWS.items():
            times = []
            for sample in range(samples):
                lengths = law.isf((draws.random_bits(keys, sample) / 2.0**64) ** (1 / exposures))
                graph = csr_array((lengths, tuple(ends)), (len(network),) * 2)
                times.append(csgraph.dijkstra(graph, directed=False, indices=sources))
            labels = [network.labels[i] for i in sources]
            found = hpcepi.infection_times(network, delay=text, samples=samples, sources=labels, quiet=True)
            biases = found.mit.mean() / np.mean(times) - 1, found.mict.mean() / np.max(times, 2).mean() - 1
            cells.append(f"{max(abs(float(bias)) for bias in biases):.3%}")
        row(name, *cells)


def covering(name: str, network: hpcepi.Network, samples: int) -> None:
    job = start_job(network, matrix=False)
    links = sampler_of(job).links
    matrix = csr_array((draws.delays(links, 0), (links.tails, links.heads)), (links.people,) * 2)
    matrix = matrix + matrix.T
    search, ours = seconds(lambda: csgraph.dijkstra(matrix, indices=[0, 1, 2]), 1) / 3, sample_seconds(job, samples, 1)
    row(name, f"{len(network):,}", job.layout.engine, f"{ours * 1e3:,.1f}", f"{ours / search:.1f}")


def main() -> None:
    heading = "Network", "People", "By", "ms a sample", "In SciPy single-source searches"
    if "--large" not in sys.argv:
        model_costs()
        tick_bias()
        row(*heading)
        for name in BENCHMARK_SET[2:]:
            covering(name.split(".")[0], hpcepi.read_network(network_file(name), largest_component=True), 64)
        covering("Watts–Strogatz", hpcepi.as_network(nx.watts_strogatz_graph(10_000, 10, 0.1, seed=1)), 64)
        return
    with tempfile.TemporaryDirectory(dir=".") as folder:
        for people in (100_000, 1_000_000):
            path = attachment_file(folder, people)
            time, memory = run_process(
                *COMMAND, "mit", path, "--no-matrix", "--samples", 100, "-o", f"{folder}/{people}.zarr"
            )
            print(f"{people:,} people, from the file to a ranking with 100 samples: {time:.0f} s, {memory:.2f} GiB")
        row(*heading)
        covering("Preferential attachment", hpcepi.read_network(path), 4)


if __name__ == "__main__":
    main()
