"""Exact running sums. Adding them in any order gives the same integers.

Totals map `QUANTITY.PART` to an array, and a missing entry is all zeros. The parts are `sum`, `squares` and
`carries` (a square's low and high 32 bits, summed apart) and `missed` (samples in which the event never
happened). Values and sample counts are below 2³², so no part can wrap 64 bits.
"""

import numpy as np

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


def summed(quantity: str, values: np.ndarray) -> Totals:
    """The totals of `values` over its first axis, the samples."""
    values = values.astype(np.uint64)
    squares = values * values
    return {
        f"{quantity}.sum": values.sum(axis=0),
        f"{quantity}.squares": (squares & 0xFFFFFFFF).sum(axis=0),
        f"{quantity}.carries": (squares >> 32).sum(axis=0),
    }


def batched(values: np.ndarray, first_sample: int) -> np.ndarray:
    """Sums of consecutive samples, by batch."""
    before = first_sample % BATCHES
    padded = np.zeros((-(-(before + len(values)) // BATCHES) * BATCHES, *values.shape[1:]), values.dtype)
    padded[before : before + len(values)] = values
    return padded.reshape(-1, BATCHES, *values.shape[1:]).sum(axis=0, dtype=np.uint64)
