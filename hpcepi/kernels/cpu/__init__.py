"""Numba kernels. Import them where they are used: loading Numba takes a noticeable time."""
