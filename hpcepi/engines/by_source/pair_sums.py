"""Exact sums for the samplers that have no tiles to add."""

import numpy as np

from hpcepi.compute.compiling import kernel
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.paths.accumulate import TileSums
from hpcepi.model.draws import NEVER


def add_times(totals: Totals, quantity: str, times: np.ndarray) -> None:
    """Add times (sample, source, person) into totals that are the caller's own, in place."""
    names = [f"{quantity}.{part}" for part in TileSums._fields]
    if names[0] not in totals:
        totals |= {name: np.zeros(times.shape[1:], np.uint64) for name in names}
    sums = TileSums(*(totals[name].reshape(-1) for name in names))
    _add_times(np.ascontiguousarray(times).reshape(len(times), -1), sums)


@kernel
def _add_times(times: np.ndarray, sums: TileSums) -> None:
    total, squares, carries, missed = sums
    for sample in times:
        for i in range(len(sample)):
            never = sample[i] == NEVER
            time = np.uint64(0 if never else sample[i])
            total[i] += time
            squares[i] += (time * time) & np.uint64(0xFFFFFFFF)
            carries[i] += (time * time) >> np.uint64(32)
            missed[i] += np.uint64(never)
