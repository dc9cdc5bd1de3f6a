"""Making a town from the UK's tables, against Starsim's HybridNet; and a whole study on a million people."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import hpcepi
from benchmarks.measuring import COMMAND, row, run_process

MILLION = 1_000_000
STUDY = ["--r0", 2, "--infectious-period", 5, "--scenarios", Path(__file__).parents[1] / "examples/town.toml"]


def uk_tables() -> dict[str, str]:
    folder = Path(os.environ["HPCEPI_NETWORKS"]).with_name("studies") / "uk"
    matrices = ",".join(f"{name}={folder}/prem_2021_{name}.csv" for name in ("school", "work", "community"))
    return {
        "ages": f"{folder}/age_distribution.csv",
        "households": f"{folder}/household_sizes.csv",
        "matrices": matrices,
    }


def ours(people: int) -> int:
    return len(hpcepi.make_population(people, quiet=True, **uk_tables()).edges)


def starsim(people: int) -> int:
    import starsim as ss

    sim = ss.Sim(n_agents=people, networks=ss.HybridNet(), verbose=0).init()
    return sum(map(len, sim.networks.values()))


MAKERS = {"hpcepi": ours, "Starsim": starsim}


def measure(maker: str, people: int) -> None:
    """Print the contacts, the least CPU seconds of three tries, and the peak in GiB. A small town warms up first."""
    warnings.simplefilter("ignore")
    MAKERS[maker](1000)
    times = []
    for _ in range(3):
        start = time.process_time()
        contacts = MAKERS[maker](people)
        times.append(time.process_time() - start)
    print(contacts, min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def compare_makers() -> None:
    row("Maker", "People", "Contacts", "CPU seconds", "GiB", "Times the first row")
    first = None
    for maker, people in ("hpcepi", MILLION), ("Starsim", MILLION), ("hpcepi", 10 * MILLION):
        command = [sys.executable, "-m", "benchmarks.towns", "--measure", maker, str(people)]
        contacts, seconds, peak = map(float, subprocess.check_output(command, text=True).splitlines()[-1].split())
        first = first or seconds
        row(maker, f"{people:,}", f"{contacts:,.0f}", f"{seconds:.2f}", f"{peak:.2f}", f"{seconds / first:.2f}")


def whole_study() -> None:
    row("Command, on two cores", "Seconds", "GiB")
    flags = [word for name, value in uk_tables().items() for word in (f"--{name}", value)]
    with tempfile.TemporaryDirectory() as folder:
        town, run = f"{folder}/town", f"{folder}/run.zarr"
        run_process(*COMMAND, "outbreak", "town:100", *STUDY, "--quiet")  # compiles
        for command in (
            ["population", MILLION, *flags, "-o", town],
            ["outbreak", town, *STUDY, "--samples", 100, "--workers", 2, "-o", run],
            ["report", run, "-o", f"{folder}/report.html"],
        ):
            seconds, peak = run_process(*COMMAND, *command)
            row(command[0], f"{seconds:.1f}", f"{peak:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    if chosen := parser.parse_args().measure:
        measure(chosen[0], int(chosen[1]))
    else:
        compare_makers()
        whole_study()


if __name__ == "__main__":
    main()
