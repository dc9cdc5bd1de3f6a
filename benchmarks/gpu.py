"""A GPU against one CPU core on the same draws, after checking that they agree. It needs no data files."""

import sys

import networkx as nx
import numpy as np

import hpcepi
from benchmarks.measuring import row, sampler_of, seconds, start_job
from hpcepi.kernels.cuda.devices import Devices, usable_gpus
from hpcepi.kernels.cuda.sampler import GpuSampler
from hpcepi.kernels.cuda.selftest import differing


def sampling(people: int, samples: range) -> None:
    job = start_job(hpcepi.as_network(nx.barabasi_albert_graph(people, 5, seed=1)))
    block = job.sources[: job.rows]
    with Devices("gpu", "benchmark").lend() as gpu:
        device = GpuSampler(gpu.cupy, sampler_of(job).links)
        if wrong := differing(device.totals(block, samples, True), job.sampling.engine.totals(block, samples)):
            sys.exit(f"The GPU differs from the CPU in {wrong}.")
        fast = seconds(lambda: device.totals(block, samples, True))
    slow = seconds(lambda: job.sampling.engine.totals(block, samples), 1)
    row(
        f"{len(samples)} samples, {len(block):,} of {people:,} people",
        f"{slow:.2f}",
        f"{fast:.2f}",
        f"{slow / fast:.1f}×",
    )


def ranking(people: int) -> None:
    network = hpcepi.as_network(nx.barabasi_albert_graph(people, 5, seed=1))

    def scores(device: str) -> np.ndarray:
        return hpcepi.rank(network, by=["kemeny", "rwb", "rwc"], device=device, workers=1, quiet=True).kemeny.values

    np.testing.assert_allclose(scores("gpu"), scores("cpu"), atol=1e-7)
    slow, fast = seconds(lambda: scores("cpu"), 1), seconds(lambda: scores("gpu"))
    row(f"kemeny, rwb and rwc of {people:,} people", f"{slow:.2f}", f"{fast:.2f}", f"{slow / fast:.1f}×")


if __name__ == "__main__":
    try:
        row("Work", "One CPU core, s", f"{usable_gpus('gpu')[0].name}, s", "Ratio")
    except hpcepi.InputError as error:
        sys.exit(str(error))
    for size, count in (500, 8192), (4000, 256), (30_000, 256):
        sampling(size, range(count))
    ranking(5000)
