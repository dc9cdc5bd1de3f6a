"""A seeded campaign of faults over every kind of job. After each trial the results must have the bits of a calm run.

A trial is a few attempts at one run, each in a process of its own, on workers of its own, and with one fault.
"""

import argparse
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count, cycle
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import hpcepi
from hpcepi.analyses.registry import ANALYSES
from hpcepi.api.runs import run_analysis
from hpcepi.engines import layout
from hpcepi.engines.exact import problem
from hpcepi.runtime import execution, rounds
from hpcepi.runtime.budget import Hosting
from hpcepi.runtime.job import Job
from hpcepi.runtime.pool import WorkerPool
from hpcepi.store.objects import PARTS

RECORDS = hpcepi.as_network(
    pd.DataFrame([(t, t % 7, 7 + t % 11) for t in range(200)], columns=list("tij")), two_mode=False
)
TRACING = {"isolate": {}, "trace": {"lasting": "forever"}}
JOBS: list[tuple[str, Any, dict[str, Any]]] = [
    ("mit", "lattice:10x15", {"samples": 600, "beta": 0.3}),
    ("mit", "karate", {"samples": 300, "infectious_period": 4, "without": ["0"], "curve": 5, "keep_samples": True}),
    ("mit", "karate", {"samples": 5000, "target_error": 0.015}),
    ("mit", RECORDS, {"samples": 600, "beta": 0.1, "outbreak_start": "random", "infectious_period": 30}),
    (
        "outbreak",
        "karate",
        {"r0": [1, 2], "infectious_period": 3, "scenarios": {"masks": {"scale": 0.5}}, "samples": 500},
    ),
    ("outbreak", "karate", {"beta": 0.2, "until": 9, "scenarios": {"t": TRACING}, "samples": 500}),
    ("vaccinate", "karate", {"doses": [5], "beta": 0.1, "infectious_period": 3, "effort": 0.005, "samples": 300}),
    ("outbreak", "karate", {"vary": "r0=uniform:low=1,high=2", "infectious_period": 3, "samples": 300}),
    (
        "fit",
        "karate",
        {"observed": {"day": [0, 1, 2], "cases": [1, 2, 4]}, "vary": "r0=uniform:low=1,high=4"}
        | {"infectious_period": 3, "draws": 100, "latent_period": 0, "report_delay": 0, "accept_poor_fit": True},
    ),
    ("exact", "petersen", {}),
    ("mit", "star:270", {"samples": 300}),
    ("rank", "karate", {"samples": 600}),
    ("walk", "karate", {"spectrum": True}),
    ("arrival", "petersen", {"multiple_paths": True}),
    ("testing", "karate", {"by": ["degree"], "runs": 6, "days": 3}),
    ("sis", "karate", {"runs": 700, "steps": 20, "by": ["degree"], "budgets": True}),
]
POOLS = [WorkerPool(1, 1), WorkerPool(1, 3), WorkerPool(2, 2), WorkerPool(5, 1)]
FAULTS = ["kill", "duplicate", "late task", "damage"]
FIRED = 3  # the exit status of an attempt that met its fault, and finished


def cut_finely() -> None:
    """Lower the sizes of blocks and rounds, so that small jobs have many tasks."""
    layout.BLOCK_ENTRIES, layout.MOST_SOLVED, problem.WHOLE_SECONDS = 15_000, 0, 1e-4
    rounds.FIRST_ROUND, rounds.BETWEEN_PREVIEWS = 32, 0
    rounds.Rounds._samples_in = lambda *_: 64
    WorkerPool.share_seconds = lambda *_: 1e-9


def compute(job: int, pool: WorkerPool, out: Path) -> xr.Dataset:
    kind, network, options = JOBS[job]
    execution.find_hosting = lambda _: Hosting(pool, 0, 0)  # threads stand in for the processes
    return run_analysis(kind, network, options | {"out": out, "quiet": True, "device": "cpu"})


def harm(out: Path, dice: random.Random) -> bool:
    """Delete, truncate or corrupt one of a run's objects, and return whether there was one."""
    objects = sorted(path for path in out.rglob("*") if "/c/" in f"{path}/" or path.parent == out / PARTS)
    time.sleep(0.01)  # a file's time moves in steps
    with suppress(OSError, IndexError):  # there is none, or the run has just deleted it
        content = bytearray((path := dice.choice([path for path in objects if path.is_file()])).read_bytes())
        content[dice.randrange(len(content))] ^= 1 << dice.randrange(8)
        dice.choice([path.unlink, partial(os.truncate, path, len(content) // 2), partial(path.write_bytes, content)])()
        return True
    return False


def attempt(job: int, out: Path, fault: str, seed: float) -> None:
    """Run a job with one fault at a random moment. The process exits with FIRED if the job lasted until then."""
    dice, fired, late = random.Random(seed), [], []
    tasks, renames, moment = count(), count(), int(dice.expovariate(1 / 4))
    perform, rename, last_rename = Job.perform, os.replace, int(dice.expovariate(1 / 30))

    def replay() -> None:
        for arguments in late:
            fired.append(fault)
            with suppress(OSError, hpcepi.DamagedRunError):  # it is shut out, or what it needs is gone
                perform(*arguments)

    def troubled(*arguments: Any) -> Any:
        number = next(tasks)
        if fault == "duplicate" and number == moment:
            fired.append(fault)
            with ThreadPoolExecutor(2) as pool:
                return max(pool.map(lambda _: perform(*arguments), range(2)), key=len)
        if fault == "damage" and number == moment and harm(out, dice):
            fired.append(fault)
        made = perform(*arguments)
        if fault == "late task":  # it comes again after every later task, and after the end
            replay()
            if number == moment:
                late.append(arguments)
        return made

    def dying(*paths: Any) -> None:
        if fault == "kill" and next(renames) == last_rename:
            os.kill(os.getpid(), signal.SIGKILL)
        rename(*paths)

    Job.perform, os.replace = troubled, dying
    compute(job, dice.choice(POOLS), out).load()
    replay()
    os._exit(FIRED if fired else 0)


def trial(job: int, out: Path, expected: xr.Dataset, dice: random.Random) -> Counter[str]:
    """Make attempts until one is not killed, check its result, and return the faults that were met."""
    met, fault = Counter[str](), dice.choice(FAULTS)
    while True:
        process = multiprocessing.get_context("fork").Process(target=attempt, args=(job, out, fault, dice.random()))
        process.start()
        process.join()
        if process.exitcode not in (0, FIRED, -signal.SIGKILL):
            raise AssertionError(f"An attempt with a {fault} ended with status {process.exitcode}.")
        if process.exitcode:
            met[fault] += 1
        if process.exitcode >= 0:
            break
        if dice.random() < 0.3 and harm(out, dice):
            met["damage"] += 1
        fault = dice.choice(FAULTS)
    result = hpcepi.open_run(out)
    assert result.attrs["complete"]
    xr.testing.assert_equal(result, expected)
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    assert {kind for kind, _, _ in JOBS} == set(ANALYSES)
    warnings.simplefilter("ignore", hpcepi.HpcepiWarning)
    cut_finely()
    met, trials = Counter[str](), 0
    with tempfile.TemporaryDirectory() as folder:
        calm = [compute(job, POOLS[0], Path(folder, f"calm-{job}")).load() for job in range(len(JOBS))]
        for trials, job in enumerate(cycle(range(len(JOBS))), 1):
            try:
                met += trial(job, Path(folder, str(trials)), calm[job], random.Random(f"{options.seed} {trials}"))
            except Exception:
                print(f"Trial {trials} failed, on {JOBS[job]}.", file=sys.stderr)
                raise
            if met.total() >= options.faults and trials >= len(JOBS):
                break
    print(f"{met.total()} faults in {trials} trials, and the same bits each time: {dict(sorted(met.items()))}")


if __name__ == "__main__":
    main()
