"""Outbreaks on time-stamped contacts: against Raphtory on one core, and on a large made-up recording.

python -m benchmarks.temporal [--large]
"""

import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from raphtory import Graph, algorithms

import hpcepi
from benchmarks.measuring import COMMAND, network_file, row, run_process, seconds_in_turn

RECORDINGS = {"High school": "HighSchool2013_proximity_net.csv.gz", "SFHH": "SFHH_tij.dat.gz"}
SAMPLES = {0.01: (50_000, 4000), 0.1: (10_000, 600)}  # ours, from every source; and Raphtory's outbreaks
DAY = 86_400
MODEL = {"outbreak_start": "random", "infectious_period": "exponential:mean=1d", "matrix": False}


def raphtory_graph(path: Path) -> tuple[Graph, list[int], int, int]:
    """With both arcs of each record. Also its people, and its first and last stamps."""
    records = pd.read_csv(path, sep=r"\s+", header=None, usecols=[0, 1, 2]).to_numpy()
    graph = Graph()
    for time, one, other in records.tolist():
        graph.add_edge(time, one, other)
        graph.add_edge(time, other, one)
    return graph, np.unique(records[:, 1:]).tolist(), int(records[:, 0].min()), int(records[:, 0].max())


def raphtory_outbreaks(graph: Graph, people: list[int], first: int, last: int, beta: float, count: int) -> list:
    random = np.random.default_rng(1)
    drawn = zip(random.choice(people, count).tolist(), random.integers(first, last, count).tolist(), strict=True)
    return [
        algorithms.temporal_SEIR(graph, [source], beta, start, recovery_rate=1 / DAY, rng_seed=seed)
        for seed, (source, start) in enumerate(drawn)
    ]


def against_raphtory(from_one: bool) -> None:
    """Outbreaks start from everyone in turn, or else from one person who has a middling number of contacts."""
    print(f"From {'one first case' if from_one else 'every person'}:")
    row("Recording", "β", "hpcepi, µs", "Raphtory, µs", "Ratio", "Mean size", "Raphtory's")
    ratios = []
    for title, name in RECORDINGS.items():
        network = hpcepi.read_network(network_file(name))
        graph, people, first, last = raphtory_graph(network_file(name))
        if from_one:
            people = [int(network.labels[np.argsort(np.bincount(network.edges.ravel()))[len(network) // 2]])]
        for beta, (samples, count) in SAMPLES.items():
            asked = {"beta": beta, "samples": samples, "sources": people if from_one else None}
            ours = partial(hpcepi.infection_times, network, workers=1, quiet=True, **asked, **MODEL)
            theirs = partial(raphtory_outbreaks, graph, people, first, last, beta, count)
            size, sizes = float(ours().reach.mean()), [len(outbreak) for outbreak in theirs()]
            took = seconds_in_turn({"ours": ours, "theirs": theirs})
            each, peers = 1e6 * took["ours"] / samples / len(people), 1e6 * took["theirs"] / count
            ratios.append(peers / each)
            their_size = f"{np.mean(sizes):.1f} ± {np.std(sizes) / count**0.5:.1f}"
            row(title, beta, f"{each:.3f}", f"{peers:,.0f}", f"{ratios[-1]:,.0f}×", f"{size:.2f}", their_size)
    print(f"Geometric mean: {statistics.geometric_mean(ratios):,.0f}×")


def write_recording(path: Path, people: int, records: int) -> None:
    """Two weeks of 20-second stamps, with 20 records for the mean pair. Nine pairs in ten lie within a group of 50."""
    random, pairs = np.random.default_rng(1), records // 20
    ones = random.integers(people, size=pairs)
    near = ones // 50 * 50 + random.integers(50, size=pairs)
    others = np.where(random.random(pairs) < 0.9, near, random.integers(people, size=pairs))
    for day in range(14):
        chosen = random.integers(pairs, size=records // 14 + (day < records % 14))
        stamps = 1_700_000_000 + day * DAY + 20 * np.sort(random.integers(DAY // 20, size=len(chosen)))
        table = pd.DataFrame({"t": stamps, "i": ones[chosen], "j": others[chosen]})
        table.to_csv(path, mode="a", header=not day, index=False)


def large() -> None:
    row("Records", "β", "Seconds", "GiB", "Mean size")
    with tempfile.TemporaryDirectory() as folder:
        for records in (2_000_000, 20_000_000):
            path, out = Path(folder, f"{records}.csv"), Path(folder, "run.zarr")
            write_recording(path, 100_000, records)
            present = pd.read_csv(path, usecols=["i"], nrows=100_000)["i"].unique()
            flags = ["--infectious-period", "exponential:mean=4d", "--no-matrix", "--samples", 100]
            flags += ["--sources", ",".join(map(str, present[:1024])), "-o", out, "--force", "--quiet"]
            for beta in (0.01, 0.1):
                took, peak = run_process(*COMMAND, "mit", path, "--beta", beta, *flags)
                size = float(hpcepi.open_run(out).reach.mean())
                row(f"{records:,}", beta, f"{took:.1f}", f"{peak:.2f}", f"{size:,.1f}")


if __name__ == "__main__":
    if "--large" in sys.argv:
        large()
    else:
        against_raphtory(from_one=False)
        against_raphtory(from_one=True)
