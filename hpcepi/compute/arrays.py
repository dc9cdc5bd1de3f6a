"""Arrays laid out for vector loads."""

from typing import Any

import numpy as np


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line. Pages that are never written cost nothing."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return np.asarray(raw[start : start + size].view(dtype).reshape(shape))


def stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable argsort of unsigned 32-bit keys, by a sort of values, which NumPy does several times as fast."""
    return (np.sort(keys.astype(np.uint64) << 32 | np.arange(len(keys), dtype=np.uint64)) & 0xFFFFFFFF).astype(np.int64)
