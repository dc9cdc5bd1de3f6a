import csv
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from support import LONG, REPOSITORY, assert_same_bits, cli, sample, tasks_done, wait_for

AWKWARD = 'it\'s a "run" $(touch pwned) `x` 100%'


def submit(*arguments):
    return cli("submit", *arguments).stdout.split()[-1]


def logs():
    return "".join(path.read_text() for path in Path().glob("*.out"))


def test_awkward_paths_reach_a_multi_node_mpi_job(slurm, mpiexec, monkeypatch):
    Path(AWKWARD).mkdir()
    monkeypatch.chdir(AWKWARD)
    Path(f"{AWKWARD}.csv").write_text("a,b\nb,c\n")
    job = submit("--nodes", 2, "--cpus", 2, "--interface", "lo", "--", "mit", f"{AWKWARD}.csv", "-o", AWKWARD)
    slurm.wait()
    assert slurm.field(job, "ExitCode") == "0:0" and "Dashboard" in logs() and "Traceback" not in logs(), logs()
    assert_same_bits(AWKWARD, sample(f"{AWKWARD}.csv"))
    assert not list(Path("..").rglob("pwned"))


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize(
    "resources", [("--cpus", 1), ("--nodes", 2, "--cpus", 2, "--interface", "lo")], ids=["node", "mpi"]
)
def test_the_walltime_warning_requeues_without_forcing_again(slurm, mpiexec, expected, resources):
    job = submit(*resources, "--", *LONG, "--force")
    wait_for(lambda: tasks_done("run.zarr") > 5)
    slurm("scancel", "--batch", "--signal=USR1", job)
    slurm.wait()
    assert (slurm.field(job, "Restarts"), slurm.field(job, "ExitCode")) == ("1", "0:0"), logs()
    assert "Carrying on" in logs() and "Traceback" not in logs()
    assert_same_bits("run.zarr", expected)


def test_an_allocation_that_finished_nothing_is_not_requeued(slurm):
    Path("stuck.py").write_text("""
import os, signal, time, hpcepi.analyses.sampling as s
s.SamplingJob.totals = lambda *_, **__: (os.kill(os.getpid(), signal.SIGUSR1), time.sleep(60))
hpcepi = __import__("hpcepi.cli").cli.main()
""")
    script = cli("submit", "--print", "--", "mit", "paw", "-o", "run.zarr").stdout.replace("-m hpcepi", "stuck.py")
    job = subprocess.run(["sbatch", "--parsable"], input=script, capture_output=True, text=True).stdout.strip()
    slurm.wait()
    assert (slurm.field(job, "ExitCode"), slurm.field(job, "Restarts")) == ("75:0", "0")
    assert "finished no task" in logs()


@pytest.mark.long
def test_array_tasks_that_never_ran_are_made_up(slurm, witness, monkeypatch):
    skip_once = "[[ $SLURM_ARRAY_TASK_ID == 1 && ! -e skipped ]] && touch skipped && exit 1"
    Path("config.toml").write_text(f"[slurm]\ncpus = 1\nsetup = ['{skip_once}']\n")
    monkeypatch.setenv("HPCEPI_CONFIG", os.path.abspath("config.toml"))
    submit("--array", 2, "--", "mit", "lattice:15x20", "--samples", 32_768, "-o", "run.zarr", "--force")
    slurm.wait()
    assert Path("skipped").exists() and logs().count("of this array") == 1 and "Traceback" not in logs(), logs()
    assert_same_bits("run.zarr", sample("lattice:15x20", samples=32_768))
    assert {note["SLURM_ARRAY_TASK_ID"] for note in witness("task")} >= {None, "0"}
    assert len(witness("task")) == tasks_done("run.zarr")  # none was run twice


@pytest.mark.long
def test_worker_jobs_that_cannot_start_are_reported(slurm, monkeypatch):
    Path("config.toml").write_text("[slurm]\ninterface = 'lo'\nsetup = ['module-that-is-not-there']\n")
    done = cli("mit", "paw", "--cluster", "slurm", status=1, env={"HPCEPI_CONFIG": "config.toml"})
    assert "module-that-is-not-there: command not found" in done.stderr


def test_a_launcher_that_does_not_match_the_library_is_detected(slurm, mpiexec):
    prefix = ["srun", "--mpi=none", "--ntasks=3"]
    done = cli("mit", "paw", "-o", "run.zarr", "--cluster", "mpi", "--interface", "lo", prefix=prefix, status=2)
    assert "does not match the MPI library" in done.stderr and not Path("run.zarr").exists()


@pytest.mark.long
def test_mpi_under_srun(slurm, mpiexec):
    prefix, env = ["srun", "--mpi=pmi2", "--ntasks=3"], {"MPIR_CVAR_CH4_NETMOD": "ofi"}
    done = cli("mit", "paw", "-o", "run.zarr", "--cluster", "mpi", "--interface", "lo", prefix=prefix, env=env)
    assert "Dashboard" in done.stderr
    assert_same_bits("run.zarr", sample("paw"))


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize(("name", "more"), [("array", []), ("cpu", []), ("mpi", ["--interface", "lo"])])
def test_templates(slurm, mpiexec, name, more):
    small = ["--cpus-per-task=2"] if name == "mpi" else []
    slurm(
        "sbatch",
        *small,
        REPOSITORY / f"jobs/{name}.sbatch",
        "mit",
        "lattice:15x20",
        "--samples",
        32_768,
        "-o",
        AWKWARD,
        *more,
    )
    slurm.wait()
    assert "Fastest spreaders" in logs(), logs()
    assert_same_bits(AWKWARD, sample("lattice:15x20", samples=32_768))


def test_the_gpu_template_refuses_clearly_without_a_gpu(slurm):
    template = REPOSITORY / "jobs/gpu.sbatch"
    job = slurm("sbatch", "--parsable", "--export=ALL,CUDA_VISIBLE_DEVICES=", template, "mit", "paw", "-o", "run.zarr")
    slurm.wait()
    assert slurm.field(job, "ExitCode") == "2:0" and "no usable GPU" in logs() and not Path("run.zarr").exists()


@pytest.mark.long
@pytest.mark.parametrize("kind", [[], ["--town"]])
def test_the_scaling_template(slurm, mpiexec, kind):
    options = [
        *kind,
        "--workers",
        "1",
        "--people",
        "100",
        "--samples",
        "256",
        "--interface",
        "lo",
        "--out",
        Path.cwd() / "scaling",
    ]
    sbatch = ["sbatch", f"--chdir={REPOSITORY}", f"--output={Path.cwd()}/log.out", "--ntasks-per-node=2"]
    slurm(*sbatch, REPOSITORY / "jobs/scaling.sbatch", *options)
    slurm.wait()
    rows = list(csv.DictReader(Path("scaling.csv").read_text().splitlines()))
    assert {row["study"] for row in rows} == {"strong", "weak", "size"} and Path("scaling.png").exists(), logs()


def test_print_shows_settings_from_the_config_file_and_flags():
    Path("config.toml").write_text("[slurm]\naccount = 'epi'\ntime = '30'\nsetup = ['module load mpi']\n")
    flags = ("--time", "2:00:00", "--gpus", 2, "--partition", "gpu", "--print")
    script = cli("submit", *flags, "--", "mit", AWKWARD, "-o", "run.zarr", env={"HPCEPI_CONFIG": "config.toml"}).stdout
    assert {"--account=epi", "--time=2:00:00", "--gres=gpu:2", "--partition=gpu"} < set(
        re.findall("#SBATCH (.*)", script)
    )
    assert "\nmodule load mpi\n" in script and AWKWARD in shlex.split(script.splitlines()[-1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-- mit paw", "needs -o"),
        ("-- mit absent.csv -o run.zarr", "no such file"),
        ("-- mit paw --beta 2 -o run.zarr", "--beta"),
        ("-- status run.zarr", "must be one of"),
        ("--nodes 2 --array 2 -- mit paw -o run.zarr", "--array"),
        ("--account 'a\nrm x' -- mit paw -o run.zarr", "--account"),
        ("--partition absent -- mit paw -o run.zarr", "Slurm refused"),
    ],
)
def test_mistakes_are_caught_before_the_queue(slurm, arguments, message):
    assert message in cli("submit", *shlex.split(arguments), status=2).stderr
    assert not slurm("squeue", "--noheader") and not list(Path().iterdir())
