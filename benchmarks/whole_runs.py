"""Whole runs: start-up, and two workers against one. `--large` has Email-Enron's full matrix and its report."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import hpcepi
from benchmarks.measuring import COMMAND, DUBLIN, network_file, run_process, seconds, seconds_in_turn


def small(out: Path) -> None:
    dublin = network_file(DUBLIN)
    command = [*COMMAND, "mit", dublin, "--samples", 1000, "--seed", 1, "-o", out, "--force", "--quiet"]
    ours = seconds(lambda: run_process(*command), 5)
    imports = seconds(lambda: run_process(sys.executable, "-c", "import numba, xarray, zarr, scipy.sparse"), 5)
    print(f"The Dublin command, warm: {ours:.2f} s; importing numba, xarray, zarr and scipy.sparse: {imports:.2f} s")

    for path, samples in (dublin, 100_000), (network_file("facebook_combined.txt"), 2000):
        options = {"network": hpcepi.read_network(path), "samples": samples, "out": out, "force": True, "quiet": True}
        runs = {n: partial(hpcepi.infection_times, **options, workers=n) for n in (1, 2)}
        one, two = seconds_in_turn(runs).values()
        print(f"{path.name}, {samples:,} samples: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f}×")


def large(out: Path) -> None:
    enron = network_file("Email-Enron.txt.gz")
    time, memory = run_process(*COMMAND, "mit", enron, "--largest-component", "--samples", 100, "-o", out)
    disk = sum(path.stat().st_size for path in out.rglob("*")) / 2**30
    print(f"Email-Enron, 100 samples: {time:.0f} s, {memory:.2f} GiB of memory, {disk:.1f} GiB of disk")
    page = out.with_suffix(".html")
    time, memory = run_process(*COMMAND, "report", out, "-o", page)
    print(f"Its report: {time:.0f} s, {memory:.2f} GiB of memory, a page of {page.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as folder:
        (large if "--large" in sys.argv else small)(Path(folder, "run.zarr"))
