"""Means and spreads from exact totals.

N·Σt² − (Σt)² is formed in 128-bit integers, so the variance suffers no cancellation. What follows is
division and square root alone, which IEEE 754 rounds the same way on every machine.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from hpcepi.kernels.cpu.compiling import kernel
from hpcepi.kernels.cpu.lanes import multiply_high
from hpcepi.kernels.totals import Totals


class Moments(NamedTuple):
    mean: np.ndarray  # inf where the event never happened
    deviation: np.ndarray  # with divisor N − 1; NaN where it happened less than twice
    error: np.ndarray
    samples: np.ndarray | int  # in which it happened


def moments(totals: Totals, quantity: str, samples: int, rows: slice = slice(None)) -> Moments:
    """The moments of a quantity, over the samples in which it had a value."""
    shape = totals[f"{quantity}.sum"][rows].shape
    parts = [
        np.array(totals[name][rows], np.uint64).ravel() if name in totals else np.zeros(0, np.uint64)
        for name in (f"{quantity}.{part}" for part in ("sum", "squares", "carries", "missed"))
    ]
    mean, deviation, error = (np.empty(shape) for _ in range(3))
    _moments(*parts, np.uint64(samples), *(array.reshape(-1) for array in (mean, deviation, error)))
    missed = parts[-1]
    return Moments(mean, deviation, error, samples - missed.reshape(shape).astype(float) if len(missed) else samples)


def moments_of(values: np.ndarray) -> Moments:
    """The moments of a few values, over the first axis."""
    count = len(values)
    error = values.std(axis=0) / np.sqrt(count - 1 or np.nan)
    return Moments(values.mean(axis=0), error * np.sqrt(count), error, count)


@kernel
def _moments(
    sums: np.ndarray,
    squares: np.ndarray,
    carries: np.ndarray,
    missed: np.ndarray,
    samples: int,
    means: np.ndarray,
    deviations: np.ndarray,
    errors: np.ndarray,
) -> None:
    for i in range(len(sums)):
        count = samples - missed[i] if len(missed) else samples
        carry = carries[i] if len(carries) else uint64(0)
        square = squares[i] if len(squares) else uint64(0)
        low = square + (carry << uint64(32))
        high = (carry >> uint64(32)) + uint64(low < square)
        low, high = count * low, count * high + multiply_high(count, low)
        taken = sums[i] * sums[i]
        high -= multiply_high(sums[i], sums[i]) + uint64(low < taken)
        size = np.float64(count)
        variance = (np.float64(high) * 2.0**64 + np.float64(low - taken)) / (size * (size - 1))
        means[i] = np.float64(sums[i]) / size if count else np.inf
        deviations[i] = np.sqrt(variance) if count > 1 else np.nan
        errors[i] = np.sqrt(variance / size) if count > 1 else np.nan
