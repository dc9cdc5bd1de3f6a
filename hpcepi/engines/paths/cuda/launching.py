"""Compiling the .cu files, and launching their kernels with arguments that are matched by name."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

SOURCES = ("lanes.cu", "draws.cu", "shortcuts.cu", "sweeps.cu", "sums.cu")
SCALARS = {"u32": np.uint32, "u64": np.uint64}
WARP = 32
LARGEST_BLOCK = 1024

Arguments = dict[str, Any]


@cache
def source_code() -> str:
    return "".join(Path(__file__).with_name(name).read_text() for name in SOURCES)


def compile_options(lane: type) -> tuple[str, ...]:
    return "--std=c++17", f"-DLANE_BITS={8 * np.dtype(lane).itemsize}"


@cache
def parameters_of(kernel: str) -> list[tuple[str, str]]:
    """The declared type and the name of each."""
    (listed,) = re.findall(rf"__global__ [^;{{]*\s{kernel}\(([^)]*)\)", source_code())
    return re.findall(r"\s*([^,]+)\s(\w+)(?:,|$)", listed)


class Kernels:
    """For one width of lane. They are compiled on the first launch, and CuPy keeps the result on disk."""

    def __init__(self, cupy: Any, lane: type) -> None:
        self._function = cache(cupy.RawModule(code=source_code(), options=compile_options(lane)).get_function)

    def launch(self, kernel: str, blocks: int, threads: int, arguments: Mapping[str, Any]) -> None:
        """`arguments` may hold more than the kernel takes."""
        values = [
            SCALARS[kind](arguments[name]) if kind in SCALARS else arguments[name]
            for kind, name in parameters_of(kernel)
        ]
        if blocks:
            self._function(kernel)((int(blocks),), (int(threads),), tuple(values))

    def spread(self, kernel: str, threads: int, arguments: Mapping[str, Any]) -> None:
        """Launch at least so many threads, which share nothing."""
        self.launch(kernel, -(-threads // 128), 128, arguments)


def block_for(threads: int) -> int:
    """Whole warps that hold so many threads, as far as one block can."""
    return min(-(-max(threads, 1) // WARP) * WARP, LARGEST_BLOCK)


def upload(cupy: Any, array: Any, dtype: type = np.uint32) -> Any:
    return cupy.asarray(np.ascontiguousarray(array, dtype))
