"""Whole runs: start-up, two workers against one, households and trees. `--large` has Email-Enron's full matrix."""

import itertools
import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

import networkx as nx
import numpy as np

import hpcepi
from benchmarks.measuring import COMMAND, DUBLIN, compile_kernels, network_file, run_process, seconds, seconds_in_turn


def small(out: Path) -> None:
    dublin = network_file(DUBLIN)
    command = [*COMMAND, "mit", dublin, "--samples", 1000, "--seed", 1, "-o", out, "--force", "--quiet"]
    ours = seconds(lambda: run_process(*command), 5)
    imports = seconds(lambda: run_process(sys.executable, "-c", "import numba, xarray, zarr, scipy.sparse"), 5)
    print(f"The Dublin command, warm: {ours:.2f} s; importing numba, xarray, zarr and scipy.sparse: {imports:.2f} s")
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, HPCEPI_CACHE=empty):
        print(f"The same with nothing compiled: {run_process(*command)[0]:.1f} s")

    for path, samples in (dublin, 100_000), (network_file("facebook_combined.txt"), 5000):
        options = {"network": hpcepi.read_network(path), "samples": samples, "out": out, "force": True, "quiet": True}
        runs = {n: partial(hpcepi.infection_times, **options, workers=n) for n in (1, 2)}
        one, two = seconds_in_turn(runs).values()
        print(f"{path.name}, {samples:,} samples: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f}×")


def households() -> None:
    def homes(count: int) -> hpcepi.Network:
        graph = nx.caveman_graph(count, 4)
        nx.set_node_attributes(graph, {person: str(person % 4) for person in graph}, "role")
        return hpcepi.as_network(graph)

    networks, recovery = [homes(2500), homes(25_000)], {"infectious_period": "geometric:mean=5"}
    questions = {"targets": [1], "fractions": [0.5], "curve": 20, "groups": "role"}
    cases = {"plain": {}, "recovery": recovery, "questions": questions, "both": recovery | questions}
    for name, options in (cases | {"both, and a removal": recovery | questions | {"without": [0]}}).items():
        run = partial(hpcepi.infection_times, matrix=False, samples=256, quiet=True, **options)
        few, many = seconds_in_turn({len(own): partial(run, own) for own in networks}, 2).values()
        print(f"Homes of four, {name}: 2,500 take {few:.2f} s, 25,000 take {many:.1f} s, {many / few:.1f}×", flush=True)


def trees() -> None:
    shapes = {"A tree": partial(nx.random_labeled_tree, seed=1), "A cactus": cactus}
    for (name, shape), (people, matrix) in itertools.product(shapes.items(), [(500, True), (5000, False)]):
        further = []
        for size in people, 10 * people:
            run = partial(hpcepi.infection_times, hpcepi.as_network(shape(size)), matrix=matrix, workers=1, quiet=True)
            more = 64 * (2**21 // size)
            few, many = seconds_in_turn({count: partial(run, samples=count) for count in (64, 64 + more)}, 2).values()
            further.append(f"{size:,} people {(many - few) / more / size * 1e9:.0f} ns")
        print(f"{name}, {'with' if matrix else 'no'} matrix, a further sample for each person:", *further, flush=True)


def cactus(people: int) -> nx.Graph:
    """Rings of five, each of which hangs from a random earlier person."""
    graph, random = nx.empty_graph(1), np.random.default_rng(1)
    while len(graph) < people:
        nx.add_cycle(graph, [int(random.integers(len(graph))), *range(len(graph), len(graph) + 4)])
    return graph


def large(out: Path) -> None:
    enron = network_file("Email-Enron.txt.gz")
    time, memory = run_process(*COMMAND, "mit", enron, "--largest-component", "--samples", 100, "-o", out)
    disk = sum(path.stat().st_size for path in out.rglob("*")) / 2**30
    print(f"Email-Enron, 100 samples: {time:.0f} s, {memory:.2f} GiB of memory, {disk:.1f} GiB of disk")
    page = out.with_suffix(".html")
    time, memory = run_process(*COMMAND, "report", out, "-o", page)
    print(f"Its report: {time:.0f} s, {memory:.2f} GiB of memory, a page of {page.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    compile_kernels()
    with tempfile.TemporaryDirectory(dir=".") as folder:
        (large if "--large" in sys.argv else small)(Path(folder, "run.zarr"))
    if "--large" not in sys.argv:
        households()
        trees()
