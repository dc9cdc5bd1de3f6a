"""Slow, readable versions of the kernels, with which the tests compare them."""
