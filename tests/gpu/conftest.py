import importlib.util
import os
import shutil
import sys

import pytest
from support import unavailable

from hpcepi.compute import gpu as devices
from hpcepi.engines.by_source.paths.cuda import sampling
from hpcepi.runtime import execution


@pytest.fixture(scope="session")
def emulate(tmp_path_factory):
    if not (shutil.which("g++") and importlib.util.find_spec("cupy")):
        unavailable("emulating CUDA takes g++ and CuPy")
    from emulated_cupy import EmulatedCupy

    base = tmp_path_factory.getbasetemp()
    folder = (
        base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    ) / "kernels"  # shared by all the test processes
    folder.mkdir(exist_ok=True)
    return lambda **options: EmulatedCupy(folder, **options)


@pytest.fixture(scope="session")
def real_cupy():
    gpus, missing = devices.find_gpus()
    return gpus[0].cupy if gpus else pytest.skip(f"no GPU: {missing}")


@pytest.fixture(scope="session", params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def cupy(request):
    return request.getfixturevalue("emulate")() if request.param == "emulated" else request.getfixturevalue("real_cupy")


@pytest.fixture
def install(monkeypatch):
    """Make hpcepi find this CuPy, and a driver."""

    def apply(cupy):
        cupy.__spec__ = importlib.util.find_spec("cupy")
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        monkeypatch.setattr(
            devices, "_driver", lambda driver=devices._driver: getattr(cupy, "driver", None) or driver()
        )
        devices.find_gpus.cache_clear()
        return cupy

    yield apply
    devices.find_gpus.cache_clear()


@pytest.fixture
def worth(monkeypatch):
    """Make every run long enough for `auto`, and say what the pilot finds."""

    def apply(cores):
        def pilot(work, device):
            work._paces[device] = sampling.Pace(0, 1e-12)
            return cores

        monkeypatch.setattr(sampling.GpuSampling, "pilot", pilot)

    monkeypatch.setattr(execution, "WORTH_STARTING", 0)
    return apply
