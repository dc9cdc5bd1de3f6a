"""LAPACK's inverses, called so that other threads can run meanwhile.

SciPy's own wrappers hold the GIL throughout, which silences a Dask worker until it is taken for dead, and keeps
signals waiting. `ctypes` releases it, and reaches the same routines through SciPy's table for Cython.
"""

import ctypes

import numpy as np
from scipy.linalg import cython_lapack

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _call(name: str, *arguments: np.ndarray | bytes | int) -> None:
    """Fortran takes everything by address, and last of all a status."""
    capsule, status = vars(cython_lapack)["__pyx_capi__"][name], np.zeros(1, np.intc)
    arrays = [np.array(value, np.intc) if isinstance(value, int) else np.asarray(value) for value in arguments]
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (len(arrays) + 1))
    signature(_capsule_address(capsule, _capsule_name(capsule)))(*(array.ctypes.data for array in (*arrays, status)))
    if status[0]:
        raise np.linalg.LinAlgError(f"{name} failed with status {status[0]}")


def definite_inverse(matrix: np.ndarray) -> np.ndarray:
    """The lower triangle alone, by Cholesky, and in place if it can be: a third of the general inverse's work."""
    matrix, size = np.ascontiguousarray(matrix, float), len(matrix)
    for name in ("dpotrf", "dpotri"):
        _call(name, b"U", size, matrix, max(size, 1))  # to Fortran, the matrix is transposed
    return matrix


def inverse_by_rows(matrix: np.ndarray) -> np.ndarray:
    """In place if it can be. It factorises the transpose, so a diagonal that dominates the rows needs no pivots."""
    matrix, size = np.ascontiguousarray(matrix, float), len(matrix)
    pivots, work = np.zeros(size, np.intc), np.zeros(64 * size)
    _call("dgetrf", size, size, matrix, size, pivots)
    _call("dgetri", size, matrix, size, pivots, work, len(work))
    return matrix
