"""Dense algebra that NumPy or CuPy can carry out. `xp` is either module."""

from typing import Any

import numpy as np

from hpcepi.compute.lapack import definite_inverse

FLOPS = 3e10  # a rough figure for one core


def to_host(array: Any) -> np.ndarray:
    return array.get() if hasattr(array, "get") else np.asarray(array)


def invert(xp: Any, matrix: Any, definite: bool) -> Any:
    """The inverse, which may overwrite `matrix`. Raises `LinAlgError`, or gives values that are not finite."""
    if xp is not np or not definite:
        return xp.linalg.inv(matrix)
    inverse = definite_inverse(matrix)
    for first in range(0, len(inverse), 256):  # mirror the lower triangle, a strip at a time
        strip = slice(first, first + 256)
        inverse[strip, strip] = np.tril(inverse[strip, strip]) + np.tril(inverse[strip, strip], -1).T
        inverse[strip, first + 256 :] = inverse[first + 256 :, strip].T
    return inverse
