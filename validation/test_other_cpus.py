"""The kernel tests again, compiled for narrower vectors than this machine may have."""

import os
import platform
import subprocess
import sys

import pytest
from llvmlite import binding
from support import REPOSITORY

from hpcepi.api.doctor import vector_bits

CPUS = {"generic": "", "haswell": "+avx2"}


@pytest.mark.parametrize("cpu", CPUS)
def test_kernels_compiled_for(cpu):
    if cpu == "haswell" and not (platform.machine() == "x86_64" and binding.get_host_cpu_features()["avx2"]):
        pytest.skip("this machine cannot run AVX2")
    if vector_bits() == (256 if cpu == "haswell" else 128):
        pytest.skip("this machine's own vectors are that wide, so the kernel tests have covered them")
    env = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": CPUS[cpu]}
    target = "from hpcepi.api.doctor import vector_bits; print(vector_bits())"
    bits = subprocess.run([sys.executable, "-c", target], env=env, capture_output=True, text=True, check=True).stdout
    assert int(bits) == (256 if cpu == "haswell" else 128)
    files = [
        "tests/model/draws/test_draws.py",
        *(f"tests/engines/by_source/test_{name}.py" for name in ("sampler", "bicomponents")),
    ]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files]
    done = subprocess.run(command, cwd=REPOSITORY, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-5000:]
