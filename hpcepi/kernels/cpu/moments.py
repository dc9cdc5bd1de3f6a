"""The loops of `hpcepi.kernels.means`.

N·Σt² − (Σt)² is formed in 128-bit integers, so the variance suffers no cancellation. What follows is
division and square root alone, which IEEE 754 rounds the same way on every machine.
"""

import numpy as np
from numba import uint64

from hpcepi.kernels.cpu.compiling import kernel
from hpcepi.kernels.cpu.lanes import multiply_high
from hpcepi.kernels.means import FEW, FEW_GIVEN


@kernel
def fill_moments(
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


@kernel
def widen(
    errors: np.ndarray,
    counts: np.ndarray,
    jumps: np.ndarray,
    rises: np.ndarray,
    largest_rises: np.ndarray,
    samples: float,
    widened: np.ndarray,
    rare: np.ndarray,
) -> None:
    """All the inputs but `errors` may hold one value for every entry."""
    for i in range(len(errors)):
        count = counts[min(i, len(counts) - 1)]
        jump = jumps[min(i, len(jumps) - 1)]
        rise = rises[min(i, len(rises) - 1)]
        variance, pairs = errors[i] * errors[i], count * (count - 1)
        unseen = jump if variance * pairs < FEW * jump * jump else 0.0
        if rise <= 0 or rise * rise < FEW * variance:
            seen = rise + variance * (count - 1) / rise if rise > 0 else 0.0
            events = np.int64(rise * rise / variance) if rise > 0 else 0
            beyond = max(largest_rises[min(i, len(largest_rises) - 1)] - seen, 0.0)
            unseen = max(unseen, seen + beyond / (1 << events))
        few_values = count < (FEW if count == samples else FEW_GIVEN)
        rare[i] = count > 0 and (unseen > 0 or few_values)
        widened[i] = np.sqrt(variance + 2 * unseen * unseen / pairs) if unseen > 0 else errors[i]
        if few_values:
            widened[i] *= (count + 2) / (count - 1.4)
