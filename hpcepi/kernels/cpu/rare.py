"""Standard errors that allow for what the samples may have missed.

A sample's spread says nothing of events that it did not see, and little of those that it saw a few times. Such an
entry's variance gets two more events, as in Agresti and Coull's interval for a probability. There are two kinds:

- a *jump* of known size, such as one step or an outbreak that dies out, if the spread amounts to few of those;
- a *rise* from the least possible value, if there were few. Its size is that of the rises seen, moved towards the
  largest possible by a share that halves with each one seen.

A mean of few values is also widened, by about Student's factor with an allowance for skew. All else keeps its error.
Only the operations that IEEE 754 rounds the same way everywhere are used.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcepi.kernels.cpu.compiling import kernel
from hpcepi.kernels.cpu.moments import Moments

FEW = 20  # events, or samples
FEW_GIVEN = 50  # samples in which a conditional mean has a value

Values = np.ndarray | float


class Mean(NamedTuple):
    value: np.ndarray
    error: np.ndarray
    rare: np.ndarray  # whether it rests on few events


def cautious(
    found: Moments,
    samples: int,
    *,
    jump: Values = 0,
    rise: np.ndarray | None = None,
    largest_rise: Values = 0,
    certain: Callable[[np.ndarray], np.ndarray] | np.ndarray | bool = False,
) -> Mean:
    """`rise` is the mean distance from the least value. Entries that are `certain` keep their error of 0.

    As a function, `certain` is given the entries that showed no spread, and is called only if there are any.
    """
    shape = found.mean.shape
    inputs = (found.error, found.samples, jump, np.inf if rise is None else rise, largest_rise)
    errors, rare = np.empty(shape), np.empty(shape, bool)
    _widen(*(_flat(values, shape) for values in inputs), float(samples), errors.reshape(-1), rare.reshape(-1))
    if (steady := rare & ~(found.error > 0)).any():
        known = steady & (certain(steady) if callable(certain) else certain)
        errors[known], rare[known] = found.error[known], False
    return Mean(found.mean, errors, rare)


def _flat(values: Values, shape: tuple[int, ...]) -> np.ndarray:
    spread = np.broadcast_to(values, shape) if np.ndim(values) and np.shape(values) != shape else values
    return np.require(spread, float, ["C", "W"]).reshape(-1)


@kernel
def _widen(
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
