"""Kernels that turn exact totals into means and standard errors, for `hpcepi.estimates`.

The *spread* of N values t is N·Σt² − (Σt)². It is formed in 128-bit integers, so the variance suffers no cancellation.
Only division and square roots follow, which IEEE 754 rounds the same way on every machine.
"""

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import multiply_high

ROUNDING = 1e-14  # a variance below this share of its sum of squares is only rounding error
SPLITTER = 2.0**40 + 1  # rounds a number to its first three bytes (Veltkamp)


@routine
def spread_of(total: int, square: int, carry: int, count: int) -> float:
    """Return the spread of `count` values from their `total`. The sum of their squares is `square` + 2³² · `carry`."""
    if not (total | square | count) >> uint64(31) | carry:
        return np.float64(int64(count * square - total * total))
    low = square + (carry << uint64(32))
    high = (carry >> uint64(32)) + uint64(low < square)
    low, high = count * low, count * high + multiply_high(count, low)
    taken = total * total
    high -= multiply_high(total, total) + uint64(low < taken)
    return np.float64(high) * 2.0**64 + np.float64(low - taken)


@kernel
def fill_summed_moments(
    sums: np.ndarray, spreads: np.ndarray, samples: float, factor: float, means: np.ndarray, errors: np.ndarray
) -> int:
    """Fill in means and errors from sums and spreads, and return how many entries are of events that never happen.

    An error is the root of its spread, times `factor`. It keeps four digits, and so compresses to under a third.
    """
    never = 0
    for i in range(len(sums)):
        error, is_never = np.sqrt(spreads[i]) * factor, spreads[i] == np.inf
        split = error * SPLITTER
        means[i] = np.inf if is_never else np.float64(sums[i]) / samples
        errors[i] = np.nan if is_never else split - (split - error)
        never += is_never
    return never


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
    """Fill in the moments of independent samples, leaving out those that are `missed`. Empty totals count as zeros."""
    for i in range(len(sums)):
        count = samples - missed[i] if len(missed) else samples
        carry = carries[i] if len(carries) else uint64(0)
        square = squares[i] if len(squares) else uint64(0)
        size = np.float64(count)
        variance = spread_of(sums[i], square, carry, count) / (size * (size - 1))
        means[i] = np.float64(sums[i]) / size if count else np.inf
        deviations[i] = np.sqrt(variance) if count > 1 else np.nan
        errors[i] = np.sqrt(variance / size) if count > 1 else np.nan


@kernel
def fill_set_moments(
    sums: np.ndarray,
    squares: np.ndarray,
    carries: np.ndarray,
    missed: np.ndarray,
    products: np.ndarray,
    missed_squares: np.ndarray,
    sets: int,
    stratum_count: int,
    widening: float,
    means: np.ndarray,
    deviations: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Fill in the moments of samples that come in stratified sets, of which only whole sets are independent.

    A mean is Σs / Σc, where s is a set's sum and c its count of values. Its variance rests on Σ(s − mean · c)². That
    is first formed around the mean's integer part, in 64-bit words that may wrap. They are exact wherever the result
    fits in one word, and elsewhere floating point is precise enough. `products` may be negative, in two's complement.
    """
    size, samples = uint64(stratum_count), uint64(sets * stratum_count)
    for i in range(len(sums)):
        total, misses = sums[i], _entry(missed, i)
        count = samples - misses
        whole = total // max(count, uint64(1))
        cross = size * total - _entry(products, i)  # Σ s·c
        counts = size * samples - uint64(2) * size * misses + _entry(missed_squares, i)  # Σ c²
        square = _entry(squares, i) + (_entry(carries, i) << uint64(32))
        exact = square - uint64(2) * whole * cross + whole * whole * counts
        rough = np.float64(_entry(squares, i)) + np.float64(_entry(carries, i)) * 2.0**32
        rough_cross = np.float64(size) * np.float64(total) - np.float64(int64(_entry(products, i)))
        rough += np.float64(whole) * (np.float64(whole) * np.float64(counts) - 2 * rough_cross)
        around_whole = np.float64(exact) if rough < 2.0**62 else rough
        fraction = np.float64(total - whole * count) / np.float64(count)
        slope = np.float64(int64(cross - whole * counts))
        spread = around_whole - fraction * (2 * slope - fraction * np.float64(counts))
        spread = spread if spread > ROUNDING * around_whole else np.float64(0)
        means[i] = np.float64(total) / np.float64(count) if count else np.inf
        errors[i] = np.sqrt(spread * sets / (sets - 1)) / np.float64(count) * widening if count > 1 else np.nan
        deviations[i] = errors[i] * np.sqrt(np.float64(count))


@routine
def _entry(part: np.ndarray, i: int) -> int:
    return part[i] if len(part) else uint64(0)


@kernel
def widen(
    errors: np.ndarray,
    counts: np.ndarray,
    jumps: np.ndarray,
    rises: np.ndarray,
    largest_rises: np.ndarray,
    samples: float,
    few: tuple[int, int],
    widened: np.ndarray,
    rare: np.ndarray,
) -> None:
    """Widen the errors of the entries that rest on few events, and mark those as `rare`.

    `hpcepi.estimates.errors` gives the method. Each input but `errors` may hold a single value that serves every entry.
    """
    few_events, few_given = few
    is_plain = len(counts) == len(jumps) == len(rises) == 1 and rises[0] == np.inf and counts[0] >= few_given
    plain_pairs, plain_least = (
        (counts[0] * (counts[0] - 1), few_events * jumps[0] * jumps[0]) if is_plain else (0.0, 1.0)
    )
    for i in range(len(errors)):
        if errors[i] * errors[i] * plain_pairs >= plain_least:  # the usual case in a matrix: no widening
            widened[i], rare[i] = errors[i], False
            continue
        count = counts[min(i, len(counts) - 1)]
        jump = jumps[min(i, len(jumps) - 1)]
        rise = rises[min(i, len(rises) - 1)]
        variance, pairs = errors[i] * errors[i], count * (count - 1)
        unseen = jump if variance * pairs < few_events * jump * jump else 0.0
        if rise <= 0 or rise * rise < few_events * variance:
            seen = rise + variance * (count - 1) / rise if rise > 0 else 0.0
            events = np.int64(rise * rise / variance) if rise > 0 else 0
            beyond = max(largest_rises[min(i, len(largest_rises) - 1)] - seen, 0.0)
            unseen = max(unseen, seen + beyond / (1 << events))
        few_values = count < (few_events if count == samples else few_given)
        rare[i] = count > 0 and (unseen > 0 or few_values)
        widened[i] = np.sqrt(variance + 2 * unseen * unseen / pairs) if unseen > 0 else errors[i]
        if few_values:
            widened[i] *= (count + 2) / (count - 1.4)
