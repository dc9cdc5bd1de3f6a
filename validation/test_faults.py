"""Kills, refusals and damage, on every kind of job and under every launcher."""

import os
import signal
import stat
from pathlib import Path

import psutil
import pytest
from support import (
    COMMAND,
    LONG,
    assert_same_bits,
    background,
    cli,
    cli_json,
    exact,
    sample,
    tasks_done,
    wait_for,
)

from tests.runtime.test_dask import workers_of
from tests.runtime.test_hostile_machines import assert_survives
from tests.runtime.test_mpi import MPI
from tests.runtime.test_sites import REFUSING, with_worker_jobs
from tests.runtime.test_slurm import AWKWARD, logs, submit


def test_a_thousand_faults():
    assert_survives(1000)


@pytest.mark.parametrize("launcher", ["local", "mpi"])
def test_a_blocked_solve_survives_a_kill_on_a_cluster(launcher, mpiexec):
    arguments = ["exact", "complete:19", "-o", "run.zarr", "--cluster", launcher, "--workers", 2, "--interface", "lo"]
    prefix = mpiexec(4) if launcher == "mpi" else []
    with background(*arguments, command=prefix + COMMAND):
        wait_for(lambda: tasks_done("run.zarr") > 1)
    assert list(Path("run.zarr/work/parts").glob("states*"))
    assert "Carrying on" in cli(*arguments, prefix=prefix).stderr
    assert_same_bits("run.zarr", exact("complete:19", workers=1))
    assert not list(Path("run.zarr/work/parts").iterdir())


def test_a_killed_driver_is_resumed_elsewhere_and_leaves_no_workers(expected):
    with background(*LONG, "--cluster", "local", "--workers", 1) as process:
        wait_for(lambda: tasks_done("run.zarr") > 8)
        orphans = workers_of(process)
        process.kill()
        assert "Carrying on" in cli("resume", "run.zarr", "--workers", 3).stderr
        wait_for(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in orphans))
    assert_same_bits("run.zarr", expected)


def test_a_run_stopped_and_then_killed_under_mpi_is_finished_by_threads(mpiexec, expected):
    with background(*LONG, *MPI, command=mpiexec(3) + COMMAND) as process:
        wait_for(lambda: tasks_done("run.zarr") > 5)
        ranks = [child for child in psutil.Process(process.pid).children(True) if "hpcepi" in child.cmdline()]
        for rank in ranks:  # the one other port is the MPI library's own
            addresses = [c.laddr.ip for c in rank.net_connections() if c.status == "LISTEN"]
            assert len(addresses) - addresses.count("127.0.0.1") <= 1
        assert len(ranks) == 3
        process.send_signal(signal.SIGUSR1)
        assert process.wait(30) == 75, process.log.read_text()
    assert "Traceback" not in process.log.read_text()
    done = tasks_done("run.zarr")
    with background(*LONG, *MPI, command=mpiexec(4) + COMMAND) as process:
        wait_for(lambda: tasks_done("run.zarr") > done + 3)
        [child for child in psutil.Process(process.pid).children(True) if "hpcepi" in child.cmdline()][-1].kill()
        assert process.wait(60) != 0
    cli("resume", "run.zarr")
    assert_same_bits("run.zarr", expected)


def test_scancel_ends_the_job_for_good_and_requeue_resumes(slurm, expected):
    job = submit("--cpus", 1, "--", *LONG)
    wait_for(lambda: tasks_done("run.zarr") > 5)
    slurm("scancel", job)
    slurm.wait()
    assert (slurm.field(job, "JobState"), slurm.field(job, "Restarts")) == ("CANCELLED", "0")
    assert not cli_json("status", "run.zarr")["complete"]
    slurm("scontrol", "requeue", job)
    slurm.wait()
    assert_same_bits("run.zarr", expected)


def test_arrays_that_finish_nothing_end_the_chain(slurm, monkeypatch):
    Path("config.toml").write_text("[slurm]\nsetup = ['[[ -z $SLURM_ARRAY_TASK_ID ]] || exit 1']\n")
    monkeypatch.setenv("HPCEPI_CONFIG", os.path.abspath("config.toml"))
    submit("--array", 2, "--", *LONG)
    slurm.wait()
    assert "finished no task" in logs() and logs().count("Handed") == 1


def test_workers_as_jobs_of_their_own_are_replaced_and_keep_their_keys_private(slurm, witness, expected):
    with background(*LONG[:-1], AWKWARD, "--cluster", "slurm", "--workers", 1, "--interface", "lo") as process:
        wait_for(lambda: tasks_done(AWKWARD) > 5 or process.poll() is not None)
        keys = list(Path(AWKWARD).rglob("*.pem"))
        assert keys and all(stat.S_IMODE(key.stat().st_mode) == 0o600 for key in keys), process.log.read_text()
        slurm("scancel", "--name=hpcepi-worker")
        assert process.wait(200) == 0, process.log.read_text()
    assert "Traceback" not in process.log.read_text() and not any(key.exists() for key in keys)
    slurm.wait()
    assert_same_bits(AWKWARD, expected)
    assert {note["SLURM_JOB_NAME"] for note in witness("task")} == {"hpcepi-worker"}
    assert len({note["process"] for note in witness("task")}) == 2


@pytest.mark.parametrize(("workers", "refused"), [(2, "((turn > 1))"), (1, "((turn == 1))")])
def test_a_worker_job_that_is_refused_is_tried_again_or_done_without(slurm, wrap, workers, refused):
    wrap("sbatch", REFUSING % refused)
    with_worker_jobs(workers)
    assert Path("turn-2").exists()
    assert_same_bits("run.zarr", sample("paw"))


def test_when_every_worker_job_is_refused_the_run_says_why(slurm, wrap):
    wrap("sbatch", REFUSING % "true")
    assert with_worker_jobs(1, status=2).stderr.endswith("Error: Slurm refused: Job violates accounting/QOS policy\n")
