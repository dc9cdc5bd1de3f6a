import ctypes
import gc
import importlib.util
import os
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import HealthCheck, settings
from local_slurm import local_slurm
from support import unavailable, warnings_of

CLONE_NEWNET = 0x40000000

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


gc.set_threshold(200_000)  # as the command does: collecting would take a seventh of the time spent compiling


def pytest_configure(config):
    """Where we may, move into a network namespace with only loopback: mpiexec listens on every address."""
    if sys.platform == "linux" and shutil.which("ip") and ctypes.CDLL(None).unshare(CLONE_NEWNET) == 0:
        subprocess.run("ip link set lo up && ip address add 127.0.0.2/8 dev lo", shell=True, check=True)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        del os.environ[name]
    os.environ |= {"HPCEPI_CONFIG": os.devnull, "UCX_TLS": "self,sm", "FI_TCP_IFACE": "lo", "HYDRA_IFACE": "lo"}
    os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        if mark := item.get_closest_marker("long"):
            cases[item.function] += 1
            if cases[item.function] <= mark.kwargs.get("but_the_first", 0):
                item.own_markers.remove(mark)
        if {"networks", "slurm", "mpiexec", "browser"}.intersection(item.fixturenames):
            item.add_marker("site")
        if item.path.parent.name in ("runtime", "gpu"):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def mpiexec():
    """A function from a number of ranks to the start of a command line."""
    program = shutil.which("mpiexec", path=os.path.dirname(sys.executable))
    if not (program and importlib.util.find_spec("mpi4py")):
        unavailable("MPI is not installed: pip install '.[dev]'")
    return lambda ranks: [program, "-iface", "lo", "-launcher", "fork", "-n", str(ranks)]


@pytest.fixture(scope="session")
def _slurm_cluster():
    with local_slurm() as cluster:
        yield cluster


@pytest.fixture
def slurm(_slurm_cluster, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", str(_slurm_cluster.config))
    yield _slurm_cluster
    _slurm_cluster.cancel_all()


@pytest.fixture(scope="session")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        unavailable("Chromium is not installed")

    @contextmanager
    def page():
        from playwright.sync_api import sync_playwright

        with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as chromium:
            yield chromium.new_page(viewport={"width": 1200, "height": 900})

    return page


@pytest.fixture(scope="session")
def networks():
    """The folder of published networks. docs/development.md lists them."""
    folder = Path(os.environ.get("HPCEPI_NETWORKS", "") or "/nonexistent")
    if not folder.is_dir():
        unavailable("HPCEPI_NETWORKS does not name a folder of real networks")
    return folder


@pytest.fixture
def studies(networks):
    """The folder of published tables, beside the networks."""
    if not (folder := networks.with_name("studies")).is_dir():
        unavailable("there is no folder named studies beside HPCEPI_NETWORKS")
    return folder


@pytest.fixture
def said():
    with warnings_of() as texts:
        yield texts


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _restore_the_environment():
    """Dask sets PYTHONHASHSEED as it starts workers, and later commands could then not be forked."""
    with patch.dict(os.environ):
        yield
