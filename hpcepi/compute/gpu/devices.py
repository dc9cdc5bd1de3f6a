"""Finding GPUs, and putting their failures in plain words."""

import ctypes
import importlib
import importlib.util
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from hpcepi.errors import HpcepiError, InputError

SelfTest = Callable[[Any], list[str]]  # takes CuPy, and returns what its current device gets wrong

COMPUTE_MODE, MAJOR, MINOR = 20, 75, 76  # the driver's numbers for these attributes
OLDEST, OLDEST_IN_CUDA_13 = (7, 0), (7, 5)  # compute capabilities


class GpuError(HpcepiError):
    """Raised when a device cannot do some work, which a CPU still can."""


class Gpu(NamedTuple):
    cupy: Any
    number: int
    name: str
    uuid: bytes
    exclusive: bool = False  # whether it admits only one process


def _driver() -> Any:
    try:
        return ctypes.CDLL("libcuda.so.1")
    except OSError:
        return None


def _uuid(number: int) -> bytes:
    """Return a device's UUID, which tells apart the MIG slices of one card although they share its bus address."""
    driver, device, uuid = _driver(), ctypes.c_int(), ctypes.create_string_buffer(16)
    if status := driver.cuDeviceGet(ctypes.byref(device), number) or driver.cuDeviceGetUuid_v2(uuid, device):
        raise RuntimeError(f"the driver's error {status}")
    return uuid.raw


def _attribute(number: int, attribute: int) -> int:
    """Return an attribute of a device without opening a context on it, or 0 if the driver fails."""
    driver, device, value = _driver(), ctypes.c_int(), ctypes.c_int()
    if not driver.cuDeviceGet(ctypes.byref(device), number):
        driver.cuDeviceGetAttribute(ctypes.byref(value), attribute, device)
    return value.value


def _capability(number: int) -> tuple[int, int]:
    return _attribute(number, MAJOR), _attribute(number, MINOR)


def _has_context(number: int) -> bool:
    """Return whether this process has a context on a device."""
    driver, device, flags, active = _driver(), ctypes.c_int(), ctypes.c_uint(), ctypes.c_int()
    if not driver.cuDeviceGet(ctypes.byref(device), number):
        driver.cuDevicePrimaryCtxGetState(device, ctypes.byref(flags), ctypes.byref(active))
    return bool(active.value)


def install_advice() -> str:
    """Say how to install CuPy for the newest CUDA that the driver and every device can run."""
    driver, version, count = _driver(), ctypes.c_int(), ctypes.c_int()
    if driver and not driver.cuInit(0):
        driver.cuDriverGetVersion(ctypes.byref(version))
        driver.cuDeviceGetCount(ctypes.byref(count))
    are_recent = all(_capability(number) >= OLDEST_IN_CUDA_13 for number in range(count.value))
    extra = "gpu-cuda13" if version.value >= 13_000 and are_recent else "gpu-cuda12"
    return f"in hpcepi's source folder, run: pip install '.[{extra}]'"


def expects_gpus() -> bool:
    return bool(_driver() and importlib.util.find_spec("cupy"))


@cache
def find_gpus() -> tuple[list[Gpu], str]:
    """Return the usable GPUs and, if there are none, what is missing."""
    missing = [] if importlib.util.find_spec("cupy") else [f"CuPy is not installed ({install_advice()})"]
    missing += [] if _driver() else ["there is no NVIDIA driver (libcuda.so.1) on this machine"]
    if missing:
        return [], " and ".join(missing)
    try:
        cupy = importlib.import_module("cupy")
        runtime, gpus = cupy.cuda.runtime, []
        for number in range(runtime.getDeviceCount()):
            name = runtime.getDeviceProperties(number)["name"].decode()
            gpus.append(Gpu(cupy, number, name, _uuid(number), bool(_attribute(number, COMPUTE_MODE))))
    except OSError as error:
        return [], f"CuPy cannot start ({_brief(error)}); set CUPY_CACHE_DIR to a folder that you can write"
    except (ImportError, RuntimeError) as error:
        return [], f"CUDA cannot start ({_brief(error)}); check CUDA_VISIBLE_DEVICES and Slurm's --gres"
    if gpus and not (gpus := [gpu for gpu in gpus if _capability(gpu.number) >= OLDEST]):
        return [], "the GPUs are too old: the kernels need a compute capability of 7.0, as a V100 has"
    return gpus, "" if gpus else "CUDA sees no device; check CUDA_VISIBLE_DEVICES and Slurm's --gres"


def usable_gpus(device: str) -> list[Gpu]:
    """Return the GPUs that a `--device` choice may use here."""
    gpus, missing = ([], "") if device == "cpu" else find_gpus()
    if device == "gpu" and not gpus:
        raise InputError(f"--device gpu: there is no usable GPU, since {missing}.")
    return gpus


@contextmanager
def using(gpu: Gpu) -> Iterator[None]:
    """Make a GPU this thread's device. Its failures become a `GpuError`.

    Going back to a device opens a context on it, so that is done only if it has one already.
    """
    cuda = gpu.cupy.cuda
    try:
        previous = cuda.runtime.getDevice()
        cuda.runtime.setDevice(gpu.number)
        try:
            yield
        finally:
            if previous != gpu.number and _has_context(previous):
                cuda.runtime.setDevice(previous)
    except cuda.memory.OutOfMemoryError as error:
        raise GpuError(f"The GPU {gpu.name} has too little memory ({_brief(error)}).") from None
    except (RuntimeError, cuda.compiler.CompileException) as error:  # those of CUDA, cuBLAS and cuSOLVER among them
        raise GpuError(f"The GPU {gpu.name} failed ({_brief(error)}).") from None


@cache
def verify(gpu: Gpu, test: SelfTest) -> None:
    """Run a self-test on a device, once, and raise `GpuError` if it fails."""
    with using(gpu):
        try:
            faults = test(gpu.cupy)
        except (ImportError, OSError, RuntimeError) as error:  # CuPy loads NVRTC and cuSOLVER on first use
            raise GpuError(
                f"CuPy cannot run on the GPU {gpu.name} ({_brief(error)}). If CUDA's libraries are missing: load "
                f"your site's CUDA module or, {install_advice()}."
            ) from None
    if faults:
        raise GpuError(f"The GPU {gpu.name} differs from the CPU in {', '.join(faults)}.")


def _brief(error: Exception) -> str:
    return str(error).strip()[:300]


def wait_for(cupy: Any) -> None:
    """Sleep until the device has done all that it was given. Its usual way of waiting would spin on a core."""
    done = cupy.cuda.Event(block=True, disable_timing=True)
    done.record()
    done.synchronize()


def multiprocessors_of(cupy: Any) -> int:
    """Return how many multiprocessors the current device has."""
    return int(cupy.cuda.Device().attributes["MultiProcessorCount"])


def free_bytes(cupy: Any) -> int:
    """Return the device's free memory, including what CuPy's pool holds for later, which the driver counts as used."""
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())
