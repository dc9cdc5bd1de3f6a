"""What the store adds to the kernel's time on PGP with 1000 samples, against a plain zarr write. All on one core."""

import os
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import zarr

import hpcepi
from benchmarks.measuring import network_file, seconds
from hpcepi.kernels.cpu.sampler import Sampler


def main(folder: Path) -> None:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # zarr would compress on every core
    network = hpcepi.read_network(network_file("PGPgiantcompo.graph"))
    hpcepi.infection_times(network, sources=network.labels[:128], samples=64, quiet=True)  # compiles
    spells, untimed = [], Sampler.totals

    def timed(*arguments: object) -> object:
        started = time.perf_counter()
        totals = untimed(*arguments)
        spells.append(time.perf_counter() - started)
        return totals

    with patch.object(Sampler, "totals", timed):
        whole = seconds(lambda: hpcepi.infection_times(network, samples=1000, out=folder / "run.zarr", quiet=True), 1)
    arrays = {name: array.values for name, array in hpcepi.open_run(folder / "run.zarr").data_vars.items()}

    def write() -> None:
        for name, values in arrays.items():
            zarr.create_array(folder / "plain" / name, data=values, overwrite=True)

    added, plain = whole - sum(spells), seconds(write, 2)
    print(f"The run {whole:.1f} s, of which the kernel {sum(spells):.1f} s and all else {added:.1f} s.")
    print(f"A plain write with zarr's defaults {plain:.1f} s. The store adds {added / plain:.2f}× that.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as temporary:
        main(Path(temporary))
