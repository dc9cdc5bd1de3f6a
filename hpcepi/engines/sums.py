"""The exact totals that are kept of sampled values.

Each is named `QUANTITY.PART`. The parts are `sum`, `squares` and
`carries` (a square's low and high 32 bits, summed apart) and `missed` (samples in which the event never
happened). Values and sample counts are below 2³², so no part can wrap 64 bits.

Stratified samples come in sets of `stratum_count`, and only whole sets are independent. It is then each set's sum
that is squared, so it too must be below 2³². The `products` of a set's sum and its misses, and the `missed_squares`,
give the variance of their ratio.
"""

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.model.draws import NEVER, too_long

BATCHES = 32  # sample s, or stratified set s, belongs to batch s mod 32
OFTEN_ZERO = (".carries", ".missed", ".products", ".missed_squares")


def largest_parts(samples: int, latest: int, missed: bool, stratum_count: int) -> dict[str, int]:
    """Return a bound on each part that is needed, for values of up to `latest`."""
    sets, most = samples // stratum_count, latest * stratum_count
    parts = {"sum": sets * most, "squares": sets * min(most**2, NEVER)}
    if most >= 2**16:
        parts["carries"] = sets * (most**2 >> 32)
    if missed:
        parts["missed"] = samples
    if missed and stratum_count > 1:
        parts |= {"products": samples * most, "missed_squares": samples * stratum_count}
    return parts


def zeros_for(largest: dict[str, int], shape: tuple[int, ...]) -> Totals:
    """Return zeros for each part that is needed, in a type that is wide enough for its `largest` total."""
    needed = {part: most for part, most in largest.items() if most or f".{part}" not in OFTEN_ZERO}
    return {part: np.zeros(shape, np.uint32 if most < 2**32 else np.uint64) for part, most in needed.items()}


def summed(quantity: str, values: np.ndarray, stratum_count: int = 1) -> Totals:
    """Return the totals of `values` over its first axis, the samples. NEVER counts as missed."""
    if stratum_count > 1:
        return _summed_in_sets(quantity, in_sets(values, stratum_count))
    largest = int(values.max(initial=0))
    if largest**2 * len(values) < 2**32:
        values = values.astype(np.uint32, copy=False)
        parts = {"sum": np.einsum("i...->...", values), "squares": np.einsum("i...,i...->...", values, values)}
        return {f"{quantity}.{name}": part.astype(np.uint64) for name, part in parts.items()}
    if largest < 2**16:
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


def in_sets(values: np.ndarray, stratum_count: int) -> np.ndarray:
    return values.reshape(len(values) // stratum_count, stratum_count, *values.shape[1:])


def _summed_in_sets(quantity: str, values: np.ndarray) -> Totals:
    most = NEVER // values.shape[1]
    if values.max(initial=0) < most:
        return summed(quantity, values.sum(axis=1, dtype=np.uint32))
    never = values == NEVER
    if ((values >= most) & ~never).any():
        raise too_long(stratified=True)
    sums, missed = np.where(never, 0, values).sum(axis=1, dtype=np.uint64), never.sum(axis=1, dtype=np.uint64)
    parts = {"missed": missed, "products": sums * missed, "missed_squares": missed * missed}
    return summed(quantity, sums) | {f"{quantity}.{name}": part.sum(axis=0) for name, part in parts.items()}


def batched(values: np.ndarray, first_sample: int, stratum_count: int = 1) -> np.ndarray:
    """Return the sum in each batch, of consecutive samples that start at `first_sample`."""
    fits = int(values.max(initial=0)) * len(values) < 2**32
    sums = np.zeros((BATCHES, *values.shape[1:]), np.uint32 if fits else np.uint64)
    sets = in_sets(values, stratum_count)
    for i in range(min(BATCHES, len(sets))):
        sums[(first_sample // stratum_count + i) % BATCHES] = sets[i::BATCHES].sum(axis=(0, 1), dtype=sums.dtype)
    return sums
