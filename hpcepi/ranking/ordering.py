"""From scores to ranks. Scores that differ by no more than their rounding errors are tied."""

from collections.abc import Sequence

import numpy as np

RELATIVE, OF_LARGEST = 1e-9, 1e-12  # the rounding error of a score, as a share of itself and of the largest


def levels(scores: np.ndarray) -> np.ndarray:
    """Return 0 for the largest scores, 1 for the next that is truly smaller, and so on."""
    order = np.argsort(-scores)
    ordered = np.nan_to_num(scores[order], posinf=1e300)
    tolerance = RELATIVE * abs(ordered[1:]) + OF_LARGEST * abs(scores[np.isfinite(scores)]).max(initial=0)
    numbers = np.empty(len(scores), np.int64)
    numbers[order] = np.cumsum(np.append(False, -np.diff(ordered) > tolerance))
    return numbers


def ranks(keys: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return two rankings by each key in turn, larger first: one gives ties to the earlier label, and one averages."""
    table = np.array([levels(key) for key in keys])
    order = np.lexsort(table[::-1])
    ties = np.cumsum(np.append(False, np.diff(table[:, order]).any(axis=0)))
    strict, averaged = np.empty((2, len(order)))
    strict[order] = np.arange(1, len(order) + 1)
    averaged[order] = (np.bincount(ties, strict[order]) / np.bincount(ties))[ties]
    return strict, averaged


def tied_places(averaged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and last place of the tie that each averaged rank is in."""
    _, ties, sizes = np.unique(averaged, return_inverse=True, return_counts=True)
    return averaged - (sizes[ties] - 1) / 2, averaged + (sizes[ties] - 1) / 2


def correlations(averaged: np.ndarray) -> np.ndarray:
    """Return Spearman's correlations between rows of ranks, with NaN for a row that ties everyone."""
    centred = averaged - averaged.mean(axis=1, keepdims=True)
    products = centred @ centred.T
    with np.errstate(invalid="ignore"):
        return np.asarray(products / np.sqrt(np.outer(products.diagonal(), products.diagonal())))
