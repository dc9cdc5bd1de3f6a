"""Dense matrix inverses, on the CPU or a GPU. An argument named `xp` is the module NumPy or CuPy.

On the CPU, LAPACK is called so that other threads can run meanwhile. SciPy's wrappers hold the GIL throughout, which
silences a Dask worker until it is taken for dead, and keeps signals waiting. `ctypes` releases the GIL, and reaches the
same routines through SciPy's table for Cython.
"""

import ctypes
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

FLOPS = 3e10  # a rough figure for one core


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
