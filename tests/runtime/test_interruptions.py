import os
import re
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import (
    ENDLESS,
    LONG,
    assert_same_bits,
    background,
    cli,
    cli_json,
    sample,
    snapshot,
    tasks_done,
    wait_for,
    warnings_of,
)

import hpcepi
from hpcepi import machine
from hpcepi.analyses.sampling import SamplingJob
from hpcepi.api.status import run_status
from hpcepi.runtime import pending, rounds
from hpcepi.runtime.job import Job
from hpcepi.store import objects
from hpcepi.store.runs import DiskRun


def stored_samples():
    """Return the samples that the run's parts hold, less any that a fold has already taken in."""
    spans = [re.search(r"totals.0.(\d+)-(\d+)", key) for key in DiskRun("run.zarr").part_keys()]
    return {sample for span in filter(None, spans) for sample in range(int(span[1]), int(span[2]))}


# However quick the machine, tasks are small, and none gets past the sample that STALLS_AT names.
STALLING = """
import os, time
from hpcepi.analyses.sampling import SamplingJob
from hpcepi.runtime.rounds import Rounds

def stalling(job, store, block, samples, threads, totals=SamplingJob.totals):
    time.sleep(600 if samples.stop > int(os.environ["STALLS_AT"]) else 0)
    return totals(job, store, block, samples, threads)

SamplingJob.totals, Rounds._samples_in = stalling, lambda *_: 4000
"""


def test_sigkill_loses_no_finished_task_whatever_the_workers_that_follow(expected, monkeypatch):
    done, held = 0, set()
    Path("sitecustomize.py").write_text(STALLING)
    for pause, stalls_at, flags in (
        (0, 50_000, ("--workers", 1)),
        (0.03, 100_000, ("--cluster", "local", "--workers", 2)),
        (0.2, 150_000, ("--workers", 3)),
    ):
        with background(*LONG, *flags, env={"PYTHONPATH": os.getcwd(), "STALLS_AT": str(stalls_at)}) as process:
            wait_for(lambda least=done: tasks_done("run.zarr") > least + 2)
            time.sleep(pause)
            process.kill()
        status = cli_json("status", "run.zarr")
        assert not status["complete"] and not status["running"]
        assert done < status["tasks_done"] and held < stored_samples()
        done, held = status["tasks_done"], stored_samples()
    totals, drawn = SamplingJob.totals, []
    monkeypatch.setattr(SamplingJob, "totals", lambda *arguments: drawn.extend(arguments[3]) or totals(*arguments))
    assert_same_bits(hpcepi.resume("run.zarr"), expected)
    assert sorted(drawn) == sorted(set(range(180_000)) - held)


class Crash(BaseException):
    pass


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize("earlier", [None, {"samples": 20}, {"beta": 0.5}], ids=["new", "extended", "forced"])
def test_a_crash_at_every_rename_is_survived(monkeypatch, earlier):
    monkeypatch.setattr(rounds.Rounds, "_samples_in", lambda *_: 64)
    options = {"samples": 300, "matrix": False, "workers": 1}
    expected, replace, point = sample("paw", **options), os.replace, 0
    while True:
        out, force, count = f"{point}.zarr", earlier == {"beta": 0.5}, iter(range(10**6))
        if earlier:
            sample("paw", **options | earlier, out=out)

        def failing(source, target, count=count, point=point):
            if next(count) >= point:
                raise Crash
            replace(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", failing)
            try:
                sample("paw", out=out, force=force, **options)
                break
            except Crash:
                point += 1
        if Path(out, "zarr.json").exists() and (left := xr.open_zarr(out, consolidated=False)).attrs["complete"]:
            assert earlier and (left.samples_done == left.attrs["parameters"]["samples"]).all()
        assert_same_bits(sample("paw", out=out, **options), expected)
    assert point > 20


def test_running_means_are_readable_meanwhile():
    with background(*ENDLESS) as process:
        wait_for(lambda: tasks_done("run.zarr") > 4)
        status = cli_json("status", "run.zarr")
        assert status["running"] and status["seconds_left"] > 0 and 0 < status["relative_error"] < 0.05
        assert "Another hpcepi" in cli("resume", "run.zarr", status=2).stderr
        wait_for(
            lambda: process.send_signal(signal.SIGSTOP) or _between_previews() or process.send_signal(signal.SIGCONT)
        )
        running = xr.open_zarr("run.zarr", consolidated=False).load()
    assert not running.attrs["complete"]
    np.testing.assert_array_equal(running.mit, sample("lattice:15x20", samples=int(running.samples_done[0])).mit)


def _between_previews():
    return not any(Path("run.zarr/work/stages").glob("*/*/"))  # a preview has a folder of its own


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_stops_the_run_resumably(number):
    with background(*ENDLESS) as process:
        wait_for(lambda: tasks_done("run.zarr") > 2)
        process.send_signal(number)
        assert process.wait(timeout=30) == 75
    assert f"Stopped by {number.name}" in process.log.read_text() and "Traceback" not in process.log.read_text()
    assert run_status("run.zarr", verify=True)["damaged"] == []


def test_a_late_duplicate_changes_nothing(monkeypatch):
    calls, perform = [], Job.perform
    monkeypatch.setattr(Job, "perform", lambda *arguments: calls.append(arguments) or perform(*arguments))
    sample("karate", samples=50_000, out="run.zarr")
    before = snapshot("run.zarr")
    for arguments in calls:
        with pytest.raises((FileNotFoundError, hpcepi.DamagedRunError)):
            perform(*arguments)
    assert len(calls) == tasks_done("run.zarr") > 3
    assert snapshot("run.zarr") == before


def test_damage_during_a_run_is_repaired(monkeypatch):
    expected, perform, harmed = sample("karate"), Job.perform, []

    def harming(job, task, store, threads):
        if task.needs and not harmed:
            harmed.append(task.needs[0])
            Path("run.zarr", task.needs[0]).write_bytes(b"rubbish")
        return perform(job, task, store, threads)

    monkeypatch.setattr(Job, "perform", harming)
    with warnings_of() as said:
        assert_same_bits(sample("karate", out="run.zarr"), expected)
    assert harmed[0] in said[0]


def test_a_late_preview_cannot_undo_the_results(monkeypatch):
    perform, previews = Job.perform, []

    def with_a_latecomer(job, task, store, threads):
        stamps = perform(job, task, store, threads)
        if task.provisional:
            previews.append(store)
        elif previews and any("final" in key for key in task.makes):
            with pytest.raises(FileNotFoundError):
                previews[0].write_result(job.schema, "mict", (0,), np.zeros(34))
        return stamps

    monkeypatch.setattr(Job, "perform", with_a_latecomer)
    assert_same_bits(sample("karate", samples=50_000, out="run.zarr"), sample("karate", samples=50_000))
    assert previews


def test_the_driver_reads_nothing_back_and_still_notices_damage(monkeypatch):
    expected, open_object, perform, readers = sample("karate"), objects.open_object, Job.perform, []

    def noting(path):
        if "mit" in path.parts:
            readers.append(threading.current_thread().name)
        return open_object(path)

    def harming(job, task, store, threads):
        if any("concluded" in key for key in task.makes):
            os.truncate("run.zarr/mict/c/0", 10)
        return perform(job, task, store, threads)

    monkeypatch.setattr(objects, "open_object", noting)
    monkeypatch.setattr(pending, "usable_cores", lambda: 2)
    monkeypatch.setattr(pending, "DRIVER_BYTES", 0)
    with monkeypatch.context() as patch, warnings_of() as said:
        patch.setattr(Job, "perform", harming)
        assert_same_bits(sample("karate", out="run.zarr"), expected)
    sample("karate", out="run.zarr")
    assert "mict/c/0" in said[0] and len(readers) == 3 and "MainThread" not in readers


def test_a_long_task_ends_soon_after_its_run_is_stopped(monkeypatch):
    monkeypatch.setattr(rounds.Rounds, "_length", lambda cut, start: len(cut.samples))
    monkeypatch.setattr(rounds.Rounds, "_samples_in", lambda *_: 10**9)  # hours
    totals, ended = SamplingJob.totals, threading.Event()

    def interrupted(*arguments):
        os.kill(os.getpid(), signal.SIGINT)
        try:
            totals(*arguments)
        finally:
            ended.set()

    monkeypatch.setattr(SamplingJob, "totals", interrupted)
    with pytest.raises(hpcepi.StoppedError):
        sample("lattice:15x20", samples=10**9, out="run.zarr")
    assert ended.wait(60)


def test_limits_come_from_slurm_and_cgroups(monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "_cgroup_folders", lambda _: [tmp_path])
    Path("memory.max").write_text("max\n")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    assert machine.usable_memory() == 1000 * 2**20
    Path("memory.max").write_text(f"{2**29}\n")
    Path("cpu.max").write_text("50000 100000\n")
    assert (machine.usable_memory(), machine.usable_cores()) == (2**29, 1)
    with pytest.raises(hpcepi.InputError, match=r"GiB of memory, and 512 MiB is allowed.*--no-matrix"):
        sample("lattice:100x100")
