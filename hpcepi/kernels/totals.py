"""Exact running sums. Adding them in any order gives the same integers.

Totals map `QUANTITY.PART` to an array, and a missing entry is all zeros. The parts are `sum`, `squares` and
`carries` (a square's low and high 32 bits, summed apart) and `missed` (samples in which the event never
happened). Values and sample counts are below 2³², so no part can wrap 64 bits.
"""

import numpy as np

from hpcepi.kernels.draws import NEVER

Totals = dict[str, np.ndarray]

BATCHES = 32  # sample s belongs to batch s mod 32


def add_totals(totals: Totals, more: Totals) -> None:
    """Add `more` into `totals`. No array is changed in place, so either may come from a store."""
    for name, values in more.items():
        if name in totals:
            fits = int(totals[name].max(initial=0)) + int(values.max(initial=0)) < 2**32
            totals[name] = np.add(totals[name], values, dtype=np.uint32 if fits else np.uint64)
        else:
            totals[name] = values


def joined(totals: Totals, more: Totals) -> Totals:
    add_totals(totals, more)
    return totals


def summed(quantity: str, values: np.ndarray) -> Totals:
    """The totals of `values` over its first axis, the samples. NEVER counts as missed."""
    if values.max(initial=0) < 2**16:
        values = values.astype(np.uint32, copy=False)
        parts = {"sum": values, "squares": values * values}
        return {f"{quantity}.{name}": part.sum(axis=0, dtype=np.uint64) for name, part in parts.items()}
    missed = values == NEVER
    values = np.where(missed, 0, values).astype(np.uint64)
    totals = {f"{quantity}.sum": values.sum(axis=0)}
    if missed.any():
        totals[f"{quantity}.missed"] = missed.sum(axis=0, dtype=np.uint64)
    squares = values * values
    if values.max(initial=0) >= 2**16:
        totals[f"{quantity}.carries"] = (squares >> 32).sum(axis=0)
    return totals | {f"{quantity}.squares": (squares & 0xFFFFFFFF).sum(axis=0)}


def batched(values: np.ndarray, first_sample: int) -> np.ndarray:
    """Sums of consecutive samples, by batch."""
    fits = int(values.max(initial=0)) * len(values) < 2**32
    sums = np.zeros((BATCHES, *values.shape[1:]), np.uint32 if fits else np.uint64)
    for i in range(min(BATCHES, len(values))):
        sums[(first_sample + i) % BATCHES] = values[i::BATCHES].sum(axis=0)
    return sums
