"""Dense algebra, on a GPU where it fits and pays, and else on the CPU. An argument named `xp` is NumPy or CuPy.

On the CPU, LAPACK is called so that other threads can run meanwhile. SciPy's wrappers hold the GIL throughout, which
silences a Dask worker until it is taken for dead, and keeps signals waiting. `ctypes` releases the GIL, and reaches the
same routines through SciPy's table for Cython.
"""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import cython_lapack

from hpcepi.compute.gpu import Devices, Gpu, GpuWork, free_bytes, seconds_taken, using, wait_for
from hpcepi.notices import notify, size_text

Result = TypeVar("Result")

FLOPS = 3e10  # a rough figure for one core
PILOT_ROWS = 2048
LARGEST_INVERSE = 46_340  # rows; CuPy's calls of cuSOLVER index in 32 bits
LARGEST_EIGENSOLVE = 25_000  # its workspace passes that limit soon after
SCRATCH_BYTES = 2**30


def to_host(array: Any) -> np.ndarray:
    """Return a NumPy array with the values of a NumPy or CuPy array."""
    return array.get() if hasattr(array, "get") else np.asarray(array)


def invert(xp: Any, matrix: Any, definite: bool) -> Any:
    """Return the inverse of a matrix, which may be overwritten. `definite` says that it is symmetric positive definite.

    A singular matrix raises `LinAlgError`, or gives values that are not finite.
    """
    if xp is not np or not definite:
        return xp.linalg.inv(matrix)
    inverse = definite_inverse(matrix)
    for first in range(0, len(inverse), 256):  # mirror the lower triangle, a strip at a time
        strip = slice(first, first + 256)
        inverse[strip, strip] = np.tril(inverse[strip, strip]) + np.tril(inverse[strip, strip], -1).T
        inverse[strip, first + 256 :] = inverse[first + 256 :, strip].T
    return inverse


_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _call_lapack(name: str, *arguments: np.ndarray | bytes | int) -> None:
    """Call a LAPACK routine. Fortran takes every argument by address, and a status as the last."""
    capsule, status = vars(cython_lapack)["__pyx_capi__"][name], np.zeros(1, np.intc)
    arrays = [np.array(value, np.intc) if isinstance(value, int) else np.asarray(value) for value in arguments]
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (len(arrays) + 1))
    signature(_capsule_address(capsule, _capsule_name(capsule)))(*(array.ctypes.data for array in (*arrays, status)))
    if status[0]:
        raise np.linalg.LinAlgError(f"{name} failed with status {status[0]}")


def definite_inverse(matrix: np.ndarray) -> np.ndarray:
    """Return the lower triangle of a positive definite matrix's inverse, in place if possible.

    Cholesky's method takes a third of the work of a general inverse.
    """
    matrix, size = np.ascontiguousarray(matrix, float), len(matrix)
    for name in ("dpotrf", "dpotri"):
        _call_lapack(name, b"U", size, matrix, max(size, 1))  # to Fortran, the matrix is transposed
    return matrix


def inverse_by_rows(matrix: np.ndarray) -> np.ndarray:
    """Return a matrix's inverse, in place if possible.

    This factorises the transpose, so a diagonal that dominates the rows needs no pivoting.
    """
    matrix, size = np.ascontiguousarray(matrix, float), len(matrix)
    pivots, work = np.zeros(size, np.intc), np.zeros(64 * size)
    _call_lapack("dgetrf", size, size, matrix, size, pivots)
    _call_lapack("dgetri", size, matrix, size, pivots, work, len(work))
    return matrix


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

        def multiply() -> None:
            matrix @ matrix
            wait_for(gpu.cupy)

        return 2 * PILOT_ROWS**3 / min(seconds_taken(multiply), seconds_taken(multiply)) / FLOPS

    def run(self, work: Callable[[Gpu | None], Result], demand: Demand, threads: int) -> Result:
        """Call `work` with a GPU, or with None in place of one that is busy, too small, too slow or failing."""
        with self.devices.lend(self) as gpu:
            if gpu and (self.devices.required or self.worth(gpu) > threads):
                with self.giving_up(gpu, required=False), using(gpu):
                    if self._fits(gpu, demand):
                        return work(gpu)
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
