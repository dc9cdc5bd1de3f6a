"""Finding GPUs, and giving each to one worker of a run.

A process claims a GPU by binding an abstract socket that is named for the run and the GPU's bus address. The kernel
frees the name when the process ends. So every launcher gets one worker on each GPU with no help of its own, within
what `CUDA_VISIBLE_DEVICES` shows, and the other workers use the CPU.
"""

import ctypes
import hashlib
import importlib
import importlib.util
import socket
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from hpcepi.errors import HpcepiError, InputError

INSTALL = "in hpcepi's source folder, run: pip install '.[gpu]'"


class Gpu(NamedTuple):
    cupy: Any
    number: int
    name: str
    bus: str


def _has_driver() -> bool:
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


@cache
def find_gpus() -> tuple[list[Gpu], str]:
    """The usable GPUs and, if there are none, what is missing."""
    missing = [] if importlib.util.find_spec("cupy") else [f"CuPy is not installed ({INSTALL})"]
    missing += [] if _has_driver() else ["there is no NVIDIA driver (libcuda.so.1) on this machine"]
    if missing:
        return [], " and ".join(missing)
    try:
        cupy = importlib.import_module("cupy")
        runtime, gpus = cupy.cuda.runtime, []
        for number in range(runtime.getDeviceCount()):
            name = runtime.getDeviceProperties(number)["name"].decode()
            gpus.append(Gpu(cupy, number, name, cupy.cuda.Device(number).pci_bus_id))
    except (ImportError, RuntimeError) as error:  # CUDARuntimeError is a RuntimeError
        return [], f"CUDA cannot start ({str(error).strip()[:300]}); check CUDA_VISIBLE_DEVICES and Slurm's --gres"
    return gpus, "" if gpus else "CUDA sees no device; check CUDA_VISIBLE_DEVICES and Slurm's --gres"


def usable_gpus(device: str) -> list[Gpu]:
    """The GPUs that a `--device` choice may use here."""
    gpus, missing = ([], "") if device == "cpu" else find_gpus()
    if device == "gpu" and not gpus:
        raise InputError(f"--device gpu: there is no usable GPU, since {missing}.")
    return gpus


@contextmanager
def using(gpu: Gpu) -> Iterator[None]:
    """Make a GPU this thread's device, and put its failures in plain words."""
    cuda = gpu.cupy.cuda
    try:
        with cuda.Device(gpu.number):
            yield
    except cuda.memory.OutOfMemoryError as error:
        raise HpcepiError(f"The GPU {gpu.name} has too little memory ({error}). Use --device cpu.") from None
    except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError, cuda.compiler.CompileException) as error:
        raise HpcepiError(
            f"The GPU {gpu.name} failed: {error}. Finished tasks are safe; --device cpu carries on."
        ) from None


@cache
def verify(gpu: Gpu) -> None:
    from hpcepi.kernels.cuda.selftest import check_device

    with using(gpu):
        try:
            check_device(gpu.cupy, gpu.name)
        except (ImportError, OSError, RuntimeError) as error:  # CuPy loads NVRTC and cuSOLVER on first use
            raise HpcepiError(
                f"CuPy cannot run on the GPU {gpu.name}: {error}. Load CUDA 12, or use --device cpu."
            ) from None


class Devices:
    """One process's share of the GPUs, for one run."""

    def __init__(self, device: str = "cpu", run: str = "", most: int = 1) -> None:
        """It claims at most `most`, as they are first needed."""
        self.device, self.run, self.most = device, run, most
        self._lock = threading.Lock()
        self._idle = list[Gpu]()
        self._claims = list[socket.socket]()
        self.release = weakref.finalize(self, _close_all, self._claims)

    @contextmanager
    def lend(self) -> Iterator[Gpu | None]:
        """A verified GPU for the length of one task, or None if the task should use the CPU."""
        with self._lock:
            gpu = self._idle.pop() if self._idle else self._claim()
        if gpu is None:
            yield None
            return
        try:
            verify(gpu)
            with using(gpu):
                yield gpu
        finally:
            self._idle.append(gpu)

    def _claim(self) -> Gpu | None:
        if len(self._claims) >= self.most:
            return None
        for gpu in usable_gpus(self.device):
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind("\0hpcepi-" + hashlib.sha256(f"{self.run} {gpu.bus}".encode(errors="replace")).hexdigest())
            except OSError:
                claim.close()
                continue
            self._claims.append(claim)
            return gpu
        return None


def _close_all(claims: list[socket.socket]) -> None:
    for claim in claims:
        claim.close()
