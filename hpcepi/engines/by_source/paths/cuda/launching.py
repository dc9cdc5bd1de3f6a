"""Compiling the .cu files, and launching their kernels with arguments that are matched by name."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcepi.compute.gpu import multiprocessors_of

SOURCES = ("lanes.cu", "draws.cu", "shortcuts.cu", "sweeps.cu", "answers.cu", "sums.cu", "bicomponents.cu")
SCALARS = {"u32": np.uint32, "u64": np.uint64}
WARP = 32
LARGEST_BLOCK = 1024
THREADS_TO_FILL = 2048  # threads that fill one multiprocessor

Arguments = dict[str, Any]


@cache
def source_code() -> str:
    return "".join(Path(__file__).with_name(name).read_text() for name in SOURCES)


def compile_options(lane: type) -> tuple[str, ...]:
    return "--std=c++17", f"-DLANE_BITS={8 * np.dtype(lane).itemsize}"


@cache
def parameters_of(kernel: str) -> list[tuple[str, str]]:
    """Return the declared type and the name of each of a kernel's parameters."""
    (listed,) = re.findall(rf"__global__ [^;{{]*\s{kernel}\(([^)]*)\)", source_code())
    return re.findall(r"\s*([^,]+)\s(\w+)(?:,|$)", listed)


class Kernels:
    """The kernels for one width of lane. They are compiled on the first launch, and CuPy keeps the result on disk."""

    def __init__(self, cupy: Any, lane: type) -> None:
        self.cupy, self.lane = cupy, lane
        self.multiprocessors = multiprocessors_of(cupy)
        self._function = cache(cupy.RawModule(code=source_code(), options=compile_options(lane)).get_function)

    def launch(self, kernel: str, blocks: int, threads: int, arguments: Mapping[str, Any]) -> None:
        """Launch a kernel with those of the `arguments` that it declares."""
        values = [
            SCALARS[kind](arguments[name]) if kind in SCALARS else arguments[name]
            for kind, name in parameters_of(kernel)
        ]
        if blocks:
            self._function(kernel)((int(blocks),), (int(threads),), tuple(values))

    def spread(self, kernel: str, threads: int, arguments: Mapping[str, Any]) -> None:
        """Launch a kernel whose threads share nothing, on at least so many threads."""
        self.launch(kernel, -(-threads // 128), 128, arguments)

    def slices(self, threads: int, most: int) -> int:
        """Return how many sets of so many threads should share some work, for the device to be full."""
        return int(max(1, min(4 * THREADS_TO_FILL * self.multiprocessors // max(threads, 1), most)))


def block_for(threads: int, most: int = LARGEST_BLOCK) -> int:
    """Return a block size of whole warps that holds so many threads, or else the `most` allowed."""
    return min(-(-max(threads, 1) // WARP) * WARP, most)


def upload(cupy: Any, array: Any, dtype: type = np.uint32) -> Any:
    return cupy.asarray(np.ascontiguousarray(array, dtype))


def uploaded(cupy: Any, dtype: type = np.uint32, /, **arrays: np.ndarray) -> Arguments:
    return {name: upload(cupy, array, dtype) for name, array in arrays.items()}
