"""Exact sums for the samplers that have no tiles to add."""

import numpy as np

from hpcepi.kernels.cpu.accumulate import (
    TileSums,
)
from hpcepi.kernels.cpu.compiling import kernel
from hpcepi.kernels.draws import NEVER
from hpcepi.kernels.totals import Totals


class PairSums:
    """Totals of times that are already laid out as (sample, source, person)."""

    def __init__(self, quantity: str, shape: tuple[int, int]) -> None:
        self.quantity, self.shape = quantity, shape
        self.sums = TileSums(*np.zeros((4, shape[0] * shape[1]), np.uint64))

    def add(self, times: np.ndarray) -> None:
        _add_times(np.ascontiguousarray(times).reshape(len(times), -1), self.sums)

    def totals(self) -> Totals:
        parts = self.sums._asdict().items()
        return {
            f"{self.quantity}.{part}": sums.reshape(self.shape) for part, sums in parts if part == "sum" or sums.any()
        }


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
