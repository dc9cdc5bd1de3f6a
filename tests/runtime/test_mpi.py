import subprocess
import sys
from pathlib import Path

import pytest
from support import LONG, assert_same_bits, background, cli, sample

MPI = ("--cluster", "mpi", "--interface", "lo")
ONE_CORE_EACH = {"SLURM_CPUS_PER_TASK": "1"}


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize("ranks", [2, 1, 4])
def test_any_number_of_ranks_finishes_cleanly(mpiexec, witness, ranks):
    done = cli("mit", "karate", "--samples", 200_000, "-o", "run.zarr", *MPI, prefix=mpiexec(ranks), env=ONE_CORE_EACH)
    assert done.stdout.count("Fastest spreaders") == done.stderr.count("Read karate") == 1
    assert ("Dashboard" in done.stderr) == (ranks > 1) and "Error" not in done.stderr
    assert_same_bits("run.zarr", sample("karate", samples=200_000))
    assert {note["PMI_RANK"] for note in witness("task")} == set(map(str, range(1, ranks) or [0]))


@pytest.mark.long
def test_a_rank_with_several_cores_works_beside_its_driver(mpiexec, witness, expected):
    program = "import hpcepi.cli, hpcepi.runtime.launchers.mpi as mpi; mpi.usable_cores = lambda: 2; hpcepi.cli.main()"
    command, env = [*mpiexec(2), sys.executable, "-c", program], {"SLURM_CPUS_PER_TASK": "2"}
    with background(*LONG, *MPI, command=command, env=env) as process:
        assert process.wait(200) == 0 and "on 4 workers" in process.log.read_text(), process.log.read_text()
    assert {note["PMI_RANK"] for note in witness("task")} == {"0", "1"}
    assert_same_bits("run.zarr", expected)


def run_script(mpiexec, text):
    Path("script.py").write_text("import os, hpcepi\n" + text)
    return subprocess.run([*mpiexec(3), sys.executable, "script.py"], capture_output=True, text=True, timeout=120)


def test_a_script_goes_on_in_one_rank_and_may_call_again(mpiexec):
    done = run_script(
        mpiexec,
        """
for seed in (1, 2):
    print(hpcepi.infection_times("paw", seed=seed, cluster="mpi", interface="lo").mict.values[0])
""",
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert list(map(float, done.stdout.split())) == [sample("paw", seed=seed).mict.values[0] for seed in (1, 2)]


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize("broken", ["hpcepi.runtime.job.Job.perform", "distributed.Worker"])
def test_a_rank_that_raises_ends_the_job(mpiexec, broken):
    done = run_script(
        mpiexec,
        f"""
import distributed, hpcepi.runtime.job
os.environ["SLURM_CPUS_PER_TASK"] = "1"
if os.environ["PMI_RANK"] != "0":
    {broken} = lambda *_, **__: 1 / 0
hpcepi.infection_times("paw", cluster="mpi", interface="lo")
""",
    )
    assert done.returncode != 0 and "ZeroDivisionError" in done.stderr


def test_bad_input_is_reported_once(mpiexec):
    assert cli("mit", "absent.csv", *MPI, prefix=mpiexec(3), status=2).stderr.count("no such file") == 1


@pytest.mark.long
def test_the_driver_may_outlive_the_other_ranks(mpiexec):
    done = run_script(
        mpiexec,
        """
import atexit, time
atexit.register(lambda: (time.sleep(1), print("ended in peace")))  # runs after hpcepi has left MPI
hpcepi.infection_times("paw", cluster="mpi", interface="lo")
""",
    )
    assert (done.returncode, done.stdout) == (0, "ended in peace\n"), done.stderr
