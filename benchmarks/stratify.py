"""What `--stratify` saves on the benchmark set: the variance of means, the cost of a sample, and the time to an error.

Variances are the squared errors of some sources' results from 2048 samples, summed over their entries.
"""

import math
import statistics
from collections.abc import Callable
from functools import partial

import numpy as np

import hpcepi
from benchmarks.measuring import benchmark_networks, compile_kernels, row, seconds_in_turn, start_job
from hpcepi.analyses.infection_times import InfectionJob
from hpcepi.compute.simd import BATCH
from hpcepi.compute.totals import Totals

SOURCES, SAMPLES = 32, 2048


def less_variance(network: hpcepi.Network) -> list[float]:
    sources = [network.labels[i] for i in np.random.default_rng(0).permutation(len(network))[:SOURCES]]
    run = partial(hpcepi.infection_times, network, sources=sources, samples=SAMPLES, quiet=True)
    plain, stratified = run(), run(stratify=True)
    return [float((plain[name] ** 2).sum() / (stratified[name] ** 2).sum()) for name in ("mit_se", "mict_se")]


def sampling(job: InfectionJob, samples: range) -> Callable[[], None]:
    block = job.items(job.blocks // 2)
    (session,) = job.engine.sessions(block)
    return lambda: job.measurement.tally(block, [session.solve(samples, False)], 0, Totals())


def cost(network: hpcepi.Network) -> float:
    jobs = [start_job(network, samples=SAMPLES, stratify=stratify) for stratify in (False, True)]
    samples = range(BATCH * math.ceil(0.05 / jobs[0].layout.sample_seconds / BATCH))
    turns = 30 if len(network) < 1000 else 6
    plain, stratified = seconds_in_turn({job: sampling(job, samples) for job in jobs}, turns).values()
    return stratified / plain * jobs[0].rows / jobs[1].rows


def main() -> None:
    compile_kernels(stratify=True)
    row("Network", "Less variance in `mit`", "In `mict`", "Cost of a sample", "Sooner to an error in `mit`")
    table = []
    for name, network in benchmark_networks():
        (pairs, covers), dearer = less_variance(network), cost(network)
        table.append((pairs, covers, dearer, pairs / dearer))
        row(name, *(f"{figure:.2f}×" for figure in table[-1]))
    row("Geometric mean", *(f"{statistics.geometric_mean(column):.2f}×" for column in zip(*table, strict=True)))


if __name__ == "__main__":
    main()
