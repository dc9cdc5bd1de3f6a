"""Compact totals by pair, for times that are the same both ways.

Such a *triangle* is a flat array, with the pair (a, b), for b < a, at a(a − 1)/2 + b. Its name is that of the whole
matrix with the prefix `half_`. Stored totals may hold both forms, and then the two add up.
"""

import numpy as np

from hpcepi.compute.totals import Totals, add_totals

HALF = "half_"


def pairs_among(people: int) -> int:
    return people * (people - 1) // 2


def unfolded(totals: Totals, people: int, rows: slice = slice(None)) -> Totals:
    """Return some rows of each of the totals, with triangles turned into matrices."""
    from hpcepi.engines.by_source.pair_sums import unfold

    matrices, chosen = Totals(), range(people)[rows]
    for name, sums in totals.items():
        if name.startswith(HALF):
            matrix = np.empty((len(chosen), people), sums.dtype)
            unfold(sums, chosen.start, matrix)
            add_totals(matrices, {name.removeprefix(HALF): matrix})
        else:
            add_totals(matrices, {name: sums[rows]})
    return matrices
