"""CuPy's memory and launch layer, replaced: arrays live in NumPy, and kernels run through `gpu/cuda_on_cpu.h`.

It is as strict as a device. Host and device arrays do not mix, new memory holds rubbish, and each launch is checked
against the kernel's signature. Every name that is used must exist in the installed CuPy, and take those arguments.
"""

import hashlib
import inspect
import os
import re
import subprocess
import tempfile
import threading
import warnings
from contextlib import suppress
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about the missing CUDA installation
    import cupy as real

HEADER = Path(__file__).parent / "gpu/cuda_on_cpu.h"
KERNEL = r"__global__ void (?:__launch_bounds__\(.*?\)\s+)?"
TYPES = {"u8": np.uint8, "Pair": np.uint32, "u32": np.uint32, "u64": np.uint64}


def _inward(value):
    if isinstance(value, np.ndarray | list):
        raise TypeError("A host array was used on the device.")
    if isinstance(value, tuple):
        return tuple(map(_inward, value))
    return value.data if isinstance(value, DeviceArray) else value


def _on_device(function, counterpart):
    def call(*arguments, **options):
        with suppress(ValueError):  # compiled functions may not give their signatures
            inspect.signature(counterpart).bind(*arguments, **options)
        result = function(*_inward(arguments), **options)
        return DeviceArray(np.asarray(result)) if isinstance(result, np.ndarray | np.generic) else result

    return call


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, data):
        self.data = data

    def __array__(self, *_, **__):
        raise TypeError("A device array was used on the host without get().")

    def get(self, *, out=None):
        if out is None:
            return self.data.copy()
        assert (out.dtype, out.shape, out.flags.c_contiguous) == (self.data.dtype, self.data.shape, True)
        out[...] = self.data
        return out

    def __getattr__(self, name):
        counterpart, found = getattr(real.ndarray, name), getattr(self.data, name)
        if callable(found):
            return lambda *arguments, **options: _on_device(getattr(np.ndarray, name), counterpart)(
                self, *arguments, **options
            )
        return DeviceArray(found) if isinstance(found, np.ndarray) else found


def _operator(name):
    def apply(self, *others):
        result = getattr(self.data, name)(*_inward(others))
        return DeviceArray(np.asarray(result)) if isinstance(result, np.ndarray | np.generic) else result

    return apply


for _name in ("add", "sub", "mul", "truediv", "matmul"):
    for _form in ("", "r", "i"):
        setattr(DeviceArray, f"__{_form}{_name}__", _operator(f"__{_form}{_name}__"))
for _name in ("getitem", "neg", "eq", "len", "float", "int", "bool"):
    setattr(DeviceArray, f"__{_name}__", _operator(f"__{_name}__"))


class EmulatedCupy:
    def __init__(self, folder, sanitizer=None, devices=1):
        self.folder, self.sanitizer, self.launches, self.free = Path(folder), sanitizer, [], 2**32
        self.edit, self.driver = lambda code: code, _Driver(devices)
        self.current = threading.local()
        runtime = SimpleNamespace(
            getDeviceCount=lambda: devices,
            getDeviceProperties=lambda number: {"name": b"Emulated %d" % number},
            getDevice=lambda: getattr(self.current, "number", 0),
            setDevice=self._set_device,
            memGetInfo=lambda: (self.free, 2**32),
            CUDARuntimeError=real.cuda.runtime.CUDARuntimeError,
        )
        self.cuda = SimpleNamespace(
            runtime=runtime,
            Device=_Device,
            Event=_Event,
            **{n: getattr(real.cuda, n) for n in ("memory", "driver", "compiler")},
        )
        self.linalg = SimpleNamespace(
            **{name: self._function(f"linalg.{name}") for name in ("inv", "solve", "eigvalsh")}
        )
        for name in ("zeros", "eye", "diag", "arange"):
            setattr(self, name, self._function(name))
        assert all(hasattr(real.cuda.runtime, name) for name in vars(runtime))
        assert hasattr(real.cuda.Device, "attributes") and hasattr(real.cuda.Event, "synchronize")
        assert all(hasattr(real.cuda.MemoryPool, name) for name in vars(self.get_default_memory_pool()))

    def _set_device(self, number):
        self.current.number = number
        self.driver.contexts.add(number)

    def _function(self, name):
        call = _on_device(*(reduce(getattr, name.split("."), module) for module in (np, real)))
        return lambda *arguments, **options: self.launches.append(name) or call(*arguments, **options)

    def asarray(self, array):
        return DeviceArray(np.array(array))

    def empty(self, shape, dtype):
        return DeviceArray(np.full(shape, 0x5A, dtype))

    def get_default_memory_pool(self):
        return SimpleNamespace(free_all_blocks=lambda: None, free_bytes=lambda: 0)

    def RawModule(self, *, code, options):
        assert isinstance(options, tuple)
        return SimpleNamespace(
            get_function=lambda name: lambda *launch: self._launch(self.edit(code), options, name, *launch)
        )

    def _program(self, code, options):
        program = self.folder / hashlib.sha256(repr((code, options, self.sanitizer)).encode()).hexdigest()
        if not program.exists():
            cases = "".join(
                f'if (!strcmp(words[1], "{n}")) return launch({n}, words);'
                for n in re.findall(KERNEL + r"(\w+)\(", code)
            )
            flags = [option for option in options if option.startswith("-D")] + [f"-fsanitize={self.sanitizer}"] * bool(
                self.sanitizer
            )
            with tempfile.TemporaryDirectory(dir=self.folder) as draft:
                command = [
                    "g++",
                    "-std=c++20",
                    "-Og" if self.sanitizer else "-O1",  # a sanitizer makes optimising slow
                    "-fno-strict-aliasing",
                    "-pthread",
                    *flags,
                    "-include",
                    HEADER,
                    "-xc++",
                    "-",
                    "-o",
                    f"{draft}/a",
                ]
                subprocess.run(
                    command, input=f"{code}\nint main(int, char** words) {{ {cases} return 1; }}", text=True, check=True
                )
                Path(draft, "a").rename(program)
        return program

    def _launch(self, code, options, name, grid, block, arguments):
        assert (
            all(type(sizes) is tuple and type(sizes[0]) is int for sizes in (grid, block)) and type(arguments) is tuple
        )
        assert 0 < grid[0] < 2**31 and 0 < block[0] <= 1024 and block[0] % 32 == 0
        lane = np.dtype(f"u{int(options[1].partition('=')[2]) // 8}")
        parameters = re.search(rf"{KERNEL}{name}\(([^)]*)\)", code)[1].split(",")
        for parameter, argument in zip(parameters, arguments, strict=True):
            kind = TYPES.get(re.search(r"\w+", parameter.replace("const", ""))[0], lane)
            assert isinstance(argument, DeviceArray if "*" in parameter else np.generic), (name, parameter)
            assert argument.dtype == kind and argument.flags.c_contiguous, (name, parameter)
        self.launches.append((name, lane.itemsize * 8))
        with tempfile.TemporaryDirectory() as folder:
            for i, argument in enumerate(arguments):
                Path(folder, str(i)).write_bytes(_inward(argument).tobytes())
            fixed = ["setarch", "-R"] * bool(self.sanitizer)  # the sanitizers fail under wide address randomisation
            done = subprocess.run(
                [*fixed, self._program(code, options), name, str(grid[0]), str(block[0]), folder],
                capture_output=True,
                text=True,
                timeout=120,
                env=os.environ | {"TSAN_OPTIONS": "halt_on_error=1"},
            )
            assert (done.returncode, done.stderr) == (0, ""), done.stderr[:3000]
            for i, (parameter, argument) in enumerate(zip(parameters, arguments, strict=True)):
                if "*" in parameter and "const" not in parameter:
                    argument.data[...] = np.fromfile(Path(folder, str(i)), argument.dtype).reshape(argument.shape)


class _Driver:
    """The calls of libcuda that hpcepi makes itself. Its devices are slices of one card."""

    version, capability, compute_mode = 12_080, (8, 0), 0

    def __init__(self, devices):
        self.devices, self.contexts = devices, set()

    def cuInit(self, flags):
        return 0

    def cuDeviceGetCount(self, count):
        count._obj.value = self.devices

    def cuDeviceGetAttribute(self, value, attribute, device):
        value._obj.value = {20: self.compute_mode, 75: self.capability[0], 76: self.capability[1]}[attribute]

    def cuDevicePrimaryCtxGetState(self, device, flags, active):
        active._obj.value = device.value in self.contexts

    def cuDriverGetVersion(self, version):
        version._obj.value = self.version

    def cuDeviceGet(self, device, number):
        device._obj.value = number

    def cuDeviceGetUuid_v2(self, uuid, device):
        uuid.raw = device.value.to_bytes(16)


class _Device:
    def __init__(self):
        self.attributes = {"MultiProcessorCount": 1}


def _Event(*, block, disable_timing):
    return SimpleNamespace(record=lambda: None, synchronize=lambda: None)
