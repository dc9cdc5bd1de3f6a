"""This checkout against another, such as a release, taking turns in one run.

python -m benchmarks.against OTHER_CHECKOUT [--commands] [--only NETWORK]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import BENCHMARK_SET, COMMAND, network_file, row

HERE = Path(__file__).parents[1]
FURTHER = dict(zip(BENCHMARK_SET, (16_000, 32_000, 384, 768, 512, 128), strict=True))  # samples
FEW = 128
COMMANDS = {"PGPgiantcompo.graph": 1000, "Email-Enron.txt.gz": 100}  # samples
# It uses public names alone, and so runs in any checkout. Enron's call has 4096 sources.
TIMER = """
import sys, time, numpy, hpcepi
network = hpcepi.read_network(sys.argv[1], largest_component=True)
places = numpy.random.default_rng(0).permutation(len(network))[: 4096 if len(network) > 20_000 else None]
sources = [network.labels[place] for place in places]
for line in sys.stdin:
    started = time.perf_counter()
    hpcepi.infection_times(network, samples=int(line), sources=sources, workers=1, device="cpu", quiet=True)
    print(time.perf_counter() - started, flush=True)
"""


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    memory: float  # GiB
    disk: float


def start(checkout: Path, command: list[object], **options: object) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return subprocess.Popen(list(map(str, command)), cwd=checkout, env=environment, text=True, **options)


def further_samples(checkouts: list[Path], name: str, repeats: int) -> list[float]:
    """What one more sample adds to a call, in each checkout."""

    def seconds(timer: subprocess.Popen[str], samples: int) -> float:
        print(samples, file=timer.stdin, flush=True)
        return float(timer.stdout.readline())

    command, pipes = [sys.executable, "-c", TIMER, network_file(name)], dict.fromkeys(["stdin", "stdout"], -1)
    with start(checkouts[0], command, **pipes) as first, start(checkouts[1], command, **pipes) as second:
        calls = [(timer, samples) for samples in (FEW, FEW + FURTHER[name]) for timer in (first, second)]
        turns = [[seconds(*call) for call in calls] for _ in range(repeats)]
    best = list(map(min, zip(*turns, strict=True)))
    return [(long - short) / FURTHER[name] for short, long in zip(best[:2], best[2:], strict=True)]


def whole_command(checkout: Path, name: str, samples: int, out: Path) -> Usage:
    flags = "--largest-component", "--samples", samples, "-o", out, "--quiet"
    started = time.perf_counter()
    process = start(checkout, [*COMMAND, "mit", network_file(name), *flags], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode, taken = os.waitstatus_to_exitcode(status), time.perf_counter() - started
    if process.returncode:
        sys.exit(f"The command failed in {checkout}.")
    disk = sum(path.stat().st_size for path in out.rglob("*")) / 2**30
    shutil.rmtree(out)
    return Usage(taken, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20, disk)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--commands", action="store_true", help="time whole commands; run it once before, to compile")
    parser.add_argument("--only", action="append", choices=BENCHMARK_SET)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    checkouts = [options.other.absolute(), HERE]
    if not options.commands:
        row("Network", "A further sample there, ms", "Here", "Ratio")
        for name in options.only or BENCHMARK_SET:
            there, here = further_samples(checkouts, name, options.repeats)
            row(name, f"{there * 1e3:.3g}", f"{here * 1e3:.3g}", f"{there / here:.2f}×")
        return
    row("Network", "Seconds, there and here", "CPU seconds", "GiB of memory", "GiB of disk")
    with tempfile.TemporaryDirectory(dir=".") as folder:
        for name in options.only or COMMANDS:
            usages = (
                whole_command(own, name, COMMANDS[name], Path(folder, "run.zarr").absolute()) for own in checkouts
            )
            row(name, *(f"{there:.3g}, {here:.3g} ({here / there:.0%})" for there, here in zip(*usages, strict=True)))


if __name__ == "__main__":
    main()
