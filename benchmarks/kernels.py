"""The cost estimate's choice of kernel against label correcting, hybrids and elimination, on one core."""

import argparse
from functools import partial

import numpy as np

import hpcepi
from benchmarks.measuring import benchmark_networks, other_networks, row, sampler_of, seconds_in_turn, start_whole
from hpcepi.compute.simd import BATCH
from hpcepi.engines.by_source.paths.hierarchy import eliminate
from hpcepi.engines.by_source.paths.sampler import Sampler

# Each eliminates people for as long as any has fewer neighbours than this, and there is room for the fill.
RIVALS = {"labels": 0, "hybrid 5": 5, "hybrid 17": 17, "hybrid 33": 33, "hybrid 65": 65, "elimination": 1024}
MOST_TRIANGLES = 4e7  # a rival with more is far behind, and is left out


def compare(name: str, network: hpcepi.Network, beta: float) -> float:
    job = start_whole(network, beta=beta)
    block = job.engine.items[job.blocks // 2 * job.rows :][: job.rows]
    samplers = {"chosen": sampler_of(job)}
    for rival, degree in RIVALS.items():
        degrees = eliminate(len(network), network.edges, degree - 1, 3e9).degrees
        cores = {sampler.graph.core for sampler in samplers.values()}
        if np.sum(degrees**2 / 2) < MOST_TRIANGLES and len(network) - len(degrees) not in cores:
            samplers[rival] = Sampler(sampler_of(job).links, job.rows, degree)
    samples = range(BATCH if len(network) > 1000 else 8 * BATCH)
    actions = {
        key: partial(sampler.open(block, job.measurement.queries[0]).solve, samples, False)
        for key, sampler in samplers.items()
    }
    spent = seconds_in_turn(actions, 4 if len(network) > 1000 else 12)
    best = min(spent.values())
    cells = (f"{spent[key] / best:.2f}" if key in spent else "" for key in ("chosen", *RIVALS))
    row(name, beta, f"{sampler_of(job).graph.core:,}", *cells)
    return spent["chosen"] / best


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beta", type=float, default=0.1)
    beta = parser.parse_args().beta
    print("Times over the best. A blank is the same kernel as one before it, or has too many triangles.")
    row("Network", "β", "Chosen core", "chosen", *RIVALS)
    worst = max(compare(name, network, beta) for name, network in (*benchmark_networks(), *other_networks()))
    print(f"The choice is at most {worst:.2f}× the best.")
