"""What is asked of a site, and of a system, is what the run needs."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import assert_same_bits, cli, sample

import hpcepi
from hpcepi.runtime.launchers import jobqueue
from hpcepi.runtime.slurm.site import Site, batch_script, preamble


def test_worker_jobs_where_memory_is_asked_for_by_the_core(slurm, monkeypatch):
    Path("config.toml").write_text("[slurm]\ncpus = 1\nsbatch = ['--mem-per-cpu=900M']\n")
    monkeypatch.setenv("HPCEPI_CONFIG", "config.toml")
    assert_same_bits(sample("paw", cluster="slurm", workers=1, interface="lo"), sample("paw"))


def test_a_site_that_forbids_mem(monkeypatch):
    def forbidding(*command, script):
        if any(word.startswith("--mem=") for word in command):
            raise hpcepi.InputError("Slurm refused: --mem is not allowed")

    monkeypatch.setattr(jobqueue, "slurm", lambda *command, script: "")
    assert "#SBATCH --mem=500M" in preamble(jobqueue._accepted_site(Site(), [], 500), [])
    monkeypatch.setattr(jobqueue, "slurm", forbidding)
    with pytest.raises(hpcepi.InputError, match='set memory = "none"'):
        jobqueue._accepted_site(Site(), [], 500)
    assert jobqueue._accepted_site(Site.checked({"memory": "none"}), [], 500).memory == "none"


@pytest.mark.parametrize(
    ("flag", "command"),
    [("--print", "outbreak paw --r0 2 --infectious-period 2"), ("--dry-run", "rank paw --by degree")],
)
def test_no_gpu_is_booked_for_work_that_cannot_use_one(flag, command):
    rest = [flag, "--", *command.split(), "-o", "run.zarr"]
    assert "--gpus 0" in cli("submit", "--gpus", 1, *rest, status=2).stderr
    assert "gres" not in cli("submit", "--gpus", 1, "--gpus", 0, *rest).stdout


def test_a_gpu_is_booked_for_work_that_can_use_one():
    cli("submit", "--gpus", 1, "--dry-run", "--", "mit", "karate", "-o", "run.zarr")


@pytest.mark.parametrize("is_conda", [True, False])
def test_the_mpiexec_of_a_conda_environment(monkeypatch, tmp_path, is_conda):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/mpiexec").touch(0o755)
    if is_conda:
        (tmp_path / "conda-meta").mkdir()
    with monkeypatch.context() as patch:
        for name, path in ("prefix", tmp_path), ("base_prefix", tmp_path), ("executable", tmp_path / "bin/python"):
            patch.setattr(sys, name, str(path))
        last_line = batch_script(Site(nodes=2), ["mit", "paw"], None).splitlines()[-1]
    assert last_line.startswith(f"exec {tmp_path}/bin/mpiexec -n 2 " if is_conda else "exec srun ")


def test_windows_is_pointed_to_wsl():
    as_windows = "import signal, sys; sys.platform = 'win32'; del signal.SIGUSR1\n"
    Path("hpcepi.exe").write_text(as_windows + "from hpcepi.cli import main")
    command, library = (
        subprocess.run([sys.executable, *words], capture_output=True, text=True)
        for words in (["hpcepi.exe", "--help"], ["-c", as_windows + "import hpcepi"])
    )
    assert command.returncode == 1 and command.stderr.count("\n") == 1 and "WSL" in command.stderr
    assert library.stderr.splitlines()[-1].startswith("ImportError") and "WSL" in library.stderr
