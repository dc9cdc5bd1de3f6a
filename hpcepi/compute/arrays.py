"""Helpers for NumPy arrays: allocation that suits vector loads, and a fast stable sort."""

from typing import Any

import numpy as np


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return an array of zeros that starts on a cache line. Pages that are never written take no memory."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return np.asarray(raw[start : start + size].view(dtype).reshape(shape))


def stable_order(keys: np.ndarray) -> np.ndarray:
    """Return a stable argsort of unsigned 32-bit keys.

    Each key is packed with its index into one word, since NumPy sorts values several times as fast as it argsorts.
    """
    return (np.sort(keys.astype(np.uint64) << 32 | np.arange(len(keys), dtype=np.uint64)) & 0xFFFFFFFF).astype(np.int64)
