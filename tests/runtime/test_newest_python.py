"""The wheel on conda-forge's newest Python, whose OpenSSL, zarr and numba may all be newer than those of the tests."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from support import REPOSITORY, assert_same_bits, sample, unavailable


@pytest.fixture(scope="module")
def newest():
    program = REPOSITORY / ".newest/bin/hpcepi"
    if not program.exists():
        unavailable("there is no wheel on the newest Python: make .newest")

    def run(*arguments):
        env = os.environ | {"HPCEPI_CONFIG": "config.toml"}
        done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, timeout=400, env=env)
        assert done.returncode == 0 and "Traceback" not in done.stderr and not re.search(r"\wWarning", done.stderr), (
            done.stderr
        )
        return done.stderr

    return run


def test_the_main_job_on_dask_workers(newest, slurm):
    Path("config.toml").write_text("[slurm]\ninterface = 'lo'\ncpus = 1\n")
    job, expected = ("mit", "lattice:15x20", "--samples", 20_000), sample("lattice:15x20", samples=20_000)
    for cluster in "local", "slurm":
        said = newest(*job, "--cluster", cluster, "--workers", 2, "-o", f"{cluster}.zarr")
        assert_same_bits(f"{cluster}.zarr", expected)
    assert "Compiling" not in said  # so the compile cache works with this numba
