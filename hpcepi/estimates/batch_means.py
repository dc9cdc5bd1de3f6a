"""Means and ratios from sums over batches of whole samples, for outbreaks that share their draws.

Errors are widened as in `hpcepi.estimates.errors`. Here an *event* is a batch that differs from the usual one.
"""

import numpy as np

from hpcepi.estimates.errors import FEW, FEW_GIVEN, Mean, Moments, Values, few_sets, widen_error

ROUNDING = 1e-12  # a smaller relative difference is none
EVEN_ENOUGH = 0.8  # the share of the sets that a mean must in effect rest on, to count as resting on all


def batch_mean(
    sums: np.ndarray, counts: np.ndarray, samples: int, largest: Values, certain: np.ndarray | bool, together: int = 1
) -> Mean:
    """Σ sums / Σ counts. Both are indexed by batch, and `sums` may have more axes.

    `largest` is about the most that one sample could differ from the others. Counts may vary from sample to sample.
    A stratified set of `together` samples counts as one.
    """
    samples, largest = samples // together, largest / together
    enough = FEW_GIVEN if together == 1 else min(FEW_GIVEN, EVEN_ENOUGH * samples)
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
        return Mean(mean, np.where(certain, 0.0, np.nan) * np.ones_like(mean), ~np.broadcast_to(certain, mean.shape))
    usual = np.median(sums / weights, axis=0)
    excess = np.where(abs(sums / weights - usual) > ROUNDING * abs(usual), sums - usual * weights, 0)
    residuals = excess - weights * (excess.sum(axis=0) / total)
    error = np.sqrt((residuals * residuals).sum(axis=0) * batches / (batches - 1)) / total
    if together > 1 and values == samples >= FEW:  # `widen_error` widens for fewer
        error = error * few_sets(samples)
    events = np.count_nonzero(excess, axis=0)
    seen = np.sqrt((excess * excess).sum(axis=0) / np.maximum(events, 1)) * values / total
    # With few batches in all, it is the allowance for few values that applies.
    unseen = seen + np.maximum(largest - seen, 0) / 2.0 ** np.minimum(events, FEW)
    jump = np.where((events < FEW) & (2 * events <= batches), unseen, 0)
    mean, error = np.asarray(mean), np.asarray(error)
    return widen_error(Moments(mean, error, error, values), samples, jump=jump, certain=certain)
