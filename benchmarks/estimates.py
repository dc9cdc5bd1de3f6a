"""What `--dry-run` says, against what then happens: the time of the tasks, and the most bytes on disk."""

import logging
import os
import sys
import tempfile
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import networkx as nx

import hpcepi
from benchmarks.measuring import benchmark_networks, row
from hpcepi.api.runs import run_analysis
from hpcepi.runtime.driver import Driver


def cases() -> Any:
    for name, network in benchmark_networks():
        samples = min(200_000, max(200, int(5e10 / len(network) ** 2)))
        if len(network) < 20_000:
            yield name, "mit", network, {"samples": samples}
        else:
            yield name, "mit", network, {"samples": samples, "sources": network.labels[:2000]}
        yield name, "mit", network, {"samples": max(samples, 1000), "matrix": False}
        if len(network) < 5000:
            yield name, "rank", network, {}
    households = hpcepi.as_network(nx.disjoint_union_all([nx.complete_graph(4)] * 1000))
    shapes = {"households": households, "star:3000": "star:3000", "path:3000": "path:3000"}
    for name, network in shapes.items():
        yield name, "mit", network, {}
        yield name, "mit", network, {"matrix": False, "samples": 5000}
        yield name, "rank", network, {}
        yield name, "walk", network, {}
    yield "households", "mit", households, {"infectious_period": 5}
    yield "households", "rank", households, {"by": ["eigenvector", "alpha"]}
    yield "households", "exact", households, {}
    yield "paw", "mit", "paw", {"samples": 10**7}
    yield "path:10000", "rank", "path:10000", {"by": ["eigenvector"]}
    yield "lattice:5x5", "exact", "lattice:5x5", {}
    yield "lattice:30x30", "sis", "lattice:30x30", {"runs": 20_000}
    yield "lattice:15x15", "arrival", "lattice:15x15", {"simulate": True}
    yield "planted-partition", "testing", "planted-partition", {"runs": 8}


def size_of(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += os.path.getsize(os.path.join(parent, name))
    return total


def observe(kind: str, network: Any, options: dict[str, Any]) -> tuple[float, int]:
    finish, times, sizes, ended = Driver.finish, [], [0], threading.Event()

    def timed(driver: Driver) -> None:
        started = time.perf_counter()
        finish(driver)
        times.append(time.perf_counter() - started)

    def watch() -> None:
        while not ended.wait(0.03):
            sizes.append(size_of(options["out"]))

    (watcher := threading.Thread(target=watch)).start()
    Driver.finish = timed
    try:
        run_analysis(kind, network, options)
    finally:
        Driver.finish = finish
        ended.set()
        watcher.join()
    return times[0], max(*sizes, size_of(options["out"]))


def main(words: list[str]) -> None:
    """Only the cases whose description holds one of the `words`, if any are given."""
    warnings.simplefilter("ignore", hpcepi.HpcepiWarning)
    logging.getLogger("hpcepi").setLevel(logging.WARNING)
    row("Case", "Said, s", "Took, s", "Ratio", "Said, MB", "Held, MB", "Ratio")
    for name, kind, network, options in cases():
        text = " ".join([kind, name, *(f"{key}={value}"[:24] for key, value in options.items())])
        if words and not any(word in text for word in words):
            continue
        with tempfile.TemporaryDirectory(dir=".") as folder:
            given = options | {"out": Path(folder, "run.zarr"), "device": "cpu"}
            said = run_analysis(kind, network, given | {"dry_run": True}).attrs["estimate"]
            taken, held = observe(kind, network, given)
        expected = said["seconds"] - said["planning_seconds"]
        times = f"{expected:.2f}", f"{taken:.2f}", f"{expected / taken:.2f}"
        row(text, *times, f"{said['disk_bytes'] / 1e6:.3g}", f"{held / 1e6:.3g}", f"{said['disk_bytes'] / held:.2f}")


if __name__ == "__main__":
    main(sys.argv[1:])
