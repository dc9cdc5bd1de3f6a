"""The cost of richer models, the bias of the tick, and covering times by bounds. `--large` has a million people."""

import sys
import tempfile

import networkx as nx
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
    seconds,
    start_job,
)
from hpcepi.infection.model import Model
from hpcepi.kernels.draws import delays


def sample_seconds(job: object, samples: int, repeats: int) -> float:
    block = job.sources[: job.rows]
    job.sampler.totals(block, range(1), job.probes)
    spent = seconds(lambda: job.sampler.totals(block, range(samples), job.probes), repeats)
    return spent / samples * len(job.sources) / len(block)


def model_costs() -> None:
    plain = hpcepi.read_network(network_file(DUBLIN))
    timed = network_file("out.sociopatterns-infectious")  # the same people, with each 20-second record
    cases = {
        "plain": (plain, Model()),
        "a probability for each contact": (hpcepi.read_network(timed, weight_by_records=True), Model()),
        "the same, at a tenth of the exposure": (
            hpcepi.read_network(timed, weight_by_records=True, weight_scale=0.1),
            Model(),
        ),
        "a fixed infectious period of 5": (plain, Model(infectious_period=5)),
        "a period drawn for each person": (plain, Model(infectious_period="geometric:mean=5")),
        "gamma delays": (plain, Model(delay="gamma:mean=5,sd=2")),
    }
    times = {name: sample_seconds(start_job(*case), 2048, 3) for name, case in cases.items()}
    row("Model on Dublin", "µs a sample", "Against plain")
    for name, time in times.items():
        row(name, f"{time * 1e6:.0f}", f"{time / times['plain']:.1f}×")


def tick_bias() -> None:
    """Against a far finer tick on the same draws, so that sampling noise cancels."""
    row("Law on Dublin", "Bias of the mean mit", "Worst bias of mict")
    for law in ("exponential:mean=5", "gamma:mean=5,sd=2", "lognormal:mean=5,sd=2", "weibull:mean=5,sd=2"):
        usual, fine = (
            hpcepi.infection_times(network_file(DUBLIN), delay=law, tick=t, quiet=True) for t in (None, 5 / 8192)
        )
        row(
            law,
            f"{float(usual.mit.mean() / fine.mit.mean()) - 1:+.3%}",
            f"{float(abs(usual.mict / fine.mict - 1).max()):.3%}",
        )


def covering(name: str, network: hpcepi.Network, samples: int) -> None:
    job = start_job(network, Model(), matrix=False)
    links = job.sampler.links
    matrix = csr_array((delays(links, 0), (links.tails, links.heads)), (links.people,) * 2)
    matrix = matrix + matrix.T
    search, ours = seconds(lambda: csgraph.dijkstra(matrix, indices=[0, 1, 2]), 1) / 3, sample_seconds(job, samples, 1)
    method = "bounds" if job.plan.layout["bounds"] else "tiles"
    row(name, f"{len(network):,}", method, f"{ours * 1e3:,.1f}", f"{ours / search:.1f}")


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
