"""The share of a run to disk that is spent outside the kernel, with 1000 samples on one core."""

import os
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import hpcepi
from benchmarks.measuring import compile_kernels, network_file, row, seconds
from hpcepi.engines.by_source.engine import SourceEngine
from hpcepi.engines.by_source.paths import sampler


def measure(name: str, out: Path) -> None:
    network = hpcepi.read_network(network_file(name))
    spells, untimed = [], sampler.solve_tiles

    def timed(*arguments: object) -> None:
        started = time.perf_counter()
        untimed(*arguments)
        spells.append(time.perf_counter() - started)

    def untimed_pilot(*arguments: object) -> float:
        found = pilot(*arguments)
        spells.clear()
        return found

    pilot = SourceEngine.pilot_seconds
    with patch.object(sampler, "solve_tiles", timed), patch.object(SourceEngine, "pilot_seconds", untimed_pilot):
        whole = seconds(lambda: hpcepi.infection_times(network, samples=1000, out=out, force=True, quiet=True), 1)
    row(name, f"{whole:.1f}", f"{sum(spells):.1f}", f"{1 - sum(spells) / whole:.0%}")


def main() -> None:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    compile_kernels()
    row("Network", "The run, s", "The kernel, s", "Outside it")
    for name in "facebook_combined.txt", "PGPgiantcompo.graph":
        with tempfile.TemporaryDirectory(dir=".") as folder:
            measure(name, Path(folder, "run.zarr"))


if __name__ == "__main__":
    main()
