"""Finding GPUs, putting their failures in plain words, and lending them to tasks. Importing this loads no CuPy.

Each GPU goes to one process of a run, and to one of that process's tasks at a time. A process claims a GPU by binding
an abstract socket that is named for the run and the GPU. The kernel frees the name when the process ends. So every
launcher shares out the GPUs with no help of its own, within what `CUDA_VISIBLE_DEVICES` shows.
"""

import ctypes
import hashlib
import importlib
import importlib.util
import socket
import threading
import time
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

from hpcepi.errors import HpcepiError, InputError
from hpcepi.notices import notify, warn

SelfTest = Callable[[Any], list[str]]  # takes CuPy, and returns what its current device gets wrong

COMPUTE_MODE, MAJOR, MINOR = 20, 75, 76  # the driver's numbers for these attributes
OLDEST, OLDEST_IN_CUDA_13 = (7, 0), (7, 5)  # compute capabilities
LEAST_WORTH = 2.0  # cores; feeding a device takes part of one
POLL_SECONDS = 0.02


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


def seconds_taken(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def multiprocessors_of(cupy: Any) -> int:
    return int(cupy.cuda.Device().attributes["MultiProcessorCount"])


def free_bytes(cupy: Any) -> int:
    """Return the device's free memory, including what CuPy's pool holds for later, which the driver counts as used."""
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


class GpuWork(ABC):
    """A kind of work that GPUs can take on, with what is known of how well each device does it."""

    name: str

    def __init__(self, test: SelfTest) -> None:
        self.test = test
        self.refused = set[Gpu]()
        self._worth = dict[Gpu, float]()

    @abstractmethod
    def pilot(self, gpu: Gpu) -> float:
        """Time the device, and return how many cores it is worth."""

    def worth(self, gpu: Gpu) -> float:
        if gpu not in self._worth:
            with using(gpu):
                self._worth[gpu] = self.pilot(gpu)
        return self._worth[gpu]

    def suits(self, gpu: Gpu, required: bool) -> bool:
        """Return whether a device passes its self-test and, unless it is `required`, helps. If not, say so once."""
        if gpu not in self.refused:
            with self.giving_up(gpu, required):
                verify(gpu, self.test)
                if not required and (worth := self.worth(gpu)) < LEAST_WORTH:
                    notify(f"The GPU {gpu.name} would not help: in {self.name}, it is worth {worth:.1f} cores.")
                    self.refused.add(gpu)
        return gpu not in self.refused

    @contextmanager
    def giving_up(self, gpu: Gpu, required: bool) -> Iterator[None]:
        """If the enclosed work fails on this device, give the device no more work of this kind."""
        try:
            yield
        except GpuError as error:
            if required:
                raise GpuError(f"{error} Finished tasks are safe, and --device cpu carries on.") from None
            self.refused.add(gpu)
            warn(f"{error} The CPU takes over the {self.name}.")


class Offer(NamedTuple):
    """The GPUs that a process is allowed to use for a run."""

    device: str = "cpu"  # the `--device` choice
    run: str = ""
    most: int = 1  # GPUs that this process may claim


class Devices:
    """One process's share of the GPUs, for one run. They are claimed as they are first needed."""

    def __init__(self) -> None:
        self.offer = Offer()
        self._returned = threading.Condition()
        self._claims, self._busy = dict[Gpu, socket.socket](), set[Gpu]()
        weakref.finalize(self, _give_up, self._claims)

    @property
    def required(self) -> bool:
        return self.offer.device == "gpu"

    def count(self) -> int:
        """Return the most devices that can be lent at once."""
        return min(len(usable_gpus(self.offer.device)), self.offer.most)

    def release(self) -> None:
        with self._returned:
            _give_up(self._claims)

    @contextmanager
    def lend(self, work: GpuWork, is_wanted: Callable[[], bool] = bool) -> Iterator[Gpu | None]:
        """Yield a device that suits the work, or None. Wait for one that is busy for as long as `is_wanted` says."""
        while gpu := self._take(work, is_wanted):
            try:
                if work.suits(gpu, self.required):
                    yield gpu
                    return
            finally:
                with self._returned:
                    self._busy.remove(gpu)
                    self._returned.notify()
        yield None

    def _take(self, work: GpuWork, is_wanted: Callable[[], bool]) -> Gpu | None:
        with self._returned:
            while True:
                suitable = self._claims.keys() - work.refused
                if gpu := next(iter(suitable - self._busy), None) or self._claim(work.refused):
                    self._busy.add(gpu)
                    return gpu
                if not (suitable and is_wanted()):
                    return None
                self._returned.wait(POLL_SECONDS)

    def _claim(self, refused: set[Gpu]) -> Gpu | None:
        if len(self._claims.keys() - refused) >= self.offer.most:
            return None
        for gpu in (gpu for gpu in usable_gpus(self.offer.device) if gpu not in refused):
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind("\0hpcepi-" + hashlib.sha256(self.offer.run.encode(errors="replace") + gpu.uuid).hexdigest())
            except OSError:
                claim.close()
                continue
            self._claims[gpu] = claim
            return gpu
        return None


def empty_pool(gpu: Gpu) -> None:
    """Hand back to the driver the memory that CuPy holds for later."""
    with suppress(GpuError), using(gpu):
        gpu.cupy.get_default_memory_pool().free_all_blocks()


def _give_up(claims: dict[Gpu, socket.socket]) -> None:
    while claims:
        gpu, claim = claims.popitem()
        empty_pool(gpu)
        claim.close()
