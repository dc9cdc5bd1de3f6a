"""The checks of `hpcepi doctor`, which say what this machine offers a run."""

import importlib.util
import shutil
import subprocess
import sys
from typing import Any

from hpcepi.compute.dense import algebra_faults
from hpcepi.compute.gpu import find_gpus, verify
from hpcepi.engines.by_source.paths.cuda.selftest import bicomponent_faults, sampling_faults
from hpcepi.errors import HpcepiError
from hpcepi.machine import usable_cores, usable_memory


def _compiled_for() -> tuple[str, str]:
    """Return the processor that kernels are compiled for, and its features."""
    from numba.core.registry import cpu_target

    _, processor, features = cpu_target.target_context.codegen().magic_tuple()
    return processor, features


def vector_bits() -> int:
    features = _compiled_for()[1]
    return 512 if "+avx512bw" in features else 256 if "+avx2" in features else 128


def diagnose() -> dict[str, Any]:
    """Describe the cores, memory, compiler, MPI and Slurm here, and run the self-tests on each GPU."""
    from hpcepi.compute.compiling import cache_folder

    gpus, missing = find_gpus()
    checks = []
    for gpu in gpus:
        try:
            for test in sampling_faults, bicomponent_faults, algebra_faults:
                verify(gpu, test)
            checks.append({"name": gpu.name, "fault": None})
        except HpcepiError as error:
            checks.append({"name": gpu.name, "fault": str(error)})
    # MPI is loaded in another process, since a broken library can end the one that loads it.
    loading = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI"
    library = f"{loading}; print(MPI.Get_library_version().rstrip(chr(0)))"  # Open MPI leaves C's terminator in
    return {
        "cores": usable_cores(),
        "memory_bytes": usable_memory(),
        "processor": _compiled_for()[0],
        "vector_bits": vector_bits(),
        "compile_cache": cache_folder() and str(cache_folder()),
        "mpi": _first_line(sys.executable, "-c", library) if importlib.util.find_spec("mpi4py") else None,
        "slurm": shutil.which("sbatch") and (_first_line("sbatch", "--version") or "installed, but no cluster answers"),
        "gpus": checks,
        "gpu_missing": missing or None,
    }


def _first_line(*command: str) -> str | None:
    """Run a command, and return the first line that it prints, or None if it fails."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return " ".join(done.stdout.partition("\n")[0].split())
