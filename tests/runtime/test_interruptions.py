import os
import signal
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
from hpcepi.api.runs import stored_job
from hpcepi.api.status import run_status
from hpcepi.outbreaks import rounds
from hpcepi.runtime import machine
from hpcepi.runtime.job import Job
from hpcepi.store.runs import DiskRun


def test_sigkill_loses_no_finished_task(expected):
    done = 0
    for pause in (0, 0.03, 0.2):
        with background(*LONG) as process:
            wait_for(lambda least=done: tasks_done("run.zarr") > least + 2)
            time.sleep(pause)
            process.kill()
        status = cli_json("status", "run.zarr")
        assert not status["complete"] and not status["running"]
        assert done < status["tasks_done"] <= run_status("run.zarr", verify=True)["tasks_done"]
        done = status["tasks_done"]
    left = status["tasks_total"] - run_status("run.zarr", verify=True)["tasks_done"]
    assert f"Ran {left} tasks" in cli(*LONG).stderr
    assert_same_bits("run.zarr", expected)


class Crash(BaseException):
    pass


@pytest.mark.parametrize("earlier", [None, {"samples": 20}, {"beta": 0.5}], ids=["new", "extended", "forced"])
def test_a_crash_at_every_rename_is_survived(monkeypatch, earlier):
    monkeypatch.setattr(rounds, "TASK_SECONDS", 1e-4)
    monkeypatch.setattr(rounds, "FIRST_ROUND", 64)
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
        wait_for(lambda: process.send_signal(signal.SIGSTOP) or _between_folds() or process.send_signal(signal.SIGCONT))
        running = xr.open_zarr("run.zarr", consolidated=False).load()
    assert not running.attrs["complete"]
    np.testing.assert_array_equal(running.mit, sample("lattice:15x20", samples=int(running.samples_done[0])).mit)


def _between_folds():
    return (DiskRun("run.zarr").progress().get("stage_name") or "").startswith("samples")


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
    sample("karate", samples=5000, out="run.zarr")
    before = snapshot("run.zarr")
    for arguments in calls:
        with pytest.raises((FileNotFoundError, hpcepi.DamagedRunError)):
            perform(*arguments)
    assert len(calls) == sum(stage.size for stage in stored_job(DiskRun("run.zarr")).stages())
    assert snapshot("run.zarr") == before


def test_damage_during_a_run_is_repaired(monkeypatch):
    expected, perform, harmed = sample("karate"), Job.perform, []

    def harming(job, number, task, store, threads):
        if task.needs and not harmed:
            harmed.append(task.needs[0])
            Path("run.zarr", task.needs[0]).write_bytes(b"rubbish")
        perform(job, number, task, store, threads)

    monkeypatch.setattr(Job, "perform", harming)
    with warnings_of() as said:
        assert_same_bits(sample("karate", out="run.zarr"), expected)
    assert harmed[0] in said[0]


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
