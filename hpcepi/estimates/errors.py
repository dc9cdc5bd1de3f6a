"""Means from exact totals, with standard errors that allow for what the samples may have missed.

A sample's spread says nothing of events that it did not see, and little of those that it saw a few times. Such an
entry's variance gets two more events, as in Agresti and Coull's interval for a probability. There are two kinds:

- a *jump* of known size, such as one step or an outbreak that dies out, if the spread amounts to few of those;
- a *rise* from the least possible value, if there were few. Its size is that of the rises seen, moved towards the
  largest possible by a share that halves with each one seen.

A mean of few values is also widened, by about Student's factor with an allowance for skew. All else keeps its error,
and so does an entry whose bounds show that it is certain.

Only the operations that IEEE 754 rounds the same way everywhere are used.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.estimates.bounds import ValueBounds, Values

Z_95 = 1.96  # standard errors, to each end of a 95% interval
FEW = 20  # events, or samples
FEW_GIVEN = 50  # samples in which a conditional mean has a value
LARGE_OUTBREAK = 10  # cases; the spread of the samples is left to speak for a smaller one
ROUNDING = 1e-12  # a smaller relative difference is none
EVEN_ENOUGH = 0.8  # the share of the sets that a mean must in effect rest on, to count as resting on all


class Moments(NamedTuple):
    """What the samples alone say of a quantity."""

    mean: np.ndarray  # inf where the event never happened
    deviation: np.ndarray  # with divisor N − 1; NaN where it happened less than twice
    error: np.ndarray
    samples: np.ndarray | int  # in which it happened


class Mean(NamedTuple):
    """A mean with the standard error that is reported for it."""

    value: np.ndarray
    error: np.ndarray
    rare: np.ndarray  # whether it rests on few events

    def times(self, unit: float) -> "Mean":
        return self if unit == 1 else self._replace(value=self.value * unit, error=self.error * unit)

    def as_chance(self) -> "Mean":
        """Return the mean with its error capped at a half, which already spans every probability."""
        return self._replace(error=np.minimum(self.error, 0.5))

    def interval(self, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of Student's 95% interval. The error of a mean of few samples already allows for that."""
        from scipy.special import stdtrit

        margin = (stdtrit(samples - 1, 0.975) if samples >= FEW else Z_95) * self.error
        return self.value - margin, self.value + margin


def moments(totals: Totals, quantity: str, samples: int, stratum_count: int = 1) -> Moments:
    """Return the moments of a quantity, over the samples in which it had a value.

    For stratified sets of `stratum_count` samples, the deviation is that of independent samples with the same error.
    """
    from hpcepi.compute.moments import fill_moments, fill_set_moments

    def part(name: str) -> np.ndarray:
        return np.array(totals.get(f"{quantity}.{name}", ()), np.uint64).ravel()

    if f"{quantity}.spread" in totals:
        return _summed_moments(totals[f"{quantity}.sum"], totals[f"{quantity}.spread"], samples, stratum_count)
    shape = totals[f"{quantity}.sum"].shape
    parts = list(map(part, ("sum", "squares", "carries", "missed")))
    mean, deviation, error = (np.empty(shape) for _ in range(3))
    outputs = (array.reshape(-1) for array in (mean, deviation, error))
    if stratum_count == 1:
        fill_moments(*parts, np.uint64(samples), *outputs)
    else:
        sets = samples // stratum_count
        fill_set_moments(
            *parts, part("products"), part("missed_squares"), sets, stratum_count, few_sets(sets), *outputs
        )
    missed = parts[-1]
    return Moments(mean, deviation, error, samples - missed.reshape(shape).astype(float) if len(missed) else samples)


def _summed_moments(sums: np.ndarray, spreads: np.ndarray, samples: int, stratum_count: int) -> Moments:
    """Return the moments of sums of independent times, whose spreads have been added.

    Each time comes in all the samples, or in none. Only matrices are made in this way, and they need no deviations.
    """
    from hpcepi.compute.moments import fill_summed_moments

    sets, mean, error = samples // stratum_count, np.empty(sums.shape), np.empty(sums.shape)
    factor = (few_sets(sets) if stratum_count > 1 else 1) / np.sqrt(sets - 1 or np.nan) / samples
    never = fill_summed_moments(
        sums.ravel(), spreads.ravel(), float(samples), factor, mean.reshape(-1), error.reshape(-1)
    )
    counts = np.where(mean < np.inf, float(samples), 0) if never else samples
    return Moments(mean, np.empty(0), error, counts)


def few_sets(sets: int) -> float:
    """Return the factor on an error from so many stratified sets: about Student's, with an allowance for skew."""
    return (sets + 0.6) / (sets - 1.6) if sets > 1 else np.nan


def moments_of(values: np.ndarray) -> Moments:
    """Return the moments of a few values, over the first axis."""
    count = len(values)
    error = values.std(axis=0) / np.sqrt(count - 1 or np.nan)
    return Moments(values.mean(axis=0), error * np.sqrt(count), error, count)


def widen_error(
    sampled: Moments,
    samples: int,
    bounds: ValueBounds | Callable[[np.ndarray], ValueBounds],
    *,
    jump: Values = 0,
    rise: np.ndarray | None = None,
    largest_rise: Values = 0,
) -> Mean:
    """Return the mean, with an error that allows for unseen events. `rise` is the mean distance from the least value.

    An entry that showed no spread keeps its error of 0 only if its `bounds` meet. Bounds that are costly to find can be
    a function, which is given a mask of those entries and returns just theirs. It is called only if there are any.
    """
    from hpcepi.compute.moments import widen

    shape = sampled.mean.shape
    inputs = (sampled.error, sampled.samples, jump, np.inf if rise is None else rise, largest_rise)
    errors, rare = np.empty(shape), np.empty(shape, bool)
    few = FEW, FEW_GIVEN
    widen(*(_flat(values, shape) for values in inputs), float(samples), few, errors.reshape(-1), rare.reshape(-1))
    is_steady = rare.copy()
    is_steady[rare] = ~(sampled.error[rare] > 0)
    if is_steady.any():
        is_certain = is_steady.copy()
        if callable(bounds):
            is_certain[is_steady] = bounds(is_steady).is_certain
        else:
            is_certain &= bounds.is_certain
        errors[is_certain], rare[is_certain] = sampled.error[is_certain], False
    return Mean(sampled.mean, errors, rare)


def mean_count(
    sampled: Moments,
    samples: int,
    bounds: ValueBounds,
    first_cases: int,
    jump: Values,
    largest_rise: Values | None = None,
) -> Mean:
    """Return a mean number of people. All that a first case adds to it is lost if their outbreak dies out."""
    rise = sampled.mean - bounds.least
    largest_rise = bounds.most - bounds.least if largest_rise is None else largest_rise
    jump = np.maximum(rise / first_cases, jump)
    return widen_error(sampled, samples, bounds, jump=jump, rise=rise, largest_rise=largest_rise)


def _flat(values: Values, shape: tuple[int, ...]) -> np.ndarray:
    spread = np.broadcast_to(values, shape) if np.ndim(values) and np.shape(values) != shape else values
    return np.require(spread, float, ["C", "W"]).reshape(-1)


def batch_mean(
    sums: np.ndarray,
    counts: np.ndarray,
    samples: int,
    largest: Values,
    bounds: ValueBounds,
    stratum_count: int = 1,
    hidden_jump: Values = 0,
) -> Mean:
    """Return Σ sums / Σ counts. Both are indexed by batch, and `sums` may have more axes.

    `largest` is about the most that one sample could differ from the others. Counts may vary from sample to sample.
    A stratified set of `stratum_count` samples counts as one. An *event* is a batch that differs from the usual one.
    A `hidden_jump` in one sample is allowed for even if there were many events, since those may all have been small.
    """
    samples, largest = samples // stratum_count, largest / stratum_count
    enough = FEW_GIVEN if stratum_count == 1 else min(FEW_GIVEN, EVEN_ENOUGH * samples)
    sums, counts = sums[counts > 0].astype(float), counts[counts > 0].astype(float)
    if not len(counts):
        unknown = np.full(sums.shape[1:], np.nan)
        return Mean(unknown, unknown, np.zeros(unknown.shape, bool))
    total, batches = counts.sum(), len(counts)
    weights = counts.reshape(-1, *[1] * (sums.ndim - 1))
    mean = sums.sum(axis=0) / total
    # Uneven counts make a mean rest on fewer batches than there are (Kish).
    effective = round(total**2 / (counts * counts).sum(), 6)
    values = samples if effective >= enough else effective
    if values < 2:
        is_certain = np.broadcast_to(bounds.is_certain, mean.shape)
        return Mean(mean, np.where(is_certain, 0.0, np.nan), ~is_certain)
    usual = np.median(sums / weights, axis=0)
    excess = np.where(abs(sums / weights - usual) > ROUNDING * abs(usual), sums - usual * weights, 0)
    residuals = excess - weights * (excess.sum(axis=0) / total)
    error = np.sqrt((residuals * residuals).sum(axis=0) * batches / (batches - 1)) / total
    if stratum_count > 1 and values == samples >= FEW:  # `widen_error` widens for fewer
        error = error * few_sets(samples)
    events = np.count_nonzero(excess, axis=0)
    seen = np.sqrt((excess * excess).sum(axis=0) / np.maximum(events, 1)) * values / total
    # With few batches in all, it is the allowance for few values that applies.
    unseen = seen + np.maximum(largest - seen, 0) / 2.0 ** np.minimum(events, FEW)
    jump = np.where((events < FEW) & (2 * events <= batches), unseen, 0)
    jump = np.maximum(jump, hidden_jump / stratum_count)
    mean, error = np.asarray(mean), np.asarray(error)
    return widen_error(Moments(mean, error, error, values), samples, bounds, jump=jump)


def jackknifed_ratio(above: np.ndarray, below: np.ndarray, samples: np.ndarray | int, widening: float) -> Moments:
    """Return a ratio of two sums over batches, with the error found by leaving out each batch in turn."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = above.sum(axis=0) / below.sum(axis=0)
        others = (above.sum(axis=0) - above) / (below.sum(axis=0) - below)
        error = np.sqrt((len(above) - 1) * others.var(axis=0))
    error = np.where(error < ROUNDING * ratio, 0, error * widening)  # or rounding would pass for spread
    return Moments(ratio, error * np.sqrt(samples), error, samples)
