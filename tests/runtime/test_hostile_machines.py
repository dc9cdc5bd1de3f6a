"""Full disks, shared caches, read-only installations and huge plans."""

import os
import shlex
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import (
    COMMAND,
    ENDLESS,
    LONG,
    REPOSITORY,
    assert_same_bits,
    background,
    cli,
    need_mounts,
    rank,
    sample,
    tasks_done,
    wait_for,
)

from hpcepi.analyses.infection_times import InfectionJob
from hpcepi.api.status import run_status
from hpcepi.engines.by_source.paths.sampler import TileBlock
from hpcepi.runtime.job import Job

ONE_KERNEL = ("rank", "karate", "--by", "betweenness")  # which is quick to compile


@pytest.mark.long
def test_a_full_disk_is_explained_and_then_resumed(expected):
    need_mounts()
    command = shlex.join(map(str, [*COMMAND, *LONG]))
    script = f"""
        mkdir small && mount -t tmpfs -o size=20m none small && cd small
        {command} 2>../log &
        until ls run.zarr/work/parts/totals* >/dev/null 2>&1; do sleep 0.02; done
        cat /dev/zero >filler; while kill -0 $! 2>/dev/null; do cat /dev/zero >>filler; sleep 0.02; done
        wait $!; echo $? >../status
        rm filler && {command} && cp -r run.zarr ..
    """
    subprocess.run(["unshare", "--mount", "bash", "-c", script], check=True, capture_output=True, timeout=200)
    log = Path("log").read_text()
    assert Path("status").read_text() == "1\n" and "The disk is full" in log and "Traceback" not in log, log
    assert_same_bits("run.zarr", expected)


def test_every_task_run_twice_at_once(monkeypatch):
    expected, perform = sample("lattice:10x15", samples=9000), Job.perform

    def twice(*arguments):
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(lambda _: perform(*arguments), range(2)), key=len)

    monkeypatch.setattr(Job, "perform", twice)
    assert_same_bits(sample("lattice:10x15", samples=9000, out="run.zarr"), expected)


@pytest.mark.long
def test_four_processes_share_an_empty_compile_cache_and_survive_a_torn_one():
    env = {"HPCEPI_CACHE": os.path.abspath("cache")}
    with ExitStack() as stack:
        processes = [stack.enter_context(background(*ONE_KERNEL, "-o", f"{i}.zarr", env=env)) for i in range(4)]
        assert [process.wait(280) for process in processes] == [0] * 4
    assert any("Compiling" in process.log.read_text() for process in processes)
    assert "Compiling" not in cli(*ONE_KERNEL, "-o", "4.zarr", env=env).stderr
    for torn in Path("cache").rglob("searches*"):
        torn.write_bytes(torn.read_bytes()[:100])
    assert "Compiling" in cli(*ONE_KERNEL, "-o", "5.zarr", env=env).stderr
    for i in range(6):
        assert_same_bits(f"{i}.zarr", rank("karate", "betweenness"))


def test_a_read_only_installation_and_home():
    need_mounts()
    script = 'for f in "$1" "$HOME"; do mount --bind -o ro "$f" "$f"; done; '
    script += 'shift; unset HPCEPI_CACHE XDG_CACHE_HOME; exec "$@"'
    Path("home").mkdir()
    prefix = ["unshare", "--mount", "bash", "-ec", script, "-", REPOSITORY]
    done = cli(*ONE_KERNEL, "-o", "run.zarr", prefix=prefix, env={"HOME": os.path.abspath("home")})
    assert "set HPCEPI_CACHE" in done.stderr
    assert_same_bits("run.zarr", rank("karate", "betweenness"))


def test_status_does_not_list_the_tasks(monkeypatch):
    with background(*ENDLESS):
        wait_for(lambda: tasks_done("run.zarr"))
    monkeypatch.setattr(InfectionJob, "stages", None)
    status = run_status("run.zarr", verify=True)
    assert status["tasks_total"] > status["tasks_done"] > 0


@pytest.mark.parametrize("workers", [1, 3])
def test_threads_are_as_many_as_the_workers(monkeypatch, workers):
    solve, inside, counts = TileBlock.solve, [], []

    def slowly(*arguments):
        inside.append(None)
        time.sleep(0.05)
        counts.append(len(inside))
        inside.pop()
        return solve(*arguments)

    monkeypatch.setattr(TileBlock, "solve", slowly)
    sample("paw", samples=5000, workers=workers)
    assert max(counts) == workers


def assert_survives(faults):
    command = [sys.executable, "-m", "validation.fault_campaign", "--faults", str(faults)]
    done = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True, timeout=3000)
    assert done.returncode == 0, done.stderr
    assert all(fault in done.stdout for fault in ("kill", "duplicate", "late task", "damage"))


def test_a_short_fault_campaign():
    assert_survives(1)  # every kind of job has a trial all the same
