"""What solves a study. Kernels are imported where they are used, since loading Numba takes a noticeable time."""
