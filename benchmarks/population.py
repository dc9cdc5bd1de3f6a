"""`hpcepi outbreak`: against EoN on one core, as a whole command, and on a million people.

python -m benchmarks.population [--large]
"""

import sys
import tempfile
import time
from pathlib import Path

import EoN
import networkx as nx
import numpy as np

import hpcepi
from benchmarks.measuring import COMMAND, DUBLIN, attachment_file, network_file, row, run_process

SCHOOL = "HighSchool2013_proximity_net.csv.gz"
OUTBREAKS, SAMPLES = 3000, 30_000  # EoN's and ours
SCENARIOS = """\
closure = { without = "group=2BIO3" }
cohorts = { scale = 0.25, between = "group" }
masks = { scale = 0.5 }
isolation = { isolate_after = 2 }
"""


def eon_sizes(graph: nx.Graph, beta: float) -> np.ndarray:
    """Each call returns the outbreak's curve."""
    sources = np.random.default_rng(1).integers(len(graph), size=OUTBREAKS).tolist()
    return np.array([EoN.basic_discrete_SIR(graph, beta, initial_infecteds=source)[3][-1] for source in sources])


def against_eon() -> None:
    """The time to a given error is the CPU time times the squared error, over that error squared."""
    row("Network", "R0", "hpcepi, µs a sample", "EoN, µs an outbreak", "Less variance", "Sooner", "Cases", "EoN's")
    for title, name in ("High school", SCHOOL), ("Dublin", DUBLIN):
        network = hpcepi.read_network(network_file(name), flatten=True)
        graph = nx.Graph(network.edges.tolist())
        hpcepi.simulate_outbreaks(network, r0=1, infectious_period=1, samples=1, quiet=True)
        for r0 in (1.5, 3):
            started = time.process_time()
            found = hpcepi.simulate_outbreaks(
                network, r0=r0, infectious_period=1, samples=SAMPLES, workers=1, quiet=True
            )
            between = time.process_time()
            sizes = eon_sizes(graph, found.beta.item())
            ours, theirs = (between - started) / SAMPLES, (time.process_time() - between) / OUTBREAKS
            cases, error = found.cases.item(), found.cases_se.item()
            less = sizes.var(ddof=1) / (error**2 * SAMPLES)
            means = f"{cases:.1f} ± {error:.1f}", f"{sizes.mean():.1f} ± {sizes.std() / OUTBREAKS**0.5:.1f}"
            row(
                title,
                r0,
                f"{1e6 * ours:.0f}",
                f"{1e6 * theirs:,.0f}",
                f"{less:.0f}×",
                f"{less * theirs / ours:,.0f}×",
                *means,
            )


def whole_command(folder: str) -> None:
    Path(folder, "scenarios.toml").write_text(SCENARIOS)
    flags = ["--scenarios", f"{folder}/scenarios.toml", "--groups", "group", "--r0", "1.5,3", "--quiet"]
    flags += ["-o", f"{folder}/run.zarr", "--force"]
    static = ["--weight-by-records", "--infectious-period", "geometric:mean=4"]
    timed = ["--infectious-period", "exponential:mean=1d", "--repeat-every", "7d"]
    for title, model in ("Flattened", static), ("In time", timed):
        if model is timed:
            Path(folder, "scenarios.toml").write_text(SCENARIOS.replace("after = 2", 'after = "12h"'))
        took = min(run_process(*COMMAND, "outbreak", network_file(SCHOOL), *model, *flags)[0] for _ in range(3))
        row(title, f"{took:.1f} s")


def large(folder: str) -> None:
    row("People", "Seconds", "GiB", "Cases")
    flags = ["--r0", 6, "--infectious-period", "geometric:mean=4", "--samples", 100, "--workers", 2, "--quiet"]
    run_process(*COMMAND, "outbreak", "karate", *flags)
    for people in (100_000, 1_000_000):
        out = f"{folder}/{people}.zarr"
        took, peak = run_process(*COMMAND, "outbreak", attachment_file(folder, people), *flags, "-o", out)
        row(f"{people:,}", f"{took:.1f}", f"{peak:.2f}", f"{hpcepi.open_run(out).cases_major.item():,.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if "--large" in sys.argv:
            large(scratch)
        else:
            against_eon()
            whole_command(scratch)
