"""Commands as forks of a process that has loaded the libraries and kernels. That takes longer than most do."""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from functools import cache
from multiprocessing import forkserver
from pathlib import Path
from unittest.mock import patch

LIBRARIES = ["xarray", "zarr", "scipy.sparse.csgraph", "scipy.linalg", "numba", "networkx", "typer", "forking"]
LIBRARIES += ["scipy.special", "matplotlib.figure", "matplotlib.backends.backend_agg", "jinja2", "dask.utils", "warmed"]
# What is read only once, as Python or those libraries start.
STARTING = ("PYTHON", "NUMBA_", "LANG", "LC_", "HOME", "HPCEPI_CACHE", "XDG_CACHE")

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(LIBRARIES)


def _settings():
    return {name: value for name, value in os.environ.items() if name.startswith(STARTING)}


_FIRST_SETTINGS = _settings()


def can_fork():
    return _settings() == _FIRST_SETTINGS


def _be_the_command(arguments, environment, folder, outputs):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = ["hpcepi", *arguments]
    runpy.run_module("hpcepi", run_name="__main__")


@cache
def _start_the_server():
    """It is not told our `sys.path`."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    with patch.dict(os.environ, PYTHONPATH=path):
        forkserver.ensure_running()


def run_forked(arguments, timeout):
    _start_the_server()
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        process = _context.Process(target=_be_the_command, args=(arguments, dict(os.environ), os.getcwd(), outputs))
        process.start()
        process.join(timeout)
        process.kill()
        process.join()
        return subprocess.CompletedProcess(arguments, process.exitcode, *(path.read_text() for path in outputs))
