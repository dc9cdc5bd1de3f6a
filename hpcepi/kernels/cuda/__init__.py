"""CUDA kernels, launched through CuPy. Importing this package does not import CuPy."""
