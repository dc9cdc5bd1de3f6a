"""Exact running sums, by name. Adding them in any order gives the same integers. A missing entry is all zeros."""

import numpy as np

Totals = dict[str, np.ndarray]


def add_totals(totals: Totals, more: Totals) -> None:
    """Add `more` into `totals`. No array is changed in place, so either may come from a store."""
    for name, values in more.items():
        if name in totals:
            fits = int(totals[name].max(initial=0)) + int(values.max(initial=0)) < 2**32
            totals[name] = np.add(totals[name], values, dtype=np.uint32 if fits else np.uint64)
        else:
            totals[name] = values


def joined(totals: Totals, more: Totals) -> Totals:
    """Add `more` into `totals`, and return `totals`."""
    add_totals(totals, more)
    return totals
