"""Dense algebra on a GPU where it fits and pays, and else on the CPU."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcepi.compute.dense import FLOPS
from hpcepi.compute.gpu.devices import Gpu, GpuError, free_bytes, using, wait_for
from hpcepi.compute.gpu.lending import Devices, GpuWork
from hpcepi.notices import notify, size_text, warn

Result = TypeVar("Result")

PILOT_ROWS = 2048
LARGEST_INVERSE = 46_340  # rows; CuPy's calls of cuSOLVER index in 32 bits
LARGEST_EIGENSOLVE = 25_000  # its workspace passes that limit soon after
SCRATCH_BYTES = 2**30


class Demand(NamedTuple):
    """The memory and the size of matrix that a task asks of a device."""

    entries: int  # in all the matrices that the task holds at once
    rows: int  # of the largest matrix
    most_rows: int = LARGEST_INVERSE


class DenseAlgebra(GpuWork):
    name = "dense algebra"

    def __init__(self, devices: Devices) -> None:
        super().__init__(algebra_faults)
        self.devices, self._said = devices, False

    def pilot(self, gpu: Gpu) -> float:
        """Time a product of matrices in double precision, in which cards differ far more than in anything else."""
        matrix = gpu.cupy.asarray(np.full((PILOT_ROWS, PILOT_ROWS), 1 / 3))

        def seconds() -> float:
            started = time.perf_counter()
            matrix @ matrix
            wait_for(gpu.cupy)
            return time.perf_counter() - started

        return 2 * PILOT_ROWS**3 / min(seconds(), seconds()) / FLOPS

    def run(self, work: Callable[[Gpu | None], Result], demand: Demand, threads: int) -> Result:
        """Call `work` with a GPU, or with None in place of one that is busy, too small, too slow or failing."""
        with self.devices.lend(self) as gpu:
            if gpu and (self.devices.required or self.worth(gpu) > threads):
                try:
                    with using(gpu):
                        if self._fits(gpu, demand):
                            return work(gpu)
                except GpuError as error:
                    self.refused.add(gpu)
                    warn(f"{error} The CPU takes over the {self.name}.")
        return work(None)

    def _fits(self, gpu: Gpu, demand: Demand) -> bool:
        needed, free = 8 * demand.entries + SCRATCH_BYTES, free_bytes(gpu.cupy)
        if demand.rows > demand.most_rows:
            reason = f"cuSOLVER takes {demand.most_rows:,} at most"
        elif needed > free:
            reason = f"it needs {size_text(needed)}, and {size_text(free)} is free"
        else:
            return True
        if not self._said:
            notify(f"A matrix of {demand.rows:,} rows is too large for the GPU {gpu.name} ({reason}). Using the CPU.")
        self._said = True
        return False


def algebra_faults(cupy: Any) -> list[str]:
    """Return the names of the functions of linear algebra that the current device gets wrong."""
    matrix = np.eye(40) + 1 / (1 + np.add.outer(np.arange(40), np.arange(40)))

    def agrees(function: str) -> bool:
        result = getattr(cupy.linalg, function)(cupy.asarray(matrix)).get()
        return np.allclose(result, getattr(np.linalg, function)(matrix), rtol=0, atol=1e-11)

    return [function for function in ("inv", "eigvalsh") if not agrees(function)]
