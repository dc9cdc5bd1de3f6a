"""Runs cope with the settings of real Slurm sites and their shared file systems."""

import builtins
import os
import shlex
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import assert_same_bits, cli, cli_json, sample, wait_for

from hpcepi.runtime.slurm import commands
from hpcepi.store import objects

SMALL = ("mit", "lattice:15x20", "--samples", 32_768, "-o", "run.zarr")


def logs():
    return "".join(path.read_text() for path in Path().glob("*.out"))


@pytest.fixture
def wrap(monkeypatch):
    """Put a shell script in front of one of Slurm's commands, which it calls as "$real"."""
    Path("bin").mkdir()

    def write(name, text):
        Path("bin", name).write_text(f"#!/bin/bash\nreal={shlex.quote(shutil.which(name))}\n{text}\n")
        Path("bin", name).chmod(0o755)
        monkeypatch.setenv("PATH", os.path.abspath("bin"), prepend=os.pathsep)

    return write


@pytest.mark.long
def test_arrays_where_nothing_is_exported_and_sbatch_has_a_banner(slurm, wrap, monkeypatch):
    banner = "echo 'Welcome to Stampede3'; echo '--> 12 jobs allowed'"
    wrap(
        "sbatch", f'echo "$*" >>submitted; (($(wc -l <submitted) < 9)) || exit 1; {banner}; "$real" --export=NONE "$@"'
    )
    Path("config.toml").write_text(f"[slurm]\ncpus = 1\nsetup = ['PATH={os.environ['PATH']}']\n")
    monkeypatch.setenv("HPCEPI_CONFIG", os.path.abspath("config.toml"))
    job = cli("submit", "--array", 50, "--", *SMALL, "--force").stdout.split()[-1]
    slurm.wait()
    assert slurm.field(job, "JobName") == "hpcepi"
    _, array, follower = Path("submitted").read_text().splitlines()
    assert array.endswith("--array=0-2") and "afterany" in follower  # the site's MaxArraySize is 3
    assert_same_bits("run.zarr", sample("lattice:15x20", samples=32_768))


def test_worker_jobs_in_a_hidden_partition_behind_a_banner(slurm, wrap, monkeypatch):
    wrap("sbatch", 'echo "Welcome to Stampede3"; "$real" "$@"')
    wrap("squeue", '[[ " $* " != *" --all "* ]] || "$real" "$@"')  # root sees hidden partitions, and users do not
    Path("config.toml").write_text("[slurm]\ninterface = 'lo'\nsetup = ['sleep 6']\n")
    cli("mit", "paw", "--cluster", "slurm", "--workers", 1, "-o", "run.zarr", env={"HPCEPI_CONFIG": "config.toml"})
    wait_for(lambda: not slurm("squeue", "--noheader"), seconds=20)
    assert_same_bits("run.zarr", sample("paw"))


def test_a_job_on_another_cluster_is_looked_for_there(wrap, slurm):
    wrap("sbatch", 'echo "3 notices"; echo "4711;remote"; echo "Goodbye 9"')
    wrap("squeue", '[[ " $* " != *" --clusters=remote "* ]] || printf "CLUSTER: remote\\n4711\\n"')
    assert commands.queued([commands.sbatch("")]) == {"4711"}


@pytest.mark.parametrize(("requested", "leaked"), [("--mem=1000", "PER_CPU"), ("--mem-per-cpu=1000", "PER_NODE")])
def test_memory_that_leaks_from_the_submitting_job_is_ignored(slurm, requested, leaked):
    program = "from hpcepi.machine import usable_memory; print('megabytes', usable_memory() >> 20)"
    python = shlex.join([sys.executable, "-c", program])
    ours = cli("submit", "--cpus", 1, "--print", "--", *SMALL).stdout.rpartition("exec ")[0] + f"srun {python}"
    for script in (ours, f"#!/bin/bash\n{python}"):
        env = os.environ | {f"SLURM_MEM_{leaked}": "200"}
        subprocess.run(["sbatch", requested], input=script, text=True, env=env, check=True)
    slurm.wait()
    assert logs().count("megabytes 1000") == 2, logs()


def test_submit_starts_a_process_on_each_node_unless_tasks_hold_the_gil():
    def script(*arguments):
        return cli("submit", "--nodes", 16, "--cpus", 64, "--print", *arguments, "karate", "-o", "run.zarr").stdout

    assert "--ntasks-per-node=1\n#SBATCH --cpus-per-task=64" in script("--", "mit")
    assert "--ntasks-per-node=2\n#SBATCH --cpus-per-task=32" in script("--ranks", 2, "--", "mit")
    assert "--ntasks-per-node=64\n#SBATCH --cpus-per-task=1" in script("--", "testing")


def test_submit_forecasts_its_allocation_and_submits_nothing():
    job = ("mit", "lattice:30x30", "--samples", 10**9, "-o", "run.zarr")
    estimate = cli_json("submit", "--nodes", 16, "--cpus", 64, "--dry-run", "--", *job)["estimate"]
    assert estimate["workers"] == 1024 and estimate["busy_workers"] > 900 and estimate["bytes_per_second"] > 0
    assert estimate["seconds"] == pytest.approx(estimate["core_seconds"] / 1024, rel=0.15) and not list(
        Path().iterdir()
    )


def test_a_file_system_that_remembers_not_found(monkeypatch):
    """The mock caches as NFS does on each node, until a folder is listed. The driver is one node, the tasks another."""
    expected, absent, run = sample("lattice:10x15", samples=3000), set(), os.path.abspath("run.zarr")

    def node():
        return threading.current_thread() is threading.main_thread()

    def looking_up(function):
        def cached(path, *arguments, **options):
            name = os.fspath(path) if isinstance(path, str | Path) else ""
            if (node(), name) in absent:
                raise FileNotFoundError(2, "No such file or directory", name)
            try:
                return function(path, *arguments, **options)
            except FileNotFoundError:
                if name.startswith(run) and ("/c/" in name or "/parts/" in name) and "/source/" not in name:
                    absent.add((node(), name))
                raise

        return cached

    def listing(function):
        def fresh(path="."):
            absent.difference_update({key for key in absent.copy() if key == (node(), f"{path}/{Path(key[1]).name}")})
            return function(path)

        return fresh

    def arriving(source, target, replace=os.replace):
        replace(source, target)
        if "/parts/" in str(target):  # as if the tasks' node had looked for it a moment ago
            absent.add((False, str(target)))

    with monkeypatch.context() as patch:
        for owner, name in (builtins, "open"), (os, "stat"):
            patch.setattr(owner, name, looking_up(getattr(owner, name)))
        patch.setattr(os, "listdir", listing(os.listdir))
        patch.setattr(os, "replace", arriving)
        patch.setattr("hpcepi.runtime.driver.PAUSES", ())  # so that nothing may need a second attempt
        assert_same_bits(sample("lattice:10x15", samples=3000, out=run), expected)


def test_a_name_that_is_listed_is_waited_for(monkeypatch):
    Path("object").write_bytes(b"here")
    answers = iter([False, False, True])
    monkeypatch.setattr(objects, "open", lambda path, mode: open(path if next(answers) else "absent", mode), False)  # noqa: SIM115
    with objects.open_object(Path("object")) as file:
        assert file.read() == b"here"


def with_worker_jobs(workers, status=0, **settings):
    Path("config.toml").write_text("[slurm]\ninterface = 'lo'\ncpus = 1\n")
    flags = "--cluster", "slurm", "--workers", workers, "-o", "run.zarr"
    return cli("mit", "paw", *flags, status=status, env={"HPCEPI_CONFIG": "config.toml"}, **settings)


REFUSING = """[[ " $* " != *" --test-only "* ]] || exec "$real" "$@"
for turn in {1..99}; do mkdir "turn-$turn" 2>/dev/null && break; done
if %s; then echo "Job violates accounting/QOS policy" >&2; exit 1; fi
"$real" "$@\""""


def test_a_pending_job_is_seen_whatever_squeue_does(slurm, wrap, monkeypatch):
    job = commands.sbatch("#!/bin/bash\n#SBATCH --hold\ntrue\n")
    with monkeypatch.context() as patch:
        patch.setenv("SQUEUE_STATES", "RUNNING")
        patch.setenv("SQUEUE_PARTITION", "another")
        assert commands.queued([job]) == {job.number}
    slurm.cancel_all()
    assert commands.queued([job]) == set()
    wrap("squeue", '[[ " $* " == *" --me "* ]] || exec "$real" "$@"; echo "Socket timed out" >&2; exit 1')
    assert commands.queued([job]) == {job.number}


def test_what_was_asked_for_beats_the_sites_variables(slurm):
    Path("config.toml").write_text("[slurm]\nsbatch = ['--hold', '--comment=\"two words\"  # and a remark']\n")
    variables = {"PARTITION": "another", "TIMELIMIT": "5", "ACCOUNT": "theirs", "ARRAY_INX": "0-1"}
    env = {f"SBATCH_{name}": value for name, value in variables.items()} | {"HPCEPI_CONFIG": "config.toml"}
    flags = "--partition", "debug", "--time", "2:00:00", "--account", "mine"
    job = cli("submit", *flags, "--", *SMALL, env=env).stdout.split()[-1]
    assert [slurm.field(job, name) for name in ("Partition", "TimeLimit", "Account")] == ["debug", "02:00:00", "mine"]
    shown = slurm("scontrol", "show", "job", job)
    assert "Comment=two words" in shown and "ArrayJobId" not in shown


def test_an_element_of_a_users_array_requeues_only_itself(slurm, wrap, monkeypatch):
    wrap("scontrol", 'echo "$*" >>asked')
    for name, value in {"JOB_ID": "70", "ARRAY_JOB_ID": "70", "ARRAY_TASK_ID": "0"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setenv("HPCEPI_REQUEUE", "1")
    commands.requeue(tasks_finished=1)
    assert Path("asked").read_text() == "requeue 70_0\n"
